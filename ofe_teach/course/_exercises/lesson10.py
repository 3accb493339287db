"""The Laplace approximation and INLA."""

from typing import Any

import numpy as np
from scipy import optimize, special

from ofe_teach import laplace
from ofe_teach.course._exercises import Hint, call, choice, expect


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


def exercise_a(answer: Any) -> str:
    infected, examined = np.array([1, 4, 9, 12, 7]), 12
    steps = np.diff(np.eye(5), axis=0)
    prior = np.diag(np.repeat([0.0, 4.0], 5))
    prior[:5, :5] = 2 * steps.T @ steps
    adding = np.hstack([np.eye(5), np.eye(5)])

    def slope(x: np.ndarray) -> np.ndarray:
        return adding.T @ (infected - examined * special.expit(adding @ x)) - prior @ x

    def sds(curvatures: np.ndarray) -> np.ndarray:
        precision = prior + adding.T * curvatures @ adding
        return np.sqrt(np.diag(adding @ np.linalg.solve(precision, adding.T)))

    mode = adding @ optimize.fsolve(slope, np.zeros(10))
    share = special.expit(mode)
    sd = sds(examined * share * (1 - share))
    mistakes = {
        "The modes are right, but those are variances. Return the SDs.": (mode, sd**2),
        "The modes are right, but that curvature is still the Poisson's, the expected count. A "
        "binomial's has one more factor.": (mode, sds(examined * share)),
        "The SDs are right. Give the modes as log odds, not as shares.": (share, sd),
        "The modes are right, but those SDs use each spot's own count alone. Take them from the "
        "inverse of `P`.": (mode, (examined * share * (1 - share)) ** -0.5),
    }
    otherwise = (
        "Return `A @ x` and its SDs. With p the share that η implies, each count's slope is "
        "infected − examined × p, and its curvature is the binomial variance."
    )
    expect(call(answer, infected, examined, prior, adding), (mode, sd), mistakes, otherwise)
    return "A new likelihood needs only its own slope and curvature."


def exercise_b(answer: Any) -> str:
    counts = np.array([0, 1, 0, 2, 5, 9, 14, 6, 2, 1])
    chain = np.eye(10, k=1) + np.eye(10, k=-1)
    fit = call(answer, counts, chain)
    if not isinstance(fit, laplace.Fit):
        raise Hint(f"Return what `laplace.fit` returns. This is a `{type(fit).__name__}`.")
    if "noise" in fit.mode:
        raise Hint('This fit has normal errors. For counts, pass `likelihood="poisson"`.')
    if len(fit.mode) != 2:
        raise Hint("Both SDs should be unknown. Use `laplace.bym` with `scale=`, and not `sd=`.")

    def log_sds(scale: float) -> np.ndarray:
        spot = laplace.bym(np.arange(10), chain, scale=scale)
        found = laplace.fit(counts, {"spot": spot}, likelihood="poisson", integration="mode")
        return np.sort(np.log(found.mode))

    def has(scale: float) -> bool:
        return np.allclose(np.sort(np.log(fit.mode)), log_sds(scale), atol=0.1)

    mean = -0.2 / np.log(0.01)
    if has(mean):
        return f"His prior has a mean of {mean:.3f}. Now see what our counts make of it."
    mistakes = {
        "That is still our prior, with a mean of 1. Pass his as `scale=`.": 1.0,
        "`scale` is the prior's mean. His 0.2 is a value that is seldom exceeded.": 0.2,
        "That is the exponential's rate. `scale` is its mean, one over the rate.": 1 / mean,
    }
    otherwise = "Work out the mean of his PC prior, and pass it to `laplace.bym` as `scale=`."
    raise Hint(next((hint for hint, scale in mistakes.items() if has(scale)), otherwise))
