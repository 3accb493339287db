"""The rate for each plot that maximises expected profit, given draws from the posterior."""

import numpy as np
from scipy.special import ndtr

from ofe_teach._compile import fast
from ofe_teach.design.seasons._engine.chain import INTERCEPT, PLATEAU, SLOPE
from ofe_teach.design.seasons._setting import Setting

# Looking up the normal CDF is ten times quicker than computing it, and is within 0.0006.
_REACH, _STEPS = 6.0, 4096
_CDF = ndtr(np.linspace(-_REACH, _REACH, _STEPS + 1))


def best_rates(shared: np.ndarray, local: np.ndarray, setting: Setting) -> np.ndarray:
    """Takes draws, one a row. The answer is within 0.05% of ``max_rate`` of their optimum."""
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
