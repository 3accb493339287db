"""A monitor's other columns, and yield from grain flow. All the numbers are made up."""

import numpy as np
import pandas as pd
import pytest

from ofe_teach import datasets, fields
from tests.helpers.farm_files import PASS, RATE, YIELD, by_pass, harvest, save

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

INTERVAL = by_pass(2, 2, 3)  # Seconds to drive 3 m.
SECONDS = np.cumsum(INTERVAL) + 20 * PASS + 86_400 * (PASS >= 4)
CLOCK = pd.Series(pd.Timestamp("2024-09-30 11:58") + pd.to_timedelta(SECONDS, "s"))
EPOCH = (CLOCK - pd.Timestamp(0)).dt.total_seconds()
FLOW = YIELD / 10 * 9 * 3 / INTERVAL  # kg/s
POUNDS = FLOW / 0.45359237


@pytest.fixture
def read(tmp_path):
    def read(columns, file="a.csv", **options):
        return fields.read_trial(save(tmp_path / file, harvest(rate=RATE, **columns)), **options)

    return read


def written(form):
    return CLOCK.dt.strftime(form)


@pytest.mark.parametrize(
    ("columns", "file"),
    [
        ({"IsoTime": written("%Y-%m-%dT%H:%M:%S.000Z"), "Time": "x"}, "a.shp"),
        ({"Time": written("%m/%d/%Y %I:%M:%S %p")}, "a.csv"),
        ({"Fecha": written("%d/%m/%Y"), "Hora": written("%H:%M:%S")}, "a.csv"),
        ({"Date": written("%d.%m.%Y %H:%M:%S")}, "a.geojson"),
        ({"Date": written("%Y-%m-%d"), "UTC_Time": written("%H%M%S")}, "a.csv"),
        ({"timestamp": CLOCK}, "a.xlsx"),
        ({"timestamp": CLOCK}, "a.gpkg"),
        ({"GPS time": EPOCH}, "a.csv"),
        ({"timestamp": 1000 * EPOCH}, "a.csv"),
        ({"time": EPOCH / 86_400 + 25_569}, "a.csv"),
    ],
)
def test_times_become_seconds_and_days(read, columns, file):
    data = read(columns, file).data
    np.testing.assert_allclose(data["time"] - data["time"][0], SECONDS - SECONDS[0], atol=0.01)
    np.testing.assert_array_equal(pd.factorize(data["date"])[0], PASS >= 4)


def test_a_count_of_seconds_is_no_date_and_a_date_is_no_time(read):
    data = read({"time": 40_000 + np.arange(160)}).data
    assert "date" not in data and (data["time"].diff()[1:] == 1).all()
    data = read({"time": written("%Y-%m-%d")}).data
    assert "time" not in data and set(data["date"]) == {"2024-09-30", "2024-10-01"}
    assert list(read({"time": "soon", "Track": "gravel", "Pass": 1}).data)[4:] == []


@pytest.mark.parametrize("heading", [by_pass(0, 180), by_pass(360, -180), by_pass(0, np.pi)])
def test_the_other_standard_columns(read, heading):
    columns = {"Track(deg)": heading, "Pass_Num": PASS, "Machine": PASS // 4, "Híbrido": "P11"}
    data = read(columns).data
    np.testing.assert_allclose(data[["heading", "pass"]], np.c_[by_pass(0, 180), PASS])
    assert set(data["machine"]) == {"0", "1"} and set(data["variety"]) == {"P11"}


@pytest.mark.parametrize(
    ("columns", "metres"),
    [
        ({"swath": 9}, 9),
        ({"Swth_Wdth_": 30}, 9.144),
        ({"Ancho": 900}, 9),
        ({"width": 360}, 9.144),
        ({"Swath Width (ft)": 15}, 4.572),
        ({"swath_m": 4}, 4),
        ({"SWATHWIDTH": 15, "DISTANCE": 9.84}, 4.572),
    ],
)
def test_a_width_is_in_metres_and_says_how_that_is_known(read, columns, metres):
    trial = read(columns)
    np.testing.assert_allclose(trial.data["width"], metres)
    assert any(f"{metres:.1f} m wide" in note for note in trial.notes)


@pytest.mark.parametrize("columns", [{"swath": 15}, {"swath (m)": 30}, {"swath (ft)": 360}])
def test_a_width_that_does_not_fit_is_left_out_with_a_notice(read, columns):
    with pytest.warns(UserWarning, match="left out.*header_width="):
        assert "width" not in read(columns).data
    assert (read(columns, header_width=9).data["width"] == 9).all()


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Flow (kg/s)": FLOW, "Distance": 3, "Duration": INTERVAL, "Swath": 9}, {}),
        ({"Crop Flw(M)(lb/s)": POUNDS, "Speed(mph)": 3 / INTERVAL / 0.44704}, {"header_width": 9}),
        ({"Flujo": 3.6 * FLOW, "time": SECONDS, "Ancho": 900}, {"flow_unit": "t/h"}),
        ({"q": FLOW, "time": SECONDS, "width": 9}, {"flow_unit": "kg/s", "yield_column": "q"}),
        ({"yield": 1, "flow (kg/s)": FLOW, "time": SECONDS, "width": 9}, {"yield_column": "flow"}),
    ],
)
def test_yield_is_worked_out_from_flow_at_any_speed(read, columns, options):
    trial = read({"yield": None} | columns, **options)
    found = trial.data["crop_yield"].dropna()
    np.testing.assert_allclose(found, YIELD[found.index], rtol=1e-3)
    assert trial.yield_unit == "t/ha" and len(found) >= 160 - 7  # No speed where a pass starts.


