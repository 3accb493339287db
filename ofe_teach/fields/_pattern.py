"""How a trial's points lie: the direction of the passes, their spacing, and any regular grid.

A position is a complex number, x + iy, so that dividing by a direction turns the whole field.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import fft, signal
from scipy.spatial import KDTree

BATCH = 50_000  # points whose neighbours are held at once
_MAX_PERIODS = 20_000


class Pattern(NamedTuple):
    direction: complex  # of the passes, with length 1
    step: float  # metres between points along a pass
    spacing: float  # metres between passes
    regular: bool  # whether the points sit on a grid with those two steps


class Period(NamedTuple):
    size: float
    start: float  # one of the places where the positions gather
    strength: float  # 1 if they all lie a whole number of periods from it, and near 0 if at random


def positions(table: pd.DataFrame) -> np.ndarray:
    return table["x"].to_numpy(float) + 1j * table["y"].to_numpy(float)


def pairs(position: np.ndarray) -> np.ndarray:
    return np.stack([position.real, position.imag], axis=-1)


def tree_of(position: np.ndarray) -> KDTree:
    return KDTree(pairs(position), balanced_tree=False)


def neighbours(position: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The nearest others of each point, for some points at a time to save memory."""
    if len(position) < 3:
        return
    tree, ranks = tree_of(position), range(2, min(count + 1, len(position)) + 1)
    for start in range(0, len(position), BATCH):
        part = tree.indices[start : start + BATCH]  # Near points together are found far faster.
        yield part, tree.query(tree.data[part], list(ranks))[1]


def some(values: np.ndarray, count: int) -> np.ndarray:
    """At most ``count`` of the values, and the same ones every time."""
    if len(values) <= count:
        return values
    return values[np.sort(np.random.default_rng(1).choice(len(values), count, replace=False))]


def find_pattern(position: np.ndarray) -> Pattern | None:
    """The pattern, whatever the order of the points. None if they lie along a single line."""
    position = np.unique((position - position.mean()).round(2))
    if len(position) < 4:
        return None
    sample = some(position, 1000)
    nearest = tree_of(position).query(pairs(sample), min(200, len(position)))[1][:, 1:]
    offsets = position[nearest] - sample[:, None]

    # Four times an angle is the same for all four ways along a grid.
    agreement = np.exp(4j * np.angle(offsets[:, :4])).mean()
    direction = np.exp(1j * np.angle(agreement) / 4)
    if abs(agreement) < 0.1:
        direction = outline_direction(position)
    step, spacing = (distance_ahead(offsets / way) for way in (direction, 1j * direction))
    if np.isnan(step + spacing):
        return None
    if step > spacing:
        direction, step, spacing = 1j * direction, spacing, step

    sample = some(position, 20_000)
    direction = _sharpened(sample, direction, spacing)
    turned = sample / direction
    along = periods(turned.real, 0.85 * step, 1.2 * step)
    across = periods(turned.imag, 0.85 * spacing, 1.2 * spacing)
    if across and across[0].strength > 0.5:
        spacing = across[0].size
    regular = bool(along and across and min(along[0].strength, across[0].strength) > 0.9)
    return Pattern(complex(direction), along[0].size if regular else step, spacing, regular)


def outline_direction(position: np.ndarray) -> complex:
    """The direction of the longer side of the smallest rectangle around the points."""
    points = shapely.linestrings(pairs(some(position, 20_000) - position.mean()))
    corners = shapely.get_coordinates(shapely.oriented_envelope(points)) @ [1, 1j]
    side = max(np.diff(corners), key=abs)
    return complex(side / abs(side))


def periods(values: np.ndarray, low: float, high: float) -> list[Period]:
    """The spacings between ``low`` and ``high`` at which the values gather, strongest first."""
    if len(values) < 2 or np.ptp(values) > _MAX_PERIODS * low:
        return []
    width = low / 16
    counts = np.bincount(((values - values.min()) / width).astype(int))
    length = fft.next_fast_len(16 * len(counts) + 4096)  # Padding gives finer steps of frequency.
    power, frequency = abs(fft.rfft(counts, length)), fft.rfftfreq(length, width)
    peaks = signal.find_peaks(power)[0]
    peaks = peaks[(frequency[peaks] >= 1 / high) & (frequency[peaks] <= 1 / low)]
    return [period(values, 1 / frequency[peak]) for peak in peaks[np.argsort(-power[peaks])[:3]]]


def period(values: np.ndarray, size: float) -> Period:
    """Wrap the values round a circle of this circumference, and take their mean."""
    mean = np.exp(2j * np.pi * values / size).mean() if len(values) else 0j
    return Period(float(size), float(size * np.angle(mean) / (2 * np.pi)), float(abs(mean)))


def distance_ahead(offsets: np.ndarray) -> float:
    """The usual distance to the next point within 30° of the real axis."""
    ahead = np.where(abs(offsets.imag) < 0.58 * abs(offsets.real), abs(offsets.real), np.inf)
    found = ahead.min(axis=1)[np.isfinite(ahead).any(axis=1)]
    return float(np.median(found)) if 4 * len(found) > len(offsets) else np.nan


def _sharpened(position: np.ndarray, direction: complex, spacing: float) -> complex:
    """Turn a little, until the passes seen end on are as thin as they can be."""
    for reach, width in (4.0, spacing / 5), (0.4, spacing / 20), (0.04, spacing / 50):
        turns = np.linspace(-reach, reach, 81)
        candidates = direction * np.exp(1j * np.radians(turns))
        crowding = np.array([_crowding((position / way).imag / width) for way in candidates])
        direction *= np.exp(1j * np.radians(np.median(turns[crowding == crowding.max()])))
    return direction


def _crowding(values: np.ndarray) -> int:
    counts = np.unique(np.rint(values - values[0]).astype(np.int64), return_counts=True)[1]
    return int(counts @ counts)
