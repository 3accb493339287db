"""The Laplace approximation and INLA."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choice, expect


def exercise_1(answer: Any) -> str:
    for emerged, sown in [(14, 20), (3, 50)]:
        share = emerged / sown
        mode, curvature = np.log(share / (1 - share)), sown * share * (1 - share)
        sd = curvature**-0.5
        mistakes = {
            "The mode is right, but that is the variance. Return the SD.": (mode, sd**2),
            "The mode is right, but that is the curvature, a precision.": (mode, curvature),
            "The mode is right. A sharper peak should give a smaller SD.": (mode, 1 / sd),
            "The SD is right. Give the mode as log odds, not as a share.": (share, sd),
            "Those describe the share. Work with the log odds.": (share, 1 / sd / sown),
            "Return the mean first, then the SD.": (sd, mode),
        }
        otherwise = "Find where the slope of f is zero, and then minus its second derivative there."
        expect(call(answer, emerged, sown), (mode, sd), mistakes, otherwise)
    return "These are the estimate and standard error that a logistic regression would report."


def exercise_2(answer: Any) -> str:
    rng = np.random.default_rng(1)
    for peak, size in [(-3.0, 3), (1.5, 4)]:
        precision = 5 * np.cov(rng.normal(size=(size, 9)))
        half, constant = np.linalg.slogdet(precision)[1] / 2, np.log(2 * np.pi) / 2
        right = peak + size * constant - half
        mistakes = {
            "A constant is missing. Look at the 2π in a normal density.": peak - half,
            "Each of the d unknowns brings its own factor of √(2π).": peak + constant - half,
            "`P` is a precision: a sharper peak holds less volume.": right + 2 * half,
            "A width is like an SD, so the determinant needs a square root.": right - half,
            "That is the integral. Return its logarithm.": np.exp(right),
        }
        otherwise = "Divide the height `exp(peak)` by that of a normal density with precision `P`."
        expect(call(answer, peak, precision), right, mistakes, otherwise)
    return "One determinant has replaced an integral over every unknown."


exercise_3 = choice(
    right="c",
    a="That treats the walk's SD as known, and five years say little about it.",
    b="That cuts off the tails of the SDs' posterior, and they shape the interval's ends.",
    c="Given the SDs, a model with normal errors has an exactly normal field.",
    d="It is often close, but a few points on a shell cannot match the grid exactly.",
)


exercise_4 = choice(
    right="a",
    a="Only a method that does not share the approximation can measure its error.",
    b="Each trap has its own unknown, and nearly all of those rest on a single zero.",
    c="The answers will settle, but every point of the grid uses the same inner approximation.",
    d="That can reveal a second peak. It cannot show whether the one peak is normal.",
)
