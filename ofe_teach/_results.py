"""The one shape of a result.

Every fit has ``converged``, ``summary()`` and ``fitted()``. A summary has a row a parameter, and
starts with ``COLUMNS``. ``fitted()`` is a DataArray, whose first dimensions are (chain, draw) if
the fit has a posterior. A fit of a response to the rate is a ``ResponseFit`` too.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special, stats

from ofe_teach._checks import check_memory, finite, flat

COLUMNS = ["mean", "sd", "lower", "median", "upper"]  # `lower` to `upper` holds 95%.
QUANTILES = (0.025, 0.5, 0.975)


class ResponseFit(Protocol):
    """A curve of yield against rate for every cell of a trial."""

    @property
    def trial(self) -> Any: ...
    @property
    def converged(self) -> bool: ...
    def summary(self) -> pd.DataFrame: ...
    def fitted(self) -> xr.DataArray: ...
    def expected_yield(self, rates: ArrayLike, cells: ArrayLike | None = None) -> xr.DataArray: ...


def check_response(
    fit: object, *parts: str, takes: str = "own_field.fit, svc.fit, plateau.fit or gwr.fit"
) -> None:
    """Refuse anything without a trial and these parts of a ``ResponseFit``."""
    has_cells = isinstance(getattr(getattr(fit, "trial", None), "data", None), pd.DataFrame)
    if not has_cells or not all(hasattr(fit, part) for part in parts):
        package, _, inside = type(fit).__module__.partition(".")
        origin = inside.partition(".")[0] if package == "ofe_teach" else package
        raise ValueError(
            f"Pass the result of {takes}, which holds a response curve for every cell; got "
            f"{origin}.{type(fit).__name__}. Lessons 05 and 06 show how to work from the draws of "
            "a model of your own."
        )


def error_distribution(fit: Any, chain: int | slice = slice(None)) -> Any:
    """The distribution of the errors in each draw, with a last axis to spread over the cells."""
    posterior = fit.idata["posterior"]
    if "sigma_e" not in posterior:
        raise ValueError("The fit's posterior needs the scale of its errors, named 'sigma_e'.")
    scale = posterior["sigma_e"].to_numpy()[chain, :, None]
    if "nu" in posterior:
        return stats.t(posterior["nu"].to_numpy()[chain, :, None], scale=scale)
    return stats.norm(scale=scale)


def to_idata(
    draws: Mapping[str, np.ndarray],
    dims: Mapping[str, list[str]],
    coords: Mapping[str, Any],
    **groups: xr.Dataset,
) -> xr.DataTree:
    """ArviZ's tree, from arrays of (chain, draw, ...) whose further axes ``dims`` names.

    Only NUTS can diverge, but ArviZ and ``sampling.convergence`` expect the count. So unless
    ``groups`` holds the sampler's own ``sample_stats``, no draw is marked as diverging.
    """
    import arviz as az  # Slow to import, and the fits without chains do without it.

    report = {"diverging": np.zeros(next(iter(draws.values())).shape[:2], bool)}
    idata = az.from_dict({"posterior": draws, "sample_stats": report}, coords=coords, dims=dims)
    for name, group in groups.items():
        idata[name] = group
    return idata


def observed_yields(trial: Any) -> xr.Dataset:
    """The ``observed_data`` of a fit of a response: each cell that has a yield."""
    crop_yield = trial.data["crop_yield"].dropna()
    cells = {"cell": crop_yield.index.to_numpy()}
    return xr.Dataset({"crop_yield": ("cell", crop_yield.to_numpy())}, cells)


def summary(parameters: Mapping[Any, Any]) -> pd.DataFrame:
    """A row for each parameter, from its draws as (chain, draw).

    A DataArray may have further dimensions, and then gives rows such as ``beta[level, 9]``.
    """
    import arviz as az

    rows = {}
    for name, values in parameters.items():
        for place in np.ndindex(values.shape[2:]):
            one = values[:, :, *place]
            labels = ", ".join(_label(one[dim].item()) for dim in values.dims[2:]) if place else ""
            draws = np.asarray(one)
            row = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, QUANTILES)]
            row += [float(az.rhat(draws)), float(az.ess(draws, method="bulk"))]
            rows[f"{name}[{labels}]" if place else name] = row
    columns = [*COLUMNS, "r_hat", "ess_bulk"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")


def _label(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def normal_summary(estimate: pd.Series, se: ArrayLike, alone: Mapping[str, float]) -> pd.DataFrame:
    """The same columns from estimates and their standard errors; then estimates ``alone``."""
    estimate = pd.concat([estimate, pd.Series(alone)])
    errors = np.append(se, np.full(len(alone), np.nan))
    quantiles = [estimate + special.ndtri(q) * errors if q != 0.5 else estimate for q in QUANTILES]
    columns = dict(zip(COLUMNS, [estimate, errors, *quantiles], strict=True))
    return pd.DataFrame(columns).rename_axis("parameter")


def pick(rates: ArrayLike, cells: ArrayLike | None, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Check the arguments of ``expected_yield``. Returns the rates, and the cells' positions."""
    levels = flat(np.atleast_1d(finite(rates, "rates")), "rates")
    picked = np.arange(count)
    if cells is not None:
        try:
            picked = picked[np.atleast_1d(np.asarray(cells))]
        except (IndexError, ValueError):
            picked = np.empty((0, 0), int)
    if picked.ndim != 1:
        raise ValueError(
            f"cells must be positions from 0 to {count - 1}, or {count} True/False values."
        )
    return levels, picked


def select(
    posterior: xr.Dataset, rates: ArrayLike, cells: ArrayLike | None
) -> tuple[xr.Dataset, np.ndarray]:
    """``pick``, for a fit with draws. Returns those cells' draws, and the rates."""
    sizes = posterior.sizes
    levels, picked = pick(rates, cells, sizes["cell"])
    values = sizes["chain"] * sizes["draw"] * picked.size * levels.size
    check_memory(values, "Ask for fewer rates or fewer cells at a time.")
    return posterior if cells is None else posterior.isel(cell=picked), levels
