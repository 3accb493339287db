"""From a trial and two prices to a verdict: a map, one new rate, or the usual rate."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ofe_teach import prescription
from ofe_teach._checks import positive
from ofe_teach._lattice import describe, find_steps
from ofe_teach._messages import hushed
from ofe_teach._tried import describe_strays
from ofe_teach.fields import Trial
from ofe_teach.own_field import _report, _vetting
from ofe_teach.own_field._fit import Fit, fit
from ofe_teach.own_field._layout import find_bands, rates_tried, without_strays
from ofe_teach.own_field._money import Prices, interval, with_allowance
from ofe_teach.own_field._site import on_lattice

_MOST_RATES = 500
_LIKELY_BILL = 0.005, 0.6  # The input's cost, as a share of the crop's value.
_TRIFLE = 0.01  # of the input's cost. A map must beat one rate by more, even if it has no fee.
_ESTIMATES = ["rate_lower", "rate_upper", "expected_yield", "expected_profit", "regret"]


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """What ``advise`` returns. Money is for a unit of area, as the yields and rates are.

    Attributes
    ----------
    verdict
        ``"variable"`` (use the map), ``"uniform"`` (change to one new rate) or ``"usual"`` (change
        nothing).
    plan
        The rates that the verdict chose, with the columns of ``prescription.optimal_rates``. For
        one rate, the interval is that of the best single rate. If the trial cannot be trusted,
        all but ``rate`` are blank.
    gain
        Of the plan over the usual rate, after any fee: ``"mean"``, ``"lower"`` and ``"upper"``
        (95%). The interval is the posterior's, widened by an SD of 15% of the gain for the model's
        own error.
    checks
        A row for each check that could be made: what was ``found`` and ``needed``, whether it
        ``passed``, whether it is ``for`` any advice or only for a map, and the ``remedy``.
    doubts
        Sentences on what else the farmer should know.
    by_rate
        For each band of like rates: its mean ``rate`` and ``crop_yield``, its ``cells`` and
        separate ``plots``, and, if there is a fit, the mean ``residual`` of its hidden cells, with
        an ``se``.
    trial
        The cells that were judged. Those with a stray rate have no yield here.
    usual_rate, map_fee
        As they were given, or chosen.
    fit
        From ``own_field.fit``. None if no curve could be fitted; then the next three are None too.
    curve
        By uniform rate: the field's mean ``yield``, and the ``gain`` over the usual rate, with 95%
        intervals such as ``gain_lower`` to ``gain_upper``.
    options
        The gain of the best ``"uniform"`` rate, of the ``"variable"`` plan, and of the
        ``"variable over uniform"``, after any fee and whatever the checks found.
    hidden
        For each cell with a yield, what fits that did not see its strip ``predicted``, with a 90%
        interval from ``lower`` to ``upper``. ``one_curve`` is the prediction if the field shares
        one response, and ``own_curves`` if it varies.
    """

    verdict: Literal["variable", "uniform", "usual"]
    plan: pd.DataFrame
    gain: pd.Series
    checks: pd.DataFrame
    doubts: tuple[str, ...]
    by_rate: pd.DataFrame
    trial: Trial
    usual_rate: float
    map_fee: float
    fit: Fit | None = None
    curve: pd.DataFrame | None = None
    options: pd.DataFrame | None = None
    hidden: pd.DataFrame | None = None

    @property
    def trusted(self) -> bool:
        """True if the trial passed every check that any advice needs."""
        return bool(self.checks["passed"][self.checks["for"] == "any advice"].all())

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why the trial cannot be trusted or, if it can, why it does not support a map."""
        deciding = self.checks["for"] == ("a map" if self.trusted else "any advice")
        failed = self.checks["remedy"][deciding & ~self.checks["passed"]]
        return (*self.trial.confounded, *failed)

    def __repr__(self) -> str:
        lines = [f"{self.trial.label}: {_report.headline(self)}"]
        if self.verdict != "usual":
            lines.append(_report.worth(self))
        return "\n".join([*lines, *(f"- {line}" for line in (*self.reasons, *self.doubts))])

    def report(
        self, path: str | os.PathLike[str], *, currency: str = "", overwrite: bool = False
    ) -> Path:
        """Save one self-contained web page for the farmer, and return its path.

        Parameters
        ----------
        path
            It must end in ``.html`` or ``.htm``.
        currency
            Labels the money, as in "dollars".
        overwrite
            Replace an existing file.
        """
        return _report.write(self, path, currency, overwrite)


