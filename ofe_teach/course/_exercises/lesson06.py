"""From posterior to prescription."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, call, choice, expect
from ofe_teach.course._exercises._posteriors import draws, expect_posterior, fitted_to, names
from ofe_teach.course._exercises._reference import Estimate, mixed_posterior

# The curves differ most at a low rate, where no strip holds them together.
_JUDGED_RATES = (10, 50, 120)


def exercise_1(answer: Any) -> str:
    top = 120.0
    ends = "Compare the yields at 0 and at `top`."
    trough = "With `b2 > 0` the turning point is the lowest yield, not the highest. " + ends
    # Each curve's b1 and b2, its best rate, and the wrong rates that have a hint of their own.
    cases: list[tuple[float, float, float, dict[str, float]]] = [
        (0.16, -0.001, 80, {"The slope is `b1 + 2 * b2 * rate`. Mind the 2.": 120}),
        (0.4, -0.001, top, {"That peak is beyond the highest rate that was tested.": 200}),
        (-0.04, -0.001, 0, {"That peak is at a negative rate, which nobody can apply.": -20}),
        (-0.04, 0.001, top, {trough: 20}),
        (-0.2, 0.001, 0, {trough: 100, "This curve bends up, but ends lower. " + ends: top}),
        (0.05, 0.0, top, {}),
        (-0.05, 0.0, 0, {"This line falls. " + ends: top}),
    ]
    for b1, b2, right, mistakes in cases:
        otherwise = "The best is an end of the range, or a peak that lies between the ends."
        try:
            expect(call(answer, b1, b2, top), right, mistakes, otherwise)
        except Hint as hint:
            raise Hint(f"For b1 = {b1:g}, b2 = {b2:g} and top = {top:g}: {hint}") from None
    return "For the most profit, first subtract `input_price / crop_price` from `b1`."


def exercise_2(answer: Any) -> str:
    rng = np.random.default_rng(1)
    gains = rng.normal(5, 3, (400, 1)) + rng.normal(0, 8, (400, 30))
    ends = [0.025, 0.975]
    mistakes = {
        "That pools all cells and draws, so it describes one cell picked at random. "
        "Average over the cells first.": np.quantile(gains, ends),
        "That averages over the draws, which throws the uncertainty away. "
        "Average over the cells, which are axis 1.": np.quantile(gains.mean(axis=0), ends),
        "That averages the cells' own intervals, as if every cell had its worst case in the "
        "same draw. Average first.": np.quantile(gains, ends, axis=0).mean(axis=1),
        "That is a 90% interval.": np.quantile(gains.mean(axis=1), [0.05, 0.95]),
    }
    otherwise = "Find the field's average in each draw, then its 2.5% and 97.5% quantiles."
    expect(call(answer, gains), np.quantile(gains.mean(axis=1), ends), mistakes, otherwise)
    return "Work out the quantity in each draw and summarise last, and correlations come for free."


exercise_3 = choice(
    right="c",
    a="The same yields chose the rates and scored them, so every lucky plot counts as a "
    "success. A field with no response at all would show a gain.",
    b="Smaller patches have noisier means, and more noise gives more luck to select. "
    "The claim would grow, and the real gain need not.",
    c="Luck in the strips that chose the rates does not carry over to the others. "
    "Another season would be a sterner test still.",
    d="Zero is as unproved as 25. The claim is too high by an amount that is not known.",
)


exercise_4 = choice(
    right="b",
    a="That chance is of any gain at all, before the fee, in a season that was already "
    "over. How large was the gain, and did a plan keep it in another year?",
    b="The fee is above what the map was expected to gain even in its own season, and the "
    "one test in another season found no gain to rely on.",
    c="Those dollars are the gain over no nitrogen, and a uniform rate earns part of them "
    "without a fee. Compare the plan with the best alternative.",
    d="Two seasons of one field cannot show that, and at other prices or on other ground "
    "the sum comes out differently.",
)


def exercise_a(answer: Any) -> str:
    cells = datasets.las_rosas(2001).data
    pieces = cells.groupby(["zone", "block", "rate"], as_index=False)["crop_yield"].mean()
    if not fitted_to(answer, pieces["crop_yield"]):
        raise Hint(f"Fit the {len(pieces)} mean yields in `pieces`, as they are.")
    gains, rates = _gains(answer, list(pieces["zone"].cat.categories))

    def reference(*powers: float, blocks: bool = True) -> Callable[[], Estimate]:
        return lambda: _expected_gains(pieces, rates, powers, blocks)

    mistakes = {
        "These are still the quadratic's gains. Use the new curve in the likelihood and in "
        "`gain`.": reference(1, 2),
        "This curve has a square root alone, so it cannot level off. Keep a second term, "
        "`b2 * n`.": reference(0.5),
        "The curve is right, but the differences between blocks have gone into the noise. Keep "
        "a level for each block of each zone.": reference(0.5, 1, blocks=False),
    }
    otherwise = (
        "These are not the gains of a square-root curve for each zone. Check that the likelihood "
        "and `gain` use the same curve, that `gain` leaves out the level, and that the priors "
        "are wide."
    )
    right = reference(0.5, 1)()
    expect_posterior(gains, right, mistakes, otherwise, shift=0.75, spread=1.35)
    return "Now set its rates and its worth beside the quadratic's. Which has moved more?"


def _gains(answer: Any, zones: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Draws of every zone's gain at the rates nearest to those judged, and those rates."""
    gain = answer["posterior"]["gain"] if "gain" in names(answer) else None
    if gain is None or set(gain.dims) != {"chain", "draw", "zone", "rate"}:
        raise Hint('Keep `pm.Deterministic("gain", ..., dims=("zone", "rate"))` in the model.')
    if set(gain["zone"].to_numpy()) != set(zones):
        raise Hint("Keep the lesson's `coords`, so that each zone has its name.")
    gain = gain.sel(zone=zones).sel(rate=list(_JUDGED_RATES), method="nearest")
    gain = gain.transpose("chain", "draw", "zone", "rate")
    part = xr.DataTree.from_dict({"posterior": gain.to_dataset()})
    size = len(zones) * len(_JUDGED_RATES)
    return draws(part, "gain", size), gain["rate"].to_numpy()


