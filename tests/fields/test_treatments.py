"""Trials whose treatments are labels, and harvests with no trial."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from ofe_teach import fields, simulate
from ofe_teach._checks import observations


@pytest.fixture(scope="module")
def raw():
    return simulate.monitor_trial(288, 144, faults=0)


def labelled(raw):
    return replace(raw, data=raw.data.assign(treatment=raw.data["rate"].map(str), rate=np.nan))


def test_labels_are_cleaned_and_gridded_as_their_rates_would_be(raw):
    by_rate = fields.to_lattice(fields.clean(raw))
    by_label = fields.to_lattice(fields.clean(labelled(raw)))
    pd.testing.assert_series_equal(by_label.dropped["reason"], by_rate.dropped["reason"])
    np.testing.assert_array_equal(by_label.data["treatment"].astype(float), by_rate.data["rate"])
    assert repr(by_label).endswith("5 treatments")
    with pytest.raises(ValueError, match=r"own_field\.compare"):
        observations(by_label)


def test_a_cell_takes_the_label_of_most_of_its_points():
    x, y = np.mgrid[:20, :20].reshape(2, -1)
    label = np.array(list("aaaabbbccc"))[x % 10]
    table = pd.DataFrame({"x": x, "y": y, "crop_yield": 5.0, "rate": np.nan, "treatment": label})
    table.loc[label != "a", "crop_yield"] = 9
    with pytest.warns(UserWarning, match="smaller cell_size"):
        cells = fields.to_lattice(fields.Trial(table), 10).data
    assert (cells["treatment"] == "a").all() and (cells["crop_yield"] == 5).all()


def test_a_harvest_with_no_trial_is_cleaned_and_gridded_but_not_fitted(raw):
    cells = fields.to_lattice(fields.clean(replace(raw, data=raw.data.assign(rate=np.nan))))
    assert cells.data["points"].sum() > 0.7 * len(raw.data)
    with pytest.raises(ValueError, match=r"own_field\.next_trial"):
        observations(cells)


def test_what_a_trial_carries_survives_cleaning_and_gridding(raw):
    outline = shapely.MultiPoint(raw.data[["x", "y"]].to_numpy()).convex_hull.buffer(4)
    carried = {"doubts": ("Hail.",), "confounded": ("Two sowings.",), "covariates": ("seed",)}
    raw = replace(raw, data=raw.data.assign(seed=80.0), boundary=outline, **carried)
    cells = fields.to_lattice(fields.clean(raw))
    assert {name: getattr(cells, name) for name in carried} == carried
    assert cells.boundary is outline and cells.data["seed"].mean() == 80


@pytest.mark.parametrize(
    ("given", "message"),
    [({"covariates": ["seed"]}, "lacks the covariates"), ({"boundary": 6}, "shapely polygon")],
)
def test_what_a_trial_carries_is_checked(raw, given, message):
    with pytest.raises(ValueError, match=message):
        replace(raw, **given)
