"""A first Bayesian model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, expect
from ofe_teach.course._exercises._posteriors import draws, expect_posterior, fitted_to
from ofe_teach.course._exercises._reference import Estimate, Reference, mixed_posterior


def exercise_a(answer: Any) -> str:
    recent = datasets.maize_fungicide().data.query("year > 2009")
    gains = recent["gain"][recent["trial"] == recent["trial"].mode()[0]].tolist()
    grid = np.linspace(-20, 30, 501)
    extra = [9.0, 12.0, 6.0]

    def posterior(data: list[float]) -> np.ndarray:
        log_likelihood = stats.norm(grid[:, None], 7).logpdf(data).sum(axis=1)
        return special.softmax(stats.norm(0, 20).logpdf(grid) + log_likelihood)

    if np.shape(answer) == grid.shape and not np.isclose(np.sum(answer), 1):
        raise Hint("Chances must add up to 1. Divide by their sum.")
    mistakes = {
        "That forgets the first pairs. Start from `posterior`.": posterior(extra),
        "That counts the first pairs twice: they are in `posterior` already.": posterior(
            2 * gains + extra
        ),
        "That is the old posterior. Multiply it by the new pairs' likelihood.": posterior(gains),
        "Three pairs say more than one pair at their mean.": posterior([*gains, 9]),
    }
    otherwise = "Multiply `posterior` by `likelihood(grid, ...)` of the new pairs, and rescale."
    expect(answer, posterior(gains + extra), mistakes, otherwise)
    return "One update with all the pairs would give the same."


def exercise_b(answer: Any) -> str:
    pairs = datasets.maize_fungicide().data
    trials = pairs.groupby("trial")[["treated", "control", "gain"]].mean()
    slope = draws(answer, "slope")
    if fitted_to(answer, pairs["gain"]):
        raise Hint("Pairs on one field are not independent of each other. Use one row a trial.")
    if not fitted_to(answer, trials["gain"]):
        raise Hint("The observed values should be the trials' mean gains, `by_trial['gain']`.")

    def line(x: pd.Series) -> Estimate:
        terms = np.column_stack([np.ones(len(x)), x - x.mean()])
        return mixed_posterior(trials["gain"], terms, 0, [10, 2], [(np.eye(len(x)), 10)]).b[1]

    level = (trials["treated"] + trials["control"]) / 2
    right = line(level / 10)
    if slope.std() > 2 * right.sd:
        raise Hint("The data have hardly narrowed `slope`. Is it in the mean, times `level / 10`?")
    mistakes = {
        "That slope is for 1 bu/ac of level. Divide the level by 10.": lambda: line(level),
        "The unsprayed yield is part of the gain, so its luck tilts the line. Use `level`.": (
            lambda: line(trials["control"] / 10)
        ),
        "The sprayed yield is part of the gain, so its luck tilts the line. Use `level`.": (
            lambda: line(trials["treated"] / 10)
        ),
    }
    otherwise = (
        "The mean should be an intercept plus `slope` times the centred level in tens, with an "
        "unknown SD for the noise. Are your priors wide enough to let the data speak?"
    )
    expect_posterior(slope, right, mistakes, otherwise, shift=0.4)
    return f"Ten bushels more crop go with {slope.mean():.2f} ± {slope.std():.2f} more gain."


def exercise_c(answer: Any) -> str:
    cells = pd.concat([datasets.las_rosas(year).data for year in (1999, 2001)], keys=[0, 1])
    strips = cells.rename_axis(["year", "cell"]).groupby(["year", "col"])[["rate", "crop_yield"]]
    both = strips.mean().reset_index()
    difference = draws(answer, "difference")
    if not fitted_to(answer, both["crop_yield"]):
        raise Hint("The observed values should be the 36 strips' mean yields, from both years.")

    year = np.eye(2)[both["year"]]
    n = both[["rate"]].to_numpy() / 100

    def curves(levels: np.ndarray) -> Reference:
        terms = np.hstack([year * n, year * n**2, levels])
        count = [2, 2, levels.shape[1]]
        mean, sd = np.repeat([15, -5, 70], count), np.repeat([10, 5, 20], count)
        return mixed_posterior(both["crop_yield"], terms, mean, sd, [(np.eye(36), 5)])

    own = curves(year)
    mistakes = {
        "That is 2001 less 1999. Turn it round.": lambda: own.combination([-1, 1, -1, 1, 0, 0]),
        "That compares `b1` alone. The gain from 100 kg/ha, where n is 1, is `b1 + b2`.": (
            lambda: own.combination([1, -1, 0, 0, 0, 0])
        ),
        "That compares yields. A gain is measured from the year's own `b0`: leave it out.": (
            lambda: own.combination([1, -1, 1, -1, 1, -1])
        ),
        "The years share one `b0`, so the curves must explain their different levels too.": (
            lambda: curves(np.ones((36, 1))).combination([1, -1, 1, -1, 0])
        ),
    }
    otherwise = "Index all three coefficients by `year`, and compare `b1 + b2` between the years."
    expect_posterior(difference, own.combination([1, -1, 1, -1, 0, 0]), mistakes, otherwise)
    return f"The chance that nitrogen did more in 1999 is {(difference > 0).mean():.0%}."
