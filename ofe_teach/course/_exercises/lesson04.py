"""Spatially varying coefficients."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.spatial.distance import cdist

from ofe_teach import datasets, kronecker
from ofe_teach.course._exercises import Hint, call, choice, expect
from ofe_teach.course._exercises._posteriors import (
    agrees,
    draws,
    expect_posterior,
    fitted_to,
    in_threes,
    names,
)
from ofe_teach.course._exercises._reference import Estimate, Reference, linear_posterior, same


def exercise_1(answer: Any) -> str:
    rng = np.random.default_rng(1)
    b, u, rate = rng.normal(size=3), rng.normal(size=(5, 3)), rng.uniform(1, 3, size=5)
    terms = np.vander(rate, 3, increasing=True)
    mistakes = {
        "That is the field-wide curve. Add each cell's own `u` to `b`.": terms @ b,
        "That is the local part alone. Add `b`.": (terms * u).sum(axis=1),
        "Only the intercept varies here. All three coefficients should.": terms @ b + u[:, 0],
        "That is every cell at every cell's rate. Each has only its own.": (b + u) @ terms.T,
        "Add up the three terms of each cell.": terms * (b + u),
    }
    otherwise = "With `beta = b + u`, column 0 multiplies 1, column 1 the rate, and 2 its square."
    expect(call(answer, b, u, rate), (terms * (b + u)).sum(axis=1), mistakes, otherwise)
    return "This line is the whole of the model's mean. The rest is a prior for `u`."


def exercise_2(answer: Any) -> str:
    sd, corr = np.array([9.0, 0.5, 2.0]), np.array([[1, -0.6, 0.5], [-0.6, 1, 0.1], [0.5, 0.1, 1]])
    mistakes = {
        "Entry (i, j) needs both SDs, that of i and that of j.": corr * sd,
        "Entry (i, j) needs the SD of j as well as that of i.": sd[:, None] * corr,
        "That uses one SD twice. Entry (i, j) needs `sd[i] * sd[j]`.": corr * sd**2,
        "The correlations have been lost: `*` is not the matrix product `@`.": np.diag(sd**2),
    }
    otherwise = "A covariance is a correlation times two SDs. `np.outer` makes all such pairs."
    expect(call(answer, sd, corr), np.outer(sd, sd) * corr, mistakes, otherwise)
    return "Splitting V like this lets each part have a prior that one can reason about."


exercise_3 = choice(
    right="b",
    a="Divergences mark a region that the sampler cannot enter. A longer run misses it too.",
    b="With one noisy yield a group, the data are weak, and that is where the centred form "
    "has its funnel. The non-centred form is the same model without it.",
    c="The draws that remain still avoid the neck of the funnel, so σ stays too large.",
    d="That would silence the warning by changing the model: it rules out the small σ that "
    "the data allow.",
)


exercise_4 = choice(
    right="a",
    a="The sign changes when the priors do, so it is not something that the harvest showed.",
    b="Agreement with the paper shows that we fitted the same model, priors included. "
    "What happened to the curve when only the priors changed?",
    c="That claims too much. Look at the curve for the low ground, with either prior.",
    d="Both fits converged, and each is right about its own model. They differ because "
    "their priors do.",
)


def exercise_a(answer: Any) -> str:
    values = draws(answer, "b_bright")
    patches = in_threes(datasets.las_rosas_paper_grid())
    if not fitted_to(answer, patches["crop_yield"]):
        raise Hint("Fit the yields of the 558 patches, with `observed=y`.")
    s = stats.zscore(patches["rate"].to_numpy())
    terms = np.column_stack([np.ones(len(s)), s, s**2 - 1])
    bright = stats.zscore(patches["brightness"].to_numpy())

    def last(*extra: np.ndarray) -> Estimate:
        sd = [20, 2, 0.8, 10][: 2 + len(extra)] + [2]
        mean = [80, 3, -0.8] + [0] * len(extra)
        columns = np.column_stack([terms, *extra])
        return _strip_posterior(patches, columns, mean, sd, terms, [20, 2, 1]).b[-1]

    mistakes = {
        "`b_bright` has kept its prior. Is it part of `mu`?": lambda: Estimate(0.0, 2.0),
        "`b_bright` moves the level here, not the slope. Multiply it by `X[strip, 1]` too.": (
            lambda: last(bright)
        ),
        "`b_bright` moves the bend here. The slope's term is `X[strip, 1]`.": (
            lambda: last(bright, bright * terms[:, 2])
        ),
    }
    otherwise = (
        "`b_bright` is not where this model puts it. It should multiply `bright` and the "
        "standardised rate, with step 3's three fields kept in the covariance."
    )
    expect_posterior(values, last(bright, bright * terms[:, 1]), mistakes, otherwise)
    low, high = np.quantile(values, [0.025, 0.975])
    return f"One SD more of brightness adds between {low:.1f} and {high:.1f} to the slope."


def exercise_b(answer: Any) -> str:
    patches = in_threes(datasets.las_rosas_paper_grid())
    if not fitted_to(answer, patches["crop_yield"]):
        raise Hint("Fit the yields of the 558 patches, with `observed=y`.")
    rise = draws(answer, "b", 2)[:, 1]
    if "sigma_u" in names(answer) and answer["posterior"]["sigma_u"][0, 0].size == 1:
        raise Hint("Only one thing varies here. Give `sigma_u` a value for each of the two terms.")
    spread = draws(answer, "sigma_u", 2)[:, 1]
    falling = np.exp(-patches["rate"].to_numpy() / 40)

    def fitted(column: np.ndarray) -> Reference:
        terms = np.column_stack([np.ones(len(column)), column])
        return _strip_posterior(patches, terms, [75, 10], [20, 10], terms, [20, 10])

    right = fitted(1 - falling)
    mistakes = {
        "That term falls with the rate. It should be `1 - np.exp(-rate / 40)`.": (
            lambda: fitted(falling).b[1]
        ),
    }
    otherwise = (
        "The rise is not where this model puts it. Use the rate in kg/ha, and your new matrix "
        "both in `mu` and in `T`."
    )
    expect_posterior(rise, right.b[1], mistakes, otherwise)
    if not agrees(spread, right.parameters[1], shift=0.7, spread=1.5):
        raise Hint("The rise's `sigma_u` is not right. Make `T` from both of your new columns.")
    low, high = np.quantile(spread, [0.025, 0.975])
    return (
        f"Nitrogen could add {rise.mean():.1f} quintal/ha on average. From place to place its "
        f"SD is between {low:.1f} and {high:.1f}."
    )


def exercise_c(answer: Any) -> str:
    patches = in_threes(datasets.las_rosas(1999))
    if not fitted_to(answer, patches["crop_yield"]):
        raise Hint("Fit the patches of 1999, with `observed=old['crop_yield']`.")
    slope = draws(answer, "slope", 4)
    zone, zones = pd.factorize(patches["zone"].astype(str), sort=True)
    rates = in_threes(datasets.las_rosas_paper_grid())["rate"]
    s = ((patches["rate"] - rates.mean()) / rates.std(ddof=0)).to_numpy()
    terms = np.column_stack([np.eye(4)[zone] * s[:, None], np.ones(len(s)), s**2 - 1])
    distance = np.sqrt(5) * cdist(patches[["x", "y"]], patches[["x", "y"]])
    same_strip = same(patches["col"])

    def slopes(field: bool = True, streaks: bool = True) -> Estimate:
        def covariance(sd: float, sd_strip: float, sd_noise: float, length: float) -> np.ndarray:
            far = distance / length
            total = field * sd**2 * (1 + far + far**2 / 3) * np.exp(-far)
            total += streaks * sd_strip**2 * same_strip
            total[np.diag_indices(len(s))] += sd_noise**2 + 1e-6
            return total

        mean, sd = [3] * 4 + [80, -0.8], [2] * 4 + [20, 0.8]
        priors = [*(stats.halfnorm(scale=k) for k in (20, 2, 5)), stats.lognorm(0.4, scale=80)]
        return linear_posterior(patches["crop_yield"], terms, mean, sd, covariance, priors).b[:4]

    mistakes = {
        "These slopes are too sure of themselves. Give each strip an effect of its own.": (
            lambda: slopes(streaks=False)
        ),
        "This is the answer with no field. Add the Gaussian process to the level.": (
            lambda: slopes(field=False)
        ),
    }
    otherwise = (
        "The slopes are not where this model puts them. The mean needs the level and its field, "
        "`slope[zone] * s_old`, the bend and the strip effects, with the zones in alphabetical "
        "order."
    )
    expect_posterior(slope, slopes(), mistakes, otherwise, shift=0.7, spread=1.25)
    steepest = (slope.argmax(axis=1) == zones.get_loc("Hilltop")).mean()
    return f"The chance that the Hilltop had the steepest slope in 1999 is {steepest:.0%}."


def _strip_posterior(
    patches: pd.DataFrame,
    fixed: np.ndarray,
    b_mean: ArrayLike,
    b_sd: ArrayLike,
    varying: np.ndarray,
    scales: list[int],
) -> Reference:
    """The posterior of the lesson's step 3, with an independent field for each varying term."""
    rows, strips = patches["row"].nunique(), patches["col"].nunique()

    def covariance(*parameters: float) -> tuple:
        *sd, sd_noise, rho_along, rho_across = parameters
        scaled = varying[:strips] * sd
        along, across = map(kronecker.ar1_correlation, (rho_along, rho_across), (rows, strips))
        return along, across * (scaled @ scaled.T), sd_noise**2

    priors = [stats.halfnorm(scale=scale) for scale in (*scales, 5)] + [stats.uniform()] * 2
    return linear_posterior(patches["crop_yield"], fixed, b_mean, b_sd, covariance, priors)
