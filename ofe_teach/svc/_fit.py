"""``svc.fit`` and its result."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ofe_teach import _results, sampling
from ofe_teach._chains import Run
from ofe_teach._checks import FEWER_CELLS, MAX_CELLS, MAX_SIDE, check_memory, one_of
from ofe_teach.fields import Trial
from ofe_teach.svc._engine import hmc
from ofe_teach.svc._engine.independent import IndependentRoute
from ofe_teach.svc._engine.problem import Problem
from ofe_teach.svc._engine.spatial import SpatialRoute
from ofe_teach.svc.model import COORDS, Priors, make_priors, powers

_SMALL = 400
# Table 5's names, and where each of its parameters is found in the posterior.
_TABLE_NAMES = {
    "b": ["b0", "b1", "b2"],
    "sigma_u": ["sigma_0", "sigma_1", "sigma_2"],
    "sigma_e": ["sigma_e"],
    "corr_u": ["rho_12", "rho_13", "rho_23"],
    "rho_across": ["rho_c"],
    "rho_along": ["rho_r"],
    "nu": ["nu"],
}
_DIMS = {"b": ["coefficient"], "sigma_u": ["coefficient"], "corr_u": ["pair"]}
_DIMS["beta"] = ["cell", "coefficient"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The posterior of a model with varying coefficients, as ``svc.fit`` returns it.

    Attributes
    ----------
    idata
        For ArviZ. Its ``posterior`` holds ``beta`` (every cell's three coefficients), their
        field-wide means ``b`` and SDs ``sigma_u``, and ``sigma_e``. Spatial models add ``corr_u``,
        ``rho_along`` and ``rho_across``; Student-t errors add ``nu``. Coefficients multiply 1, rate
        and rate² in the trial's own units, whatever the priors.
    convergence
        The verdict on the global parameters, which are all but ``beta``.
    trial, spatial, errors, priors
        What was fitted. ``priors`` is always a ``Priors``.
    """

    trial: Trial
    idata: xr.DataTree
    spatial: bool
    errors: str
    priors: Priors
    convergence: sampling.Convergence

    @property
    def converged(self) -> bool:
        """True if the global parameters pass the test of ``sampling.Convergence``."""
        return self.convergence.converged

    def __repr__(self) -> str:
        return (
            f"{'Spatially correlated' if self.spatial else 'Independent'} coefficients with "
            f"{'Student-t' if self.errors == 'student' else 'normal'} errors, fitted to "
            f"{self.trial.label}\n{self.convergence}"
        )

    def summary(self) -> pd.DataFrame:
        """The global parameters under the names of Cao's Table 5, with 95% equal-tailed intervals.

        ``rho_r`` is ``rho_along``, ``rho_c`` is ``rho_across``, and ``rho_12``, ``rho_13`` and
        ``rho_23`` are ``corr_u``.
        """
        posterior = self.idata["posterior"]
        present = [variable for variable in _TABLE_NAMES if variable in posterior]
        table = _results.summary(posterior.dataset[present])
        names = [name for variable in present for name in _TABLE_NAMES[variable]]
        return table.set_axis(names).rename_axis("parameter")

    def fitted(self) -> xr.DataArray:
        """Draws of each cell's mean yield at the rate that it received, as (chain, draw, cell)."""
        beta = self.idata["posterior"].dataset["beta"]
        terms = powers(self.trial.data["rate"]).astype(np.float32)
        values = np.einsum("hdck,ck->hdc", beta.to_numpy(), terms)
        return beta.isel(coefficient=0, drop=True).copy(deep=False, data=values).rename("fitted")

    def expected_yield(self, rates: ArrayLike, cells: ArrayLike | None = None) -> xr.DataArray:
        """Draws of each cell's mean yield at each rate, as (chain, draw, cell, rate).

        Cells are in the order of ``trial.data``. The result takes 4 bytes a value, so for many
        rates pick some ``cells``, by position or with one True or False for each.
        """
        posterior, levels = _results.select(self.idata["posterior"].to_dataset(), rates, cells)
        beta = posterior["beta"]
        values = beta.to_numpy().reshape(-1, 3) @ powers(levels).T.astype(np.float32)
        coords = {name: beta[name].to_numpy() for name in ("chain", "draw", "cell")}
        coords["rate"] = levels
        shape = (*beta.shape[:3], levels.size)
        return xr.DataArray(values.reshape(shape), coords, list(coords), name="expected_yield")


