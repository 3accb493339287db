"""From a fitted model to a rate for every cell, or to one rate for the whole field."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ofe_teach._checks import positive
from ofe_teach._lattice import describe
from ofe_teach._messages import ConvergenceWarning, notify
from ofe_teach._results import ResponseFit, check_response

_CANDIDATES = 101
_CELLS_AT_ONCE = 8  # Every draw, cell and rate together would take gigabytes.


def optimal_rates(
    fit: ResponseFit, crop_price: float, input_price: float, *, rates: ArrayLike | None = None
) -> pd.DataFrame:
    """For each cell, the rate with the highest expected profit within the range that was tested.

    Profit is ``crop_price × yield − input_price × rate``. With yields in quintal/ha and rates in
    kg/ha, give prices a quintal and a kilogram, and profits are a hectare.

    Parameters
    ----------
    fit
        From ``svc.fit``, ``plateau.fit`` or ``gwr.fit``. GWR has no posterior, so its plan takes
        each fitted curve at face value, and leaves the interval and the regret blank (NaN):
        unknown, not zero. Its ``expected_profit`` tends to be too high, because the noise that
        chose a rate also scores it.
    rates
        The rates to choose among. By default, 101 from the lowest tested to the highest.

    Returns
    -------
    pandas.DataFrame
        One row a cell, in the order of ``fit.trial.data``, with its position and

        - ``rate``: the best rate, averaged over what is not known;
        - ``rate_lower``, ``rate_upper``: a 95% interval for the rate that is truly best;
        - ``expected_yield``, ``expected_profit``: at ``rate``;
        - ``regret``: the expected profit lost by applying ``rate`` and not the truly best rate.

        ``attrs`` holds the prices, and what ``write`` needs to know of the trial: ``crs``,
        ``simulated``, the units and the lattice.

    Examples
    --------
    >>> from ofe_teach import simulate, svc
    >>> fit = svc.fit(simulate.svc_trial(15, 9), spatial=False, errors="normal")
    >>> plan = optimal_rates(fit, crop_price=6.85, input_price=0.4348)
    >>> len(plan), plan["rate"].between(0, 200).all().item()
    (135, True)
    """
    check_inputs(fit, crop_price, input_price)
    candidates = _candidates(fit, rates)
    flag_unconverged(fit, "plan")

    parts = []
    for cells in _batches(fit):
        crop_yield = _yields(fit, candidates, cells)
        # In units of crop, which keeps the draws in their own precision.
        net = crop_yield - (candidates * input_price / crop_price).astype(crop_yield.dtype)
        choice = net.mean(axis=0, dtype=float).argmax(axis=1)
        truly_best = net.argmax(axis=2)
        each = np.arange(len(cells))
        lost = np.take_along_axis(net, truly_best[..., None], axis=2)[..., 0] - net[:, each, choice]
        lower, upper = np.quantile(candidates[truly_best], [0.025, 0.975], axis=0, method="nearest")
        expected = crop_yield[:, each, choice].mean(axis=0, dtype=float)
        part = {
            "rate": candidates[choice],
            "rate_lower": lower,
            "rate_upper": upper,
            "expected_yield": expected,
            "expected_profit": crop_price * expected - input_price * candidates[choice],
            "regret": crop_price * lost.mean(axis=0, dtype=float),
        }
        parts.append(pd.DataFrame(part, index=cells))

    plan = fit.trial.data.filter(["x", "y", "row", "col"]).join(pd.concat(parts))
    if not has_draws(fit):
        plan[["rate_lower", "rate_upper", "regret"]] = np.nan
    plan.attrs = {"crop_price": crop_price, "input_price": input_price} | describe(fit.trial)
    return plan


def best_uniform_rate(
    fit: ResponseFit, crop_price: float, input_price: float, *, rates: ArrayLike | None = None
) -> float:
    """The one rate with the highest expected profit over the field, within the tested range.

    This is the rival that a plan has to beat. Every cell counts equally, with or without a yield.
    The arguments are those of ``optimal_rates``; a GWR fit's curves are taken at face value.

    Examples
    --------
    >>> from ofe_teach import gwr, simulate
    >>> fit = gwr.fit(simulate.svc_trial(15, 9), bandwidth=40)
    >>> best_uniform_rate(fit, crop_price=6.85, input_price=50)  # Too dear to use at all.
    0.0
    """
    check_inputs(fit, crop_price, input_price)
    candidates = _candidates(fit, rates)
    flag_unconverged(fit, "rate")

    total = np.zeros(len(candidates))
    for cells in _batches(fit):
        total += _yields(fit, candidates, cells).mean(axis=0, dtype=float).sum(axis=0)
    profit = crop_price * total / len(fit.trial.data) - input_price * candidates
    return float(candidates[profit.argmax()])


def check_inputs(fit: object, crop_price: float, input_price: float, **wording: str) -> None:
    positive(crop_price, "crop_price")
    positive(input_price, "input_price")
    check_response(fit, "expected_yield", **wording)


def flag_unconverged(fit: ResponseFit, result: str) -> None:
    if not getattr(fit, "converged", True):
        text = f"This {result} rests on a fit that has not converged. Refit first."
        notify(text, ConvergenceWarning)


def has_draws(fit: ResponseFit) -> bool:
    dims = fit.expected_yield(np.array(tested_range(fit)), np.arange(1)).dims
    return "draw" in dims or len(dims) > 2  # A reader's own fit may have another name for them.


def tested_range(fit: ResponseFit) -> tuple[float, float]:
    """The lowest and the highest rate at which a yield was recorded."""
    tested = fit.trial.data.dropna(subset="crop_yield")["rate"]
    return float(tested.min()), float(tested.max())


def _batches(fit: ResponseFit) -> list[np.ndarray]:
    count = len(fit.trial.data)
    return np.split(np.arange(count), range(_CELLS_AT_ONCE, count, _CELLS_AT_ONCE))


def _yields(fit: ResponseFit, rates: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """As (draw, cell, rate). GWR's estimate stands as the only draw."""
    return fit.expected_yield(rates, cells).to_numpy().reshape(-1, len(cells), len(rates))


def _candidates(fit: ResponseFit, rates: ArrayLike | None) -> np.ndarray:
    low, high = tested_range(fit)
    if rates is None:
        return np.linspace(low, high, _CANDIDATES)
    candidates = np.unique(np.asarray(rates, dtype=float))
    if not candidates.size or not ((candidates >= low) & (candidates <= high)).all():
        raise ValueError(
            f"Give rates from {low:g} to {high:g}: the trial says nothing about rates beyond "
            "those it tested."
        )
    return candidates
