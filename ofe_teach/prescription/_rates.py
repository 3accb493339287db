"""From a fitted model to a rate for every cell, or for the field, and what those are worth."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ofe_teach._checks import positive
from ofe_teach._lattice import describe
from ofe_teach._messages import ConvergenceWarning, notify
from ofe_teach._results import ResponseFit, check_response
from ofe_teach._tried import describe_strays, tried_range

_CANDIDATES = 101
_CELLS_AT_ONCE = 8  # Every draw, cell and rate together would take gigabytes.
_YIELDS_AT_ONCE = 256  # Cells × rates: each cell of a batch is computed at all of its rates.


def optimal_rates(
    fit: ResponseFit, crop_price: float, input_price: float, *, rates: ArrayLike | None = None
) -> pd.DataFrame:
    """For each cell, the rate with the highest expected profit within the range that was tested.

    Profit is ``crop_price × yield − input_price × rate``. With yields in quintal/ha and rates in
    kg/ha, give prices a quintal and a kilogram, and profits are a hectare.

    Parameters
    ----------
    fit
        From ``own_field.fit``, ``svc.fit``, ``plateau.fit`` or ``gwr.fit``. GWR has no posterior,
        so its plan takes each fitted curve at face value, and leaves the interval and the regret
        blank (NaN): unknown, not zero. Its ``expected_profit`` tends to be too high, because the
        noise that chose a rate also scores it.
    crop_price, input_price
        For one unit of the trial's yield and of its rate. No unit is converted.
    rates
        The rates to choose among, all within the tested range. By default, 101 from the lowest
        tested to the highest. A few stray cells with extreme rates do not count as a test, and
        bring a notice.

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
    _check_inputs(fit, crop_price, input_price)
    candidates = _candidates(fit, rates)
    _flag_unconverged(fit, "plan")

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
    if not _has_draws(fit):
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
    _check_inputs(fit, crop_price, input_price)
    candidates = _candidates(fit, rates)
    _flag_unconverged(fit, "rate")

    total = np.zeros(len(candidates))
    for cells in _batches(fit):
        total += _yields(fit, candidates, cells).mean(axis=0, dtype=float).sum(axis=0)
    profit = crop_price * total / len(fit.trial.data) - input_price * candidates
    return float(candidates[profit.argmax()])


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
        From ``own_field.fit``, ``svc.fit`` or ``plateau.fit``. A GWR fit has no draws, and its own
        curves would flatter its plan, so it cannot be the judge. Its plan can be ``rates`` or
        ``rival``.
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
    _check_inputs(fit, crop_price, input_price, takes="own_field.fit, svc.fit or plateau.fit")
    if not _has_draws(fit):
        raise ValueError(
            "A GWR fit has no posterior draws, so it cannot say how sure an advantage is, and its "
            "own curves would flatter its plan. Pass the result of svc.fit or plateau.fit as the "
            "judge, and the GWR plan as rates or rival."
        )
    ours = _per_cell(fit, rates, "rates")
    theirs = _per_cell(fit, rival, "rival")
    _flag_unconverged(fit, "advantage")

    differ = np.flatnonzero(ours != theirs)
    gain = (_total_yield(fit, ours, differ) - _total_yield(fit, theirs, differ)) / len(ours)
    extra = crop_price * gain - input_price * (ours - theirs).mean()
    one_cell = fit.expected_yield(ours[:1], np.arange(1))
    coords = {name: one_cell[name].to_numpy() for name in ("chain", "draw")}
    shape = one_cell.shape[:2]
    return xr.DataArray(np.zeros(shape) + extra, coords, list(coords), name="advantage")


def _check_inputs(fit: object, crop_price: float, input_price: float, **wording: str) -> None:
    positive(crop_price, "crop_price")
    positive(input_price, "input_price")
    check_response(fit, "expected_yield", **wording)


def _flag_unconverged(fit: ResponseFit, result: str) -> None:
    if not getattr(fit, "converged", True):
        text = f"This {result} rests on a fit that has not converged. Refit first."
        notify(text, ConvergenceWarning)


def _has_draws(fit: ResponseFit) -> bool:
    dims = fit.expected_yield(np.array(_tested_range(fit)), np.arange(1)).dims
    return "draw" in dims or len(dims) > 2  # A reader's own fit may have another name for them.


def _tested_range(fit: ResponseFit) -> tuple[float, float]:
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
    if rates is None:
        data = fit.trial.data
        for sentence in describe_strays(data):
            notify(sentence, UserWarning)
        tried = data["rate"][data["crop_yield"].notna() & data["rate"].between(*tried_range(data))]
        return np.linspace(tried.min(), tried.max(), _CANDIDATES)
    low, high = _tested_range(fit)
    candidates = np.unique(np.asarray(rates, dtype=float))
    if not candidates.size or not ((candidates >= low) & (candidates <= high)).all():
        raise ValueError(
            f"Give rates from {low:g} to {high:g}: the trial says nothing about rates beyond "
            "those it tested."
        )
    return candidates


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
    low, high = _tested_range(fit)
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