def fit(
    trial: Trial,
    spatial: bool = True,
    errors: Literal["student", "normal"] = "student",
    priors: Literal["scaled", "paper"] | Priors = "scaled",
    seed: int = 1,
    *,
    draws: int = 750,
    tune: int = 150,
    chains: int = 4,
    target_accept: float | None = None,
    warn: bool = True,
    extend: bool = True,
) -> Fit:
    """Fit a quadratic response to the rate whose three coefficients vary from cell to cell.

    Cao's Models 1 to 4 are (not spatial, normal), (spatial, normal), (not spatial, Student-t) and
    (spatial, Student-t). Cells without a yield are predicted. The fit runs on one core, and gives
    notice if it has not converged.

    The model has no effect for a pass of the machinery, so a streak along a strip is read as soil
    or as response. For advice on a real trial, use ``own_field.advise``.

    Parameters
    ----------
    trial
        With yields at three or more rates, in any layout, outline and units. The fit is slow where
        most of the lattice's rectangle is empty.
    spatial
        Whether neighbouring cells have similar coefficients (AR1 × AR1). This needs a lattice of at
        least 2 × 2, within the limits of ``fields.to_lattice``. If False, the local effects are
        independent of each other as well, as in the paper's Table 2, and ``sigma_0`` cannot be told
        from ``sigma_e`` (lesson 05).
    priors
        See ``make_priors``.
    draws, tune, chains
        Draws kept and warm-up draws for each chain, and the number of chains: two or more. The
        result takes 12 bytes for each draw of each cell, and over 1.6 GB is refused.
    target_accept
        The share of proposals to accept: by default 0.85, or 0.95 for a trial with under 400
        yields. Raise it if there are divergences. A few may come on a small trial, with nearly no
        noise, or where the response varies more than the yield at the middle rate.
    warn
        Give notice of poor convergence and of divergences. Turn it off only to study them.
    extend
        If the run has not converged, go on, to at most eight times its length.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> result = fit(simulate.svc_trial(20, 12), errors="normal")
    >>> dict(result.expected_yield([0, 100]).sizes)
    {'chain': 4, 'draw': 750, 'cell': 240, 'rate': 2}
    """
    one_of(spatial, "spatial", (True, False))
    one_of(errors, "errors", ("student", "normal"))
    one_of(extend, "extend", (True, False))
    prior = make_priors(trial, priors)
    if target_accept is None:  # A small trial's posterior is further from normal.
        target_accept = 0.95 if trial.data["crop_yield"].count() < _SMALL else 0.85
    run = Run(draws, tune, chains, seed, target_accept)
    trial = replace(trial)  # A checked copy, so that later edits to the table cannot reach the fit.
    if spatial:
        _check_lattice(*trial.shape)
    check_memory(3 * run.chains * run.draws * len(trial.data), "Use fewer draws or larger cells.")

    problem = Problem(trial, prior, errors == "student")
    route = SpatialRoute if spatial else IndependentRoute
    hmc.sample(partial(route, problem, run.chains), run, extend)
    coords = COORDS | {"cell": trial.data.index.to_numpy()}
    observed = _results.observed_yields(trial)
    idata, convergence = run.result(_DIMS, coords, ["beta"], observed_data=observed)
    if warn:
        run.give_notice(convergence)
    return Fit(trial, idata, spatial, errors, prior, convergence)


def _check_lattice(rows: int, cols: int) -> None:
    if rows * cols > MAX_CELLS or max(rows, cols) > MAX_SIDE:
        raise ValueError(
            f"The lattice spans {rows:,} × {cols:,} cells, gaps included. The limit is "
            f"{MAX_CELLS:,} cells and {MAX_SIDE:,} a side. {FEWER_CELLS} "
            "row and col should count cells, not metres."
        )
    if min(rows, cols) < 2:
        raise ValueError(
            f"A spatial model needs at least 2 rows and 2 columns, not {rows} × {cols}. "
            "Use more of the trial, or spatial=False."
        )
