"""From posterior to prescription."""

from typing import Any

import numpy as np

from ofe_teach.course._check import Hint
from ofe_teach.course._exercises import call, choose, expect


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
    return "Next we count the cost of the nitrogen, which only lowers `b1`."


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


def exercise_3(answer: Any) -> str:
    replies = {
        "a": "The same yields chose the rates and scored them, so every lucky plot counts as a "
        "success. A field with no response at all would show a gain.",
        "b": "Smaller patches have noisier means, and more noise gives more luck to select. "
        "The claim would grow, and the real gain need not.",
        "c": "Luck in the strips that chose the rates does not carry over to the others. "
        "Another season would be a sterner test still.",
        "d": "Zero is as unproved as 25. The claim is too high by an amount that is not known.",
    }
    return choose(answer, "c", replies)


def exercise_4(answer: Any) -> str:
    replies = {
        "a": "That chance is of any gain at all, before the fee, in a season that was already "
        "over. How large was the gain, and did a plan keep it in another year?",
        "b": "The fee is above what the map was expected to gain even in its own season, and the "
        "one test in another season found no gain to rely on.",
        "c": "Those dollars are the gain over no nitrogen, and a uniform rate earns part of them "
        "without a fee. Compare the plan with the best alternative.",
        "d": "Two seasons of one field cannot show that, and at other prices or on other ground "
        "the sum comes out differently.",
    }
    return choose(answer, "b", replies)
