"""Which column holds what was tried. All the numbers are made up."""

import geopandas
import numpy as np
import pytest
import shapely

from ofe_teach import datasets, fields
from tests.helpers.farm_files import ORIGIN, RATE, YIELD, by_pass, harvest, save, strips


def test_labels_are_read_with_a_blank_rate(tmp_path):
    rows = [f"9,50.000{n},7,{label}" for n, label in enumerate(["none", "Spray", "spray ", ""])]
    (tmp_path / "a.csv").write_text("\n".join(["lon,lat,yield,what", *rows]))
    trial = fields.read_trial(tmp_path / "a.csv", treatment_column="what")
    assert trial.data["treatment"].tolist() == ["none", "Spray", "Spray"]
    assert trial.data["rate"].isna().all() and len(trial.dropped) == 1


@pytest.fixture
def read(tmp_path):
    def read(columns, **options):
        return fields.read_trial(save(tmp_path / "a.csv", harvest(**columns)), **options)

    return read


CODE = by_pass(1, 3, 2, 4, 3, 1, 4, 2)
SEED = by_pass(28.0, 28, 28, 28, 36, 36, 36, 36)
SPRAY = by_pass("untreated", "treated")
NOISE = np.random.default_rng(2).normal(1, 0.01, 160)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "beside",
    [
        {"Trt": CODE},
        {"Treatment No": 100 + CODE},
        {"Tratamiento": np.char.add("T", CODE.astype(str))},
        {"rate": CODE},
        {"seed_rate": 32},
        {"seed_rate": 32 * NOISE},
        {"Target rate": RATE * NOISE},
        {"Urea_kg": RATE / 0.46},
        {"P": 20 * NOISE**20},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_a_code_an_even_input_or_a_second_record_is_not_the_rate(read, beside):
    trial = read(beside | {"Nitrogen": RATE})
    np.testing.assert_array_equal(trial.data["rate"], RATE)
    assert trial.covariates == () and list(trial.data) == ["x", "y", "crop_yield", "rate"]


def test_codes_alone_are_labels_until_they_are_given_rates(read):
    trial = read({"Trt": CODE})
    assert trial.data["rate"].isna().all()
    np.testing.assert_array_equal(trial.data["treatment"], CODE.astype(str))
    rates = {1: 0, 2: 60, 3: 120, 4: 180}
    np.testing.assert_array_equal(read({"Trt": CODE}, label_rates=rates).data["rate"], RATE)
    np.testing.assert_array_equal(read({"Trt": RATE}).data["rate"], RATE)
    with pytest.raises(ValueError, match="disagree about '3', '4'"):
        read({"Trt": CODE}, label_rates={1: 0, 2: 60})
    with pytest.warns(UserWarning, match="as codes do"):
        read({"rate": CODE})
    with pytest.warns(UserWarning, match="as codes do"):
        read({"Trt": 10 * CODE})


@pytest.mark.parametrize("options", [{}, {"rate_column": "treatment"}])
def test_a_column_of_words_holds_labels(read, options):
    trial = read({"treatment": SPRAY, "yield": 7 + 0.5 * (SPRAY == "treated")}, **options)
    means = trial.data.groupby("treatment")["crop_yield"].mean()
    assert means["treated"] - means["untreated"] == 0.5 and trial.data["rate"].isna().all()


@pytest.mark.parametrize("word", ["check", "Testigo", "none"])
def test_a_word_among_the_rates_can_be_given_a_rate(read, word):
    columns = {"rate": np.where(RATE == 0, word, RATE.astype(str))}
    if word == "none":
        with pytest.warns(UserWarning, match="label_rates={'none': 0}"):
            assert any("label_rates={'none': 0}" in note for note in read(columns).notes)
    else:
        with pytest.raises(ValueError, match=f"'{word}' in row 2.*label_rates=.'{word}': 0"):
            read(columns)
    np.testing.assert_array_equal(read(columns, label_rates={word.upper(): 0}).data["rate"], RATE)


@pytest.mark.parametrize(
    ("name", "values"),
    [("seed_rate", SEED), ("Semillas", SEED * NOISE), ("P", SEED), ("seed_rate", 20 + RATE / 10)],
)
def test_two_inputs_bring_a_question_and_then_a_covariate(read, name, values):
    columns = {name: values, "nitrogen": RATE}
    with pytest.raises(ValueError, match=f"rate_column= to one of(?=.*'{name}')(?=.*'nitrogen')"):
        read(columns)
    with pytest.warns(UserWarning, match=f"second input, '{name}'"):
        trial = read(columns, rate_column="nitrogen")
    assert trial.covariates == (name,) and len(trial.doubts) == 1
    np.testing.assert_allclose(trial.data[[name, "rate"]], np.column_stack([values, RATE]))


@pytest.mark.filterwarnings("ignore:A second input")
def test_second_inputs_of_other_kinds(read, tmp_path):
    crossed = by_pass("a", "a", "a", "a", "b", "b", "b", "b")
    assert read({"rate": RATE, "treatment": crossed}).covariates == ("other treatment",)
    assert read({"rate": RATE, "kind": crossed}, treatment_column="kind").covariates == (
        "other rate",
    )
    dosed = read({"rate": 80 * (SPRAY == "treated"), "kind": SPRAY}, treatment_column="kind")
    assert dosed.covariates == () and dosed.data["rate"].isna().all()

    both = strips(tmp_path / "both.gpkg", n_rate=RATE, seed_rate=SEED)
    one = strips(tmp_path / "one.gpkg", n_rate=RATE)
    for columns, applied in ({}, both), ({"seed_rate": SEED, "rate": RATE}, one):
        trial = read(columns, applied=applied, rate_column="n_rate")
        assert trial.covariates == ("seed_rate",)
        np.testing.assert_array_equal(trial.data["seed_rate"], SEED)


def test_labels_and_rates_from_a_design(read, tmp_path):
    design = strips(tmp_path / "a.geojson", Trt=SPRAY, Rate_lbac=by_pass(150, 90))
    trial = read({}, applied=design)
    assert trial.rate_unit == "lb/ac" and (trial.data["rate"] == by_pass(150, 90)).all()
    trial = read({}, applied=design, treatment_column="Trt")
    assert (trial.data["treatment"] == SPRAY).all() and trial.data["rate"].isna().all()
    trial = read({"kind": SPRAY}, applied=design, treatment_column="kind")
    assert (trial.data["treatment"] == SPRAY).all() and trial.data["rate"].notna().all()


def test_overlapping_labels_are_never_averaged(read, tmp_path):
    boxes = [shapely.box(*ORIGIN, *(ORIGIN + (9 + 9 * (n > 38), 60))) for n in (0, 39)]
    far = [shapely.box(*(ORIGIN + 100 + n), *(ORIGIN + 101 + n)) for n in range(38)]
    frame = geopandas.GeoDataFrame({"Trt": [f"v{n}" for n in range(40)]}, geometry=boxes + far)
    frame.set_crs(32631).to_file(tmp_path / "a.gpkg")
    trial = read({}, applied=tmp_path / "a.gpkg")
    assert trial.data["treatment"].tolist() == ["v1"] * 20
    assert (trial.dropped["reason"] == "conflicting applied rates").sum() == 20


def test_a_harvest_with_no_trial(read):
    trial = read({"Elevation": CODE, "Speed": 5 * NOISE, "fuel": NOISE, "prtn___": 12})
    assert len(trial.data) == 160 and trial.data["rate"].isna().all()
    assert "treatment" not in trial.data
    with pytest.raises(ValueError, match="'dressing'.*rate_column=False"):
        read({"dressing": RATE})
    assert read({"dressing": RATE}, rate_column=False).data["rate"].isna().all()


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"rate_column": "yield"}, "both the yield and"),
        ({}, {"treatment_column": "YIELD"}, "both the yield and"),
        ({"rate": YIELD}, {}, "copy of the yields"),
        ({"yield": None, "N": RATE}, {"yield_column": "N", "rate_column": "N"}, "both the yield"),
        ({"rate": RATE}, {"label_rates": {"check": 0}}, "disagree about 'check'"),
        ({}, {"label_rates": {"check": 0}}, "Set treatment_column="),
        ({}, {"label_rates": {"check": -1}}, "zero or a positive"),
        ({}, {"label_rates": ["check"]}, "each label its rate"),
        ({"kind": ""}, {"treatment_column": "kind"}, "no labels"),
    ],
)
def test_refusals(read, columns, options, message):
    with pytest.raises(ValueError, match=message):
        read(columns, **options)