def test_a_guessed_or_contradicted_unit_gets_a_notice(read):
    columns = {"yield": None, "flow": POUNDS, "interval": INTERVAL, "swath": 9 / 0.0254}
    with pytest.warns(UserWarning, match="taken to be in lb/s"):
        guessed = read(columns | {"distance": 3 / 0.0254}, yield_column="flow")
    with pytest.warns(UserWarning, match="said to be in 'ft'"):
        contradicted = read(columns | {"distance (ft)": 3}, flow_unit="lb/s")
    for trial in guessed, contradicted:
        np.testing.assert_allclose(trial.data["crop_yield"], YIELD)


def test_wet_grain_is_brought_to_one_moisture(read):
    moisture = by_pass(15, 25, 20, 20)
    wet = FLOW * 85 / (100 - moisture)
    columns = {
        "yield": None,
        "flow (kg/s)": wet,
        "interval": INTERVAL,
        "dist": 3,
        "moist": moisture,
    }
    dried = read(columns, header_width=9, standard_moisture=15)
    np.testing.assert_allclose(dried.data["crop_yield"], YIELD)
    np.testing.assert_allclose(read(columns, header_width=9).data["crop_yield"], YIELD * 85 / 80)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"yield_column": "flow"}, "not yield.*flow_unit=.*header_width=.*column of times"),
        ({"time": SECONDS, "swath": 9}, {}, "not yield.*flow_unit=[^;]*$"),
        ({"time": SECONDS, "swath": 9}, {"flow_unit": "t/s"}, "cannot be right"),
        ({"time": SECONDS, "swath": 9}, {"flow_unit": "kg/s", "yield_unit": "bu/ac"}, "in t/ha"),
        (
            {"time": SECONDS, "swath": 9},
            {"flow_unit": "kg/s", "standard_moisture": 15},
            "No column",
        ),
        ({}, {"standard_moisture": 0.155}, "percentage"),
        ({}, {"header_width": 360}, "in metres"),
    ],
)
def test_flow_is_never_taken_for_yield(read, columns, options, message):
    with pytest.raises(ValueError, match=message):
        read({"yield": None, "flow": FLOW} | columns, **options)


def test_the_mass_of_a_plot_is_not_a_flow(read):
    trial = read({"yield": None, "mass": YIELD}, yield_column="mass")
    np.testing.assert_array_equal(trial.data["crop_yield"], YIELD)


@pytest.mark.parametrize("form", [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"quoting": 2}])
@pytest.mark.parametrize("more", [{}, {"gps": 7, "pdop": 0, "altitude": 935}])
def test_ag_leader_text_needs_no_header(tmp_path, form, more):
    log = {"flow": POUNDS, "time": EPOCH, "interval": INTERVAL, "distance": 118, "swath": 354}
    log |= {"moisture": 15.0, "header": 1, "run": PASS, "serial": 970_101}
    log |= {"field": "F7: East side", "load": "L2: ", "crop": "Corn"}
    table = harvest(**{"yield": None}, **log, **more)
    data = fields.read_trial(save(tmp_path / "a.txt", table, header=False, **form)).data
    np.testing.assert_allclose(data["crop_yield"], YIELD, rtol=3e-3)
    assert list(data)[4:] == ["time", "date", "width", "pass", "machine"]
    holed = table.assign(flow=table["flow"].where(table.index > 0))
    data = fields.read_trial(save(tmp_path / "a.txt", holed, header=False, **form)).data
    assert data["crop_yield"].isna().sum() == 1
    with pytest.raises(ValueError, match="No header was found"):
        fields.read_trial(save(tmp_path / "a.txt", table.drop(columns="run"), header=False, **form))


def test_a_real_harvest_with_flow_and_no_trial(real_data):
    path = datasets.fetch("gartner.corn.txt")
    with pytest.raises(ValueError, match="not yield.*header_width="):
        fields.read_trial(path)
    trial = fields.read_trial(path, header_width=9.144, flow_unit="lb/s", standard_moisture=15.5)
    log = pd.read_csv(path, sep="\t")
    acres = log["dist"] * 360 / 6_272_640
    bushels = log["mass"] * log["seconds"] * (100 - log["moist"]) / (100 - 15.5) / 56
    np.testing.assert_allclose(trial.data["crop_yield"], 0.0627677 * bushels / acres, rtol=1e-5)
    assert trial.data["rate"].isna().all()
