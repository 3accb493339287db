"""Start here."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ofe_teach import sampling, simulate, svc
from ofe_teach.course._exercises import call, choice, expect

_ENDS = [0.025, 0.975]


def exercise_1(answer: Any) -> str:
    mistakes = {
        "That is the income from the crop. Take off the cost of the nitrogen.": 7 * 60,
        "The nitrogen is a cost: subtract it.": 7 * 60 + 0.5 * 80,
        "The prices are swapped: `crop_price` goes with the yield.": 0.5 * 60 - 7 * 80,
    }
    otherwise = "Each of the two quantities is multiplied by its own price."
    expect(call(answer, 60.0, 80.0, 7.0, 0.5), 7 * 60 - 0.5 * 80, mistakes, otherwise)
    expect(call(answer, 95.0, 30.0, 6.0, 1.5), 6 * 95 - 1.5 * 30, {}, otherwise)
    return "Every map of rates in this course comes from making this number large."


def exercise_2(answer: Any) -> str:
    mistakes = {
        "That is the cost in dollars. How many quintals must be sold to cover it?": 60 * 0.5,
        "That is for one kilogram. The farmer adds `extra_rate` of them.": 0.5 / 8,
        "The prices are upside down: dear nitrogen should need more crop.": 60 * 8 / 0.5,
    }
    otherwise = "Find the cost of the extra nitrogen, then the quintals that sell for that much."
    expect(call(answer, 60.0, 8.0, 0.5), 60 * 0.5 / 8, mistakes, otherwise)
    expect(call(answer, 25.0, 5.0, 1.2), 25 * 1.2 / 5, {}, otherwise)
    return "Only the ratio of the two prices matters to the choice of rate."


exercise_3 = choice(
    right="c",
    a="The interval is wide in kilograms. What does the regret say that this costs?",
    b="The top of the interval is as likely to be wrong as the bottom, and nitrogen that "
    "the crop does not use is paid for all the same.",
    c="A wide interval with a small regret means a flat profit curve: many rates are "
    "nearly as good as the best.",
    d="The regret is the most that perfect knowledge could earn here. Compare it with the "
    "cost of the tests.",
)


def exercise_a(answer: Any) -> str:
    for result, without, with_rate, cost in _tries(answer):
        extra = with_rate - without - cost
        mistakes = {
            "That is the chance that the yield rises at all. The gain must also cover the cost "
            "of the nitrogen.": (with_rate > without).mean(axis=0),
            "Much of that crop would have grown anyway. Take off the yield at a rate of 0.": (
                (with_rate > cost).mean(axis=0)
            ),
            "You averaged the draws first, which leaves only yes or no. Compare in each draw, "
            "and average last.": extra.mean(axis=0) > 0,
            "That is the average profit. Count the draws in which it is above zero.": (
                extra.mean(axis=0)
            ),
            "That is one number for the field. Average over `chain` and `draw` only.": (
                (extra > 0).mean()
            ),
            "Give a share from 0 to 1, not a percentage.": 100 * (extra > 0).mean(axis=0),
        }
        otherwise = (
            "In each draw, ask whether the gain in yield sells for more than the nitrogen costs. "
            "Then average over `chain` and `draw`."
        )
        expect(result, (extra > 0).mean(axis=0), mistakes, otherwise)
    return "Any question about the field can be answered so: ask it of every draw, and count."


def exercise_b(answer: Any) -> str:
    for result, without, with_rate, cost in _tries(answer):
        extra = with_rate - without - cost
        right = np.quantile(extra.mean(axis=1), _ENDS)
        mistakes = {
            "That is the spread of single cells, which is too wide. Average over `cell` in each "
            "draw first.": np.quantile(extra, _ENDS),
            "You averaged the draws, so that shows how cells differ, and not how unsure we are. "
            "Average over `cell`.": np.quantile(extra.mean(axis=0), _ENDS),
            "The cells are not all unlucky in the same draw. Average over `cell` first, and take "
            "the interval last.": np.quantile(extra, _ENDS, axis=0).mean(axis=1),
            "That is the extra income. Take off the cost of the nitrogen.": right + cost,
            "That is the whole profit. Measure it against a rate of 0, in the same draw.": (
                np.quantile(with_rate.mean(axis=1) - cost, _ENDS)
            ),
        }
        otherwise = "Find the field's average extra profit in each draw, then its two quantiles."
        expect(result, right, mistakes, otherwise)
    return "Try it on this lesson's `fit`, at 60 kg/ha. Does the interval include zero?"


def _made_up_fit() -> svc.Fit:
    """A small fit with invented draws, so that the judge neither samples nor needs the data."""
    trial = simulate.svc_trial(4, 6)
    rng = np.random.default_rng(1)
    cells = rng.normal([80, 0.1, -0.0005], [10, 0.03, 0.0001], (len(trial.data), 3))
    beta = cells + rng.normal(0, [2, 0.04, 0.0001], (4, 50, *cells.shape))
    coords = {"chain": range(4), "draw": range(50), "cell": trial.data.index.to_numpy()}
    posterior = xr.Dataset({"beta": ([*coords, "coefficient"], beta)}, coords)
    return svc.Fit(
        trial,
        xr.DataTree.from_dict({"posterior": posterior}),
        spatial=False,
        errors="normal",
        priors=svc.make_priors(trial, "scaled"),
        convergence=sampling.Convergence(r_hat=1.0, ess=np.inf, divergences=0),
    )


def _tries(answer: Any) -> Iterator[tuple[Any, np.ndarray, np.ndarray, float]]:
    """The reader's result, income without and with nitrogen as (draw, cell), and its cost."""
    fit = _made_up_fit()
    for rate, crop_price, input_price in [(50.0, 7.0, 0.5), (80.0, 5.0, 0.3)]:
        income = crop_price * fit.expected_yield([0, rate]).to_numpy()
        without, with_rate = np.moveaxis(np.concatenate(income), -1, 0)
        result = call(answer, fit, rate, crop_price, input_price)
        yield result, without, with_rate, input_price * rate
