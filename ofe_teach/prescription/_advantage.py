"""What one way of treating the field is worth over another, draw by draw."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ofe_teach._results import ResponseFit
from ofe_teach.prescription._rates import check_inputs, flag_unconverged, has_draws, tested_range

_YIELDS_AT_ONCE = 256  # Cells × rates: each cell of a batch is computed at all of its rates.


def advantage(
    fit: ResponseFit,
    rates: ArrayLike | pd.DataFrame,
    rival: ArrayLike | pd.DataFrame,
    crop_price: float,
    input_price: float,
) -> xr.DataArray:
    """Draws of the field's mean extra profit from applying ``rates`` and not ``rival``.

    Both are scored on the same draw, so what is unknown about the level of yield cancels. Every
    cell counts equally, with or without a yield. The result holds for the season of the trial, if
    the model is right, and leaves out any cost of varying the rate.

    Parameters
    ----------
    fit
        From ``svc.fit`` or ``plateau.fit``. A GWR fit has no draws, and its own curves would
        flatter its plan, so it cannot be the judge. Its plan can be ``rates`` or ``rival``.
    rates, rival
        Each is one number, one rate a cell in the order of ``fit.trial.data``, or a plan from
        ``optimal_rates``, and must stay within the tested range. A plan's rows are matched to the
        cells by ``x`` and ``y``. A Series must have the index of ``fit.trial.data``.
    crop_price, input_price
        As for ``optimal_rates``. They need not be the prices that a plan was made for.

    Returns
    -------
    xarray.DataArray
        As (chain, draw), in the units of a plan's ``expected_profit``.

    Examples
    --------
    >>> from ofe_teach import prescription, simulate, svc
    >>> fit = svc.fit(simulate.svc_trial(15, 9), spatial=False, errors="normal")
    >>> plan = prescription.optimal_rates(fit, 6.85, 0.4348)
    >>> extra = advantage(fit, plan, 0, 6.85, 0.4348)
    >>> dict(extra.sizes), bool(extra.mean() > 0)
    ({'chain': 4, 'draw': 750}, True)
    """
    check_inputs(fit, crop_price, input_price, takes="svc.fit or plateau.fit")
    if not has_draws(fit):
        raise ValueError(
            "A GWR fit has no posterior draws, so it cannot say how sure an advantage is, and its "
            "own curves would flatter its plan. Pass the result of svc.fit or plateau.fit as the "
            "judge, and the GWR plan as rates or rival."
        )
    ours = _per_cell(fit, rates, "rates")
    theirs = _per_cell(fit, rival, "rival")
    flag_unconverged(fit, "advantage")

    differ = np.flatnonzero(ours != theirs)
    gain = (_total_yield(fit, ours, differ) - _total_yield(fit, theirs, differ)) / len(ours)
    extra = crop_price * gain - input_price * (ours - theirs).mean()
    one_cell = fit.expected_yield(ours[:1], np.arange(1))
    coords = {name: one_cell[name].to_numpy() for name in ("chain", "draw")}
    shape = one_cell.shape[:2]
    return xr.DataArray(np.zeros(shape) + extra, coords, list(coords), name="advantage")


def _total_yield(fit: ResponseFit, rates: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Draws of the summed yield of these cells, each at its own rate."""
    cells = cells[np.argsort(rates[cells], kind="stable")]  # Cells of one rate share the work.
    total = np.zeros(())
    while len(cells):
        distinct = np.unique(rates[cells[:_YIELDS_AT_ONCE]], return_inverse=True)[1] + 1
        size = np.count_nonzero(distinct * np.arange(1, len(distinct) + 1) <= _YIELDS_AT_ONCE)
        batch, cells = np.split(cells, [size])
        levels, own = np.unique(rates[batch], return_inverse=True)
        crop_yield = fit.expected_yield(levels, batch).to_numpy()
        total = total + crop_yield[..., np.arange(len(batch)), own].sum(axis=-1, dtype=float)
    return total


def _per_cell(fit: ResponseFit, given: ArrayLike | pd.DataFrame, name: str) -> np.ndarray:
    """One checked rate for each of the fit's cells, in their order."""
    data = fit.trial.data
    if isinstance(given, pd.DataFrame):
        given = _rates_of_plan(given, data, name)
    forms = f"one number, one rate for each of the {len(data):,} cells, or a plan"
    try:
        values = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
        is_numeric = np.asarray(given).dtype.kind in "iufO"
    except (TypeError, ValueError):
        is_numeric = False
    if not is_numeric:
        raise ValueError(f"{name} must be {forms}; this {type(given).__name__} is none of them.")
    if values.shape not in ((), (len(data),)):
        raise ValueError(f"{name} must be {forms}; got shape {values.shape}.")
    if isinstance(given, xr.DataArray) and given.ndim:
        given = given.to_series()
    if isinstance(given, pd.Series) and not given.index.equals(data.index):
        raise ValueError(
            f"The labels of {name} are not those of fit.trial.data, in order, so its rates could "
            "land on the wrong cells. Sort it by label, or pass .to_numpy() if the order is right."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be a number in every cell. Use 0 where nothing is applied.")
    low, high = tested_range(fit)
    slack = 1e-9 * max(abs(low), abs(high))  # The mean of equal rates can pass them by a rounding.
    if (outside := values[(values < low - slack) | (values > high + slack)]).size:
        raise ValueError(
            f"Keep {name} from {low:g} to {high:g}, not {outside[0]:.10g}: the trial says nothing "
            "about rates beyond those it tested."
        )
    return np.broadcast_to(values, len(data))


def _rates_of_plan(plan: pd.DataFrame, data: pd.DataFrame, name: str) -> np.ndarray:
    if any(list(plan).count(column) != 1 for column in ("x", "y", "rate")):
        raise ValueError(
            f"As a plan, {name} needs one column each of 'x', 'y' and 'rate'; it has {list(plan)}."
        )
    planned = plan[["x", "y"]].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    fitted = data[["x", "y"]].to_numpy()
    rows, cells = np.lexsort(planned.T), np.lexsort(fitted.T)
    if len(plan) != len(data) or not np.allclose(planned[rows], fitted[cells], rtol=0, atol=1e-3):
        raise ValueError(
            f"The plan given as {name} is for other cells: its {len(plan):,} positions are not the "
            f"fit's {len(data):,}. Make the plan and the fit from the same trial."
        )
    return plan["rate"].to_numpy()[rows[np.argsort(cells)]]
