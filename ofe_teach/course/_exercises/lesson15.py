"""Does experimenting pay?"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from ofe_teach.course._exercises import Hint, call, choice, expect
from ofe_teach.design import seasons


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
    return "Forty antithetic farms are twenty observations."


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


def _yield_goal(farm: seasons.Farm, goal: Callable[[np.ndarray], Any]) -> np.ndarray:
    """The rates of nine years, as (year, plot), where ``goal`` turns past harvests into a yield."""
    rates = np.full((9, farm.setting.size), 300.0)
    harvests = []
    for year in range(1, 9):
        harvests.append(farm.harvest(rates[year - 1], year))
        rates[year] = 1.2 * goal(np.array(harvests))
    return rates


def _npv(farm: seasons.Farm, yearly_rates: np.ndarray, discount: float = 0.05) -> float:
    profits = np.array([farm.expected_profit(rates).mean() for rates in yearly_rates])
    return float(profits @ (1 + discount) ** -np.arange(1.0, 9))


def exercise_a(answer: Any) -> str:
    # The plots differ enough for their own rates to matter. No yield reaches 250, so a rule that
    # forgets the top rate still runs.
    setting = seasons.Setting(slope=0.4, plateau=160, tau=0.0005)
    for farm in seasons.draw_farms(2, setting, seed=1):
        rates = _yield_goal(farm, lambda harvests: harvests.mean(axis=0))
        last_year = _yield_goal(farm, lambda harvests: harvests[-1])
        whole_field = _yield_goal(farm, np.mean)
        mistakes = {
            "That uses the last harvest alone. Her goal is the mean of all the years so far.": (
                _npv(farm, last_year[:8])
            ),
            "That gives every plot one rate. Average over the years alone, with `axis=0`.": (
                _npv(farm, whole_field[:8])
            ),
            "Each year is scored with the next year's rates. Record them before the harvest.": (
                _npv(farm, rates[1:])
            ),
            "Later years must count for less. `npv_of` discounts them.": _npv(farm, rates[:8], 0),
        }
        otherwise = (
            "Keep each year's rates and each `farm.harvest(rates, year)`, for years 1 to 8. Then "
            "return `npv_of(farm, yearly_rates)`, for the farm that was passed in."
        )
        expect(call(answer, farm), _npv(farm, rates[:8]), mistakes, otherwise)
    return "Any way of farming that you can write as a loop can be scored like this."


_TENANT = seasons.Farmer(220, intercept=(105, 40), slope=(0.7, 0.2), plateau=(194, 10))


def exercise_b(answer: Any) -> str:
    kinds = (seasons.Farmer, list, seasons.Study)
    is_three = isinstance(answer, tuple | list) and len(answer) == 3
    if not is_three or not all(map(isinstance, answer, kinds)):
        raise Hint("Pass the farmer, the list of farms and the study, as `(farmer, farms, study)`.")
    farmer, farms, study = answer
    for name in ("first_rate", "intercept", "slope", "plateau"):
        if getattr(farmer, name) != getattr(_TENANT, name):
            raise Hint(f"His `{name}` is not as described. Each prior is a mean and an SD.")

    intercepts = np.array([farm.intercept for farm in farms])
    if not np.ptp(intercepts):
        raise Hint("These farms all have one line. Draw them from his priors, with `drawn_from=`.")
    if not any(design.plots for design in study.designs.values()):
        raise Hint("The study has no trial in it. Run `two_designs`.")
    without = [name for name, design in study.designs.items() if design == seasons.Design()]
    if not without:
        raise Hint("The study needs the rival that learns with no trial. Run `two_designs`.")

    # With no trial, the first year's profit follows from the farms and the first rate alone.
    first_year = study.in_year(1)[without[0]].to_numpy()
    right = [farm.expected_profit(farmer.first_rate).mean() for farm in farms]
    hint = "The study was not given this farmer. Pass him as its third argument."
    mistakes = {hint: [farm.expected_profit(300).mean() for farm in farms]}
    expect(first_year, right, mistakes, "Run the study on these farms, with this farmer.")
    if len(farms) < 40:
        raise Hint("So few farms leave too large an error. Draw 60.")
    if not 0.6 < intercepts.std() / farmer.intercept[1] < 1.5:
        raise Hint("These farms come from another farmer's priors. Draw them from his.")
    return "Judge the trial by its gain over no trial, and set that gain beside its error."
