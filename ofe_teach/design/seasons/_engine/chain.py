"""A Markov chain for the stochastic plateau with known variances, quick enough to run 30,000 times.

The state has two parts. ``shared`` holds the intercept, the slope, the mean plateau, and then
each year's two effects; their priors are independent normals. ``local`` holds each plot's
departure from the mean plateau, with a CAR prior. A sweep makes a Metropolis step for every
plot, and a slice step along each of a list of directions in ``shared``. ``best_rates`` turns the
draws into advice.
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


def directions(rates: np.ndarray, searching: bool) -> np.ndarray:
    """Ways to move ``shared``, one a row, chosen to follow the ridges of the posterior.

    They do not depend on the state, so any choice gives a valid chain. ``searching`` adds those
    that help only while the data leave the line free to swing.
    """
    unit = np.eye(3 + 2 * len(rates))
    plateau_of_year = unit[PLATEAU_YEAR::2]
    line_of_year = unit[YIELD_YEAR::2] - plateau_of_year
    usual = np.sort(rates, axis=1)[:, rates.shape[1] // 2]
    tilt = unit[SLOPE] - usual[-1] * unit[INTERCEPT]  # Turns the line about the latest usual rate.
    ways = [
        tilt + (usual[-1] - usual) @ line_of_year,  # Turns each year's line about its own.
        # No yield changes along these two: they trade a mean against the year effects.
        unit[INTERCEPT] - line_of_year.sum(axis=0),
        unit[PLATEAU] - plateau_of_year.sum(axis=0),
    ]
    if searching:
        ways += [unit[INTERCEPT], unit[SLOPE], tilt, unit[SLOPE] - rates.min() * unit[INTERCEPT]]
    return np.vstack([plateau_of_year, line_of_year, ways])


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
    scale: float,
    records: Records,
    prior: Prior,
    rng: np.random.Generator,
) -> None:
    """One Metropolis step for each plot, then an exact draw of the level that they share."""
    rates, yields, weights = records
    steps, cost = np.empty(len(local)), np.zeros(len(local))
    # Short steps suit a plot whose plateau was seen every year, and long ones a plot that hid it.
    width = (2 + 6 * rng.random() ** 2) * scale
    for plot in range(len(local)):
        steps[plot] = width * (2 * rng.random() - 1)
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
        gradient, own, row_sum = 0.0, 0.0, 0.0
        for k in range(prior.starts[plot], prior.starts[plot + 1]):
            gradient += prior.entries[k] * local[prior.columns[k]]
            own += prior.entries[k] * (prior.columns[k] == plot)
            row_sum += prior.entries[k]
        step = steps[plot]
        local[plot] += step * (
            cost[plot] + step * (gradient + own * step / 2) < rng.standard_exponential()
        )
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
    records: Records,
    prior: Prior,
    tune: int,
    draws: int,
    thin: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of both parts of the state, starting from the one given."""
    shared, local = shared.copy(), local.copy()
    kept_shared, kept_local = np.empty((draws, len(shared))), np.empty((draws, len(local)))
    scale = 1 / np.sqrt(2 * records.weights.max() * len(records.rates))  # σe / √years
    for sweep in range(-tune, draws * thin):
        for way in range(len(ways)):
            _slide(shared, local, ways[way], records, prior, rng)
        _step_plots(shared, local, scale, records, prior, rng)
        if sweep >= 0:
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
