"""Many farms."""

from typing import Any

import numpy as np
import xarray as xr

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, as_numbers, call
from ofe_teach.course._exercises._posteriors import agrees, draws, fitted_to, names
from ofe_teach.course._exercises._reference import Estimate, mixed_posterior, same

_DRAWS = 40_000  # Enough to measure an SD to within 1%.
_BUDGET = 12_000
# Four years say little about their SD, so the width of the posterior follows the reader's prior.
_PRIOR_SCALES = (1.5, 4.0, 12.0)


def exercise_a(answer: Any) -> str:
    # A stream of its own: with the reader's seed, their effects would repeat these means.
    rng = np.random.default_rng(1).spawn(1)[0]
    mean = rng.normal(5, 2, _DRAWS)
    year_sd = rng.uniform(3, 5, _DRAWS)
    trial_sd = rng.uniform(5, 7, _DRAWS)
    columns = {"Intercept": mean, "1|year_sigma": year_sd, "1|trial_sigma": trial_sd}
    posterior = xr.Dataset({name: ("sample", values) for name, values in columns.items()})
    doubt = mean.var()
    year = np.mean(year_sd**2)
    trial = np.mean(trial_sd**2)

    for fields, years in [(4, 1), (2, 3), (1, 9)]:
        gains = as_numbers(call(answer, posterior, fields, years), "Return an array of numbers.")
        if gains.shape != mean.shape:
            raise Hint(f"Return one value for each draw, and not an array of shape {gains.shape}.")
        if not abs(gains.mean() - mean.mean()) < 0.2:
            raise Hint("The gains should average out at the network's mean, `Intercept`.")
        count = fields * years
        if _has_variance(gains, doubt + year / years + trial / count):
            continue
        mistakes = {
            "The fields of one year share that year's effect. Draw it once for them all.": (
                doubt + (year + trial) / count
            ),
            "The mean of n effects has their SD divided by the square root of n, and not by n.": (
                doubt + year / years**2 + trial / count**2
            ),
            "Use each draw's own `Intercept`: the network's mean is uncertain too.": (
                year / years + trial / count
            ),
            "Every field in every year is a new trial, so there are `fields * years` of them.": (
                doubt + year / years + trial / fields
            ),
        }
        for hint, variance in mistakes.items():
            if _has_variance(gains, variance):
                raise Hint(hint)
        raise Hint(
            f"The spread is wrong for {fields} field(s) in {years} year(s). To each draw's mean, "
            "add the average of the years' effects and the average of all the trials' effects."
        )
    return "Now compare `farm_gain(draws, 10, 1).std()` with `farm_gain(draws, 1, 10).std()`."


