"""Mixed models."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choose, expect


def exercise_1(answer: Any) -> str:
    for sigma_gen, sigma_e, plots in [(3.0, 5.0, 4), (20.0, 12.0, 2)]:
        signal, noise = sigma_gen**2, sigma_e**2 / plots
        right = signal / (signal + noise)
        mistakes = {
            "That is the weight for one plot. A mean of several has less noise.": (
                signal / (signal + sigma_e**2)
            ),
            "Variances add, and SDs do not: square them.": sigma_gen
            / (sigma_gen + sigma_e / plots),
            "Those are shares of SDs. Use variances.": sigma_gen / (sigma_gen + np.sqrt(noise)),
            "That is the share that is noise, which is thrown away. Give the rest.": 1 - right,
        }
        otherwise = "The noise in a mean has variance `sigma_e**2 / n_plots`."
        expect(call(answer, sigma_gen, sigma_e, plots), right, mistakes, otherwise)
    return "More plots, or varieties that differ more, mean less shrinkage."


def exercise_2(answer: Any) -> str:
    rng = np.random.default_rng(1)
    x, y, v = rng.normal(size=(7, 2)), rng.normal(size=7), np.cov(rng.normal(size=(7, 20)))

    def weighted_by(weights: np.ndarray) -> np.ndarray:
        return np.linalg.solve(x.T @ weights @ x, x.T @ weights @ y)

    mistakes = {
        "That is ordinary least squares, which ignores `omega`.": weighted_by(np.eye(7)),
        "Noisy plots should count for less: weight by the inverse of `omega`.": weighted_by(v),
        "`1 / omega` inverts each entry. Use `np.linalg.inv(omega)`.": weighted_by(1 / v),
    }
    otherwise = "With W the inverse of `omega`, solve `(X.T @ W @ X) b = X.T @ W @ y`."
    expect(call(answer, x, y, v), weighted_by(np.linalg.inv(v)), mistakes, otherwise)
    return "Scaling `omega` by a constant changes nothing: only its pattern moves the estimates."


def exercise_3(answer: Any) -> str:
    replies = {
        "a": "The two have different fixed effects, so REML scores them on different residuals. "
        "Merely changing the units of `row` could change the verdict.",
        "b": "The yields and the fixed effects are the same, so both fits score the same "
        "residuals, and differ only in Ω.",
        "c": "Making variety random takes it out of X. The two likelihoods are then of different "
        "residuals: 168 of them in one fit, and 223 in the other.",
    }
    return choose(answer, "b", replies)


def exercise_4(answer: Any) -> str:
    replies = {
        "a": "An interval that includes zero does not show that a difference is zero. See how "
        "large a difference the intervals also include.",
        "b": "Separate curves take each zone's luck at face value. With three strips at each "
        "rate, some zones would look different even if none were.",
        "c": "Smaller cells measure the same 18 strips again. They add no replicates.",
        "d": "Partial pooling already weighs each zone's evidence against the noise, and its "
        "intervals say how much remains unknown.",
    }
    return choose(answer, "d", replies)
