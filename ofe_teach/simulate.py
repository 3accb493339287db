"""Simulated trials, where the truth is known. Every one is labelled as simulated."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ofe_teach import kronecker
from ofe_teach.fields import Trial

__all__ = ["svc_trial"]


def svc_trial(
    rows: int = 40,
    cols: int = 18,
    *,
    layout: Literal["strips", "chequerboard"] = "strips",
    rates: ArrayLike = (0, 80, 160, 40, 120, 200),
    plot_length: int = 4,
    b: ArrayLike = (60.0, 0.3, -0.001),
    sigma_u: ArrayLike = (8.0, 0.04, 0.0001),
    rho_along: float = 0.9,
    rho_across: float = 0.8,
    sigma_e: float = 2.5,
    nu: float | None = None,
    missing: float = 0.0,
    cell_size: float = 10.0,
    seed: int = 1,
) -> Trial:
    """Draw a trial from the model with spatially varying coefficients.

    Yield is ``beta0 + beta1 · rate + beta2 · rate²`` plus noise. The three coefficients are
    independent AR1 × AR1 fields with means ``b`` and SDs ``sigma_u``; their true values are
    returned as columns of those names.

    Parameters
    ----------
    layout
        ``"strips"`` repeats ``rates`` across the columns. ``"chequerboard"`` also moves on to
        another rate every ``plot_length`` rows.
    sigma_e, nu
        Scale of the noise, and its degrees of freedom if it is Student-t and not normal.
    missing
        Share of cells, chosen at random, whose yield is NaN.

    Examples
    --------
    >>> svc_trial(10, 6, missing=0.1).data["crop_yield"].count().item()
    54
    """
    levels = np.asarray(rates, dtype=float)
    if layout not in ("strips", "chequerboard"):
        raise ValueError(f"layout must be 'strips' or 'chequerboard', not {layout!r}.")
    if levels.ndim != 1 or not levels.size or np.shape(b) != (3,) or np.shape(sigma_u) != (3,):
        raise ValueError("Give a list of rates, and three numbers each for b and sigma_u.")
    if not 0 <= missing < 1 or plot_length < 1:
        raise ValueError("missing must be a share from 0 up to 1, and plot_length at least 1.")

    rng = np.random.default_rng(seed)
    factors = [
        kronecker.ar1_cholesky(rho_along, rows),
        kronecker.ar1_cholesky(rho_across, cols),
        np.diag(np.asarray(sigma_u)),
    ]
    local = kronecker.matvec(factors, rng.normal(size=(rows, cols, 3)))
    beta = np.asarray(b) + local.reshape(-1, 3)

    row, col = np.divmod(np.arange(rows * cols), cols)
    shift = 2 * (row // plot_length) if layout == "chequerboard" else 0
    rate = levels[(col + shift) % len(levels)]
    noise = rng.normal(size=rate.size) if nu is None else rng.standard_t(nu, size=rate.size)
    crop_yield = beta[:, 0] + beta[:, 1] * rate + beta[:, 2] * rate**2 + sigma_e * noise
    crop_yield[rng.choice(rate.size, round(missing * rate.size), replace=False)] = np.nan

    cells = {"x": cell_size * row, "y": cell_size * col, "crop_yield": crop_yield, "rate": rate}
    truth = {f"beta{k}": beta[:, k] for k in range(3)}
    return Trial(
        pd.DataFrame(cells | {"row": row, "col": col} | truth),
        name=layout.capitalize(),
        yield_unit="quintal/ha",
        rate_unit="kg N/ha",
        simulated=True,
    )
