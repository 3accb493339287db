"""The cleaning rules that compare a point with others. Each marks the points that break it."""

import numpy as np
import pandas as pd

from ofe_teach.fields._pattern import neighbours, pairs, some, tree_of
from ofe_teach.fields._treatments import rate_levels

_SD_PER_MAD = 1.4826


def rate_spikes(position: np.ndarray, rate: np.ndarray, local: bool) -> np.ndarray:
    """Rates that are impossible, or that their neighbours disagree with."""
    level = rate_levels(rate)
    usual_top = np.quantile(np.nan_to_num(rate), 0.98)
    extreme = (rate > 2 * usual_top) & (usual_top > 0)
    if extreme.any():  # These come in short runs, so it takes more neighbours to vouch for one.
        near = tree_of(position).query(pairs(position[extreme]), min(25, len(rate)))[1]
        alike = abs(level[near] - level[extreme, None]) <= 1
        extreme[extreme] = alike.sum(axis=1) <= (4 if local else 1)
    extreme |= rate < 0
    if not local or len(rate) < 9:
        return extreme
    lone = np.zeros(len(rate), dtype=bool)
    for part, nearest in neighbours(position, 8):
        around = np.sort(level[nearest], axis=1)  # One neighbour may be part of the same spike.
        lone[part] = (level[part] < around[:, 1] - 1) | (level[part] > around[:, -2] + 1)
    lone &= np.isfinite(rate)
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
    for part, nearest in neighbours(position, 24):
        alike = abs(level[nearest] - level[part, None]) <= 1
        count = alike.sum(axis=1, keepdims=True)
        ordered = np.sort(np.where(alike, crop_yield[nearest], np.inf), axis=1)
        middle = np.take_along_axis(ordered, np.hstack([(count - 1) // 2, count // 2]), axis=1)
        surprise[part] = np.where(count[:, 0] >= 4, crop_yield[part] - middle.mean(axis=1), np.nan)
    typical = pd.Series(abs(surprise)).groupby(np.rint(level)).transform("median").to_numpy()
    # The floor protects data that were smoothed or rounded, where most surprises are zero.
    return abs(surprise) > limit * np.maximum(_SD_PER_MAD * typical, 0.02 * np.median(crop_yield))


def two_levels(position: np.ndarray, crop_yield: np.ndarray, level: np.ndarray) -> bool:
    """Whether in most places the yields at one rate fall into a high group and a low one."""
    sample = some(np.arange(len(position)), 300)
    near = tree_of(position).query(pairs(position[sample]), 60, distance_upper_bound=15)[1]
    split = []
    for own, others in zip(sample, near, strict=True):
        others = others[others < len(position)]
        yields = crop_yield[others[abs(level[others] - level[own]) <= 1]]
        high = yields > yields.mean() if len(yields) >= 6 else np.zeros(0, dtype=bool)
        if min(high.sum(), (~high).sum()) < 2:
            split.append(False)
            continue
        gap = yields[high].mean() - yields[~high].mean()
        split.append(
            gap > max(0.2 * yields.mean(), 2.5 * (yields[high].std() + yields[~high].std()))
        )
    return bool(np.mean(split) > 0.6)


def near_edge(position: np.ndarray, crop: np.ndarray, spacing: float, width: float) -> np.ndarray:
    """Points within about ``width`` of a bare circle too large to fit in one missing pass."""
    tree, radius = tree_of(crop), 1.6 * spacing
    found = np.zeros(len(position), dtype=bool)
    order = tree_of(position).indices  # for speed
    for way in np.exp(2j * np.pi * np.arange(8) / 8):
        centres = pairs(position[order] + (width + radius) * way)
        found[order] |= np.isinf(tree.query(centres, distance_upper_bound=radius)[0])
    return found


def distance_to_jump(position: np.ndarray, level: np.ndarray, limit: float) -> np.ndarray:
    """Metres to the nearest jump in rate between neighbours, or infinity past ``limit``."""
    jumps = [position[:0]]
    for part, nearest in neighbours(position, 4):
        unlike = abs(level[nearest] - level[part, None]) > 1
        # Only the nearest such neighbour: half way to a farther one is not where the jump is.
        other = np.take_along_axis(nearest, unlike.argmax(axis=1, keepdims=True), axis=1)[:, 0]
        jumps.append(((position[part] + position[other]) / 2)[unlike.any(axis=1)])
    return tree_of(np.concatenate(jumps)).query(pairs(position), distance_upper_bound=limit)[0]
