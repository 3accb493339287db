"""Design for a plateau."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choice, expect


def exercise_1(answer: Any) -> str:
    terms = np.array([[1.0, 0, 0], [1, 40, 0], [1, 70, 0], [0, 0, 1], [0, 0, 1]])
    information = terms.T @ terms / 4
    inverse = np.linalg.inv(information)
    for slope, join in [(0.12, 100.0), (0.3, 85.0)]:
        gradient = np.array([-1, -join, 1]) / slope
        variance, wrong_sign = gradient @ inverse @ gradient, gradient * [1, -1, 1]
        mistakes = {
            "That is the variance. Take its square root.": variance,
            "Check a sign: does a steeper line reach the plateau sooner or later?": np.sqrt(
                wrong_sign @ inverse @ wrong_sign
            ),
            "That is in units of yield. Each derivative is divided by the slope.": (
                slope * np.sqrt(variance)
            ),
            "The estimates are correlated, so use the whole matrix, not its diagonal.": np.sqrt(
                gradient**2 @ inverse.diagonal()
            ),
        }
        otherwise = "Differentiate `(plateau - intercept) / slope` by each of the three in turn."
        expect(call(answer, information, slope, join), np.sqrt(variance), mistakes, otherwise)
    return "The flatter the line, the harder it is to tell where it meets the plateau."


def exercise_2(answer: Any) -> str:
    for levels, low, high in [([20, 50, 100, 150], 60, 110), ([0, 40, 80, 120, 200], 70, 170)]:
        widths = np.diff(np.clip(levels, low, high))
        mistakes = {
            "Those are widths. Divide by the width of the prior.": widths,
            "Count only the part of each gap that lies between `low` and `high`.": (
                np.diff(levels) / (high - low)
            ),
            "Give a number for every gap, with 0 for those that the prior misses.": (
                widths[widths > 0] / (high - low)
            ),
        }
        otherwise = "For each gap between two rates, what share of the prior's range lies in it?"
        result = call(answer, np.array(levels, dtype=float), low, high)
        expect(result, widths / (high - low), mistakes, otherwise)
    return "However many draws you take from the prior, the search has only these few cases."


exercise_3 = choice(
    right="b",
    a="No arrangement helps if the join lies above 150: every plot is then on the line, and "
    "the determinant is zero for them all.",
    b="If the join could be anywhere up to 180, a rate must lie beyond that. Choose the "
    "rates to cover the prior first, and only then arrange them.",
    c="That makes the numbers look well, and leaves the trial as blind as before if the "
    "join is at 170. A prior should say what you believe.",
    d="More plots on the line fix its slope better, but say nothing about where it stops.",
)
