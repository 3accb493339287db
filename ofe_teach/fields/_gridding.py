"""Average a trial's points into the cells of a lattice, and fill the gaps in one."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import ndimage

from ofe_teach._checks import MAX_CELLS, MAX_SIDE, at_most, check_has_yields, check_trial
from ofe_teach._lattice import check_on_lattice, count_gaps, find_steps, place
from ofe_teach._messages import notify
from ofe_teach.fields._cells import Grid, best_grid, minority, own_grid
from ofe_teach.fields._clean import BOUNDARY, EDGE, OUTSIDE, RULES, STRADDLE, ZERO, with_dropped
from ofe_teach.fields._passes import pattern_of
from ofe_teach.fields._pattern import positions
from ofe_teach.fields._treatments import levels
from ofe_teach.fields._trial import Trial

_MAX_GAPS = 1_000_000
_NO_YIELD, _MINORITY, _TOO_FEW = "no yield", "minority rate in its cell", "too few in its cell"
# Points dropped for these reasons still mark ground that the plan should cover.
_IN_THE_TRIAL = {*RULES, "in a hole in the as-applied map", "conflicting applied rates"}
_IN_THE_TRIAL -= {ZERO, OUTSIDE}


def to_lattice(trial: Trial, cell_size: ArrayLike | None = None) -> Trial:
    """Lay a lattice along the passes, and give each cell the mean yield and rate of its points.

    The field may have any rotation and outline, with holes and separate parcels. A cell takes only
    the points whose rate is like its median rate, since the mean yield of two rates is not the
    yield at their mean. Those left out, and those of a cell with under a quarter of the usual
    number, are added to ``dropped``. Ground whose points were all cleaned away, and gaps one cell
    wide, become cells with no yield, so that a plan covers them.

    The new column ``points`` counts the points behind each cell. Other columns of numbers are
    averaged. A covariate's label is the cell's commonest, and any other that of its first point.

    Parameters
    ----------
    cell_size
        Metres: one number for a square, or the length along the passes and the width. By default,
        data that are already a grid of up to 3,000 cells keep it. For others, about 1,800 cells
        span the field's rectangle, and are sized to fit the plots. A lattice may have 30,000 cells,
        gaps included, and 1,000 a side.

    Examples
    --------
    >>> from ofe_teach import fields, simulate
    >>> raw = simulate.monitor_trial(288, 144)
    >>> cells = to_lattice(fields.clean(raw), cell_size=24)
    >>> cells.shape, int(cells.data["points"].sum()) + len(cells.dropped) == len(raw.data)
    ((12, 6), True)
    """
    check_has_yields(trial)
    size, data = _size(cell_size), trial.data
    position = positions(data)
    # The margins and the passes between plots are part of the pattern. Headlands would blur it.
    margins = trial.dropped[trial.dropped["reason"].isin([EDGE, STRADDLE, BOUNDARY])]
    if (pattern := pattern_of(pd.concat([data, margins]) if len(margins) else data)) is None:
        raise ValueError(
            "The points are too few, or lie along one line, and a lattice needs two or more "
            "passes. Check the columns that were read as x and y."
        )
    aside = trial.dropped[trial.dropped["reason"].isin(_IN_THE_TRIAL)]
    aside = aside[~(aside["crop_yield"] <= 0)]
    ground = np.concatenate([position, positions(aside)])
    ground_level = levels(pd.concat([t.filter(["rate", "treatment"]) for t in (data, aside)]))
    level = ground_level[: len(data)]
    grid = own_grid(position, level, pattern) if size is None else None
    grid = grid or best_grid(ground, ground_level, pattern, size)

    index = grid.locate(ground)
    first, shape = index.min(axis=0), np.ptp(index, axis=0) + 1
    # A cell larger than the field can still cut it in two, if an edge happens to cross it.
    rows, cols = (
        int(count) if np.ptp((ground / step).real) >= 0.9 else 1
        for count, step in zip(shape, (grid.along, grid.across), strict=True)
    )
    _check_shape(rows, cols, grid)
    ground_cell = np.ravel_multi_index(tuple((index - first).T), shape)
    cell = ground_cell[: len(data)]
    reason = _reasons(cell, data, level)
    used = reason == ""

    # A sliver of a cell on the outline is not part of the field.
    covered = ~_too_few(np.bincount(ground_cell, minlength=shape.prod()))
    covered[cell[used]] = True
    closed = ndimage.binary_closing(np.pad(covered.reshape(shape), 2), np.ones((2, 2)))
    row, col = np.nonzero(closed[2:-2, 2:-2])
    centre = grid.origin + (row + first[0]) * grid.along + (col + first[1]) * grid.across
    labels = [name for name in trial.covariates if data[name].dtype.kind not in "iuf"]
    cells = pd.DataFrame(
        {"x": centre.real, "y": centre.imag, "row": row - row.min(), "col": col - col.min()},
        index=row * shape[1] + col,
    ).join(_averages(data[used], cell[used], labels))
    cells["points"] = np.bincount(cell[used], minlength=shape.prod())[cells.index]

    if (mixed := np.mean(reason == _MINORITY)) > 0.4:
        notify(
            f"The cells are larger than the plots, so {mixed:.0%} of the points were left out for "
            "having another rate than their cell. Give a smaller cell_size.",
            UserWarning,
        )
    note = (
        f"Cells are {abs(grid.along):.1f} m long and {abs(grid.across):.1f} m wide, on a bearing "
        f"of {(90 - np.angle(grid.along, deg=True)).round(1) % 360:.1f}°. They use "
        f"{used.sum():,} of {len(used):,} points."
    )
    return replace(
        trial, data=cells, dropped=with_dropped(trial, reason), notes=(*trial.notes, note)
    )


def fill_gaps(trial: Trial) -> Trial:
    """Add the cells that are missing from inside each strip, so that a plan has no holes.

    The new cells follow the old, with a position and NaN in every other column, and a model
    predicts them. No strip is made longer, and none is added. A dam or a clump of trees counts as
    a gap too: drop its cells from the plan before you write it.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> whole = simulate.svc_trial(4, 3)
    >>> filled = fill_gaps(Trial(whole.data.drop(4)))
    >>> filled.data[["x", "y", "row", "col", "crop_yield"]].tail(1).round(6)
           x     y  row  col  crop_yield
    11  10.0  10.0    1    1         NaN
    """
    check_trial(trial)
    data = trial.data
    lattice = find_steps(data)
    if lattice is None:
        raise ValueError("Gaps need a lattice: give 'row' and 'col', with two or more of each.")
    if not (gaps := count_gaps(data)):
        return trial
    at_most(gaps, _MAX_GAPS, "gaps in the strips", "'row' should count cells, not metres.")
    check_on_lattice(data, lattice)
    missing = [
        (row, col)
        for col, rows in data.groupby("col")["row"]
        for row in np.setdiff1d(np.arange(rows.min(), rows.max()), rows)
    ]
    added = pd.DataFrame(missing, columns=["row", "col"])
    added[["x", "y"]] = place(added.to_numpy(), lattice)
    return replace(trial, data=pd.concat([data, added]))


def _reasons(cell: np.ndarray, data: pd.DataFrame, level: np.ndarray) -> np.ndarray:
    """Why each point has no part in its cell's mean, or "" if it has."""
    reason = np.where(data["crop_yield"].isna(), _NO_YIELD, "").astype(object)
    seen = np.flatnonzero(reason == "")
    reason[seen[minority(cell[seen], level[seen])]] = _MINORITY
    thin = _too_few(np.bincount(cell[reason == ""], minlength=cell.max() + 1))
    reason[(reason == "") & thin[cell]] = _TOO_FEW
    return reason


