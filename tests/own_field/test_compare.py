from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ofe_teach import datasets, fields, own_field
from ofe_teach.fields import Trial
from tests.helpers import farms

BOUNDS = ["mean", "lower", "upper"]


def strips(effect=0.5, trend=0.0, seed=1, width=2):
    """Twelve strips, each with its own luck."""
    rng = np.random.default_rng(seed)
    across = np.repeat(rng.normal(0, 0.2, 12) + trend * np.arange(12), width)
    cells = farms.dummy_strips(8 + across + rng.normal(0, 0.3, (30, 12 * width)), rng, width).data
    return cells.assign(crop_yield=cells["crop_yield"] + effect * (cells["treatment"] == "treated"))


def compare(cells, **about):
    return own_field.compare(Trial(cells, **about), "control").loc["treated"]


def test_an_effect_is_found_and_none_is_not():
    some, none = compare(strips(1.0)), compare(strips(0))
    assert 0 < some["lower"] < 1 < some["upper"] and some["chance_better"] > 0.99
    assert none["lower"] < 0 < none["upper"] and some["strips"] == 6


@pytest.mark.slow
def test_the_strip_is_the_unit_so_most_intervals_hold_zero():
    rows = pd.DataFrame([compare(strips(0, seed=seed)) for seed in range(40)])
    assert rows.eval("lower < 0 < upper").mean() >= 0.85
    by_points = 2 * 1.96 * np.sqrt(0.13 * 2 / 360)
    assert rows.eval("upper - lower").mean() > 3 * by_points


def test_a_trend_is_not_taken_for_an_effect():
    cells = strips(0, trend=1.0)
    cells["treatment"] = np.where(cells["strip"] % 2, "treated", "control")
    naive = cells.groupby("treatment")["crop_yield"].mean().diff().iloc[-1]
    assert naive > 0.8 and abs(compare(cells)["mean"]) < 0.3


@pytest.mark.slow
@settings(max_examples=10, deadline=None)
@given(st.floats(0, 6.28), st.floats(0.01, 1000))
def test_rotation_order_and_units_make_no_difference(angle, scale):
    cells = strips()
    place = (cells["x"] + 1j * cells["y"]).to_numpy() * np.exp(1j * angle)
    moved = cells.assign(x=place.real, y=place.imag, crop_yield=scale * cells["crop_yield"])
    ours = compare(moved.drop(columns=["row", "col"]).sample(frac=1, random_state=1))
    np.testing.assert_allclose(list(ours[BOUNDS] / scale), list(compare(cells)[BOUNDS]), 1e-4)


def test_three_treatments_in_plots():
    cells = farms.small_trial(shape=(24, 15)).data.query("rate < 125")
    cells["treatment"] = cells["rate"].map({0: "none", 50: "half", 100: "full"})
    table = own_field.compare(Trial(cells.assign(rate=np.nan)), "none")
    np.testing.assert_allclose(table["mean"][["half", "full"]], [1, 1.5], atol=0.1)
    by_rate = own_field.compare(Trial(cells.drop(columns="treatment")), 0)
    np.testing.assert_allclose(by_rate["mean"], table["mean"][["half", "full"]], atol=1e-6)


def test_a_field_in_two_halves_is_not_replicated():
    cells = strips()
    cells["treatment"] = np.where(cells["strip"] < 6, "treated", "control")
    with pytest.warns(UserWarning, match="not replicated"):
        row = compare(cells)
    assert not row["replicated"] and np.isnan(row["lower"]) and np.isfinite(row["mean"])


def test_the_real_phosphorus_trial_is_not_replicated(real_data):
    file = datasets.fetch("F2_BD_P_2020.gpkg")
    points = fields.read_trial(file, treatment_column="Trat", quiet=True)
    with pytest.warns(UserWarning, match="'Aplicado' against 'Testigo' is not replicated"):
        own_field.compare(points, "Testigo")


def test_labels_go_from_a_file_to_a_difference(tmp_path):
    cells = strips(width=3)[["x", "y", "crop_yield", "treatment"]]
    cells.rename(columns={"crop_yield": "yield"}).to_csv(tmp_path / "a.csv", index=False)
    points = fields.read_trial(tmp_path / "a.csv", crs="EPSG:32615", quiet=True)
    row = own_field.compare(fields.clean(points), "control").loc["treated"]
    assert row["lower"] < 0.5 < row["upper"] < row["lower"] + 1


def test_confounding_is_repeated_and_leaves_no_interval():
    with pytest.warns(UserWarning, match="Two combines. The differences may be due"):
        assert np.isnan(compare(strips(), confounded=("Two combines.",))["lower"])


def test_an_unknown_control_or_a_single_treatment_is_refused():
    trial = Trial(strips())
    with pytest.raises(ValueError, match="No treatment is 'check'. Choose from"):
        own_field.compare(trial, "check")
    with pytest.raises(ValueError, match="treatment_column"):
        own_field.compare(replace(trial, data=trial.data.assign(treatment="a")), "a")
