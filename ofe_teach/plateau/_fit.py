"""``plateau.fit`` and its result."""

import time
from dataclasses import dataclass
from typing import Any, Literal

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ofe_teach import _checks, _results, sampling
from ofe_teach._messages import ProgressLine, notify
from ofe_teach.fields import Trial
from ofe_teach.plateau._engine import gibbs
from ofe_teach.plateau._engine.spatial import tabulate
from ofe_teach.plateau._problem import Problem

_MAPS = ("intercept", "plateau")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The posterior of a linear plateau model, as ``plateau.fit`` returns it.

    ``idata.posterior`` holds every cell's ``intercept`` and ``plateau``, their means ``a_bar`` and
    ``p_bar`` and SDs ``sigma_a`` and ``sigma_p``, the slope ``b``, and ``sigma_e``. CAR and SAR
    add ``rho_a`` and ``rho_p``; the exponential adds ``length_a`` and ``length_p``, in metres.
    Student-t errors add ``nu``. All are in the trial's own units.
    """

    trial: Trial
    idata: xr.DataTree
    covariance: str
    errors: str
    convergence: sampling.Convergence

    @property
    def converged(self) -> bool:
        """True only if every global parameter has R-hat ≤ 1.01 and bulk ESS ≥ 400."""
        return self.convergence.converged

    def __repr__(self) -> str:
        fields = self.covariance if self.covariance == "exponential" else self.covariance.upper()
        return (
            f"Linear plateau with {fields} fields and "
            f"{'Student-t' if self.errors == 'student' else 'normal'} errors, fitted to "
            f"{self.trial.label}\n{self.convergence}"
        )

    def summary(self) -> pd.DataFrame:
        """The global parameters, with 95% equal-tailed intervals."""
        scalars = self.idata["posterior"].to_dataset().drop_dims("cell")
        return _results.summary({str(name): draws.to_numpy() for name, draws in scalars.items()})

    def fitted(self) -> xr.DataArray:
        """Draws of each cell's mean yield at the rate that it received, as (chain, draw, cell)."""
        posterior = self.idata["posterior"]
        rate = xr.DataArray(self.trial.data["rate"].to_numpy(np.float32), dims="cell")
        return _response(posterior.to_dataset(), rate).rename("fitted")

    def expected_yield(self, rates: ArrayLike, cells: ArrayLike | None = None) -> xr.DataArray:
        """Draws of each cell's mean yield at each rate, as (chain, draw, cell, rate).

        Cells are in the order of ``trial.data``. The result takes 4 bytes a value, so for many
        rates pick some ``cells``, by position or with one True or False for each.
        """
        posterior, levels = _results.select(self.idata["posterior"].to_dataset(), rates, cells)
        rate = xr.DataArray(levels.astype(np.float32), {"rate": levels})
        return _response(posterior, rate).rename("expected_yield")


