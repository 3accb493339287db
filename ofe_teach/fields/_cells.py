"""Choose a lattice for scattered points: its direction, the size of a cell, and where it starts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ofe_teach._lattice import find_steps
from ofe_teach.fields._pattern import (
    Pattern,
    Period,
    outline_direction,
    pairs,
    period,
    periods,
    some,
    tree_of,
)
from ofe_teach.fields._treatments import LABEL_STEP

_TARGET_CELLS = 1_800  # in the rectangle around the field, which is what a fit pays for
_MOST_TO_KEEP = 3_000  # A grid that came with the data is kept up to this size.
_SHORTEST = 10.0  # metres. A combine mixes the grain from a shorter stretch than this.
_CLEAR = 0.4  # The strength at which jumps in the rate are taken to be evenly spaced.


class Grid(NamedTuple):
    """The centre of row 0, col 0, and one step in row and in col, each as x + iy."""

    origin: complex
    along: complex
    across: complex

    def locate(self, position: np.ndarray) -> np.ndarray:
        """The row and column of each position."""
        steps = pairs(np.array([self.along, self.across]))
        return np.floor(pairs(position - self.origin) @ np.linalg.inv(steps) + 0.5).astype(np.int64)


def own_grid(position: np.ndarray, level: np.ndarray, pattern: Pattern) -> Grid | None:
    """The grid on which the points already lie, if there is one of a modest size."""
    turned = (position - position[0]) / pattern.direction
    size = (np.ptp(turned.real) / pattern.step + 1) * (np.ptp(turned.imag) / pattern.spacing + 1)
    if not pattern.regular or size > _MOST_TO_KEEP:
        return None
    middle = (
        period(turned.real, pattern.step).start + 1j * period(turned.imag, pattern.spacing).start
    )
    steps = np.array([middle, pattern.step, 1j * pattern.spacing]) * pattern.direction
    row, col = Grid(position[0] + steps[0], steps[1], steps[2]).locate(position).T
    table = pd.DataFrame({"row": row, "col": col, "x": position.real, "y": position.imag})
    if (exact := find_steps(table)) is None:
        return None
    origin, along, across = np.array(exact) @ [1, 1j]
    # Strips run the way in which the rate changes least.
    changes = [len(_jumps(position, level, step)) / abs(step) for step in (along, across)]
    if changes[0] > changes[1]:
        along, across = across, -along
    return Grid(origin, along, across) if _forwards(along) else Grid(origin, -along, -across)


def best_grid(
    position: np.ndarray, level: np.ndarray, pattern: Pattern, size: np.ndarray | None
) -> Grid:
    """Of a few lattices that follow the passes or the outline, the one that mixes rates least."""
    ways = [pattern.direction]
    outline = outline_direction(position)
    if abs(np.angle((outline / pattern.direction) ** 4)) / 4 > np.radians(2):
        ways += [outline, 1j * outline]  # The harvest may have crossed the plots at an angle.
    grids = [
        grid
        for way in ways
        for grid in _candidates(position, level, pattern, way if _forwards(way) else -way, size)
    ]
    sample = some(np.flatnonzero(np.isfinite(level)), 100_000)
    position, level = position[sample], level[sample]

    def cost(grid: Grid) -> float:
        row, col = grid.locate(position).T
        lost = minority(row * (np.ptp(col) + 1) + col, level).mean()
        askew = abs(np.angle((grid.along / pattern.direction) ** 2)) > 1e-6
        return lost + 0.1 * abs(np.log(abs(grid.along / grid.across))) + 0.05 * askew

    return min(grids, key=cost)


def minority(cell: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Whether each point's treatment is unlike its cell's commonest label and median rate."""
    # Labels have no order, so a cell goes to the commonest.
    label = pd.Series(np.rint(level / LABEL_STEP))
    votes = label.groupby([cell, label]).transform("size")
    chosen = label.to_numpy()[votes.groupby(cell).transform("idxmax")]
    # The lower of two middle rates, because their average might be like neither.
    rates = pd.Series(level).where(label == chosen).groupby(cell)
    median = rates.transform("quantile", 0.5, interpolation="lower")
    return abs(level - median.to_numpy()) > 1


def _candidates(
    position: np.ndarray, level: np.ndarray, pattern: Pattern, way: complex, size: np.ndarray | None
) -> list[Grid]:
    """Lattices in one direction, with the edges of their cells at the jumps in the rate."""
    turned = (position - position[0]) / way
    step, spacing = pattern.step, pattern.spacing
    ends, sides = _jumps(turned, level, step).real, _jumps(turned, level, 1j * spacing).imag

    def fixed(jumps: np.ndarray, metres: float, first: float) -> Period:
        found = period(jumps, metres)
        return found if found.strength > _CLEAR else Period(metres, first, 0.0)

    first_end, first_side = turned.real.min() - step / 2, turned.imag.min() - spacing / 2
    if size is not None:
        shapes = [(fixed(ends, size[0], first_end), fixed(sides, size[1], first_side))]
    else:
        area = (np.ptp(turned.real) + step) * (np.ptp(turned.imag) + spacing) / _TARGET_CELLS
        # A cell should hold a few points, however thinly they are spread.
        area = max(area, _SHORTEST**2, 4 * step * spacing)
        side = max(np.sqrt(area), spacing)
        between_passes = period(turned.imag, spacing).start + spacing / 2
        widths = [Period(spacing * round(side / spacing), between_passes, 0.0)]
        for low, high in (side / 4, side / 1.5), (side / 1.5, 1.6 * side):
            found = periods(sides, max(low, 0.95 * spacing), high)
            widths += [width for width in found if width.strength > _CLEAR]
        shapes = []
        for width in widths:
            metres = max(area / width.size, _SHORTEST, step)
            found = periods(ends, max(0.85 * metres, step), 1.7 * metres)
            clear = found and found[0].strength > _CLEAR
            shapes.append((found[0] if clear else fixed(ends, metres, first_end), width))
    return [
        Grid(
            position[0]
            + way * (length.start + length.size / 2 + 1j * (width.start + width.size / 2)),
            way * length.size,
            way * width.size * 1j,
        )
        for length, width in shapes
    ]


def _jumps(position: np.ndarray, level: np.ndarray, step: complex) -> np.ndarray:
    """The places half way between a point and one a step ahead that has an unlike rate."""
    position, level = position[np.isfinite(level)], level[np.isfinite(level)]
    start = some(np.arange(len(position)), 100_000)
    ahead = tree_of(position).query(pairs(position[start] + step))[1]
    onward = ((position[ahead] - position[start]) / step).real > 0.5
    unlike = abs(level[ahead] - level[start]) > 1
    return ((position[start] + position[ahead]) / 2)[onward & unlike]


def _forwards(way: complex) -> bool:
    """Rows count towards the east or the north, whichever is nearer to their line."""
    return way.real + way.imag > 0
