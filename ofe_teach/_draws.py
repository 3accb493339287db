"""What the results of ``svc``, ``plateau`` and ``layered`` do alike with their draws."""

from collections.abc import Mapping

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

_MAX_VALUES = 400_000_000  # 1.6 GB in single precision


def summary(parameters: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each parameter, from its draws as (chain, draw)."""
    rows = {}
    for name, draws in parameters.items():
        quantiles = np.quantile(draws, [0.025, 0.5, 0.975])
        checks = float(az.rhat(draws)), float(az.ess(draws, method="bulk"))
        rows[name] = [draws.mean(), draws.std(ddof=1), *quantiles, *checks]
    columns = ["mean", "sd", "lower", "median", "upper", "r_hat", "ess_bulk"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")


def select(
    posterior: xr.Dataset, rates: ArrayLike, cells: ArrayLike | None
) -> tuple[xr.Dataset, np.ndarray]:
    """Check the arguments of ``expected_yield``. Returns those cells' draws, and the rates."""
    levels = np.atleast_1d(np.asarray(rates, dtype=float))
    if levels.ndim != 1 or not levels.size or not np.isfinite(levels).all():
        raise ValueError("rates must be one finite number or a flat list of them.")
    if cells is not None:
        try:
            posterior = posterior.isel(cell=np.atleast_1d(np.asarray(cells)))
        except (IndexError, TypeError):
            count = posterior.sizes["cell"]
            raise ValueError(
                f"cells must be positions from 0 to {count - 1}, or {count} True/False values."
            ) from None
    sizes = posterior.sizes
    values = sizes["chain"] * sizes["draw"] * sizes["cell"] * levels.size
    check_memory(values, "Ask for fewer rates or fewer cells at a time.")
    return posterior, levels


def check_memory(values: int, remedy: str) -> None:
    if values > _MAX_VALUES:
        raise ValueError(
            f"The result would take {4e-9 * values:.1f} GB, and the limit is "
            f"{4e-9 * _MAX_VALUES:.1f} GB. {remedy}"
        )
