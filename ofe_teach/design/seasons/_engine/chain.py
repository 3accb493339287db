"""A Markov chain for the stochastic plateau with known variances, quick enough to run 30,000 times.

The state has two parts. ``shared`` holds the intercept, the slope, the mean plateau, and then
each year's two effects; their priors are independent normals. ``local`` holds each plot's
departure from the mean plateau, with a CAR prior. A sweep makes a Metropolis step for every
plot, and a slice step along every second one of a list of directions in ``shared``.
``best_rates`` turns the draws into advice.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ofe_teach._compile import fast, inlined
from ofe_teach.design.seasons._farms import Setting

INTERCEPT, SLOPE, PLATEAU = 0, 1, 2
YIELD_YEAR, PLATEAU_YEAR = 3, 4  # The first year's effects. Each later year's come two further on.
# Looking up the normal CDF is ten times quicker than computing it, and is within 0.0006.
_REACH, _STEPS = 6.0, 4096
_CDF = ndtr(np.linspace(-_REACH, _REACH, _STEPS + 1))


class Records(NamedTuple):
    """Arrays of shape (year, plot). ``weights`` is 1 / (2 σe²), or 0 where a yield is missing."""

    rates: np.ndarray
    yields: np.ndarray
    weights: np.ndarray


class Prior(NamedTuple):
    """Means and precisions of ``shared``, and the precision matrix of ``local`` in CSR form."""

    mean: np.ndarray
    precision: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    diagonal: np.ndarray


def aim(shared: np.ndarray, local: np.ndarray, records: Records) -> tuple[np.ndarray, np.ndarray]:
    """From earlier draws: ways to move ``shared``, and the precision that yields give each plot.

    A year's line is pinned at the mean rate of the plots that lie on it, so the slope moves freely
    only if each year turns about that rate. A run keeps its aim, so any choice is valid.
    """
    unit = np.eye(shared.shape[1])
    plateau_of_year = unit[PLATEAU_YEAR::2]
    line_of_year = unit[YIELD_YEAR::2] - plateau_of_year
    headroom = shared[:, [PLATEAU]] + shared[:, PLATEAU_YEAR::2] - shared[:, [INTERCEPT]]
    rise = shared[:, SLOPE, None, None] * records.rates
    on_line = (rise < headroom[..., None] + local[:, None]) & (records.weights > 0)
    # No yield changes along these two: they trade a mean against the year effects.
    ways = [unit[INTERCEPT] - line_of_year.sum(axis=0), unit[PLATEAU] - plateau_of_year.sum(axis=0)]
    for pins in on_line.sum(axis=0), on_line.all(axis=0):  # Plots ever on the line, and always.
        pinned = pins.any(axis=1)
        pivots = (pins * records.rates).sum(axis=1)[pinned] / pins.sum(axis=1)[pinned]
        lift = unit[INTERCEPT] - pinned @ line_of_year  # Raises the years that nothing pins.
        turn = unit[SLOPE] - pivots @ line_of_year[pinned]
        ways.append(turn - pivots.sum() / max(len(pivots), 1) * lift)
    known = 2 * (records.weights * ~on_line.any(axis=0)).sum(axis=0)
    return np.vstack([plateau_of_year, line_of_year, ways, lift]), known


@inlined
def _heights(shared: np.ndarray, year: int) -> tuple[float, float, float]:
    """One year's intercept, slope and mean plateau, with its year effects added."""
    lift = shared[YIELD_YEAR + 2 * year]
    level = shared[PLATEAU] + shared[PLATEAU_YEAR + 2 * year] + lift
    return shared[INTERCEPT] + lift, shared[SLOPE], level


@inlined
def _slide(
    shared: np.ndarray,
    local: np.ndarray,
    direction: np.ndarray,
    records: Records,
    prior: Prior,
    rng: np.random.Generator,
) -> None:
    """Move along one direction by slice sampling, which needs no step size."""
    rates, yields, weights = records

    first, last = len(rates), 0  # Most directions change the yields of only one year.
    for year in range(len(rates)):
        if _heights(direction, year) != (0.0, 0.0, 0.0):
            first, last = min(first, year), year

    def misfit(distance: float, limit: float) -> float:
        total = 0.0
        for year in range(last, first - 1, -1):
            d_line, d_slope, d_level = _heights(direction, year)
            line, slope, level = _heights(shared, year)
            line, slope = line + distance * d_line, slope + distance * d_slope
            level += distance * d_level
            for plot in range(len(local)):
                rising, flat = line + slope * rates[year, plot], level + local[plot]
                error = yields[year, plot] - (rising if rising < flat else flat)
                total += weights[year, plot] * error * error
            if total > limit:
                break
        return total

    # Along a line the prior is normal, so its own slice is an interval known in closed form.
    precision, pull = 0.0, 0.0
    for k in range(len(shared)):
        precision += prior.precision[k] * direction[k] ** 2
        pull += prior.precision[k] * direction[k] * (prior.mean[k] - shared[k])
    centre = pull / precision
    reach = np.sqrt(centre**2 + 2 * rng.standard_exponential() / precision)
    low, high = centre - reach, centre + reach

    # Shrink that interval towards the present state until a point in it fits well enough.
    limit = misfit(0.0, np.inf) + rng.standard_exponential()
    distance = low + (high - low) * rng.random()
    while misfit(distance, limit) > limit:
        low, high = (distance, high) if distance < 0 else (low, distance)
        distance = low + (high - low) * rng.random()
    for k in range(len(shared)):
        shared[k] += distance * direction[k]


