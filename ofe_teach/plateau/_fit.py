"""``plateau.fit`` and its result."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ofe_teach import _results, sampling
from ofe_teach._chains import Run
from ofe_teach._checks import check_memory, whole
from ofe_teach.fields import Trial
from ofe_teach.plateau._engine import gibbs
from ofe_teach.plateau.model import Problem

_DIMS = {name: ["cell"] for name in gibbs.MAPS}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The posterior of a linear plateau model, as ``plateau.fit`` returns it.

    Attributes
    ----------
    idata
        For ArviZ. Its ``posterior`` holds every cell's ``intercept`` and ``plateau``, their means
        ``a_bar`` and ``p_bar`` and SDs ``sigma_a`` and ``sigma_p``, the slope ``b``, and
        ``sigma_e``. CAR and SAR add ``rho_a`` and ``rho_p``; the exponential adds ``length_a`` and
        ``length_p``, in metres. Student-t errors add ``nu``. All are in the trial's own units. With
        tied priors, the two fields' SDs are equal, and so are their ρs or lengths.
    convergence
        The verdict on the global parameters, which are all but ``intercept`` and ``plateau``.
    trial, covariance, errors, priors
        What was fitted.
    """

    trial: Trial
    idata: xr.DataTree
    covariance: str
    errors: str
    convergence: sampling.Convergence
    priors: str = "tied"

    @property
    def converged(self) -> bool:
        """True if the global parameters pass the test of ``sampling.Convergence``."""
        return self.convergence.converged

    def __repr__(self) -> str:
        fields = self.covariance if self.covariance == "exponential" else self.covariance.upper()
        return (
            f"Linear plateau with {fields} fields and "
            f"{'Student-t' if self.errors == 'student' else 'normal'} errors, under {self.priors} "
            f"priors, fitted to {self.trial.label}\n{self.convergence}"
        )

    def summary(self) -> pd.DataFrame:
        """The global parameters, with 95% equal-tailed intervals."""
        return _results.summary(self.idata["posterior"].dataset.drop_dims("cell"))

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
    priors: Literal["tied", "separate"] = "tied",
    draws: int = 1000,
    tune: int = 100,
    thin: int = 4,
    chains: int = 4,
    extend: bool = True,
    warn: bool = True,
) -> Fit:
    """Fit yield = min(intercept + b · rate, plateau), with a spatial intercept and plateau.

    The priors are scaled to the data, and ``pymc_model`` writes them out. Cells without a yield
    are predicted. The fit runs on one core, and gives notice if it has not converged.

    Parameters
    ----------
    trial
        With yields at three or more rates.
    covariance
        ``"car"`` and ``"sar"`` join cells that share an edge. They take a lattice of up to 2,000
        cells, with gaps or in several pieces, but no cell without a neighbour. ``"exponential"``
        uses ``x`` and ``y`` alone, and takes up to 1,000 cells at any distinct positions.
    priors
        ``"tied"`` gives the two fields one SD and one ρ or length, and a correlation of 0.4: ground
        with a high intercept is likely to have a high plateau. ``"separate"`` leaves them
        unrelated. It seldom converges unless a quarter of the cells or more are on their plateau.
    draws, tune, chains
        Draws kept and warm-up draws for each chain, and the number of chains: two or more.
    thin
        Sweeps of the sampler for each draw. More give a longer run in the same memory.
    extend
        If the run has not converged, go on, to at most eight times its length.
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
    problem = Problem(trial, covariance, errors, priors)
    run = Run(draws, tune, chains, seed)
    thin = whole(thin, "thin", 1)
    trial = problem.trial
    check_memory(2 * run.chains * run.draws * len(trial.data), "Use fewer draws and a larger thin.")

    with run.timed():
        gibbs.sample(problem, thin, extend, run)
    cells = {"cell": trial.data.index.to_numpy()}
    observed = _results.observed_yields(trial)
    idata, convergence = run.result(_DIMS, cells, gibbs.MAPS, observed_data=observed)
    if warn:
        run.give_notice(
            convergence,
            f"sample for longer, with thin={4 * thin * run.length}. If the chains still "
            "disagree, the yields may not show where the plateau begins.",
        )
    return Fit(trial, idata, covariance, errors, convergence, priors)


def _response(posterior: xr.Dataset, rate: xr.DataArray) -> xr.DataArray:
    line = posterior["intercept"] + posterior["b"].astype(np.float32) * rate
    plateau = posterior["plateau"].to_numpy()
    np.minimum(line.data, plateau[..., None] if line.ndim == 4 else plateau, out=line.data)
    return line
