"""Spatially varying coefficients."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choose, expect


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


def exercise_3(answer: Any) -> str:
    replies = {
        "a": "Divergences mark a region that the sampler cannot enter. A longer run misses it too.",
        "b": "With one noisy yield a group, the data are weak, and that is where the centred form "
        "has its funnel. The non-centred form is the same model without it.",
        "c": "The draws that remain still avoid the neck of the funnel, so σ stays too large.",
        "d": "That would silence the warning by changing the model: it rules out the small σ that "
        "the data allow.",
    }
    return choose(answer, "b", replies)


def exercise_4(answer: Any) -> str:
    replies = {
        "a": "The sign changes when the priors do, so it is not something that the harvest showed.",
        "b": "Agreement with the paper shows that we fitted the same model, priors included. "
        "What happened to the curve when only the priors changed?",
        "c": "That claims too much. Look at the curve for the low ground, with either prior.",
        "d": "Both fits converged, and each is right about its own model. They differ because "
        "their priors do.",
    }
    return choose(answer, "a", replies)