def _too_few(counts: np.ndarray) -> np.ndarray:
    return counts < np.median(counts[counts > 0]) / 4


def _averages(points: pd.DataFrame, cell: np.ndarray, labels: list[str]) -> pd.DataFrame:
    values = points.drop(columns=["x", "y", "row", "col", "points"], errors="ignore")
    how = {name: "mean" if values[name].dtype.kind in "iuf" else "first" for name in values}
    for name in labels:
        votes = values[name].groupby([cell, values[name]], observed=True).transform("size")
        values[name] = values[name].where(votes == votes.groupby(cell).transform("max"))
        how[name] = "first"
    # Without the rounding, a strip's cells would differ in the last digit of their one rate.
    return values.groupby(cell).agg(how).round({"rate": 9})


def _size(cell_size: ArrayLike | None) -> np.ndarray | None:
    if cell_size is None:
        return None
    try:
        size = np.broadcast_to(np.asarray(cell_size, dtype=float), 2)
    except (TypeError, ValueError):
        size = np.zeros(2)
    if not ((size >= 0.01) & (size < np.inf)).all():
        raise ValueError(
            f"cell_size must be in metres (not degrees): one positive number, or a length and a "
            f"width. Got {cell_size!r}."
        )
    return size


def _check_shape(rows: int, cols: int, grid: Grid) -> None:
    cells = f"Cells of {abs(grid.along):.3g} × {abs(grid.across):.3g} m"
    if rows * cols > MAX_CELLS or max(rows, cols) > MAX_SIDE:
        raise ValueError(
            f"{cells} give a lattice of {rows:,} × {cols:,}, gaps included. The limit is "
            f"{MAX_CELLS:,} cells and {MAX_SIDE:,} a side. Give a larger cell_size, or analyse "
            "fields that are far apart one at a time."
        )
    if min(rows, cols) < 2:
        raise ValueError(
            f"{cells} give a lattice of {rows} × {cols}, and a map needs two or more each way. "
            "Give a smaller cell_size, and check that x and y are in metres."
        )
