"""Optimal design."""

from math import factorial, prod
from typing import Any

import numpy as np

from ofe_teach import covariance, design
from ofe_teach.course._exercises import Hint, as_numbers, call, choice, expect

_CROP_PRICE = 6.85
_BEND = 10  # The size of the lesson's average bend.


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


exercise_5 = choice(
    right="d",
    a="If the drains line up with the pattern, every new strip repeats the same error.",
    b="That is a single lottery. If it is unlucky on one farm, what happens on the other four?",
    c="`i_loss` trusts the model, and the model knows nothing of drains.",
    d="Five separate lotteries make five independent errors, which pooling can average away.",
)


def exercise_a(answer: Any) -> str:
    layout = _whole_field(answer)
    if not np.array_equal(layout[::2], layout[1::2]):
        raise Hint(
            "Some double plots have two rates. Search over the 48 double plots, and call `widen` "
            "inside your loss."
        )
    if not np.array_equal(np.sort(layout), np.repeat([60, 100, 140, 180], 24)):
        raise Hint("Give each of 60, 100, 140 and 180 to 12 double plots.")
    regret = _regret(layout)
    if regret > 1.38:
        raise Hint(
            f"That leaves a regret of {regret:.2f} dollars/ha, and under 1.38 is within reach. "
            "Search with the loss that scores the map, for a thousand tries or more."
        )
    return f"By the formula, that leaves a regret of {regret:.2f} dollars/ha a year."


def exercise_b(answer: Any) -> str:
    layout = _whole_field(answer)
    if not np.isin(layout, np.arange(40, 201, 20)).all():
        raise Hint("Use only the rates on the `menu`.")
    cost = _CROP_PRICE * _BEND * np.mean(((layout - 120) / 100) ** 2)
    regret = 5 * _regret(layout)
    account = f"The trial costs {cost:.1f} dollars/ha, and five years of regret are {regret:.1f}."
    if cost + regret < 12.7:
        return account
    if cost > 6:
        advice = "The rates are too far apart. Can a move change a rate, and is the cost counted?"
    elif cost < 1.8:
        advice = "The rates are too timid. Does your loss count the regret five times?"
    else:
        advice = "The rates are about right, but not their places. Search for longer."
    raise Hint(f"{account} A total under 12.7 is within reach. {advice}")


def _whole_field(answer: Any) -> np.ndarray:
    layout = as_numbers(answer, "Give a list of 96 rates, one for each plot.")
    if layout.shape != (96,):
        raise Hint(f"Give a flat list of 96 rates, one for each plot, not shape {layout.shape}.")
    return layout


def _regret(layout: np.ndarray) -> float:
    """The lesson's formula for a year's regret, from the variances of the plots' slopes."""
    points = design.rectangle(8, 12, plot_size=(60, 24)).data[["x", "y"]]
    correlation = covariance.exponential(points, 150)
    level, slope, bend = (
        shared**2 + local**2 * correlation for shared, local in [(15, 8), (5, 4), (2.5, 1)]
    )
    steps = (layout - 120) / 100
    products = np.outer(steps, steps)
    yields = level + products * slope + products**2 * bend + 2**2 * np.eye(len(layout))
    shared = steps[:, None] * slope
    left = slope - shared.T @ np.linalg.solve(yields, shared)
    return _CROP_PRICE * left.diagonal().mean() / (4 * _BEND)
