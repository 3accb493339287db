"""The combine's passes, recovered from whatever the table shows of them.

A reading is one moment of the monitor. It is usually one point, but some monitors write a point for
each section of the header, and a standing machine repeats its position.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ofe_teach.fields._pattern import (
    Pattern,
    distance_ahead,
    find_pattern,
    neighbours,
    pairs,
    positions,
    some,
    tree_of,
)

_WIDEST = 20.0  # metres, of a header
_SHARP = np.radians(30)  # A machine that turns this much in half a header's width is turning.


@dataclass(frozen=True)
class Passes:
    """Every array but ``reading`` has a value for each reading, in order along each pass."""

    reading: np.ndarray  # the reading to which each point of the table belongs
    position: np.ndarray  # of the middle of the header
    number: np.ndarray  # of the pass
    direction: np.ndarray  # of travel, with length 1
    turning: np.ndarray
    moment: np.ndarray | None  # larger for later readings, if the order of work is known
    directed: bool  # False if a pass may have been driven the other way
    step: float  # metres between readings
    spacing: float  # metres between passes
    width: float  # of the header

    @property
    def in_sections(self) -> bool:
        """Whether the monitor wrote several points for most readings."""
        return len(self.position) < 0.6 * len(self.reading)

    @cached_property
    def first(self) -> np.ndarray:
        """The first reading of each reading's pass."""
        return np.searchsorted(self.number, self.number)

    @cached_property
    def last(self) -> np.ndarray:
        return np.searchsorted(self.number, self.number, side="right") - 1

    @cached_property
    def from_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Metres from the start of the pass, and to its end."""
        moves = np.diff(self.position, prepend=self.position[0]) / self.direction
        driven = np.cumsum(abs(moves.real))
        return driven - driven[self.first], driven[self.last] - driven

    @cached_property
    def tree(self) -> KDTree:
        return tree_of(self.position)

    def beside(self, chosen: np.ndarray, side: np.ndarray | int) -> np.ndarray:
        """The reading on the next pass to the left (1) or right (-1), or else the same reading."""
        place = self.position[chosen] + 1j * side * self.spacing * self.direction[chosen]
        distance, other = self.tree.query(pairs(place))
        parallel = abs((self.direction[other] / self.direction[chosen]).imag) < np.sin(_SHARP)
        return np.where(parallel & (distance < 0.6 * self.spacing), other, chosen)

    def from_true_ends(self, unused: np.ndarray) -> list[np.ndarray]:
        """``from_ends``, but infinite if the pass goes on, in other rows or ``unused`` places."""
        tree = tree_of(unused)
        ends = []
        for metres, end, way in zip(self.from_ends, (self.first, self.last), (-1, 1), strict=True):
            place, which = np.unique(end, return_inverse=True)
            beyond = pairs(self.position[place] + 2 * way * self.step * self.direction[place])
            distance, other = self.tree.query(beyond)
            agree = (self.direction[other] / self.direction[place]).real
            goes_on = (agree if self.directed else abs(agree)) > np.cos(_SHARP)
            goes_on &= (distance < min(self.step, self.spacing / 2)) & ~self.turning[other]
            goes_on |= tree.query(beyond)[0] < self.step
            ends.append(np.where(goes_on[which], np.inf, metres))
        return ends

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Each reading's mean of its points' values."""
        return pd.Series(values).groupby(self.reading).mean().to_numpy()


def find_passes(table: pd.DataFrame) -> Passes | None:
    """The passes, or None if the points do not lie along two or more."""
    reading, position = find_readings(table)
    if len(position) < 16:
        return None
    log = table.iloc[np.unique(reading, return_index=True)[1]]
    time = column(log, "time")
    heading = headings(log)
    logged = _logged_order(log, position, time)
    order, starts = logged or _traced_order(position, heading)
    position = position[order]
    moves = np.diff(position)
    if starts.mean() > 0.25:
        return None
    step = float(np.median(abs(moves[~starts[1:]])))
    spacing = _spacing(position, _chords(position, starts, _steady(step)).sum(axis=0))
    # With no order and no heading, points as far apart as the passes could be joined up any way.
    if np.isnan(spacing) or (not logged and heading is None and step > 0.8 * spacing):
        return None

    starts[1:] |= _breaks(moves, step, spacing)
    behind, ahead = _chords(position, starts, max(1, round(spacing / 2 / step)))
    bend = abs(np.angle(ahead * behind.conj()))
    # A poor receiver makes every pass wobble, and a turn must stand out from that.
    turning = bend > np.clip(6 * np.median(bend), _SHARP, 2 * _SHARP)
    turning &= np.minimum(abs(ahead), abs(behind)) > spacing / 4
    if turning.mean() > 0.3:
        return None
    starts[1:] |= turning[1:] != turning[:-1]
    stated = column(log, "width")
    whole_header = len(position) > 0.6 * len(table)  # Otherwise the width may be a section's.
    width = np.nanmedian(stated) if stated is not None and whole_header else spacing
    return Passes(
        reading=np.argsort(order)[reading],
        position=position,
        number=np.cumsum(starts) - 1,
        direction=np.exp(1j * np.angle(behind + ahead)),
        turning=turning,
        moment=(order if time is None else time[order]) if logged else None,
        directed=bool(logged) or heading is not None,
        step=step,
        spacing=spacing,
        width=float(width) if 0 < width <= _WIDEST else spacing,
    )


