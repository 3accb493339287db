"""Kronecker tricks."""

from typing import Any

import numpy as np

from ofe_teach.course._check import Hint
from ofe_teach.course._exercises import call, choose, expect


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


def exercise_4(answer: Any) -> str:
    replies = {
        "a": "Both formulas have mean zero and the same variance in every cell, so both pass.",
        "b": "The shortcut puts about 79% there. Test the shape of a distribution as well as its "
        "mean and covariance.",
        "c": "The two covariance matrices are exactly equal. More draws only confirm it.",
        "d": "A sampler can converge perfectly on the wrong model. R-hat does not know which "
        "model you meant.",
    }
    return choose(answer, "b", replies)