def exercise_b(answer: Any) -> str:
    wanted = "Return two whole numbers, each 1 or more: the farms, then the pairs on each."
    design = as_numbers(answer, wanted)
    if design.shape != (2,) or not np.all((design >= 1) & (design % 1 == 0)):
        raise Hint(wanted)
    farms, pairs = design
    if (cost := farms * _farm_cost(pairs)) > _BUDGET:
        raise Hint(f"That costs {cost:,.0f} dollars. Each farm costs 600, plus 100 for each pair.")

    sizes = np.arange(1, 100)
    errors = _error(_BUDGET // _farm_cost(sizes), sizes)
    error = _error(farms, pairs)
    if error < 1.02 * errors.min():
        return f"The season's mean gain will have an error of {error:.2f} bu/ac."
    if cost + _farm_cost(pairs) <= _BUDGET:
        advice = "There is money left for another farm."
    elif pairs < sizes[errors.argmin()]:
        advice = "Too much goes on visits. The pairs' noise is divided by the number of all pairs."
    else:
        advice = "Try other numbers of pairs. Only more farms can average out the fields."
    raise Hint(f"That has an error of {error:.2f} bu/ac, and another design does better. {advice}")


def exercise_c(answer: Any) -> str:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise Hint("Return two things, `(idata, next_field)`: the fit, and then an array of draws.")
    idata, next_field = answer
    pairs = datasets.soybean_row_spacing().data
    if not fitted_to(idata, pairs["gain"]):
        raise Hint(f"Fit the model to the `gain` of all {len(pairs)} pairs in `soybeans.data`.")
    trial_name = _named(
        idata,
        ["1|trial_sigma", "1|year:trial_sigma", "sigma_trial"],
        "The pairs of one trial share a field, so the largest trial now has far too much say. "
        "Give each trial a random effect.",
    )
    year_name = _named(
        idata,
        ["1|year_sigma", "sigma_year"],
        "The farmer asks about a new season, and the trials of one year share their weather. "
        "Give each year a random effect.",
    )
    mean = draws(idata, "Intercept" if "Intercept" in names(idata) else "mean")
    trial_sd = draws(idata, trial_name)
    year_sd = draws(idata, year_name)

    def reference(scale: float) -> Estimate:
        parts = [(same(pairs[level]), scale) for level in ("year", "trial")]
        parts.append((np.eye(len(pairs)), 5.0))
        right = mixed_posterior(pairs["gain"], np.ones(len(pairs)), 0, 10, parts)
        return right.b.beside(right.parameters[1])

    found = np.column_stack([mean, trial_sd])
    if not any(agrees(found, reference(scale), 0.75, 1.4) for scale in _PRIOR_SCALES):
        raise Hint(
            "The mean, or the SD between trials, is not what the pairs say. Does each pair get "
            "both its trial's effect and its year's, and do the priors allow a few bushels?"
        )

    gains = as_numbers(next_field, "`next_field` should be an array of draws.").ravel()
    _expect_new_field(gains, mean, year_sd, trial_sd)
    lower, upper = np.quantile(gains, [0.025, 0.975])
    return (
        f"The network's mean is {mean.mean():.1f} bu/ac, and the next field's 95% interval runs "
        f"from {lower:.1f} to {upper:.1f}. What will you tell the farmer?"
    )


def _expect_new_field(
    gains: np.ndarray, mean: np.ndarray, year_sd: np.ndarray, trial_sd: np.ndarray
) -> None:
    """Hold the forecast to the reader's own posterior."""
    if gains.size < 1000 or not np.isfinite(gains).all():
        raise Hint("`next_field` should hold a gain for each draw, and at least 1,000 of them.")
    if abs(gains.mean() - mean.mean()) > 0.2 * gains.std():
        raise Hint("`next_field` should be in bushels, and centred on the network's mean.")

    # A rare, huge SD between years would sway a variance, so this compares typical distances.
    rng = np.random.default_rng(1)
    year, trial = rng.normal(size=(2, 20, len(mean)))
    right = _typical_distance(mean + year * year_sd + trial * trial_sd)
    found = _typical_distance(gains)
    if found > 1.1 * right:
        raise Hint("That is too wide. The farmer is paid for the true gain: add no pair's noise.")
    if found < 1.1 * _typical_distance(mean):
        raise Hint("That is the network's mean. A new field in a new year has two effects more.")
    if found < 0.94 * right:
        raise Hint("That is too narrow. Next year is new, and so is the field: draw both effects.")


def _typical_distance(values: np.ndarray) -> float:
    return float(np.abs(values - values.mean()).mean())


def _has_variance(values: np.ndarray, variance: float) -> bool:
    return bool(abs(values.std() / np.sqrt(variance) - 1) < 0.025)


def _farm_cost(pairs: Any) -> Any:
    return 600 + 100 * pairs


def _error(farms: Any, pairs: Any) -> Any:
    return np.sqrt((3**2 + 9**2 / pairs) / farms)


def _named(idata: Any, choices: list[str], otherwise: str) -> str:
    """The first of these names that the posterior has: Bambi's, or the one asked for in PyMC."""
    for name in choices:
        if name in names(idata):
            return name
    raise Hint(otherwise)