def fit(
    trial: Trial,
    covariance: Literal["car", "sar", "exponential"] = "car",
    errors: Literal["student", "normal"] = "student",
    seed: int = 1,
    *,
    draws: int = 1000,
    tune: int = 100,
    thin: int = 24,
    chains: int = 4,
    warn: bool = True,
) -> Fit:
    """Fit yield = min(intercept + b · rate, plateau), with a spatial intercept and plateau.

    The priors are scaled to the data, and ``pymc_model`` writes them out. Cells without a yield
    are predicted. The fit runs on one core, and gives notice if it has not converged, which is
    likely where few cells reach their plateau.

    Parameters
    ----------
    covariance
        ``"car"`` and ``"sar"`` join cells that share an edge. They take a lattice of up to 2,000
        cells, with gaps or in several pieces, but no cell without a neighbour.
        ``"exponential"`` uses ``x`` and ``y`` alone, and takes up to 1,000 cells.
    draws, tune, thin, chains
        Draws kept and warm-up draws for each chain, and sweeps of the sampler for each draw. A
        larger ``thin`` gives a longer run in the same memory.
    warn
        Give notice of poor convergence. Turn it off only to study a failure.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> result = fit(simulate.svc_trial(6, 6), "sar", draws=50, thin=2, warn=False)
    >>> dict(result.expected_yield([0, 100]).sizes)
    {'chain': 4, 'draw': 50, 'cell': 36, 'rate': 2}
    >>> result.converged  # So short a run cannot have.
    False
    """
    problem = Problem(trial, covariance, errors)
    sampling._check_settings(draws, tune, chains, 0.8, seed)
    if not isinstance(thin, int | np.integer) or thin < 1:
        raise ValueError(f"thin must be a whole number, at least 1; got {thin!r}.")
    data = problem.trial.data
    _checks.check_memory(2 * chains * draws * len(data), "Use fewer draws and a larger thin.")

    with threadpool_limits(1):
        kept, seconds = _sample(problem, covariance, errors, seed, draws, tune, thin, chains)
    # A Gibbs sampler cannot diverge, but ArviZ and `sampling.convergence` expect the count.
    groups = {"posterior": kept, "sample_stats": {"diverging": np.zeros((chains, draws), bool)}}
    cells = {"cell": data.index.to_numpy()}
    idata = az.from_dict(groups, coords=cells, dims={name: ["cell"] for name in _MAPS})
    observed = xr.Dataset({"crop_yield": ("cell", data["crop_yield"].to_numpy())}, cells)
    idata["observed_data"] = observed.dropna("cell")
    idata.attrs["sampling_seconds"] = seconds

    convergence = sampling.convergence(idata, [name for name in kept if name not in _MAPS])
    if warn and not convergence.converged:
        notify(
            f"{convergence}. The aim is R-hat ≤ 1.01 and ESS ≥ 400. Do not rely on these numbers: "
            f"sample for longer, with thin={4 * thin}. If the chains still disagree, the yields "
            "may not show where the plateau begins.",
            sampling.ConvergenceWarning,
        )
    return Fit(problem.trial, idata, covariance, errors, convergence)


def _sample(
    problem: Problem,
    covariance: str,
    errors: str,
    seed: int,
    draws: int,
    tune: int,
    thin: int,
    chains: int,
) -> tuple[dict[str, np.ndarray], float]:
    """Each variable's draws, and the time taken without compiling."""
    progress, rng, began = ProgressLine(), np.random.default_rng(seed), time.perf_counter()
    table = tabulate(problem.trial, covariance)
    student, places = errors == "student", np.argsort(table.order)
    data = gibbs.prepare(table, problem.crop_yield, problem.rate, problem.seen, student)
    states = [gibbs.start(table, data, rng) for _ in range(chains)]

    def record(state: gibbs.State) -> dict[str, Any]:
        (*means, slope), (sigma_e, nu) = state.coefficients, state.noise
        draw = problem.in_user_units(means, slope, state.sigma, sigma_e, state.fields[:, places])
        reach = "length" if covariance == "exponential" else "rho"
        draw[f"{reach}_a"], draw[f"{reach}_p"] = table.grid[state.point]
        return draw | {"nu": nu} if student else draw

    progress.show("Getting ready. The first fit on a computer takes up to a minute longer…")
    compiling = time.perf_counter()
    gibbs.advance(states[0], table, data, rng, 0)
    began += time.perf_counter() - compiling

    kept = {  # The maps are nearly all of a fit's memory, and seven digits are plenty.
        name: np.empty((chains, draws, *np.shape(value)), np.float32 if name in _MAPS else float)
        for name, value in record(states[0]).items()
    }
    for chain, state in enumerate(states):
        for draw in range(-tune, draws):
            if draw % 100 == 0:
                progress.show(f"Sampling: {(chain + (tune + draw) / (tune + draws)) / chains:.0%}")
            gibbs.advance(state, table, data, rng, int(thin))
            if draw >= 0:
                for name, value in record(state).items():
                    kept[name][chain, draw] = value
    seconds = time.perf_counter() - began
    progress.show(f"Sampled {chains} chains of {draws:,} draws in {seconds:.1f} s.", last=True)
    return kept, seconds


def _response(posterior: xr.Dataset, rate: xr.DataArray) -> xr.DataArray:
    line = posterior["intercept"] + posterior["b"].astype(np.float32) * rate
    plateau = posterior["plateau"].to_numpy()
    np.minimum(line.data, plateau[..., None] if line.ndim == 4 else plateau, out=line.data)
    return line