def advise(
    trial: Trial | Fit,
    crop_price: float,
    input_price: float,
    usual_rate: float | None = None,
    map_fee: float = 0.0,
    *,
    rate_step: float | None = None,
    seed: int = 1,
) -> Advice:
    """Fit a trial, check the fit on hidden strips, and say what to apply next year.

    A trial that cannot answer gets the verdict ``"usual"``, and its reasons. ``docs/own-field.md``
    lists the checks, and the rule for each verdict.

    Parameters
    ----------
    trial
        Cleaned points or cells, as for ``own_field.fit``. To try other prices without fitting
        again, pass ``advice.fit``.
    crop_price, input_price
        For one unit of yield and of rate, which must both be for the same unit of area.
    usual_rate
        What would be applied without the trial. By default, the trial's commonest rate.
    map_fee
        The extra cost, for a unit of area, of spreading from a map.
    rate_step
        Rates are advised in multiples of this, of which 3 to 500 must lie in the tested range. By
        default, a round fortieth of that range or less.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> strips = simulate.svc_trial(20, 3, rates=[0, 80, 160])
    >>> advice = advise(strips, crop_price=6.85, input_price=0.4348, usual_rate=80)
    >>> advice.verdict, advice.reasons[0][:28]
    ('usual', 'The rates are not replicated')
    """
    prices = Prices(positive(crop_price, "crop_price"), positive(input_price, "input_price"))
    map_fee = positive(map_fee, "map_fee", or_zero=True)
    if usual_rate is not None:
        usual_rate = positive(usual_rate, "usual_rate", or_zero=True)
    if rate_step is not None:
        positive(rate_step, "rate_step")
    given = trial if isinstance(trial, Fit) else None
    cells = on_lattice(trial._solutions[0].site.given if isinstance(trial, Fit) else trial)
    trial = without_strays(cells)
    seen = trial.data.dropna(subset=["crop_yield", "rate"])

    doubts = [*trial.doubts, *describe_strays(cells.data), *_doubts_of_input(trial, prices)]
    if usual_rate is None:
        usual_rate = _commonest(seen["rate"].to_numpy())
        doubts.append(f"No usual rate was given, so the commonest, {usual_rate:g}, stands for it.")
    by_rate = rates_tried(seen)
    usable = find_steps(trial.data) is not None and trial.data["crop_yield"].nunique() > 1
    found = {"cells": trial.data["crop_yield"].count() * usable} | _vetting.count_rates(by_rate)
    can_fit = _vetting.tabulate(found)["passed"].all()
    found["confounded"] = len(trial.confounded)

    plan = trial.data[["x", "y", "row", "col"]].assign(rate=usual_rate)
    plan[_ESTIMATES] = np.nan
    plan.attrs = {"crop_price": prices.crop, "input_price": prices.input} | describe(trial)
    checks = _vetting.tabulate(found)
    nothing = interval(np.zeros(1))
    stay = Advice("usual", plan, nothing, checks, (*doubts,), by_rate, trial, usual_rate, map_fee)
    if not can_fit:
        return _without_false_gaps(stay)
    rates = _candidates(seen["rate"], rate_step)
    with hushed():  # A fit that fails is reported among the checks.
        advice = _decide(stay, given or fit(cells, seed=seed), prices, rates, found)
    return _without_false_gaps(advice)


def _without_false_gaps(advice: Advice) -> Advice:
    """A lattice made from points covers all the crop, so ``write`` need not warn of its bays."""
    if "points" in advice.trial.data:
        advice.plan.attrs["gaps"] = 0
    return advice


def _decide(
    stay: Advice, fitted: Fit, prices: Prices, rates: np.ndarray, found: dict[str, float]
) -> Advice:
    """Weigh the best uniform rate and the map against staying with the usual rate."""
    mean_yield = np.column_stack([fitted._yields(r).mean(axis=1, dtype=float) for r in rates])
    uniform_profit = prices.crop * mean_yield - prices.input * rates
    best = uniform_profit.mean(axis=0).argmax()
    variable = prescription.optimal_rates(fitted, prices.crop, prices.input, rates=rates)
    map_profit = prices.profit(fitted, variable["rate"].to_numpy())
    usual_profit = prices.profit(fitted, stay.usual_rate)
    uniform_gain = with_allowance(uniform_profit - usual_profit[:, None])
    lead = with_allowance(map_profit - uniform_profit[:, best]) - stay.map_fee
    gains = {
        "uniform": uniform_gain[:, best],
        "variable": with_allowance(map_profit - usual_profit) - stay.map_fee,
        "variable over uniform": lead,
    }
    options = pd.DataFrame({name: interval(draws) for name, draws in gains.items()}).T
    parts = {"yield": mean_yield, "gain": uniform_gain}
    curve = pd.concat([_band(name, draws) for name, draws in parts.items()], axis=1)
    curve.index = pd.Index(rates, name="rate")

    hidden = _vetting.hide_strips(fitted)
    by_rate = stay.by_rate.join(_vetting.residuals_by_rate(hidden))
    beyond = max(rates[0] - stay.usual_rate, stay.usual_rate - rates[-1], 0)
    found = found | _vetting.judge_hidden(hidden, by_rate, np.ptp(curve["yield"]))
    found |= {
        "used": _vetting.share_used(stay.trial),
        "usual": 100 * beyond / np.ptp(rates),
        "converged": fitted.converged,
        "mixed": _vetting.share_mixed(stay.trial),
        "pays": 100 * np.mean(lead > _TRIFLE * prices.input * variable["rate"].mean()),
    }
    tested = replace(stay, checks=_vetting.tabulate(found), by_rate=by_rate, hidden=hidden)
    tested = replace(tested, fit=fitted, curve=curve, options=options)
    if not tested.trusted:
        return tested

    step = rates[1] - rates[0]
    if tested.checks["passed"].all() and options.loc["variable", "mean"] > 0:
        chosen = replace(tested, verdict="variable", plan=variable, gain=options.loc["variable"])
    else:
        changes = abs(rates[best] - stay.usual_rate) > step / 2 and gains["uniform"].mean() > 0
        truly_best = rates[uniform_profit.argmax(axis=1)]
        rate = rates[best] if changes else stay.usual_rate
        chosen = replace(tested, plan=_one_rate(variable, fitted, prices, rate, truly_best))
        if changes:
            chosen = replace(chosen, verdict="uniform", gain=options.loc["uniform"])
    return replace(chosen, doubts=(*stay.doubts, *_doubts(chosen, rates, found["used"])))