def _expected_gains(
    pieces: pd.DataFrame, rates: np.ndarray, powers: tuple[float, ...], blocks: bool
) -> Estimate:
    """The posterior of those gains, if each zone's curve is a sum of these powers of the rate."""
    zone = pd.get_dummies(pieces["zone"]).to_numpy(float)
    groups = pieces.groupby(["zone", "block"] if blocks else ["zone"]).ngroup()
    levels = pd.get_dummies(groups).to_numpy(float)
    curve = (pieces[["rate"]].to_numpy() / 100) ** np.array(powers)
    curves = (zone[:, :, None] * curve[:, None, :]).reshape(len(pieces), -1)
    counts = [levels.shape[1], curves.shape[1]]
    posterior = mixed_posterior(
        pieces["crop_yield"],
        np.hstack([levels, curves]),
        b_mean=np.repeat([80, 0], counts),
        b_sd=np.repeat([30, 20], counts),
        parts=[(np.eye(len(pieces)), 5)],
    )
    weights = np.kron(np.eye(zone.shape[1]), (rates[:, None] / 100) ** np.array(powers))
    return posterior.combination(np.pad(weights, [(0, 0), (counts[0], 0)]))


def exercise_b(answer: Any) -> str:
    rng = np.random.default_rng(1)
    profits = rng.normal([0, 4, 6, 5, 1], [1, 2, 4, 6, 9], (400, 5))
    knowing = profits.max(axis=1).mean()
    mistakes = {
        "That is the whole profit of a farmer who knows the truth. Take away what the best "
        "choice earns without knowing it.": knowing,
        "That is zero because both farmers choose alike. The one who knows the truth chooses "
        "afresh in each draw; the other must keep to one column.": 0.0,
        "The farmer who does not know still takes the best column, not an average one.": knowing
        - profits.mean(),
        "The sign is reversed: knowing can never hurt.": profits.mean(axis=0).max() - knowing,
    }
    otherwise = "One farmer picks the best in each row. The other picks the best column mean."
    expect(call(answer, profits), knowing - profits.mean(axis=0).max(), mistakes, otherwise)
    return "This is the expected value of perfect information. No trial can be worth more."


exercise_c = choice(
    right="d",
    a="That advantage is over a uniform rate. Is a uniform rate the best that this "
    "farmer can do without the contractor?",
    b="Most of that profit can be had without a map. The fee buys only what the map adds to "
    "the best thing that the farmer could do for nothing.",
    c="An interval that includes zero is no reason to refuse: a choice goes by expected "
    "profit. What, exactly, would the fee buy?",
    d="The fee buys only what the map adds to the best free alternative, and over two "
    "lines of pegs that is well under a dollar.",
)
