"""CAR, SAR and exponential fields."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats
from scipy.spatial.distance import cdist

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, call, choice, expect
from ofe_teach.course._exercises._posteriors import draws, expect_posterior, fitted_to, in_threes
from ofe_teach.course._exercises._reference import Estimate, Reference, linear_posterior, same


def exercise_1(answer: Any) -> str:
    rng = np.random.default_rng(1)
    matrix, u = np.cov(rng.normal(size=(4, 9))), rng.normal(size=4)
    precision = np.linalg.inv(matrix)
    for i in (2, 0):
        others = np.arange(4) != i
        weights = np.linalg.solve(matrix[np.ix_(others, others)], matrix[others, i])
        mean, variance = weights @ u[others], matrix[i, i] - weights @ matrix[others, i]
        mistakes = {
            "Check the sign: a neighbour has `-rho` in `Q`, and pulls the cell towards it.": (
                (-mean, variance)
            ),
            "Leave the cell's own value out of the sum.": (mean - u[i], variance),
            "The mean is right. `Q[i, i]` is a precision, not a variance.": (mean, 1 / variance),
            "That is the SD. Return the variance.": (mean, np.sqrt(variance)),
            "That is the variance when no other cell is known.": (mean, matrix[i, i]),
            "The variance is right. The weights need dividing by `Q[i, i]`.": (
                (mean / variance, variance)
            ),
        }
        otherwise = "Return two numbers. In a CAR, `Q[i, i]` is d and `Q[i, j]` is `-rho`."
        expect(call(answer, precision, u, i), (mean, variance), mistakes, otherwise)
    return "A zero in row `i` is a cell that adds nothing once the others are known."


exercise_2 = choice(
    right="d",
    a="One 0.8 is a regression weight and the other is a correlation. See the curve above.",
    b="A graph knows nothing of size. What correlation does this ρ give to two neighbours?",
    c="σ scales the whole covariance matrix, and leaves every correlation as it was.",
    d="A CAR needs a ρ very near 1 to describe a smooth field of small cells.",
)


def exercise_3(answer: Any) -> str:
    weights = np.array([[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]])
    counts = weights.sum(axis=1)
    eigenvalues = np.linalg.eigvals(weights / counts[:, None]).real
    for rho in (0.9, 0.4):
        right = np.linalg.slogdet(np.diag(counts) - rho * weights)[1]
        mistakes = {
            "That is the second factor alone. Add the log determinant of `D`.": (
                right - np.log(counts).sum()
            ),
            "That is the determinant. Return its logarithm.": np.exp(right),
            "The density takes half of it, but the question asks for the whole.": right / 2,
        }
        otherwise = "Determinants multiply, and each is the product of a matrix's eigenvalues."
        expect(call(answer, counts, eigenvalues, rho), right, mistakes, otherwise)
    return "Each new ρ now costs one pass over the cells."


exercise_4 = choice(
    right="a",
    a="With few, unevenly spaced points, distance is what matters, and dense is cheap.",
    b="Its nearest neighbours are 2 m away for one core and 80 m for another. Would a CAR know?",
    c="Its σ still belongs to one graph, which ignores how far apart the cores are.",
    d="Sorting does not make a lattice. AR1 × AR1 needs evenly spaced rows and columns.",
)


def exercise_a(answer: Any) -> str:
    values = draws(answer, "b_bright")
    patches = _patches(answer)
    brightness = patches["brightness"]
    bright = (brightness - brightness.mean()) / brightness.std(ddof=0)
    mistakes = {
        "`b_bright` has kept its prior. Is `b_bright * bright` part of the curve?": (
            lambda: Estimate(0.0, 5.0)
        ),
        "This is the answer with no spatial field. Keep the exponential in the covariance.": (
            lambda: _coefficient(patches, bright, field=False)
        ),
        "`b_bright` changes the response to nitrogen here. It should move the level alone.": (
            lambda: _coefficient(patches, bright * patches["nitrogen"])
        ),
        "This is for one unit of brightness, and not one SD. Use `bright`.": (
            lambda: _coefficient(patches, brightness - brightness.mean())
        ),
    }
    otherwise = (
        "`b_bright` is not where this model puts it. Add `b_bright * bright` to the curve, and "
        "keep the exponential field, the strip effects and the noise in the covariance."
    )
    expect_posterior(values, _coefficient(patches, bright), mistakes, otherwise)
    low, high = np.quantile(values, [0.025, 0.975])
    return (
        f"One SD of brightness goes with {values.mean():+.1f} quintal/ha "
        f"(95% credible interval {low:+.1f} to {high:+.1f}), once the field has had its say."
    )


def exercise_b(answer: Any) -> str:
    values = draws(answer, "sigma")
    patches = _patches(answer)
    mistakes = {
        "Every link still has the same weight. Pass the new matrix to `pm.CAR`.": (
            lambda: _car_sigma(patches, along=1, across=1)
        ),
        "The weights are the wrong way round. The far neighbours are those in the same strip.": (
            lambda: _car_sigma(patches, along=1, across=1 / 9)
        ),
        "Those weights are in the right ratio, but `sigma` depends on their scale. Leave the "
        "links between strips at 1.": lambda: _car_sigma(patches, along=1, across=9),
    }
    otherwise = (
        "`sigma` is not where this model puts it. Multiply `patch_W` by 1/9 where `same_strip` "
        "is true, and keep the rest of the CAR model, with `tau=1 / sigma**2`."
    )
    expect_posterior(values, _car_sigma(patches, along=1 / 9, across=1), mistakes, otherwise)
    return f"`sigma` is now {values.mean():.1f}: it belongs to the graph, just as ρ does."


def _patches(answer: Any) -> pd.DataFrame:
    """The lesson's patches, once the answer is known to be fitted to the seen ones."""
    window = datasets.las_rosas(1999).window(rows=range(35, 62))
    patches = in_threes(window)
    patches["nitrogen"] = (patches["rate"] - window.data["rate"].mean()) / 100
    patches["seen"] = (patches["row"] // 3 + patches["col"] // 3) % 2 == 0
    if not fitted_to(answer, patches.query("seen")["crop_yield"]):
        raise Hint("Fit the yields of the seen patches, with `observed=y[seen]`.")
    return patches


def _coefficient(patches: pd.DataFrame, covariate: pd.Series, field: bool = True) -> Estimate:
    """The posterior of a covariate's coefficient, in the lesson's exponential model."""
    places = patches.query("seen")[["x", "y"]]
    distance = cdist(places, places)

    def unit_field(length: float) -> np.ndarray:
        return field * np.exp(-distance / length)

    return _posterior(patches, unit_field, stats.lognorm(1, scale=60), covariate).b[3]


def _car_sigma(patches: pd.DataFrame, along: float, across: float) -> Estimate:
    """The posterior of σ in the lesson's CAR model, with these weights on its links."""
    adjacent = cdist(patches[["row", "col"]], patches[["row", "col"]]) == 1
    weights = adjacent * np.where(same(patches["col"]), along, across)
    eigenvalues, vectors = linalg.eigh(weights, np.diag(weights.sum(axis=1)))
    patterns = vectors[patches["seen"].to_numpy()]

    def unit_field(rho: float) -> np.ndarray:
        return patterns / (1 - rho * eigenvalues) @ patterns.T

    return _posterior(patches, unit_field, stats.uniform()).parameters[0]


def _posterior(
    patches: pd.DataFrame,
    unit_field: Callable[[float], np.ndarray],
    field_prior: Any,
    *covariates: pd.Series,
) -> Reference:
    """Curve + field + strips + noise, where the field has σ and one more parameter."""
    seen = patches["seen"].to_numpy()
    nitrogen = patches["nitrogen"]
    squared = nitrogen**2 - (nitrogen**2).mean()
    terms = np.column_stack([np.ones(len(seen)), nitrogen, squared, *covariates])[seen]
    same_strip = same(patches["col"][seen])

    def covariance(sigma: float, sigma_strip: float, sigma_e: float, other: float) -> np.ndarray:
        rest = sigma_strip**2 * same_strip + sigma_e**2 * np.eye(len(terms))
        return sigma**2 * unit_field(other) + rest

    noise_prior = stats.gamma(16, scale=1 / 8)  # mean 2 and SD 0.5
    priors = [stats.halfnorm(scale=10), stats.halfnorm(scale=2), noise_prior, field_prior]
    b_mean = [60, 0, 0] + [0] * len(covariates)
    b_sd = [20, 20, 20] + [5] * len(covariates)
    return linear_posterior(patches["crop_yield"][seen], terms, b_mean, b_sd, covariance, priors)
