"""Soil water in layers."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choice, expect


def exercise_1(answer: Any) -> str:
    rng = np.random.default_rng(1)
    for shape in [(3, 4), (5, 2)]:
        beta = rng.normal(size=shape)
        mistakes = {
            "That is the change of slope at the last knot, not the slope below it.": beta[-1],
            "That is the slope of the top segment. What happens to it at each knot?": beta[1],
            "The first row is the level, which has no slope.": beta.sum(axis=0),
            "There may be several knots, and each of them changes the slope.": beta[1] + beta[-1],
            "There may be more than one knot.": beta[1] + beta[2],
            "That adds over treatments. Each column is one treatment.": beta[1:].sum(axis=1),
        }
        otherwise = "Below the last knot, which shapes grow by 1 for each unit of depth?"
        expect(call(answer, beta), beta[1:].sum(axis=0), mistakes, otherwise)
    return "`fit.deepest_slope()` does this in every draw."


def exercise_2(answer: Any) -> str:
    links = np.eye(6, k=1) + np.eye(6, k=-1)
    precision = np.diag(links.sum(axis=1)) - links
    psi, guess = np.array([2.0, 1.5, -0.5, 0.5, -1.0, -2.5]), 1.7
    shape, squares = 1 + (len(psi) - 1) / 2, psi @ precision @ psi
    rate = guess**2 + squares / 2
    mistakes = {
        "That is the update for a proper field. How many values are free, if they sum to zero?": (
            shape + 0.5,
            rate,
        ),
        "Return the rate itself. Only NumPy wants `1 / rate`.": (shape, 1 / rate),
        "Return the shape first, then the rate.": (rate, shape),
        "The prior's rate is `guess**2`.": (shape, guess + squares / 2),
        "The rate grows by half the sum of squares.": (shape, guess**2 + squares),
        "A CAR field's sum of squares involves `Q`.": (shape, guess**2 + psi @ psi / 2),
    }
    otherwise = "Start from `draw_scales`, and return two numbers: the shape, then the rate."
    expect(call(answer, psi, precision, guess), (shape, rate), mistakes, otherwise)
    return "In general the count is the rank of `Q`: the number of sites less the number of pieces."


exercise_3 = choice(
    right="b",
    a="Those readings come ten to a core. Look again at the correlations between layers.",
    b="Only moving the crop can tell its effect from that of the ground.",
    c="That pins down how much drier these two strips are. Would it say why?",
    d="Canola would have the same strips again. If they were simply drier ground, what "
    "would a third year show?",
)
