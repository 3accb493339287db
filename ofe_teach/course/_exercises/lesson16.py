"""Your own field."""

from typing import Any

import numpy as np
import pandas as pd

from ofe_teach import datasets, fields
from ofe_teach.course._exercises import Hint, call, choose, expect
from ofe_teach.course._exercises._posteriors import draws, expect_posterior, fitted_to, names
from ofe_teach.course._exercises._reference import Estimate, mixed_posterior, same


def exercise_1(answer: Any) -> str:
    replies = {
        "a": "Often, but not always: a logger that failed leaves the same hole. What would a wrong "
        "zero do to the curve?",
        "b": "If the holes are plots, they are the one place that did not get a neighbour's rate. "
        "Their yields would be credited to fertiliser that they may never have had.",
        "c": "An invented rate is not neutral. If these plots got nothing, their low yields would "
        "pull down the middle of the curve.",
        "d": "They stay in `dropped` with their reason, and `hole_rate` brings them back once you "
        "know.",
    }
    return choose(answer, "d", replies)


def exercise_2(answer: Any) -> str:
    values = np.array([41.0, 38.5, 44.0, 40.0, 608.0, 36.0, 42.5, 3.0, 39.0])
    surprise = values - np.median(values)
    typical = np.median(abs(surprise))
    right = surprise / (1.4826 * typical)
    mistakes = {
        "That uses the mean and the SD, which the wild values drag about. Use medians.": (
            (values - values.mean()) / values.std()
        ),
        "The centre is robust, but the SD is not. Use the median size of the surprises.": (
            surprise / values.std()
        ),
        "Multiply the median size of the surprises by 1.4826 to make it an SD.": surprise / typical,
        "Keep the sign: a value below the median has a negative score.": abs(right),
    }
    otherwise = "Subtract the median, then divide by 1.4826 times the median absolute difference."
    expect(call(answer, values), right, mistakes, otherwise)
    return "Neither of the wild values in our test could hide behind the other."


def exercise_3(answer: Any) -> str:
    replies = {
        "a": "A verdict that depends on the settings is a weak one. Another season is the cure.",
        "b": "You chose it because it passed, so its pass is no longer a fair test. Would you have "
        "picked it from the maps alone?",
        "c": "Hidden strips are a fair test once. Choose among many results on the same strips, "
        "and they have had a say in the choice.",
        "d": "The raw points hold zeros and wild yields that have nothing to do with the rate. The "
        "trouble lies in how the settings were chosen.",
    }
    return choose(answer, "a", replies)


def exercise_a(answer: Any) -> str:
    cells = _with_holes()
    if not fitted_to(answer, cells["crop_yield"]):
        raise Hint("Fit the model to every yield in `montana_with_holes()`, holes and all.")
    square = cells.groupby([cells["row"] // 5, cells["col"] // 7]).ngroup()
    sizes = {answer["posterior"][name][0, 0].size for name in names(answer)}
    if not sizes & {square.nunique() - 1, square.nunique()}:
        raise Hint("Give each square a level of its own, or good ground passes for nitrogen.")
    values = draws(answer, "b_hole")
    s = cells["rate"].to_numpy() / 50
    parts = [(same(square), 10.0), (np.eye(len(cells)), 10.0)]

    def given(powers: int) -> Estimate:
        terms = np.column_stack([np.vander(s, powers), s == 0])
        return mixed_posterior(cells["crop_yield"], terms, 0, 100, parts).b[-1]

    mistakes = {
        "Let the curve bend. A straight line makes another guess at the yield with no nitrogen.": (
            lambda: given(2)
        ),
        "The holes are being compared with the whole field. Put the curve in `s` in the model.": (
            lambda: given(1)
        ),
    }
    otherwise = (
        "`b_hole` is not what the yields say. It should multiply `hole`, beside a level for each "
        "square and a quadratic in `s`, with priors that allow 10 bu/ac or more."
    )
    expect_posterior(values, given(3), mistakes, otherwise)
    lower, upper = np.quantile(values, [0.025, 0.975])
    return (
        f"The holes yield {values.mean():.1f} bu/ac more than the curve gives for no nitrogen, "
        f"with a 95% credible interval from {lower:.1f} to {upper:.1f}."
    )


def _with_holes() -> pd.DataFrame:
    files = datasets.montana_files(2016)
    read = fields.read_trial(*files, rate_column="rate__mass", hole_rate=0, quiet=True)
    return fields.to_lattice(fields.clean(read, warn=False)).data.dropna(subset="crop_yield")
