"""Each rule against a simulation whose faults are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ofe_teach import datasets, fields, simulate

COLUMNS = ["x", "y", "crop_yield", "rate"]


@pytest.fixture(scope="module")
def raw():
    return simulate.monitor_trial(432, 288)


def reasons(raw, cleaned):
    """The reason that each raw point was dropped for, or "kept"."""
    found = raw.data.merge(cleaned.dropped.drop_duplicates(COLUMNS), "left", COLUMNS)
    return found["reason"].fillna("kept")


def passes(rate):
    """Twenty passes 8 m apart and 200 m long, with a point every 2 m."""
    x, y = (each.ravel() for each in np.meshgrid(np.arange(1.0, 200, 2), np.arange(4.0, 160, 8)))
    crop_yield = 5 + 0.03 * rate(x, y) + np.random.default_rng(1).normal(0, 0.1, x.size)
    return fields.Trial(
        pd.DataFrame({"x": x, "y": y, "crop_yield": crop_yield, "rate": rate(x, y)})
    )


@pytest.mark.parametrize(
    ("fault", "rules", "share"),
    [
        ("zero", {"zero yield"}, 1),
        ("repeat", {"repeated position"}, 0.95),
        ("rate spike", {"rate spike"}, 0.85),
        ("wild yield", {"global outlier", "local outlier"}, 0.9),
        ("ramp", {"start or end of pass"}, 0.7),
        ("", {"kept"}, 0.98),
    ],
)
def test_each_fault_is_caught_by_its_rule(raw, fault, rules, share):
    found = reasons(raw, fields.clean(raw, edge=0, boundary=0))
    assert found[raw.data["fault"] == fault].isin(rules).mean() >= share


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 1000), st.floats(0, 360), st.floats(0, 0.05))
def test_every_point_is_kept_or_has_a_reason(seed, bearing, faults):
    raw = simulate.monitor_trial(216, 96, bearing=bearing, faults=faults, seed=seed)
    before = raw.data.copy()
    cleaned = fields.clean(raw)
    after = pd.concat([cleaned.data[COLUMNS], cleaned.dropped[COLUMNS]])
    assert sorted(map(tuple, after.to_numpy())) == sorted(map(tuple, before[COLUMNS].to_numpy()))
    assert (cleaned.dropped["reason"] != "").all()
    pd.testing.assert_frame_equal(raw.data, before)


def test_the_margins_have_the_stated_widths():
    trial = passes(lambda x, y: 100.0 * (x > 100))
    found = reasons(trial, fields.clean(trial, edge=10, boundary=6, skip="local outlier"))
    x, y = trial.data["x"], trial.data["y"]
    inside = np.minimum.reduce([x - 1, 199 - x, y - 4, 156 - y])
    assert (found[inside < 8] == "field edge").all()
    assert (found[inside > 12] != "field edge").all()
    assert ((found == "rate boundary") == (abs(x - 100) < 6))[inside > 12].all()


def test_a_small_untreated_plot_is_not_taken_for_outliers():
    trial = passes(lambda x, y: 100.0 * ~((abs(x - 100) < 10) & (abs(y - 80) < 8)))
    kept = fields.clean(trial, edge=0, boundary=0).data
    assert (kept["rate"] == 0).sum() == (trial.data["rate"] == 0).sum() == 20


def test_a_skipped_rule_takes_nothing_and_a_blank_yield_stays(raw):
    blank = replace(raw, data=raw.data.assign(crop_yield=raw.data["crop_yield"].shift(5)))
    cleaned = fields.clean(blank, skip=["field edge"])
    assert "field edge" not in set(cleaned.dropped["reason"])
    assert cleaned.data["crop_yield"].isna().sum() == 5


def test_a_grid_of_cells_gets_no_margins(real_data):
    cleaned = fields.clean(datasets.las_rosas(2001))
    assert not {"field edge", "rate boundary"} & set(cleaned.dropped["reason"])
    assert len(cleaned.dropped) < 0.03 * len(cleaned.data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edge": -1}, "edge, a width in metres, must be zero or a positive"),
        ({"boundary": "wide"}, "boundary, a width in metres, must be zero or a positive"),
        ({"outlier_sd": 0}, "positive"),
        ({"skip": ["zeros"]}, "zero yield"),
        ({"edge": 500}, "No yield is left after the rule 'field edge'"),
    ],
)
def test_bad_settings_name_the_remedy(raw, options, message):
    with pytest.raises(ValueError, match=message):
        fields.clean(raw, **options)
