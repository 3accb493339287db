"""GWR beside Bayes."""

from typing import Any

import numpy as np
from scipy import special, stats

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, as_numbers, call, choice, expect
from ofe_teach.course._exercises._posteriors import agrees, draws, expect_posterior
from ofe_teach.course._exercises._reference import Estimate, cover, weighted
from ofe_teach.fields import Trial

_BANDWIDTH = 20.0
_ORDER = (0, 80, 160, 40, 120, 200)


def exercise_1(answer: Any) -> str:
    distance = np.array([0.0, 7.0, 14.0, 20.0, 33.0, 60.0])
    for bandwidth in (20.0, 45.0):
        inner = 1 - (distance / bandwidth) ** 2
        mistakes = {
            "Beyond the bandwidth your weights rise again. Set them to zero there.": inner**2,
            "Square the whole bracket as well.": inner.clip(0),
            "Square d/h before you take it from 1.": (1 - distance / bandwidth).clip(0) ** 2,
        }
        otherwise = "The weight is 1 at distance 0, and falls to 0 at the bandwidth."
        expect(call(answer, distance, bandwidth), inner.clip(0) ** 2, mistakes, otherwise)
    return "This kernel ignores distant yields altogether, so a narrow one can miss a rate."


exercise_2 = choice(
    right="c",
    a="AICc guards the fitted yields, each at the rate it was given. Does it ever ask what "
    "another rate would have yielded?",
    b="They may well agree, for they share a blind spot: a hidden cell is predicted from "
    "its own strip, at its own rate.",
    c="A response is a comparison between strips, so the kernel must reach across them.",
    d="A bisquare of 8 m is narrower still. From the middle of a strip it sees one rate.",
)


def exercise_3(answer: Any) -> str:
    p = np.array([0.0001, 0.004, 0.03, 0.6])
    for parameters in (45.0, 138.0):
        tests = parameters / 3
        mistakes = {
            "A probability cannot exceed 1. Use `np.minimum`.": p * tests,
            "Each regression has three parameters. How many regressions is the fit worth?": (
                np.minimum(p * parameters, 1)
            ),
            "Count the intercept too: a quadratic has three parameters.": (
                np.minimum(p * parameters / 2, 1)
            ),
            "That makes passing easier. The level is divided, so p is multiplied.": p / tests,
        }
        otherwise = "Multiply by the number of separate regressions, and stop at 1."
        expect(call(answer, p, parameters), np.minimum(p * tests, 1), mistakes, otherwise)
    return "A narrower kernel makes more separate tests, and each must clear a higher bar."


exercise_4 = choice(
    right="d",
    a="The cells of a field are not independent: they share one truth and much of their "
    "data. How many fields were there?",
    b="A narrow interval is a virtue only if it holds the truth. Look at the coverage.",
    c="That is a fair worry about two of the fields. Where did the other four come from?",
    d="It says what was found and on how many fields, and claims no more.",
)


def exercise_a(answer: Any) -> str:
    trial = datasets.las_rosas(2001)
    count = len(trial.data)
    gain = as_numbers(answer, "Return the gains themselves, as an array of numbers.").squeeze()
    if gain.shape != (count,):
        raise Hint(
            f"Return one gain for each of the {count:,} cells, not shape {gain.shape}. "
            "`gain_terms` turns a cell's β₀, β₁ and β₂ into its gain."
        )

    def matches(tilts: list[int]) -> bool:
        # Loose enough for tilts that are measured along and across the strips, in cells.
        return bool(np.sqrt(np.mean((gain - _tilted_gains(trial, tilts)) ** 2)) < 0.05)

    if matches([0, 1]):
        return "Each regression now allows for the lie of the ground. Did the zones' gains move?"
    if matches([]):
        raise Hint("These are plain GWR's gains. Add the two columns of position before you solve.")
    if matches([0]) or matches([1]):
        raise Hint("Your ground tilts in one direction only. It needs a column for east and north.")
    if np.ptp(gain) < 0.05:
        raise Hint("Every cell has the same gain. Weight the yields by their distance from each.")
    if np.median(gain) > trial.data["crop_yield"].min():
        raise Hint("These look like yields. A gain is the yield at 100 kg N/ha less that at none.")
    raise Hint(
        "Check that the bandwidth is 20 m, that positions are measured from the cell being "
        "fitted, and that the gain uses only the coefficients of N and N²."
    )


