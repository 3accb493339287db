"""The linear plateau."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, call, choice, expect
from ofe_teach.course._exercises._posteriors import agrees, draws, expect_posterior, fitted_to
from ofe_teach.course._exercises._reference import Estimate, same

_JOIN_PRIOR = stats.norm(np.log(90), 0.5)  # of its logarithm
_SLOPE_PRIOR = (0.1, 0.1)


def exercise_1(answer: Any) -> str:
    mistakes = {
        "That is the yield to be gained. Which rate gains it?": 15,
        "The line starts from `a`, not from zero.": 700,
    }
    otherwise = "Each kilogram pays until the line meets the plateau. Where is that?"
    expect(call(answer, 55.0, 0.1, 70.0, 7.0, 0.4), 150, mistakes, otherwise)
    dear = "Here a kilogram costs more than the crop that it adds is worth."
    expect(call(answer, 55.0, 0.1, 70.0, 7.0, 0.9), 0, {}, dear)
    rich = "Here the intercept is above the plateau already, and a rate cannot be negative."
    expect(call(answer, 72.0, 0.1, 70.0, 7.0, 0.4), 0, {}, rich)
    expect(call(answer, 50.0, 0.2, 62.0, 7.0, 0.9), 60, {}, otherwise)
    return "With everything known, the best rate is the join point or nothing."


def exercise_2(answer: Any) -> str:
    sds = np.array([3, 0.02, 4])
    matrix = np.outer(sds, sds) * [[1, -0.6, 0.5], [-0.6, 1, -0.2], [0.5, -0.2, 1]]
    for rate in (80.0, 30.0):
        gap, total = np.array([1, rate, -1]), np.array([1, rate, 1])
        mistakes = {
            "That is the variance. Return the SD.": gap @ matrix @ gap,
            "That leaves out the correlations.": np.sqrt(gap**2 @ sds**2),
            "The plateau is subtracted, so its weight is −1.": np.sqrt(total @ matrix @ total),
        }
        otherwise = "Write the gap as a weighted sum of a, b and p. Its variance is `w @ S @ w`."
        expect(call(answer, matrix, rate), np.sqrt(gap @ matrix @ gap), mistakes, otherwise)
    return "A plateau that moves with the line leaves less doubt about the gap."


exercise_3 = choice(
    right="c",
    a="No strip got 170 kg/ha. What in the data could tell 170 from 250?",
    b="It says a good deal: yield there went on rising through the tested rates.",
    c="The data give the plateau a floor there, and the prior does the rest.",
    d="More draws describe the same posterior more exactly. They do not narrow it.",
)


exercise_4 = choice(
    right="b",
    a="Look at the two histograms. Curves that pass through the same points can have "
    "different slopes.",
    b="A choice of model matters as far as it changes the profit.",
    c="That is a fair reason to prefer it, but these yields do not confirm it.",
    d="Both show a clear rise in yield. They differ over how it levels off.",
)


def exercise_a(answer: Any) -> str:
    cells = _cells(answer)
    values = _join_and_noise(answer, cells)
    mistakes = {
        "`join` has kept its prior, so this is a straight line. Cap the rate at `join`.": (
            lambda: _posterior(cells, lambda rate, join: rate, _SLOPE_PRIOR)
        ),
    }
    otherwise = (
        "`join` and `sigma_e` are not where this model puts them. Keep the curve and its priors, "
        "and add `level[row]` to the mean."
    )
    expect_posterior(values, _posterior(cells, np.minimum, _SLOPE_PRIOR), mistakes, otherwise)
    return f"{_describe_join(values)} The noise has an SD of {values[:, 1].mean():.1f} quintal/ha."


def exercise_b(answer: Any) -> str:
    cells = _cells(answer)
    values = _join_and_noise(answer, cells)
    rise = (10.0, 10.0)

    def share(rate: np.ndarray, join: float) -> np.ndarray:
        return np.minimum(rate / join, 1)

    def rounded(rate: np.ndarray, join: float) -> np.ndarray:
        return 1 - (1 - share(rate, join)) ** 2

    mistakes = {
        "That is still a linear plateau. Square the shortfall from the join.": (
            lambda: _posterior(cells, share, rise)
        ),
    }
    otherwise = (
        "`join` and `sigma_e` are not where this model puts them. The shortfall is "
        "`1 - pm.math.minimum(rate, join) / join`. Square it, take that from 1, and multiply by "
        "`rise`."
    )
    expect_posterior(values, _posterior(cells, rounded, rise), mistakes, otherwise)
    return _describe_join(values)


def _join_and_noise(answer: Any, cells: pd.DataFrame) -> np.ndarray:
    """Draws of the join's logarithm and of σe, as (draw, 2)."""
    noise = draws(answer, "sigma_e")
    # This comes first, since without the levels the join is too vague to sample well.
    if agrees(noise, _posterior(cells, np.minimum, _SLOPE_PRIOR, level_sd=0)[1], shift=1):
        raise Hint("`sigma_e` still holds the hill. Add `level[row]` to the curve.")
    join = draws(answer, "join")
    if join.min() <= 0:
        raise Hint("`join` is a rate, so it must be positive. Keep its log-normal prior.")
    return np.column_stack([np.log(join), noise])


def _describe_join(values: np.ndarray) -> str:
    low, middle, high = np.exp(np.quantile(values[:, 0], [0.025, 0.5, 0.975]))
    return f"The join is near {middle:.0f} kg/ha (95% credible interval {low:.0f} to {high:.0f})."


def _cells(answer: Any) -> pd.DataFrame:
    cells = datasets.las_rosas(1999, records=486).data
    if not fitted_to(answer, cells["crop_yield"]):
        raise Hint("Fit the lesson's 486 yields, with `observed=crop_yield`.")
    return cells


def _posterior(
    cells: pd.DataFrame,
    shape: Callable[[np.ndarray, float], np.ndarray],
    prior: tuple[float, float],
    level_sd: float = 10,
) -> Estimate:
    """Of log join and σe, on a grid, where yield = a + level + coefficient × shape + noise.

    ``prior`` is the coefficient's mean and SD. Given the join and σe, all the rest is normal.
    """
    variances, vectors = np.linalg.eigh(20**2 + level_sd**2 * same(cells["row"]))
    log_joins = np.linspace(_JOIN_PRIOR.ppf(1e-5), _JOIN_PRIOR.isf(1e-5), 500)
    noises = np.geomspace(0.5, 20, 500)
    rate = cells["rate"].to_numpy()
    terms = np.array([shape(rate, join) for join in np.exp(log_joins)]) @ vectors
    residuals = (cells["crop_yield"].to_numpy() - 60) @ vectors - prior[0] * terms

    weights = 1 / (variances[:, None] + noises**2)
    precision = terms**2 @ weights + prior[1] ** -2  # the coefficient's, as (join, noise)
    misfit = residuals**2 @ weights - ((terms * residuals) @ weights) ** 2 / precision
    log_density = (np.log(weights).sum(axis=0) - np.log(precision) - misfit) / 2
    log_density += _JOIN_PRIOR.logpdf(log_joins)[:, None]
    log_density += stats.halfnorm.logpdf(noises, scale=10) + np.log(noises)

    chance = special.softmax(log_density).ravel()
    points = np.array(np.meshgrid(log_joins, noises, indexing="ij")).reshape(2, -1)
    mean = points @ chance
    return Estimate(mean, np.sqrt((points - mean[:, None]) ** 2 @ chance))
