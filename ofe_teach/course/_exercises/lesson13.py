"""Optimal design."""

from math import factorial, prod
from typing import Any

import numpy as np

from ofe_teach import covariance, design
from ofe_teach.course._exercises import Hint, call, choice, expect


def exercise_1(answer: Any) -> str:
    terms = np.vander([0.0, 40, 90, 120, 200], 3, increasing=True)
    information = terms.T @ terms / 9
    inverse = np.linalg.inv(information)
    for low, high in [(50.0, 100.0), (20.0, 150.0)]:
        weights = np.array([0, high - low, high**2 - low**2])
        squared = np.array([0, high - low, (high - low) ** 2])
        variance = weights @ inverse @ weights
        mistakes = {
            "That is the variance. Take its square root.": variance,
            "`M` is the information. The covariance of the estimates is its inverse.": np.sqrt(
                weights @ information @ weights
            ),
            "The estimates are correlated, so use the whole matrix, not its diagonal.": np.sqrt(
                weights**2 @ inverse.diagonal()
            ),
            "The curvature multiplies a difference of squares, not a squared difference.": np.sqrt(
                squared @ inverse @ squared
            ),
        }
        otherwise = "Write the gain as `c @ b` for three weights `c`. The intercept cancels."
        expect(call(answer, information, low, high), np.sqrt(variance), mistakes, otherwise)
    return "The same matrix gives the standard error of any comparison, before a seed is sown."


def exercise_2(answer: Any) -> str:
    rates = np.repeat([20.0, 50, 100, 150], 4)
    try:
        layout = np.asarray(answer, dtype=float).reshape(16)
    except (TypeError, ValueError):
        raise Hint("Give four lists of four rates, like `drawing`.") from None
    if not np.array_equal(np.sort(layout), rates):
        raise Hint("Use each of 20, 50, 100 and 150 exactly four times.")
    points = design.rectangle(4, 4).data[["x", "y"]]
    settings = [(0.1, 4), (0.5, 3), (1, 5)]
    fields = [sill * covariance.exponential(points, length) for sill, length in settings]
    ratio = design.efficiency(layout, design.optimise(rates, fields).rates, fields, raw=True)
    if ratio < 0.85:
        raise Hint(
            f"That has {np.floor(100 * ratio):.0f}% of the best determinant. Look for neighbours "
            "with the same rate or similar rates, and part them."
        )
    return f"That has {ratio:.0%} of the best determinant."


def exercise_3(answer: Any) -> str:
    for replicates in ([2, 3, 4], [6, 1, 2, 3]):
        orders, repeats = factorial(sum(replicates)), [factorial(n) for n in replicates]
        mistakes = {
            "That counts every order of the plots. Swapping equal rates changes nothing.": orders,
            "That lets any plot take any rate, but the number of plots of each is fixed.": (
                len(replicates) ** sum(replicates)
            ),
            "In how many orders can the plots of one rate be put? It is more than their number.": (
                orders / prod(replicates)
            ),
        }
        otherwise = "Count the orders of all the plots, then divide out those that look the same."
        expect(call(answer, replicates), orders // prod(repeats), mistakes, otherwise)
    return "With 15 plots of each of four rates, that is about 3 × 10³³ layouts."


exercise_4 = choice(
    right="d",
    a="The determinant scores three field-wide averages. She wants a map, and for that the "
    "simulation found the chequerboard no worse.",
    b="Strips gave the worst local rates here. They are for a spreader that cannot change "
    "its rate on the move, and hers can.",
    c="More random layouts only climb the same criterion, and more slowly than exchange.",
    d="It needs no guess at the covariances, and its local rates were at least as good. "
    "Keep the search for fields or replications that no simple pattern fits.",
)