def _one_rate(
    variable: pd.DataFrame, fitted: Fit, prices: Prices, rate: float, truly_best: np.ndarray
) -> pd.DataFrame:
    lower, upper = np.quantile(truly_best, [0.025, 0.975], method="nearest")
    crop_yield = fitted._yields(rate).mean(axis=0, dtype=float)
    profit = prices.crop * crop_yield - prices.input * rate
    perfect = variable["expected_profit"] + variable["regret"]
    return variable.assign(
        rate=rate,
        rate_lower=lower,
        rate_upper=upper,
        expected_yield=crop_yield,
        expected_profit=profit,
        regret=(perfect - profit).clip(lower=0),
    )


def _band(name: str, draws: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame([interval(column) for column in draws.T])
    return table.set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)


def _commonest(rate: np.ndarray) -> float:
    if not len(rate):
        raise ValueError("This harvest has no rates. Give usual_rate, the rate that you apply.")
    band = find_bands(rate)
    return float(f"{np.median(rate[band == np.bincount(band).argmax()]):.3g}")


def _candidates(tested: pd.Series, step: float | None) -> np.ndarray:
    """The multiples of the step that lie among the tested rates."""
    low = tested.min()
    high = tested.max()
    if step is None:
        steps = 10 ** np.floor(np.log10((high - low) / 40)) * np.array([1, 2, 5])
        step = steps[steps <= (high - low) / 39.99].max()
    first = np.ceil(low / step - 1e-9)
    count = np.floor(high / step + 1e-9) - first + 1
    if not 3 <= count <= _MOST_RATES:
        raise ValueError(
            f"rate_step={step:g} gives {count:,.0f} rates from {low:g} to {high:g}. Choose one "
            f"that gives 3 to {_MOST_RATES}."
        )
    return (step * (first + np.arange(count))).round(9).clip(low, high)


def _doubts_of_input(trial: Trial, prices: Prices) -> list[str]:
    doubts = []
    cells = trial.data
    if "points" in cells and not any(note.startswith("Cleaning kept") for note in trial.notes):
        doubts.append("The points were not cleaned. Headlands and turns can change the answer.")
    if any("your hole_rate" in note for note in trial.notes):
        doubts.append(
            "Holes in the as-applied map were given the rate that you stated. If a logger failed "
            "there, this advice may be far out: see whether it holds without hole_rate."
        )
    bill = prices.input * cells["rate"].mean()
    value = prices.crop * cells["crop_yield"].mean()
    if bill > 0 and value > 0 and not _LIKELY_BILL[0] < bill / value < _LIKELY_BILL[1]:
        doubts.append(
            f"At these prices the trial's input cost {bill / value:.1%} of the crop's value. Check "
            "that the prices are for one unit of the rate and of the yield."
        )
    return doubts


def _doubts(advice: Advice, rates: np.ndarray, used: float) -> list[str]:
    doubts = []
    step = rates[1] - rates[0]
    for end, word, beyond in (rates[-1], "highest", "more"), (rates[0], "lowest", "less"):
        share = np.mean(advice.plan["rate"] == end)
        if share >= 0.2 and end > step:
            doubts.append(
                f"{share:.0%} of the field gets the {word} rate that was tested. It may want "
                f"{beyond} still, which only a wider trial can show."
            )
    if not rates[0] - step <= advice.usual_rate <= rates[-1] + step:
        doubts.append("The usual rate lies outside those tested, so the gain over it is a guess.")
    doubts += _vetting.describe_misses(advice.by_rate)
    if advice.gain["lower"] < 0:
        doubts.append("The change is more likely to gain than to lose, but it could lose.")
    if used < 50:
        doubts.append(f"Only {used:.0f}% of the points with a rate were fit to use.")
    return [*doubts, "One harvest says nothing about other seasons. Keep a trial in the field."]
