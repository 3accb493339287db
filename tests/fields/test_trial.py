import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ofe_teach.fields import Trial


def table(**changes):
    cells = {"x": [0, 5, 5], "y": [0, 0, 5], "crop_yield": [1.0, np.nan, 3.0], "rate": [0, 0, 9]}
    return pd.DataFrame(cells | {"row": [7, 8, 8], "col": [1, 1, 2]} | changes, index=[4, 4, 2])


def test_grid_starts_at_the_first_cell_and_leaves_gaps():
    assert_array_equal(Trial(table()).to_grid("rate"), [[0, np.nan], [0, 9]])


def test_the_users_table_is_neither_changed_nor_shared():
    mine = table()
    trial = Trial(mine)
    trial.data.loc[0, "crop_yield"] = 99
    pd.testing.assert_frame_equal(mine, table())
    assert list(trial.data.index) == [0, 1, 2]


def test_window_keeps_labels_and_row_numbers():
    part = Trial(table(), name="Top", simulated=True).window(rows=range(8, 9))
    assert part.data["row"].tolist() == [8, 8]
    assert part.label == "Top (SIMULATED)"


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Trial(table().drop(columns="rate")), r"lacks \['rate'\]"),
        (lambda: Trial(table().drop(columns="col")), r"lacks \['col'\]"),
        (lambda: Trial(table().iloc[:0]), "one row for each cell"),
        (lambda: Trial(table(crop_yield=["1,5", "2", "3"])), "'1,5' at position 0"),
        (lambda: Trial(table(crop_yield=[1, np.inf, 3])), "'inf' at position 1"),
        (lambda: Trial(table(x=[0, np.nan, 1])), "'x' must hold finite"),
        (lambda: Trial(table(row=[0, 0.5, 1])), "whole numbers"),
        (lambda: Trial(table(rate=[np.nan, 0, 1])), "a yield but no rate"),
        (lambda: Trial(table(col=[1, 1, 1])), "Row 8, col 1 appears more than once"),
        (lambda: Trial(table().drop(columns=["row", "col"])).shape, "not on a lattice"),
        (lambda: Trial(table()).to_grid([1, 2]), "each of the 3 cells"),
        (lambda: Trial(table()).window(rows=range(3)), "No cell"),
        (lambda: Trial(table()).window(rows=(7, 9)), "must be a range"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(ValueError, match=message):
        action()


def test_ground_with_no_rates_says_so():
    bare = Trial(table(crop_yield=np.nan, rate=np.nan), rate_unit="kg/ha")
    assert repr(bare).endswith("0 with a yield; no rates")
