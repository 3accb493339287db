"""Kronecker tricks."""

from typing import Any

import numpy as np
from scipy import stats

from ofe_teach import datasets, kronecker
from ofe_teach.course._exercises import Hint, call, choice, expect
from ofe_teach.course._exercises._posteriors import draws, expect_posterior, fitted_to, names
from ofe_teach.course._exercises._reference import Estimate, linear_posterior

# Wide enough for any reasonable priors on the correlations.
_SHIFT = 0.75
_SPREAD = 1.5
_WANTED = ["b1", "rho_along", "rho_across"]
_ORDER = (
    "Are the cells scrambled? With `yields.ravel()`, the factors in `covs` go in the order of the "
    "axes: along (30), then across (18)."
)


def exercise_1(answer: Any) -> str:
    for rho, cell_size in [(0.9, 7.0), (0.6, 10.0)]:
        cells = np.log(0.5) / np.log(rho)
        mistakes = {
            "That is a number of cells. Turn it into metres.": cells,
            "The two logarithms are the wrong way up.": cell_size / cells,
            "The correlation falls by a factor at each step, not by a fixed amount.": (
                cell_size * 0.5 / (1 - rho)
            ),
        }
        otherwise = "Solve `rho**k = 0.5` for k by taking logarithms, and do not round it."
        expect(call(answer, rho, cell_size), cells * cell_size, mistakes, otherwise)
    return "A ρ means nothing without its cell size; this distance can be compared between trials."


def _refuse_the_large_matrix(answer: Any) -> None:
    if "kron" in getattr(getattr(answer, "__code__", None), "co_names", ()):
        raise Hint("The numbers are right. Now find them without `np.kron`, from the factors.")


def exercise_2(answer: Any) -> str:
    rng = np.random.default_rng(1)
    for rows, cols in [(3, 3), (4, 2)]:
        a, b = rng.normal(size=(rows, rows)), rng.normal(size=(cols, cols))
        u = rng.normal(size=(rows, cols))
        right = np.linalg.solve(np.kron(a, b), u.ravel()).reshape(u.shape)
        undo_a, undo_b = np.linalg.inv(a), np.linalg.inv(b)
        mistakes = {
            "Nearly: which way round does `B` act?": undo_a @ u @ undo_b,
            "That applies the product again. Undo it.": a @ u @ b.T,
            "The numbers are right. Give them in the shape of `U`.": right.ravel(),
        }
        if rows == cols:
            mistakes["That is column-major. In NumPy, `A` comes first."] = undo_b @ u @ undo_a.T
        expect(call(answer, a, b, u), right, mistakes, "Solve `U = A @ Z @ B.T` for `Z`.")
    _refuse_the_large_matrix(answer)
    return "Two small inverses do the work of one enormous one."


def exercise_3(answer: Any) -> str:
    rng = np.random.default_rng(1)
    a, b = (np.cov(rng.normal(size=(size, 9))) for size in (5, 3))
    first, second = np.linalg.slogdet(a)[1], np.linalg.slogdet(b)[1]
    right = np.linalg.slogdet(np.kron(a, b))[1]
    mistakes = {
        "Each eigenvalue of `A` appears many times in the product. How many?": first + second,
        "Each log determinant is multiplied by the size of the other matrix.": (
            5 * first + 3 * second
        ),
        "That is the determinant. Return its logarithm.": np.exp(right),
    }
    otherwise = "Add up log(λ·μ) over every pair of an eigenvalue λ of `A` and μ of `B`."
    expect(call(answer, a, b), right, mistakes, otherwise)
    _refuse_the_large_matrix(answer)
    return "With `kronecker.ar1_log_det` for each factor, no matrix is needed at all."


exercise_4 = choice(
    right="b",
    a="Both formulas have mean zero and the same variance in every cell, so both pass.",
    b="The shortcut puts about 79% there. Test the shape of a distribution as well as its "
    "mean and covariance.",
    c="The two covariance matrices are exactly equal. More draws only confirm it.",
    d="A sampler can converge perfectly on the wrong model. R-hat does not know which "
    "model you meant.",
)


def exercise_a(answer: Any) -> str:
    flats = datasets.las_rosas(2001).window(rows=range(63, 93))
    yields, rates = flats.to_grid("crop_yield"), flats.to_grid("rate")
    if not fitted_to(answer, yields):
        raise Hint("This model did not see the yields of the flats: `observed=yields.ravel()`.")
    if "b1" not in names(answer):
        raise Hint(
            "There is no slope named `b1`. Without it, the field has to explain the effect of "
            "nitrogen, which runs along the strips too."
        )
    try:
        found = np.column_stack([draws(answer, name) for name in _WANTED])
    except Hint as hint:
        # A scrambled field is hard to sample, so its first sign is often that the chains disagree.
        raise Hint(f"{hint} {_ORDER}" if "R-hat" in str(hint) else str(hint)) from None
    if np.array_equal(found[:, 1], found[:, 2]):
        raise Hint("The two correlations are one unknown here. Give each a prior of its own.")

    right = _field_posterior(yields, rates)
    otherwise = (
        f"This is not the posterior of that model. {_ORDER} Check too that the rates are in "
        "kg/ha, and that `sigma=` is the SD of the noise."
    )
    mistakes = {
        "The rates do not line up with the yields. String both out in the same order, with "
        "`ravel()`.": lambda: _field_posterior(yields, rates.T),
        "This field has to pass through every yield, which makes it look rough. Give "
        "`pm.KroneckerNormal` the noise, as `sigma=`.": lambda: _field_posterior(
            yields, rates, noise=False
        ),
        "The two names are swapped: `rho_along` belongs to the 30 rows.": lambda: right[[0, 2, 1]],
    }
    expect_posterior(found, right, mistakes, otherwise, _SHIFT, _SPREAD)
    return (
        f"Neighbours have a correlation of {found[:, 1].mean():.2f} along the strips and "
        f"{found[:, 2].mean():.2f} across them, once the noise is set aside."
    )


def _field_posterior(yields: np.ndarray, rates: np.ndarray, noise: bool = True) -> Estimate:
    """The slope, and the correlation on each axis, of a line plus an AR1 × AR1 field."""

    def covariance(rho_along: float, rho_across: float, sd: float, sd_noise: float) -> tuple:
        along, across = map(kronecker.ar1_correlation, (rho_along, rho_across), yields.shape)
        return sd**2 * along, across, noise * sd_noise**2

    priors = [stats.beta(2, 2)] * 2 + [stats.halfnorm(scale=10)] * 2
    terms = np.column_stack([np.ones(rates.size), rates.ravel()])
    fit = linear_posterior(yields, terms, [100, 0], [30, 0.1], covariance, priors)
    return fit.b[1].beside(fit.parameters[:2])
