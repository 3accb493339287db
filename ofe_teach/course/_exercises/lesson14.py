"""Design for a plateau."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from ofe_teach import covariance, design
from ofe_teach.course._exercises import Hint, as_numbers, call, choice, expect

_CROP_PRICE = 6.85
_INPUT_PRICE = 0.4348
_USUAL = 200  # For the new variety of exercise A.
_FIELDS = 8000  # Half to find the advice on, and half to judge it.


def exercise_1(answer: Any) -> str:
    terms = np.array([[1.0, 0, 0], [1, 40, 0], [1, 70, 0], [0, 0, 1], [0, 0, 1]])
    information = terms.T @ terms / 4
    inverse = np.linalg.inv(information)
    for slope, join in [(0.12, 100.0), (0.3, 85.0)]:
        gradient = np.array([-1, -join, 1]) / slope
        variance, wrong_sign = gradient @ inverse @ gradient, gradient * [1, -1, 1]
        mistakes = {
            "That is the variance. Take its square root.": variance,
            "Check a sign: does a steeper line reach the plateau sooner or later?": np.sqrt(
                wrong_sign @ inverse @ wrong_sign
            ),
            "That is in units of yield. Each derivative is divided by the slope.": (
                slope * np.sqrt(variance)
            ),
            "The estimates are correlated, so use the whole matrix, not its diagonal.": np.sqrt(
                gradient**2 @ inverse.diagonal()
            ),
        }
        otherwise = "Differentiate `(plateau - intercept) / slope` by each of the three in turn."
        expect(call(answer, information, slope, join), np.sqrt(variance), mistakes, otherwise)
    return "The flatter the line, the harder it is to tell where it meets the plateau."


def exercise_2(answer: Any) -> str:
    cases = [
        ([20, 50, 100, 150], 60, 110),
        ([0, 40, 80, 120, 200], 70, 170),
        ([20, 50, 100, 150], 70, 190),
    ]
    for levels, low, high in cases:
        widths = np.diff(np.clip(levels, low, high))
        mistakes = {
            "Those are widths. Divide by the width of the prior.": widths,
            "Count only the part of each gap that lies between `low` and `high`.": (
                np.diff(levels) / (high - low)
            ),
            "Give a number for every gap, with 0 for those that the prior misses.": (
                widths[widths > 0] / (high - low)
            ),
            "Where the prior reaches beyond the levels, the weights add up to less than 1.": (
                widths / widths.sum()
            ),
        }
        otherwise = "For each gap between two rates, what share of the prior's range lies in it?"
        result = call(answer, np.array(levels, dtype=float), low, high)
        expect(result, widths / (high - low), mistakes, otherwise)
    return "However many draws you take from the prior, the search has only these few cases."


exercise_3 = choice(
    right="b",
    a="No arrangement helps if the join lies above 150: every plot is then on the line, and "
    "the determinant is zero for them all.",
    b="If the join could be anywhere up to 180, a rate must lie beyond that. Choose the "
    "rates to cover the prior first, and only then arrange them.",
    c="That makes the numbers look well, and leaves the trial as blind as before if the "
    "join is at 170. A prior should say what you believe.",
    d="More plots on the line fix its slope better, but say nothing about where it stops.",
)


def exercise_a(answer: Any) -> str:
    wanted = "Give two rates in kg/ha: the lower, and then the higher."
    rates = as_numbers(answer, wanted)
    if rates.shape != (2,) or not 0 <= rates[0] < rates[1] < np.inf:
        raise Hint(wanted)
    low, high = rates.tolist()
    best = max(product((100, 120), (240, 270, 300)), key=lambda pair: _net_gain(*pair))
    gain, most = _net_gain(low, high), _net_gain(*best)
    if gain > 0.96 * most:
        return f"On our own simulated fields, that gains {gain:.0f} dollars/ha over five years."

    verdict = f"That gains {gain:.0f} dollars/ha, where {most:.0f} is within reach."
    if high <= _USUAL:
        raise Hint(
            f"{verdict} No plot gets more than the new usual rate, though the join may lie well "
            "above it. Did you draw new fields, from 80 to 260?"
        )
    if _net_gain(best[0], high) > _net_gain(low, best[1]):
        fault = "starves its plots for too little" if low < best[0] else "is too near the usual one"
        raise Hint(f"{verdict} The lower rate {fault}. Compare designs by their net gain.")
    if high > best[1]:
        raise Hint(f"{verdict} The higher rate wastes nitrogen. Is the trial's cost counted?")
    raise Hint(
        f"{verdict} The higher rate too often misses the plateau. Is your prior the new one?"
    )


@cache
def _new_variety() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The trial's plots, and each simulated field's join points, slope and plateau yields."""
    plots = design.rectangle(8, 12, plot_size=(60, 24)).data
    points = plots[["x", "y"]].to_numpy()
    inner = np.flatnonzero(plots["row"].between(1, 6) & plots["col"].between(1, 10))
    chosen = inner[design.maximin(points[inner], 16)]

    rng = np.random.default_rng(1)
    maps = rng.multivariate_normal(np.zeros(96), covariance.exponential(points, 150), (2, _FIELDS))
    join = rng.uniform(80, 260, (_FIELDS, 1)) + 20 * maps[0]
    slope = rng.normal(0.18, 0.03, (_FIELDS, 1))
    top = rng.normal(85, 15, (_FIELDS, 1)) + 8 * maps[1] + rng.normal(0, 2, (_FIELDS, 96))
    return chosen, join, slope, top


@cache
def _net_gain(low: float, high: float) -> float:
    """Five years of regret saved by the lesson's linear advice, less the cost of the trial."""
    chosen, join, slope, top = _new_variety()
    layout = np.full(96, float(_USUAL))
    layout[chosen] = np.resize([low, high], len(chosen))
    yields = np.insert(top - slope * np.maximum(join - layout, 0), 0, 1, axis=1)

    practice, test = slice(_FIELDS // 2), slice(_FIELDS // 2, None)
    seen = yields[practice]
    estimate = yields @ np.linalg.solve(seen.T @ seen, seen.T @ join[practice])
    margin = stats.norm.ppf(1 - _INPUT_PRICE / (_CROP_PRICE * 0.18))
    advised = estimate[test] + margin * (join - estimate)[practice].std(axis=0)

    def profit(rate: np.ndarray | float) -> float:
        lost_yield = slope[test] * np.maximum(join[test] - rate, 0)
        return -np.mean(_CROP_PRICE * lost_yield + _INPUT_PRICE * rate)

    return 5 * (profit(advised) - profit(_USUAL)) + profit(layout) - profit(_USUAL)
