"""Checking the model."""

from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, call, choice, expect
from ofe_teach.course._exercises._posteriors import agrees, draws, fitted_to, in_threes, names
from ofe_teach.course._exercises._reference import Estimate, Reference, mixed_posterior

# Wide enough for other reasonable priors, and for Student-t errors in place of normal ones.
_SHIFT = 1.0
_SPREAD = 1.4


def exercise_1(answer: Any) -> str:
    replicated = np.array([3.0, 9, 4, 7, 1, 5, 2, 2, 6, 0])
    mistakes = {
        "That is a count. Turn it into a share.": 3,
        "That is the other tail: we want replicates at least as large.": 0.7,
        "That is the lower tail: we want replicates at least as large.": 0.8,
        "A tie counts as at least as large.": 0.2,
    }
    otherwise = "Compare the two with `>=`; the mean of True and False values is a share."
    expect(call(answer, replicated, 6.0), 0.3, mistakes, otherwise)
    expect(call(answer, replicated, np.arange(10.0)), 0.5, {}, otherwise)
    return "The lesson does the same for the worst residual."


def exercise_2(answer: Any) -> str:
    pit = np.random.default_rng(1).beta(0.8, 1.3, size=500)
    for level in (0.8, 0.5):
        tail = (1 - level) / 2
        right = np.mean((tail < pit) & (pit < 1 - tail))
        mistakes = {
            "That interval is open at the bottom. Cut off both tails.": np.mean(pit < level),
            "What is left out is shared between the two tails.": np.mean(
                (2 * tail < pit) & (pit < level)
            ),
            "That is the share that the intervals miss.": 1 - right,
            "Give a share between 0 and 1, not a percentage.": 100 * right,
        }
        otherwise = "Each tail holds (1 − level) / 2. Find the share of `pit` between them."
        expect(call(answer, pit, level), right, mistakes, otherwise)
    return "A hump in the PIT histogram shows up here as coverage above the level."


exercise_3 = choice(
    right="d",
    a="What rate did a hidden cell's neighbours along the strip get?",
    b="That asks about new ground, with no yields nearby at any rate. Our ground was in the trial.",
    c="A good k says that LOO was computed accurately, not that it asks your question.",
    d="The model then sees the ground on both sides, but only at other rates.",
)


exercise_4 = choice(
    right="b",
    a="The checks are not votes. Which of them judge the model on yields it has not seen?",
    b="Each cell is fitted mostly by its own yield: a close fit that predicts little.",
    c="Wild yields spoil k in a few cells. Here it is most of them.",
    d="The chains agree. A high k in most cells comes from the model, not from the sampler.",
)


def exercise_a(answer: Any) -> str:
    patches = _patches()
    if not fitted_to(answer, patches["crop_yield"]):
        raise Hint("Fit the yields of all the patches: `az.compare` needs the same data in both.")
    zones = pd.get_dummies(patches["zone"], dtype=float).to_numpy()
    count = zones.shape[1]
    for name in ("slope", "bend"):
        if name in names(answer) and answer["posterior"][name].ndim == 2:
            raise Hint(f"All the zones still share one `{name}`. Give it `dims='zone'`.")
    slope = draws(answer, "slope", count)
    bend = draws(answer, "bend", count)

    def matches(reference: Reference) -> bool:
        # The reader may number the zones in any order.
        return any(
            agrees(
                np.hstack([slope[:, order], bend[:, order]]),
                reference.b[: 2 * count],
                _SHIFT,
                _SPREAD,
            )
            for order in permutations(range(count))
        )

    if not matches(_band_posterior(patches, zones, patches["row"])):
        if matches(_band_posterior(patches, zones, patches["zone"])):
            raise Hint("These curves are too unsure. Keep a level for each band, not each zone.")
        raise Hint(
            "These are not the zones' curves. A patch's mean is its band's level, plus its zone's "
            "slope times s, plus its zone's bend times s² − 1. Keep the priors wide."
        )
    if "log_likelihood" not in answer.children:
        raise Hint("The model is right. To compare it, add `pm.compute_log_likelihood`.")
    return "Now weigh the difference in elpd against its standard error, `dse`."


def exercise_b(answer: Any) -> str:
    patches = _patches()
    seen = patches[patches["rate"] > 0]
    hidden = patches[patches["rate"] == 0]
    if fitted_to(answer, patches["crop_yield"]):
        raise Hint("This fit has seen the unfertilised strips. Refit it without them.")
    if not fitted_to(answer, seen["crop_yield"]):
        raise Hint("Fit every patch whose rate is above zero, and no others.")
    if "predictions" not in answer.children:
        raise Hint(
            "There are no predictions here. Call `pm.sample_posterior_predictive` with "
            "`predictions=True` and `extend_inferencedata=True`."
        )
    draws(answer, "slope")
    if "crop_yield" not in answer["predictions"]:
        raise Hint("Name the yields `crop_yield`, as `band_model` does, and predict them.")
    predicted = answer["predictions"]["crop_yield"].transpose("chain", "draw", ...).to_numpy()
    predicted = predicted.reshape(-1, predicted[0, 0].size)
    if predicted.shape[1] != len(hidden):
        raise Hint(
            f"These are predictions for {predicted.shape[1]} patches, and {len(hidden)} were "
            "hidden. Predict inside a model built on the hidden patches."
        )

    reference = _band_posterior(seen, np.ones((len(seen), 1)), seen["row"])
    terms = _terms(hidden, np.ones((len(hidden), 1)), hidden["row"])
    mean = reference.combination(terms.mean(axis=0))
    noise = reference.parameters.mean[0] / np.sqrt(len(hidden))
    right = Estimate(mean.mean, np.hypot(mean.sd, noise))
    if not agrees(predicted.mean(axis=1), right, _SHIFT, _SPREAD):
        raise Hint(
            "These are not the band model's predictions at a rate of zero. Keep its wide priors, "
            "and the column `s` as it was worked out for the whole trial."
        )
    return "The model had to reach beyond the rates that it saw. See how its errors differ by zone."


exercise_c = choice(
    right="c",
    a="The model would see other strips of that very field, in that very season.",
    b="The model would learn the hidden trial's season from the other farms. Who has "
    "harvested next season's trials?",
    c="The model then knows the farm from its other years, and nothing of the season.",
    d="That tests advice to a farm that has just joined, in a season already seen.",
)


def _patches() -> pd.DataFrame:
    patches = in_threes(datasets.las_rosas_paper_grid())
    return patches.assign(s=stats.zscore(patches["rate"].to_numpy()))


def _terms(patches: pd.DataFrame, curves: np.ndarray, levels: pd.Series) -> np.ndarray:
    """Slopes, then bends, for each column of ``curves``; then a level for each group."""
    s = patches[["s"]].to_numpy()
    return np.hstack([curves * s, curves * (s**2 - 1), pd.get_dummies(levels, dtype=float)])


def _band_posterior(patches: pd.DataFrame, curves: np.ndarray, levels: pd.Series) -> Reference:
    counts = [curves.shape[1], curves.shape[1], levels.nunique()]
    mean, sd = np.repeat([0, 0, 75], counts), np.repeat([5, 2, 30], counts)
    terms, noise = _terms(patches, curves, levels), [(np.ones(len(patches)), 20)]
    return mixed_posterior(patches["crop_yield"], terms, mean, sd, noise)
