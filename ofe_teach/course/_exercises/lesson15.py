"""Does experimenting pay?"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ofe_teach.course._exercises import call, choice, expect


def exercise_1(answer: Any) -> str:
    for plateau, sigma_v in [(194.0, 20.0), (170.0, 8.0)]:
        join, margin = (plateau - 105) / 0.7, -sigma_v * ndtri(0.45 / (4.5 * 0.7))
        mistakes = {
            "That is the join point of an average year. Allow for the good years.": join,
            "Wrong tail: the plateau should lie above the line in one year out of seven, not "
            "below it.": join - margin / 0.7,
            "The margin is in bushels. Divide it by the slope too.": join + margin,
            "That is the yield to aim for. Which rate gives it?": plateau + margin,
        }
        otherwise = "Find the yield that the plateau exceeds with chance 1/7, then its rate."
        expect(call(answer, plateau, sigma_v), join + margin / 0.7, mistakes, otherwise)
    return "The more the weather varies, the more it pays to fertilise for a good year."


def exercise_2(answer: Any) -> str:
    profits, years = np.array([-40.0, 10, 25, 30]), np.arange(1, 5)
    for discount in (0.05, 0.2):
        present = profits / (1 + discount) ** years
        mistakes = {
            "The first harvest is a year away, so `t` starts at 1.": present.sum() * (1 + discount),
            "Divide by `1 + discount` each year; multiplying by `1 - discount` is not the same.": (
                profits @ (1 - discount) ** years
            ),
            "Those are the years' present values. Add them up.": present,
            "Later years must count for less.": profits.sum(),
        }
        otherwise = "Divide the profit of year t by `(1 + discount) ** t`, and add."
        expect(call(answer, profits, discount), present.sum(), mistakes, otherwise)
    return "A trial costs now and pays later, so discounting counts against it."


def exercise_3(answer: Any) -> str:
    differences = np.array([12.0, -3, 7, 9, -6, 1, 15, 4, 2, 20])
    pairs = differences.reshape(-1, 2).mean(axis=1)
    mistakes = {
        "That treats twins as independent farms. Average each pair first.": (
            differences.std(ddof=1) / np.sqrt(10)
        ),
        "Nearly: use the sample SD, with `ddof=1`.": pairs.std() / np.sqrt(5),
        "Divide by the root of the number of pairs, not of farms.": pairs.std(ddof=1) / np.sqrt(10),
        "That is the SD of one pair. The error of a mean is smaller.": pairs.std(ddof=1),
    }
    otherwise = "`differences.reshape(-1, 2)` has one row for each pair."
    expect(call(answer, differences), pairs.std(ddof=1) / np.sqrt(5), mistakes, otherwise)
    return "Thirty antithetic farms are fifteen observations."


exercise_4 = choice(
    right="d",
    a="The essay's large gain comes from leaving a rate of 300, and this grower is not "
    "there. The essay never simulated a good first guess.",
    b="That design won for a farmer whose usual rate was so wasteful that almost any trial "
    "plot earned more. For this grower, trial plots cost money.",
    c="Our farms had the very model that the farmer assumed, and one guess at the "
    "uncertainty. That is too little to settle it for every field.",
    d="What a trial is worth depends on what would have been done without it, and on how "
    "wrong that might be.",
)
