"""From a fitted model to a rate for every cell."""

from numbers import Real
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ofe_teach._messages import notify
from ofe_teach.fields import Trial
from ofe_teach.prescription._ground import describe
from ofe_teach.sampling import ConvergenceWarning

_CANDIDATES = 101
_CELLS_AT_ONCE = 8  # Every draw, cell and rate together would take gigabytes.


class _Fit(Protocol):
    @property
    def trial(self) -> Trial: ...
    @property
    def converged(self) -> bool: ...
    def expected_yield(self, rates: ArrayLike, cells: ArrayLike | None = None) -> xr.DataArray: ...


def optimal_rates(
    fit: _Fit, crop_price: float, input_price: float, *, rates: ArrayLike | None = None
) -> pd.DataFrame:
    """For each cell, the rate with the highest expected profit within the range that was tested.

    Profit is ``crop_price × yield − input_price × rate``. With yields in quintal/ha and rates in
    kg/ha, give prices a quintal and a kilogram, and profits are a hectare.

    Parameters
    ----------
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
    for name, price in (("crop_price", crop_price), ("input_price", input_price)):
        if not isinstance(price, Real) or not 0 < float(price) < np.inf:
            raise ValueError(f"{name} must be a positive number, not {price!r}.")
    if not hasattr(fit, "converged"):
        raise ValueError(
            "A plan needs posterior draws, as svc.fit and plateau.fit give. For a GWR fit, compare "
            "the profits from fit.expected_yield(rates) yourself, as lesson 12 does."
        )
    data = fit.trial.data
    candidates = _candidates(data.dropna(subset="crop_yield")["rate"], rates)
    if not fit.converged:
        notify("This plan rests on a fit that has not converged. Refit first.", ConvergenceWarning)

    parts = []
    for cells in np.split(np.arange(len(data)), range(_CELLS_AT_ONCE, len(data), _CELLS_AT_ONCE)):
        crop_yield = fit.expected_yield(candidates, cells).to_numpy()
        crop_yield = crop_yield.reshape(-1, len(cells), len(candidates))
        # In units of crop, which keeps the draws in their own precision.
        net = crop_yield - (candidates * input_price / crop_price).astype(crop_yield.dtype)
        choice = net.mean(axis=0, dtype=float).argmax(axis=1)
        truly_best, each = net.argmax(axis=2), np.arange(len(cells))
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

    plan = data.filter(["x", "y", "row", "col"]).join(pd.concat(parts))
    plan.attrs = {"crop_price": crop_price, "input_price": input_price} | describe(fit.trial)
    return plan


def _candidates(tested: pd.Series, rates: ArrayLike | None) -> np.ndarray:
    low, high = tested.min(), tested.max()
    if rates is None:
        return np.linspace(low, high, _CANDIDATES)
    candidates = np.unique(np.asarray(rates, dtype=float))
    if not candidates.size or not ((candidates >= low) & (candidates <= high)).all():
        raise ValueError(
            f"Give rates from {low:g} to {high:g}: the trial says nothing about rates beyond "
            "those it tested."
        )
    return candidates