def find_readings(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The reading to which each point belongs, and the position of each reading."""
    spot, position = pd.factorize(positions(table).round(2))
    log = table.iloc[np.unique(spot, return_index=True)[1]]
    moves = np.diff(position, prepend=np.nan)
    # The points of one header share a time or a yield, or follow in rows until a swing back.
    before = np.roll(moves, 1)
    swings = abs(moves) > np.where((moves * before.conj()).real < 0, 1, 1.5) * abs(before)
    for shared in column(log, "time"), column(log, "crop_yield"), np.cumsum(swings):
        if shared is not None and (found := _across_header(position, shared)):
            return found[0][spot], found[1]
    return spot, position


def pattern_of(table: pd.DataFrame) -> Pattern | None:
    """The pattern of the readings, turned if need be to follow the stated headings."""
    position = find_readings(table)[1]
    if (pattern := find_pattern(position)) is None:
        pattern = find_pattern(positions(table))
    elif len(position) < 0.6 * len(np.unique(positions(table).round(2))):
        pattern = pattern._replace(regular=False)  # A header's sections are no grid of cells.
    heading = headings(table)
    if pattern and heading is not None and np.mean((heading / pattern.direction) ** 2).real < -0.5:
        return Pattern(1j * pattern.direction, pattern.spacing, pattern.step, pattern.regular)
    return pattern


def column(table: pd.DataFrame, name: str) -> np.ndarray | None:
    """A column of numbers, if the table has it and it is nearly full."""
    if name not in table or table[name].dtype.kind not in "iuf" or table[name].isna().mean() > 0.1:
        return None
    return table[name].to_numpy(float)


def headings(table: pd.DataFrame) -> np.ndarray | None:
    """The stated directions of travel, unless the column was filled with one value."""
    degrees = column(table, "heading")
    if degrees is None or np.nanmin(degrees) == np.nanmax(degrees):
        return None
    return np.exp(1j * np.radians(90 - np.nan_to_num(degrees)))


def _across_header(
    position: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Group near points that share a value, if the groups are short rows across the travel."""
    count = len(position)
    value = pd.factorize(shared)[0]
    if not 4 <= value.max() <= 0.6 * count:
        return None
    tree = KDTree(np.column_stack([pairs(position), _WIDEST * value]), balanced_tree=False)
    sample = some(np.arange(count), 1000)
    partner = tree.query(tree.data[sample], [2], distance_upper_bound=_WIDEST / 2)[1][:, 0]
    if np.mean(partner < count) < 0.9:
        return None
    near = tree.query(tree.data, [2, 3], distance_upper_bound=_WIDEST / 2)[1]
    group = csgraph.connected_components(_graph(near), directed=False)[1]
    sizes = np.bincount(group)
    middle = (np.bincount(group, position.real) + 1j * np.bincount(group, position.imag)) / sizes
    if len(middle) < 4 or np.quantile(abs(position - middle[group]), 0.9) > _WIDEST / 2:
        return None
    own = middle[group[sample]]
    travel = middle[tree_of(middle).query(pairs(own), 2)[1][:, 1]] - own
    row = position[partner % count] - position[sample]
    square = abs(np.cos(np.angle(row * travel.conj()))) < 0.5
    # Equal yields along a pass also make rows, but not ones packed closely side by side.
    square &= abs(travel) < 0.7 * sizes[group[sample]] * abs(row)
    return (group, middle) if square.mean() > 0.7 else None


def _logged_order(
    log: pd.DataFrame, position: np.ndarray, time: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """The order of the times or rows, and where a pass starts, if it traces a machine's path."""
    machine = pd.factorize(log["machine"])[0] if "machine" in log else np.zeros(len(log))
    order = np.lexsort([machine] if time is None else [time, machine])
    path = position[order]
    moves = abs(np.diff(path))
    step = float(np.median(moves))
    starts = np.r_[True, np.diff(machine[order]) != 0]
    behind, ahead = _chords(path, starts, _steady(step))
    onward = np.mean(((ahead * behind.conj()).real > 0)[1:] & (moves < 3 * step))
    # Rows that were sorted by position may run straight too, but across the passes.
    if onward < 0.75 or step > _WIDEST or step > 1.5 * _spacing(path, ahead + behind):
        return None
    # Rows that skip unevenly over other points are parts of one pass, stored apart.
    nearest = tree_of(path).query(pairs(some(path, 1000)), 2)[0][:, 1]
    uneven = all(  # Errors in position alone do not show in strides of four.
        np.mean(abs(np.diff(strides)) > 0.4 * np.median(strides)) > 0.25
        for strides in (moves, abs(np.diff(path[::4])))
    )
    if uneven and step > 1.3 * np.median(nearest):
        return None
    if "pass" in log:
        starts[1:] |= np.diff(pd.factorize(log["pass"])[0][order]) != 0
    return order, starts


def _traced_order(
    position: np.ndarray, heading: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The same from positions: chains of points that choose each other as next in line."""
    count = len(position)
    own = np.arange(count)
    near = np.empty((count, 8), dtype=int)
    for part, nearest in neighbours(position, 8):
        near[part] = nearest
    if heading is None:  # Twice an angle is the same both ways along a line.
        doubled = np.exp(2j * np.angle(position[near[:, :2]] - position[:, None])).sum(axis=1)
        axis = np.exp(0.5j * np.angle(2 * doubled + doubled[near[:, :6]].sum(axis=1)))
    else:
        axis = heading
    offsets = (position[near] - position[:, None]) / axis[:, None]
    agree = (axis[near] / axis[:, None]).real
    in_line = (abs(agree) if heading is None else agree) > np.cos(_SHARP)
    in_line &= abs(offsets.imag) < np.tan(_SHARP) * abs(offsets.real)
    chosen = np.full((count + 1, 2), count)
    for end, way in enumerate([1, -1]):
        cost = np.where(
            in_line & (way * offsets.real > 0), abs(offsets) + 3 * abs(offsets.imag), np.inf
        )
        chosen[:-1, end] = np.where(np.isinf(cost.min(axis=1)), count, near[own, cost.argmin(1)])
    mutual = (chosen[chosen[:-1]] == own[:, None, None]).any(axis=2)
    links = csgraph.minimum_spanning_tree(_graph(np.where(mutual, chosen[:-1], count)))  # no loops
    links = links + links.T
    chain = csgraph.connected_components(links, directed=False)[1]
    # Start from an end, and where headings are known, from the one with nothing behind it.
    ends = np.lexsort([mutual[:, 1], np.diff(links.indptr) > 1, chain])
    ends = ends[np.unique(chain[ends], return_index=True)[1]]
    place = csgraph.dijkstra(links, indices=ends, unweighted=True, min_only=True)
    order = np.lexsort([place, chain])
    return order, place[order] == 0


def _graph(near: np.ndarray) -> sparse.csr_array:
    """Link each point to those in its row of ``near``, where ``len(near)`` stands for none."""
    point, which = np.nonzero(near < len(near))
    ends = point.astype(np.int32), near[point, which].astype(np.int32)
    return sparse.csr_array((np.ones(len(point)), ends), shape=(len(near), len(near)))


def _chords(path: np.ndarray, starts: np.ndarray, reach: int) -> np.ndarray:
    """The moves from ``reach`` readings back to each reading, and on from it, within its pass."""
    number = np.cumsum(starts)
    own = np.arange(len(path))
    back = np.maximum(own - reach, np.searchsorted(number, number))
    on = np.minimum(own + reach, np.searchsorted(number, number, side="right") - 1)
    return np.array([path - path[back], path[on] - path])


def _steady(step: float) -> int:
    """The number of readings over which errors in position do not hide the direction."""
    return max(2, round(5 / max(step, 0.1)))


def _breaks(moves: np.ndarray, step: float, spacing: float) -> np.ndarray:
    """The moves that leave a pass: long ones, and hops sideways or back."""
    bends = abs(np.angle(moves[1:] * moves[:-1].conj())) > 1.5 * _SHARP
    hop = np.r_[True, bends] & np.r_[bends, True] & (abs(moves) > spacing / 2)
    return hop | (abs(moves) > max(4 * step, 2 * spacing))


def _spacing(position: np.ndarray, travel: np.ndarray) -> float:
    """The usual distance to the next pass, or NaN if there is none."""
    sample = some(np.arange(len(position)), 1000)
    near = tree_of(position).query(pairs(position[sample]), min(200, len(position)))[1]
    offsets = position[near] - position[sample, None]
    offsets *= 1j * np.exp(-1j * np.angle(travel[sample, None]))
    # Anything nearer is the same pass, or a second run over it.
    nearest = distance_ahead(np.where(abs(offsets) > 1.5, offsets, 0))
    # That is the least of several noisy distances, so take the middle of all those like it.
    alike = (abs(abs(offsets.real) / nearest - 1) < 0.3) & (abs(offsets.imag) < nearest)
    return float(np.median(abs(offsets.real[alike]))) if alike.any() else nearest
