"""The cleaning rules that know how a combine works. Each judges the readings of ``Passes``."""

import numpy as np
import pandas as pd
from scipy import ndimage

from ofe_teach.fields._passes import Passes
from ofe_teach.fields._pattern import BATCH, pairs, positions, some, tree_of
from ofe_teach.fields._treatments import levels

HEADLAND_PASSES = 5  # at most
_HALF_HEADER = 0.44  # of its width. The last few percent are within the error of a position.
_LONGEST_DELAY = 30.0  # metres
_LONGEST_RAMP = 50.0
_ASKEW = np.sin(np.radians(25))


def flow_delay(passes: Passes, crop_yield: np.ndarray, level: np.ndarray) -> int:
    """The lag, in readings, that makes neighbouring passes agree best, or 0 if none clearly does.

    A delay moves each pass's pattern forwards, so passes driven opposite ways disagree by twice it.
    """
    longest = min(_LONGEST_DELAY, np.median(np.add(*passes.from_ends)) / 4)
    reach = int(longest / passes.step)
    own = np.arange(len(level))
    inner = np.minimum(own - passes.first, passes.last - own) >= 1.3 * reach
    one = some(np.flatnonzero(inner), 20_000)
    other = passes.beside(one, np.where(one % 2, 1, -1))
    both = np.array([one, other])[:, inner[other] & (one != other)]
    if not passes.directed or both.shape[1] < 50:
        return 0
    usual = _usual(crop_yield, level)[both]
    crop_yield = pd.Series(crop_yield).rolling(5, center=True, min_periods=1).median().to_numpy()
    lags = np.arange(-reach, reach + 1)
    gaps = abs(np.array([np.subtract(*(crop_yield[both + lag] - usual)) for lag in lags]))
    limit = 4 * np.median(gaps[np.isfinite(gaps)]) if np.isfinite(gaps).any() else 0
    gaps = np.fmin(gaps, limit)  # A wild or missing yield counts as a large gap, and no more.
    best = gaps.mean(axis=1).argmin()
    gain = pd.Series(gaps[reach] - gaps[best]).groupby(passes.number[both[0]]).sum()
    by_chance = max(0.02, 5 / np.sqrt(both.shape[1]))  # The best of many lags gains this share.
    clear = gain.mean() > 4 * gain.sem() and gain.sum() > by_chance * gaps[reach].sum()
    # A lag of one reading is only the blur of any monitor.
    return int(lags[best]) if clear and 1 < abs(lags[best]) < reach else 0