def exercise_b(answer: Any) -> str:
    found = np.column_stack([draws(answer, "b", 3), np.log(np.abs(draws(answer, "sigma")))])
    trial = datasets.las_rosas(2001)
    wild = _weights(trial, row=9, col=1)
    right = _local_posterior(trial, wild, nu=4)
    # Tails a little heavier or lighter than those asked for are as sound.
    if not any(agrees(found, _local_posterior(trial, wild, nu)) for nu in (3, 6)):
        if found[:, 3].std() < right.sd[3] / 3:
            raise Hint(
                "This is far too sure of itself, as if every yield counted in full. Multiply each "
                "log density by its weight, and leave out `observed=`."
            )
        if found[:, 0].std() > 3 * right.sd[0]:
            raise Hint(
                "The yields have hardly been heard. Add the weighted sum, not the mean, with "
                "`pm.Potential`, and do not rescale the weights."
            )
        mistakes = {
            "This is the fit with normal errors. Note its bend, then use `pm.StudentT.dist`.": (
                lambda: _local_posterior(trial, wild, nu=1e6)
            ),
            "This is the curve on the Hilltop. Centre the kernel on `wild`.": (
                lambda: _local_posterior(trial, _weights(trial, row=41, col=7), nu=4)
            ),
        }
        otherwise = (
            "Check that `b` multiplies 1, s and s² − 1 in that order, that the kernel is centred "
            "on `wild` with a bandwidth of 20 m, that `nu` is 4, and that the priors are wide."
        )
        expect_posterior(found, right, mistakes, otherwise)
    lower, upper = np.quantile(found[:, 2], [0.025, 0.975])
    return f"The bend's 95% credible interval runs from {lower:.1f} to {upper:.1f} quintal/ha."


def exercise_c(answer: Any) -> str:
    wanted = "Return the six rates 0, 40, 80, 120, 160 and 200, once each, in your order."
    order = as_numbers(answer, wanted).squeeze()
    if order.shape != (6,) or sorted(order) != sorted(_ORDER):
        raise Hint(wanted)
    found = _false_response(order)
    target = _false_response(np.array(_ORDER)) / 2
    score = f"Its false response is {found:.2f} quintal/ha"
    if found < target:
        return f"{score}, against {2 * target:.2f} for the lesson's order."
    if abs(np.corrcoef(order, np.arange(6))[0, 1]) > 0.8:
        raise Hint(f"{score}. These rates run with the ground or against it. Mix high and low.")
    raise Hint(
        f"{score}, and the aim is under {target:.2f}. Score every order, and take the least."
    )


def _weights(trial: Trial, row: int, col: int) -> np.ndarray:
    xy = trial.data[["x", "y"]].to_numpy()
    centre = xy[(trial.data["row"] == row) & (trial.data["col"] == col)]
    return np.exp(-0.5 * ((xy - centre) ** 2).sum(axis=1) / _BANDWIDTH**2)


def _tilted_gains(trial: Trial, tilts: list[int]) -> np.ndarray:
    """GWR's gain from 100 kg N/ha, with a column for east (0), north (1), both or neither."""
    xy = trial.data[["x", "y"]].to_numpy()
    crop_yield = trial.data["crop_yield"].to_numpy()
    terms = np.vander(trial.data["rate"] / 100, 3, increasing=True)
    gains = []
    for centre in xy:
        offset = (xy - centre) / _BANDWIDTH
        columns = np.column_stack([terms, offset[:, tilts]])
        near = columns.T * np.exp(-0.5 * (offset**2).sum(axis=1))
        beta = np.linalg.solve(near @ columns, near @ crop_yield)
        gains.append(beta[1] + beta[2])
    return np.array(gains)


def _local_posterior(trial: Trial, weights: np.ndarray, nu: float) -> Estimate:
    """The level, slope, bend and log scale, under a weighted likelihood and flat priors."""
    rate = trial.data["rate"].to_numpy()
    near = weights > 1e-6
    s = ((rate - rate.mean()) / rate.std())[near]
    terms = np.column_stack([np.ones_like(s), s, s**2 - 1])
    crop_yield = trial.data["crop_yield"].to_numpy()[near]

    def log_density(theta: np.ndarray) -> float:
        each = stats.t.logpdf(crop_yield, nu, terms @ theta[:3], np.exp(theta[3]))
        return weights[near] @ each + theta[3]

    start = np.array([np.average(crop_yield, weights=weights[near]), 0, 0, 2])
    # `cover` expects unknowns whose SDs are about 1 or less, so work in units of 5 quintal/ha.
    units = np.array([5, 5, 5, 1])
    points, log_proposal = cover(lambda theta: log_density(units * theta), start / units)
    points = units * points
    share = special.softmax(np.array([log_density(theta) for theta in points]) - log_proposal)
    return weighted(points, share)


def _false_response(order: np.ndarray) -> float:
    """Every row of the placebo field is alike, so one row of 18 strips gives the same curves."""
    strip = np.arange(18)
    terms = np.vander(np.tile(order, 3) / 100, 3, increasing=True)
    spreads = []
    for centre in strip:
        near = terms.T * np.exp(-0.5 * ((strip - centre) / 3) ** 2)  # 30 m is three strips
        spreads.append(np.std(terms[:6] @ np.linalg.solve(near @ terms, near @ strip)))
    return float(np.mean(spreads))
