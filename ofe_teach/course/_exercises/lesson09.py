"""Soil water in layers. Exercise 9.1 has left the lesson, and stays for readers' copies."""

from typing import Any

import numpy as np
import pandas as pd

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, call, choice, expect
from ofe_teach.course._exercises._posteriors import draws, expect_posterior, fitted_to, names
from ofe_teach.course._exercises._reference import Estimate, mixed_posterior, same

_NO_STRIPS = (
    "This counts every core as a replicate. Give each strip a random effect, with a prior that "
    "allows some tens of millimetres."
)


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
    "would another year show?",
)


def exercise_a(answer: Any) -> str:
    cores = _latest_springs()
    if not fitted_to(answer, cores["total"]):
        raise Hint(f"Fit the model to all {len(cores)} values in the `total` column of `latest`.")
    one_draw = answer["posterior"].isel(chain=0, draw=0)
    if all(one_draw[name].size < cores["strip"].nunique() - 1 for name in names(answer)):
        raise Hint(_NO_STRIPS)
    effect = draws(answer, "b_canola")
    terms = np.column_stack([pd.get_dummies(cores["field"]), cores["canola"]])

    def given(*parts: tuple[np.ndarray, float]) -> Estimate:
        return mixed_posterior(cores["total"], terms, [550, 550, 550, 0], 100, parts).b[-1]

    right = given((same(cores["strip"]), 50.0), (np.eye(len(cores)), 100.0))
    if effect.std() < right.sd / 3:
        raise Hint(
            "`b_canola` is known far too well. Does its prior suit millimetres, in which an effect "
            "of 50 would be no surprise?"
        )
    mistakes = {_NO_STRIPS: lambda: given((np.ones(len(cores)), 100.0))}
    otherwise = (
        "`b_canola` is not what the cores say. Each core needs its field's mean, its strip's "
        "effect, whose SD is learned, and `b_canola` times its value of `canola`."
    )
    expect_posterior(effect, right, mistakes, otherwise)
    lower, upper = np.quantile(effect, [0.025, 0.975])
    return (
        f"Canola's strips differ by {effect.mean():+.0f} mm, with a 95% credible interval from "
        f"{lower:+.0f} to {upper:+.0f}."
    )


def _latest_springs() -> pd.DataFrame:
    """The lesson's whole cores, from the last spring in which each field was cored."""
    readings = datasets.cook_farm().data.query("season == 'spring' and year >= 2004 and water < 60")
    by_core = readings.groupby(["field", "strip", "site", "previous_crop"])["water"]
    cores = by_core.agg(["sum", "count"]).query("count == 5").reset_index()
    return cores.assign(
        total=3.048 * cores["sum"], canola=cores["previous_crop"] == "spring canola"
    )
