"""Meet the field."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, call, choice, expect

_ANALYSES = ["Cells", "Cells, hill removed", "Strips"]
_PLACEBOS = 2000


def exercise_1(answer: Any) -> str:
    for latitude in (52.0, -33.0):
        angle = np.radians(latitude)
        mistakes = {
            "`np.cos` takes radians. Convert with `np.radians`.": np.cos(latitude),
            "That is zero at the equator, where it should be largest.": np.sin(angle),
            "Degrees of longitude shrink towards the poles: multiply.": 1 / np.cos(angle),
        }
        result = call(answer, latitude)
        if isinstance(result, float) and abs(result / (111_195 * np.cos(angle)) - 1) < 0.005:
            continue  # Other figures for the size of the Earth are as good.
        if isinstance(result, float) and 0 < result < 112:
            mistakes = {"That looks like kilometres. Give metres.": result / 111_195}
        in_metres = {hint: 111_195 * value for hint, value in mistakes.items()}
        otherwise = "Scale 111,195 m by the radius of the circle of latitude, as a share of R."
        expect(result, 111_195 * np.cos(angle), in_metres, otherwise)
    return "In Saskatchewan, at 52° north, a degree east is only 62% of a degree north."


def exercise_2(answer: Any) -> str:
    otherwise = "Set the slope of the curve, b1 + 2·b2·N, equal to `input_price / crop_price`."
    for b1, b2, crop_price, input_price in [(0.3, -0.001, 5.0, 0.5), (0.2, -0.0008, 8.0, 0.4)]:
        best = (input_price / crop_price - b1) / (2 * b2)
        mistakes = {
            "That is the rate of highest yield, as if nitrogen were free.": -b1 / (2 * b2),
            "The sign is wrong. Remember that b2 is negative.": -best,
            "The slope of b2·N² is 2·b2·N: a factor of 2 is missing.": 2 * best,
            "The price ratio is upside down.": (crop_price / input_price - b1) / (2 * b2),
        }
        expect(call(answer, b1, b2, crop_price, input_price), best, mistakes, otherwise)
    return "This holds only if b2 is negative and the answer lies within the tested rates."


def exercise_3(answer: Any) -> str:
    grid = np.random.default_rng(1).normal(size=(7, 5)).cumsum(axis=0)
    grid[2, 3] = np.nan
    for lag in (2, 1):
        across, along = grid[:, lag:] - grid[:, :-lag], grid[lag:] - grid[:-lag]
        right = np.nanmean(across**2) / 2
        mistakes = {
            "That runs along the strips. Slice the second axis.": np.nanmean(along**2) / 2,
            "It is a semivariance: halve it.": 2 * right,
            "A gap in the grid made the answer NaN. Use `np.nanmean`.": np.nan,
        }
        otherwise = "Pair `grid[:, lag:]` with `grid[:, :-lag]`, and square the differences."
        expect(call(answer, grid, lag), right, mistakes, otherwise)
    return "Try it on `trial.to_grid(data['residual'])` at lags 1 to 12."


exercise_4 = choice(
    right="c",
    a="That gives four times the rows, on the same ground, in the same 18 strips. Whatever "
    "made a whole strip lucky is still there.",
    b="Longer strips meet more kinds of soil, which helps a map. But a quirk of one pass "
    "of the machinery runs the whole length, and there are still 18 passes.",
    c="The rate is assigned to a strip, so more strips are more replicates, and a fresh "
    "order stops a rate from always having the same neighbours.",
)


def exercise_a(answer: Any) -> str:
    if not isinstance(answer, pd.Series | dict) or set(answer.keys()) != set(_ANALYSES):
        raise Hint(
            f"Give a Series of three shares, labelled {', '.join(map(repr, _ANALYSES))}. "
            "The mean of a table of True and False values is one."
        )
    shares = np.array([answer[name] for name in _ANALYSES], dtype=float)
    if shares.max() > 1:
        raise Hint("Give shares from 0 to 1, not counts or percentages.")

    def close_to(expected: np.ndarray) -> bool:
        # Four standard errors of the difference between the reader's 1,000 trials and ours.
        error = np.sqrt(expected * (1 - expected) * (1 / 1000 + 1 / _PLACEBOS))
        return bool(np.all(np.abs(shares - expected) < 4 * error + 0.005))

    if close_to(_false_alarms(1999)):
        return f"In 1999 the plain regression raises a false alarm in {shares[0]:.0%} of trials."
    if close_to(np.full(3, 0.05)):
        raise Hint(
            "All three look honest, as they do if the rates are shuffled among cells. A farmer "
            "gives one rate to a whole strip: shuffle the 18 rates of the strips."
        )
    if close_to(_false_alarms(2001)):
        raise Hint("Those are the shares for 2001. Use the table, rates and residuals of 1999.")
    if close_to(_false_alarms(1999, remove_curve=False)):
        raise Hint(
            "The real effect of nitrogen is still in these yields, and makes the strips differ "
            "more. Use the residuals of a quadratic fitted to 1999."
        )
    raise Hint(
        "Take the residuals of one quadratic for 1999, shuffle the 18 rates among the strips "
        "1,000 times, and find the share of p-values below 0.05."
    )


def _false_alarms(year: int, remove_curve: bool = True) -> np.ndarray:
    """The share of placebo trials in which each of the three analyses has p < 0.05."""
    cells = datasets.las_rosas(year).data
    y = cells["crop_yield"]
    if remove_curve:
        y = y - np.polynomial.Polynomial.fit(cells["rate"], y, deg=2)(cells["rate"])
    adjusted = y - y.groupby(cells["row"]).transform("mean")
    strip_rates = cells.groupby("col")["rate"].first().to_numpy()
    placebos = np.random.default_rng(1).permuted(np.tile(strip_rates, (_PLACEBOS, 1)), axis=1)
    by_cell = placebos[:, cells["col"]]
    tests = [(by_cell, y), (by_cell, adjusted), (placebos, adjusted.groupby(cells["col"]).mean())]
    p_values = [stats.pearsonr(rates, values.to_numpy(), axis=-1).pvalue for rates, values in tests]
    return (np.array(p_values) < 0.05).mean(axis=1)