@fast
def _step_plots(
    shared: np.ndarray,
    local: np.ndarray,
    scales: np.ndarray,
    records: Records,
    prior: Prior,
    rng: np.random.Generator,
) -> None:
    """One Metropolis step for each plot, then an exact draw of the level that they share."""
    rates, yields, weights = records
    steps, cost = np.empty(len(local)), np.zeros(len(local))
    for plot in range(len(local)):
        steps[plot] = 3.5 * scales[plot] * (2 * rng.random() - 1)
    for year in range(len(rates)):
        line, slope, level = _heights(shared, year)
        for plot in range(len(local)):
            rising, flat = line + slope * rates[year, plot], level + local[plot]
            moved = flat + steps[plot]
            before = yields[year, plot] - (rising if rising < flat else flat)
            after = yields[year, plot] - (rising if rising < moved else moved)
            cost[plot] += weights[year, plot] * (after * after - before * before)

    precision, pull = prior.precision[PLATEAU], 0.0
    for plot in range(len(local)):
        gradient, row_sum = 0.0, 0.0
        for k in range(prior.starts[plot], prior.starts[plot + 1]):
            gradient += prior.entries[k] * local[prior.columns[k]]
            row_sum += prior.entries[k]
        step = steps[plot]
        cost[plot] += step * (gradient + prior.diagonal[plot] * step / 2)
        local[plot] += step * (cost[plot] < rng.standard_exponential())
        precision, pull = precision + row_sum, pull - row_sum * local[plot]

    pull += prior.precision[PLATEAU] * (shared[PLATEAU] - prior.mean[PLATEAU])
    shift = pull / precision + rng.standard_normal() / np.sqrt(precision)
    shared[PLATEAU] -= shift
    for plot in range(len(local)):
        local[plot] += shift


@fast
def run(
    shared: np.ndarray,
    local: np.ndarray,
    ways: np.ndarray,
    known: np.ndarray,
    records: Records,
    prior: Prior,
    draws: int,
    thin: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of both parts of the state, starting from the one given."""
    shared, local = shared.copy(), local.copy()
    kept_shared, kept_local = np.empty((draws, len(shared))), np.empty((draws, len(local)))
    scales = 1 / np.sqrt(known + prior.diagonal)  # A plot that hid its plateau takes long steps.
    for sweep in range(draws * thin):
        for way in range(sweep % 2, len(ways), 2):  # These mix twice as fast as the plots do.
            _slide(shared, local, ways[way], records, prior, rng)
        _step_plots(shared, local, scales, records, prior, rng)
        for k in range(len(shared)):
            kept_shared[sweep // thin, k] = shared[k]
        for plot in range(len(local)):
            kept_local[sweep // thin, plot] = local[plot]
    return kept_shared, kept_local


def best_rates(shared: np.ndarray, local: np.ndarray, setting: Setting) -> np.ndarray:
    """Each plot's most profitable rate over these draws, to within 0.05% of ``max_rate``."""
    break_even = setting.input_price / setting.crop_price
    return _bisect(shared, local, float(setting.sigma_v), break_even, float(setting.max_rate))


@fast
def _bisect(
    shared: np.ndarray, local: np.ndarray, sigma_v: float, break_even: float, max_rate: float
) -> np.ndarray:
    # One more unit adds the slope, if next year's plateau turns out to lie above the line. The
    # minimum of two lines is concave, so that gain falls as the rate rises, whatever the draws.
    draws, plots = local.shape
    rates, step = np.full(plots, max_rate / 2), max_rate / 4
    steps_a_unit = _STEPS / (2 * _REACH * sigma_v)
    places = np.empty(plots, np.uint32)
    for _ in range(10):
        gain = np.zeros(plots)
        for draw in range(draws):
            slope, gap = shared[draw, SLOPE], shared[draw, PLATEAU] - shared[draw, INTERCEPT]
            for plot in range(plots):
                headroom = gap + local[draw, plot] - slope * rates[plot]
                place = headroom * steps_a_unit + (_STEPS + 1) / 2
                place = place if place > 0 else 0.0
                places[plot] = np.int32(place if place < _STEPS else _STEPS)
            for plot in range(plots):
                gain[plot] += slope * _CDF[places[plot]]
        for plot in range(plots):
            rates[plot] += step if gain[plot] > break_even * draws else -step
        step /= 2
    return rates