def headlands(passes: Passes) -> np.ndarray:
    """Passes that lie across the ends of others, where the machines turn."""
    ends = np.r_[np.unique(passes.first), np.unique(passes.last)]
    outwards = np.repeat([-1, 1], len(ends) // 2) * passes.direction[ends]
    long = np.add(*passes.from_ends)[ends] > 3 * passes.spacing
    ends = ends[long]
    outwards = outwards[long]
    metres = passes.spacing * np.arange(1, HEADLAND_PASSES + 0.1, 0.5)
    probes = passes.position[ends, None] + outwards[:, None] * metres
    distance, met = passes.tree.query(pairs(probes))
    across = abs((passes.direction[met] / outwards[:, None]).imag) > _ASKEW
    # A pass that goes on in the same line had only a gap in it.
    blocked = np.cumsum((distance < 0.6 * passes.spacing) & ~across & ~passes.turning[met], axis=1)
    end, ahead = np.nonzero(blocked == 0)
    if not len(end):
        return np.zeros(len(passes.number), dtype=bool)
    distance, probe = tree_of(probes[end, ahead]).query(
        pairs(passes.position), distance_upper_bound=passes.spacing
    )
    end = end[probe % len(end)]
    found = np.isfinite(distance) & (abs((passes.direction / outwards[end]).imag) > _ASKEW)
    # A pass that few others end at is no headland, and one that is mostly headland is all headland.
    meetings = pd.Series(end).where(found).groupby(passes.number).transform("nunique").to_numpy()
    share = pd.Series(found).groupby(passes.number).transform("mean").to_numpy()
    return ((share > 0.5) & (meetings >= 3)) | (found & (meetings > HEADLAND_PASSES))


def ramp(passes: Passes, metres: np.ndarray, crop_yield: np.ndarray, level: np.ndarray) -> float:
    """For how many ``metres`` from one end of the passes the yield is still climbing."""
    relative = pd.Series(crop_yield / _usual(crop_yield, level))
    relative /= relative.groupby(passes.number).transform("median")
    size = max(passes.step, 2.0)
    length = np.add(*passes.from_ends)
    near = (metres < np.minimum(_LONGEST_RAMP, length / 2)) & (length > 4 * passes.spacing)
    profile = relative.clip(0, 1.5)[near].groupby(np.rint(metres[near] / size)).mean().dropna()
    further = profile[::-1].rolling(max(2, round(12 / size)), min_periods=1).mean().shift()[::-1]
    shortfall = (1 - profile / further).fillna(0).to_numpy()
    if not len(profile) or shortfall[0] < 0.06:
        return 0.0
    return size * (profile.index[np.argmax(shortfall < 0.025)] - 0.5)


def covered_twice(passes: Passes, crop_yield: np.ndarray) -> np.ndarray:
    """Readings with over 30% of the header on ground that an earlier pass had cut."""
    moment = passes.moment
    if moment is None:  # The second pass over the same ground finds less.
        moment = -pd.Series(crop_yield).groupby(passes.number).transform("median").to_numpy()
    reach = 0.7 * min(passes.width, passes.spacing)
    every = max(1, int(reach / 3 / passes.step))  # Thinned, so that few neighbours need a look.
    cut = np.flatnonzero(np.isfinite(crop_yield))[::every]
    tree = tree_of(passes.position[cut])
    found = np.zeros(len(moment), dtype=bool)
    for start in range(0, len(found) if len(cut) else 0, BATCH):
        own = np.arange(start, min(start + BATCH, len(found)))[:, None]
        near = tree.query(pairs(passes.position[own[:, 0]]), 12, distance_upper_bound=1.2 * reach)
        other = np.where(np.isfinite(near[0]), cut[near[1] % len(cut)], own)
        offset = (passes.position[own] - passes.position[other]) / passes.direction[other]
        under = (abs(offset.imag) < reach) & (abs(offset.real) < 0.6 * every * passes.step)
        earlier = (passes.number[other] != passes.number[own]) & (moment[other] < moment[own])
        found[own[:, 0]] = (under & earlier).any(axis=1)
    # One or two such readings are an error in position.
    return ndimage.binary_opening(found, np.ones(3))


def straddling_on_map(passes: Passes, points: pd.DataFrame, applied: pd.DataFrame) -> np.ndarray:
    """Readings at which the as-applied map shows unlike treatments under the header."""
    tried = applied.filter(["rate", "treatment"])
    own, level = np.split(levels(pd.concat([points.filter(list(tried)), tried])), [len(points)])
    reach = 1j * _HALF_HEADER * passes.width * passes.direction
    ends = pairs(np.r_[passes.position - reach, passes.position + reach])
    if "geometry" in applied:
        from ofe_teach.fields._reading import join  # It loads the map libraries.

        cover = join.polygon_cover(applied["geometry"].to_numpy(), 0)
        under = join.gather(ends, cover, level)[0][2]
    else:
        under = level[tree_of(positions(applied)).query(ends)[1]]
    return (abs(under.reshape(2, -1) - passes.mean(own)) > 1).any(axis=0)


def straddling(passes: Passes, level: np.ndarray) -> tuple[np.ndarray, float]:
    """The same with no map, for straight passes, and the width that the plots seem to have."""
    way = np.sqrt(np.mean(passes.direction**2))
    straight = abs((passes.direction * way.conj()).imag) < 0.1 * abs(way)
    found = np.zeros(len(level), dtype=bool)
    if straight.mean() < 0.5:
        return found, np.nan
    # Long passes fix the direction far better than single readings do.
    spans = (passes.position[passes.last] - passes.position[passes.first])[straight]
    way = np.exp(0.5j * np.angle(np.sum(spans**2)))
    across = ((passes.position - passes.position[0]) / way).imag
    across = pd.Series(across).rolling(5, center=True, min_periods=1).median().to_numpy()
    own = np.flatnonzero(straight)
    left = np.sign((passes.direction[own] / way).real)
    sample = some(np.arange(len(own)), 600)
    width, start = _plot_sides(
        across, level, np.array([own[sample], passes.beside(own[sample], left[sample])]), passes
    )
    if np.isfinite(start):
        to_side = (start - across[own] + width / 2) % width - width / 2
        unlike = abs(level[passes.beside(own, left * np.sign(to_side))] - level[own]) > 1
        found[own] = unlike & (abs(to_side) < _HALF_HEADER * passes.width)
    return found, width


def _plot_sides(
    across: np.ndarray, level: np.ndarray, couples: np.ndarray, passes: Passes
) -> tuple[float, float]:
    """The plots' width and the place of one side, or NaN if the passes seem to fit the plots.

    A point's rate shows only that a side lies somewhere between two passes. But if the plots are
    evenly wide, few widths and places put a side between every unlike couple, and no others.
    A width with no place is likely, but there are too few plots to be sure.
    """
    couples = couples[:, (couples[0] != couples[1]) & np.isfinite(level[couples]).all(axis=0)]
    unlike = abs(np.subtract(*level[couples])) > 1
    low, high = np.sort(across[couples], axis=0)
    if len(np.unique(np.rint(low[unlike] / passes.spacing))) < 4:
        return np.nan, np.nan
    spacing = np.median(high - low)
    count = int(np.clip(24 * np.ptp(low) / spacing, 500, 4000))
    widths = spacing / np.linspace(1 / 8, 1.03, count)
    phases = np.arange(32)[:, None] / 32
    # Couples from the same two passes say the same thing. A missing side counts most.
    gaps = pd.DataFrame({"centre": (low + high) / 2, "half": (high - low) / 2, "unlike": unlike})
    same = gaps.groupby([np.rint(4 * gaps["centre"] / spacing).to_numpy(), unlike])
    centre, half, jump = same.mean().to_numpy().T
    weight = same.size().to_numpy() * (1 + 2 * jump) / unlike.sum()
    middle = centre.mean()
    wrong = np.empty((count, len(phases)))
    for row, width in enumerate(widths):
        parted = abs(((centre - middle) / width - phases + 0.5) % 1 - 0.5) < half / width
        wrong[row] = abs(parted - jump) @ weight
    headers = widths / spacing
    lead = wrong[abs(headers / np.rint(headers) - 1) < 0.03].min() - wrong.min()
    if lead < 0.2 or wrong.min() > 0.4:
        likely = lead > 0.1 and wrong.min() < 0.02
        return float(widths[wrong.min(axis=1).argmin()]) if likely else np.nan, np.nan
    rows, phase = np.nonzero(wrong <= wrong.min() + 0.02)
    width = np.median(widths[rows])
    turn = np.angle(np.exp(2j * np.pi * phases[phase]).sum()) / (2 * np.pi)
    return float(width), float(middle + turn * width)


def _usual(crop_yield: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The median yield at each reading's rate."""
    return pd.Series(crop_yield).groupby(np.rint(level)).transform("median").to_numpy()
