"""CAR, SAR and exponential fields."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choose, expect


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


def exercise_2(answer: Any) -> str:
    replies = {
        "a": "One 0.8 is a regression weight and the other is a correlation. See the curve above.",
        "b": "A graph knows nothing of size. What correlation does this ρ give to two neighbours?",
        "c": "σ scales the whole covariance matrix, and leaves every correlation as it was.",
        "d": "A CAR needs a ρ very near 1 to describe a smooth field of small cells.",
    }
    return choose(answer, "d", replies)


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


def exercise_4(answer: Any) -> str:
    replies = {
        "a": "With few, unevenly spaced points, distance is what matters, and dense is cheap.",
        "b": "Its nearest neighbours are 2 m away for one core and 80 m for another. Would a CAR "
        "know?",
        "c": "Its σ still belongs to one graph, which ignores how far apart the cores are.",
        "d": "Sorting does not make a lattice. AR1 × AR1 needs evenly spaced rows and columns.",
    }
    return choose(answer, "a", replies)
