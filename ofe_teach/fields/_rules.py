"""The cleaning rules that compare a point with others. Each marks the points that break it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ofe_teach.fields._pattern import pairs, tree_of

_ALIKE = 0.15  # Rates are alike if they differ by no more than this share of their range.
LABEL_STEP = 1e6  # between the levels of two labels, which are never alike
_POINTS_AT_ONCE = 50_000
_SD_PER_MAD = 1.4826


def rate_tolerance(rate: np.ndarray) -> float:
    """The largest difference between two rates that are alike. Rare extremes do not widen it."""
    if not len(rate := rate[np.isfinite(rate)]):
        return 0.0
    low, high = np.quantile(rate, [0.02, 0.98])
    # Where nearly all of the field had one rate, the rest is the trial and the wobble is not.
    return _ALIKE * float(max(high - low, abs(high) / 4) or np.ptp(rate))


def levels(table: pd.DataFrame) -> np.ndarray:
    """A number for each point's treatment: two points are alike if theirs differ by at most 1.

    It is NaN where the treatment is unknown, and 0 throughout a harvest with no trial.
    """
    rate = table["rate"].to_numpy(float)
    label = pd.factorize(table["treatment"], sort=True)[0] if "treatment" in table else -1
    known = np.isfinite(rate) | (label >= 0)
    steps = np.nan_to_num(rate) / (rate_tolerance(rate) or 1)
    return np.where(known | ~known.any(), steps + LABEL_STEP * (label + 1), np.nan)


def rate_spikes(position: np.ndarray, rate: np.ndarray, local: bool) -> np.ndarray:
    """Rates that are impossible, far above all others, or far from nearly all their neighbours'."""
    rate = np.nan_to_num(rate)
    usual_top = np.quantile(rate, 0.98)
    extreme = (rate < 0) | ((rate > 2 * usual_top) & (usual_top > 0))
    if not local or len(rate) < 9:
        return extreme
    tolerance, lone = rate_tolerance(rate), np.zeros(len(rate), dtype=bool)
    for part, nearest in _neighbours(position, 8):
        around = np.sort(rate[nearest], axis=1)  # One neighbour may be part of the same spike.
        lone[part] = (rate[part] < around[:, 1] - tolerance) | (
            rate[part] > around[:, -2] + tolerance
        )
    # If lone rates are common, they are the layout: each point is a plot.
    return extreme | lone if lone.mean() <= 0.05 else extreme


def global_outliers(crop_yield: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Yields beyond the middle 90% at their rate by more than the width of that middle."""
    groups = pd.Series(crop_yield).groupby(np.rint(level))
    low, high = (groups.transform("quantile", share).to_numpy() for share in (0.05, 0.95))
    width = np.maximum(high - low, 0.1 * abs(high))
    return (crop_yield < low - width) | (crop_yield > high + width)


def local_outliers(
    position: np.ndarray, crop_yield: np.ndarray, level: np.ndarray, limit: float
) -> np.ndarray:
    """Yields over ``limit`` robust SDs from the median of their neighbours with a like rate."""
    surprise = np.full(len(level), np.nan)
    for part, nearest in _neighbours(position, 24):
        alike = abs(level[nearest] - level[part, None]) <= 1
        count = alike.sum(axis=1, keepdims=True)
        ordered = np.sort(np.where(alike, crop_yield[nearest], np.inf), axis=1)
        middle = np.take_along_axis(ordered, np.hstack([(count - 1) // 2, count // 2]), axis=1)
        surprise[part] = np.where(count[:, 0] >= 4, crop_yield[part] - middle.mean(axis=1), np.nan)
    typical = pd.Series(abs(surprise)).groupby(np.rint(level)).transform("median").to_numpy()
    # The floor protects data that were smoothed or rounded, where most surprises are zero.
    return abs(surprise) > limit * np.maximum(_SD_PER_MAD * typical, 0.02 * np.median(crop_yield))


def near_edge(position: np.ndarray, crop: np.ndarray, spacing: float, width: float) -> np.ndarray:
    """Points within about ``width`` of a bare circle too large to fit in one missing pass."""
    tree, radius = tree_of(crop), 1.6 * spacing
    found = np.zeros(len(position), dtype=bool)
    for way in np.exp(2j * np.pi * np.arange(8) / 8):
        centres = pairs(position + (width + radius) * way)
        found |= np.isinf(tree.query(centres, distance_upper_bound=radius)[0])
    return found


def distance_to_jump(position: np.ndarray, level: np.ndarray, limit: float) -> np.ndarray:
    """Metres to the nearest jump in rate between neighbours, or infinity past ``limit``."""
    jumps = [position[:0]]
    for part, nearest in _neighbours(position, 4):
        unlike = abs(level[nearest] - level[part, None]) > 1
        # Only the nearest such neighbour: half way to a farther one is not where the jump is.
        other = np.take_along_axis(nearest, unlike.argmax(axis=1, keepdims=True), axis=1)[:, 0]
        jumps.append(((position[part] + position[other]) / 2)[unlike.any(axis=1)])
    return tree_of(np.concatenate(jumps)).query(pairs(position), distance_upper_bound=limit)[0]


def _neighbours(position: np.ndarray, count: int) -> Iterator[tuple[slice, np.ndarray]]:
    """The nearest others of each point, for some points at a time to save memory."""
    if len(position) < 3:
        return
    tree, ranks = tree_of(position), range(2, min(count + 1, len(position)) + 1)
    for start in range(0, len(position), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        yield part, tree.query(tree.data[part], list(ranks))[1]
