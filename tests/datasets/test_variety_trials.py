import pandas as pd
import pytest

from ofe_teach import datasets, mixed, plots

TRIALS = [
    pytest.param(datasets.alliance_wheat, (11, 22), 56, 4, id="alliance"),
    pytest.param(datasets.slate_hall_wheat, (15, 10), 25, 6, id="slate_hall"),
]


def assert_complete_blocks(data, shape, varieties, blocks):
    assert data.pivot(index="row", columns="col", values="crop_yield").shape == shape
    assert len(data) == shape[0] * shape[1]
    plots_of_each = pd.crosstab(data["gen"], data["rep"])
    assert plots_of_each.shape == (varieties, blocks) and (plots_of_each == 1).all(axis=None)
    assert data["gen"].isna().equals(data["crop_yield"].isna())


@pytest.mark.parametrize(("load", "shape", "varieties", "blocks"), TRIALS)
def test_real_trial(real_data, load, shape, varieties, blocks):
    trial = load()
    assert not trial.simulated and "SIMULATED" not in repr(trial)
    assert_complete_blocks(trial.data, shape, varieties, blocks)


def test_fillers_are_not_lancer(real_data):
    in_file = pd.read_csv(datasets.fetch("stroup.nin.txt"), sep="\t").query("gen == 'Lancer'")
    data = datasets.alliance_wheat().data
    lancer = data.query("gen == 'Lancer'")
    assert (len(in_file), len(lancer), data["gen"].isna().sum()) == (22, 4, 18)
    assert sorted(lancer["crop_yield"]) == sorted(in_file["yield"].dropna())


@pytest.mark.parametrize(("load", "shape", "varieties", "blocks"), TRIALS)
def test_stand_in_says_so_and_has_the_design(no_data, load, shape, varieties, blocks):
    with pytest.warns(datasets.SimulatedDataWarning, match="SIMULATED.*ofe-teach data"):
        trial, again = load(), load()
    assert trial.simulated and "SIMULATED" in repr(trial)
    assert "SIMULATED" in plots.titled("Yield", trial)
    assert trial.data.equals(again.data)
    assert_complete_blocks(trial.data, shape, varieties, blocks)
    assert mixed.reml(trial.data, "crop_yield ~ gen").rho_col > 0.3


@pytest.mark.parametrize("load", [datasets.alliance_wheat, datasets.slate_hall_wheat])
def test_stand_in_has_the_real_columns_and_no_real_variety(real_data, request, load):
    real = load().data
    request.getfixturevalue("no_data")
    with pytest.warns(datasets.SimulatedDataWarning):
        stand_in = load().data
    assert stand_in.dtypes.equals(real.dtypes)
    assert not set(stand_in["gen"].dropna()) & set(real["gen"])


def test_a_corrupt_file_is_an_error_and_not_a_stand_in(no_data, monkeypatch, tmp_path):
    (tmp_path / "stroup.nin.txt").write_text("gen\trep\n")
    monkeypatch.setenv("OFE_TEACH_DATA", str(tmp_path))
    with pytest.raises(ValueError, match="stroup.nin.txt is damaged"):
        datasets.alliance_wheat()
