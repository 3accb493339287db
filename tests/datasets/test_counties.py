import json
import shutil

import pytest

from ofe_teach import datasets, plots, regional

NEBRASKA = ["nebraska_corn.json", "county_weather.csv", "us_counties.geojson"]
LOADERS = [datasets.nebraska_corn, datasets.kansas_wheat]


def test_nebraska(real_data):
    corn = datasets.nebraska_corn()
    known = corn.data.dropna(subset="crop_yield")
    assert not corn.simulated and "SIMULATED" not in repr(corn)
    assert (len(corn.data), len(known), known["region"].nunique()) == (93 * 8, 506, 85)
    assert known["crop_yield"].mean() == pytest.approx(111.82, abs=0.005)
    by_year = corn.data.drop(columns="region").groupby("year").mean()
    assert by_year["crop_yield"].idxmin() == by_year["rain"].idxmin() == 2012
    assert 400 < by_year["rain"].mean() < 600  # The season's total, not a month's.
    assert (by_year["tmin"] < by_year["tmax"]).all()
    assert corn.polygons.area.sum() / 1e6 == pytest.approx(200_000, rel=0.02)  # km²


def test_earlier_years_have_yields_but_no_weather_and_no_zeros(real_data):
    data = datasets.nebraska_corn(1990).data
    early = data.query("year < 2010")
    assert early["crop_yield"].min() > 0 and early["rain"].isna().all()
    assert data.query("year >= 2010").reset_index(drop=True).equals(datasets.nebraska_corn().data)


def test_kansas_agrees_with_the_file(real_data):
    data = datasets.kansas_wheat().data.set_index(["region", "year"])["crop_yield"]
    assert data.count() == len(data) == 105 * 9
    county = json.loads(datasets.fetch("kansas_wheat.json").read_text())["counties"]["191"]
    name = "WHEAT, WINTER - YIELD, MEASURED IN BU / ACRE"
    (values,) = (one["values"] for one in county["series"] if one["short_desc"] == name)
    assert data["20191"].tolist() == [values[str(year)] for year in range(1999, 2008)]


@pytest.mark.parametrize(("load", "pairs"), [(LOADERS[0], 245), (LOADERS[1], 281)])
def test_neighbours_are_the_queen_pairs(real_data, load, pairs):
    counties = load()
    assert regional.panel(counties.data, counties.polygons).neighbours.nnz == 2 * pairs


@pytest.mark.parametrize("load", LOADERS)
def test_stand_in_has_the_real_shape_and_no_real_county(real_data, request, load):
    real = load()
    request.getfixturevalue("no_data")
    with pytest.warns(datasets.SimulatedDataWarning):
        made_up = load()
    assert made_up.data.shape == real.data.shape and made_up.data.dtypes.equals(real.data.dtypes)
    assert list(made_up.polygons) == list(real.polygons)
    assert not set(made_up.data["region"]) & set(real.data["region"])


def test_stand_in_says_so_and_has_a_drought_and_gaps(no_data):
    with pytest.warns(datasets.SimulatedDataWarning, match="SIMULATED.*ofe-teach data"):
        corn, longer = datasets.nebraska_corn(), datasets.nebraska_corn(2000)
    assert "SIMULATED" in repr(corn) and "SIMULATED" in plots.titled("Yield", corn)
    assert corn.data.equals(longer.data.query("year >= 2010").reset_index(drop=True))
    assert corn.data.groupby("year")["crop_yield"].mean().idxmin() == 2012
    assert corn.data["tmax"].hasnans and corn.data["crop_yield"].hasnans


@pytest.mark.parametrize("missing", NEBRASKA)
def test_one_missing_file_makes_everything_simulated(
    real_data, request, monkeypatch, tmp_path, missing
):
    for name in set(NEBRASKA) - {missing}:
        shutil.copy(datasets.fetch(name), tmp_path)
    request.getfixturevalue("no_data")
    with pytest.warns(datasets.SimulatedDataWarning):
        wholly = datasets.nebraska_corn()
    monkeypatch.setenv("OFE_TEACH_DATA", str(tmp_path))
    with pytest.warns(datasets.SimulatedDataWarning, match=missing):
        corn = datasets.nebraska_corn()
    assert corn.simulated and corn.data.equals(wholly.data)
    assert corn.polygons.equals(wholly.polygons)


def test_a_damaged_file_is_an_error_even_if_another_is_missing(no_data, monkeypatch, tmp_path):
    (tmp_path / "county_weather.csv").write_text("county_fips,year\n")
    monkeypatch.setenv("OFE_TEACH_DATA", str(tmp_path))
    with pytest.raises(ValueError, match="county_weather.csv is damaged"):
        datasets.nebraska_corn()


@pytest.mark.parametrize("year", [1989, 2018, 2010.5, "2010"])
def test_first_year_is_checked(year):
    with pytest.raises(ValueError, match="1990 to 2017"):
        datasets.nebraska_corn(year)