@pytest.mark.parametrize(
    ("crop", "rate"),
    [
        ("Rinde_kg", "Fert_kg"),
        ("DRY_BU_AC", "AppliedRat"),
        ("Masa de rend.(seco)(tonne/ha)", "Dosis aplicada"),
        ("Produtivid", "Adubação (kg/ha)"),
        ("Prod (sc/ha)", "Taxa_aplic"),
        ("Rendimient", "Nitrógeno"),
        ("yield_kg", "kg_N"),
        ("Massa de prod. (seca)", "Fertilización N"),
        ("Estimated Volume (Dry)(bu/ac)", "SeedsPerAc"),
        ("yield_bpa", "Total_N"),
    ],
)
def test_more_names(read, crop, rate):
    trial = read({"yield": None, "WET_BU_AC": 1, "Prod (ha/h)": 2, crop: YIELD, rate: RATE})
    np.testing.assert_array_equal(trial.data[["crop_yield", "rate"]], np.c_[YIELD, RATE])


def test_a_real_strip_and_its_control(real_data):
    trial = fields.read_trial(datasets.fetch("F2_BD_P_2020.gpkg"), treatment_column="Trat")
    table = geopandas.read_file(datasets.fetch("F2_BD_P_2020.gpkg"))
    assert trial.data["treatment"].tolist() == table["Trat"].tolist()
    np.testing.assert_array_equal(trial.data["crop_yield"], table["Rinde_kg"])
    assert trial.data["rate"].isna().all() and trial.covariates == ()
