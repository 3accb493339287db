import shutil

import numpy as np
import pandas as pd
import pytest

from ofe_teach import datasets


def test_the_real_cores(real_data):
    cores = datasets.cook_farm()
    data = cores.data
    assert not cores.simulated and "5,075 readings at 183 sites" in repr(cores)
    assert not data.duplicated(["year", "season", "site", "depth"]).any()
    assert (data["water"] > 60).sum() == 19
    assert (data.groupby(["year", "season", "site"]).size() < 5).sum() == 6

    later = data.query("year >= 2002")
    assert set(later["crop"]) == {"spring wheat"}
    assert (later.groupby("year")["field"].nunique() == 1).all()
    assert later[later["previous_crop"].isna()].groupby(["year", "site"]).ngroups == 5
    assert set(data.query("year == 2000")["previous_crop"]) == {"spring wheat"}

    raw = pd.read_csv(datasets.fetch("cook_soil_water.csv"))
    raw = raw.query("Year == 2005 and Season == 'Fall' and BottomDepth == 5").sort_values("ID2")
    ours = data.query("year == 2005 and season == 'autumn' and depth == 137")
    np.testing.assert_allclose(ours["water"], 100 * raw["VolumetricWaterContent"])
    assert np.ptp(ours["y"]) == pytest.approx(111_200 * np.ptp(raw["Latitude"]), rel=0.01)


def test_the_stand_in_is_labelled_and_has_the_broad_pattern(no_data):
    with pytest.warns(datasets.SimulatedDataWarning, match="Cook Farm"):
        cores = datasets.cook_farm()
    assert cores.simulated and "SIMULATED" in repr(cores) and "16 dates" in repr(cores)
    means = cores.data.pivot_table("water", "depth", "season")
    assert (means["spring"] > means["autumn"]).all() and means["autumn"].is_monotonic_increasing


def test_one_absent_file_makes_everything_simulated(real_data, request, monkeypatch, tmp_path):
    real = datasets.cook_farm().data
    for name in ("cook_soil_water.csv", "cook_crops.csv"):
        shutil.copy(datasets.fetch(name), tmp_path)
    request.getfixturevalue("no_data")
    monkeypatch.setenv("OFE_TEACH_DATA", str(tmp_path))
    with pytest.warns(datasets.SimulatedDataWarning, match="cook_strips.csv"):
        cores = datasets.cook_farm()
    assert cores.simulated and cores.data.dtypes.equals(real.dtypes)
    assert not cores.data["water"].isin(real["water"]).any()
