"""NUTS for the package's own fits, and the one definition of "converged"."""

import gc
import logging
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import nutpie
import xarray as xr
from threadpoolctl import threadpool_limits

from ofe_teach._chains import MAX_R_HAT, MIN_ESS, Run
from ofe_teach._messages import ConvergenceWarning, notify

__all__ = ["Convergence", "ConvergenceWarning", "convergence", "sample", "set_up"]

# This concerns PyTensor's C back end. nutpie compiles with Numba, which has its own BLAS.
warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS installation", UserWarning)
# Bambi and ArviZ 1.3 trip this themselves, as in `loo_pit` and `psense`.
warnings.filterwarnings("ignore", "DataTree.ds is deprecated", FutureWarning)


@dataclass(frozen=True, repr=False)
class Convergence:
    """The largest R-hat, the smallest bulk ESS and the number of divergences of a run."""

    r_hat: float
    ess: float
    divergences: int

    @property
    def converged(self) -> bool:
        """True if R-hat ≤ 1.01 and bulk ESS ≥ 400."""
        return self.r_hat <= MAX_R_HAT and self.ess >= MIN_ESS

    def __repr__(self) -> str:
        verdict = "Converged" if self.converged else "NOT CONVERGED"
        if self.converged and self.divergences:
            verdict = "Chains agree, BUT WITH DIVERGENCES"
        return (
            f"{verdict}: largest R-hat "
            f"{self.r_hat:.3f}, smallest bulk ESS {self.ess:,.0f}, {self.divergences} "
            f"divergence{'' if self.divergences == 1 else 's'}"
        )


def convergence(idata: xr.DataTree, var_names: Sequence[str] | None = None) -> Convergence:
    """Judge a run by the worst of the named variables (all of them by default).

    A quantity that is the same in every draw of every chain, such as the diagonal of a
    correlation matrix, is left out. If nothing else is left, the run has not converged.
    """
    posterior = idata["posterior"]
    divergences = int(idata["sample_stats"]["diverging"].sum())
    r_hat, ess = [], []
    for name in var_names or map(str, posterior.data_vars):
        values = posterior[name].transpose("chain", "draw", ...).to_numpy()
        values = values.reshape(*values.shape[:2], -1)
        constant = np.isclose(values, values[0, 0], rtol=1e-12, atol=0).all(axis=(0, 1))
        if not constant.all():
            moving = values[..., ~constant]
            r_hat.append(az.rhat(moving, chain_axis=0, draw_axis=1).max())
            ess.append(az.ess(moving, chain_axis=0, draw_axis=1, method="bulk").min())
    if not r_hat:
        return Convergence(np.nan, np.nan, divergences)
    return Convergence(float(np.max(r_hat)), float(np.min(ess)), divergences)


def set_up() -> None:
    """Prepare PyMC and ArviZ for a lesson. No model or draw is changed.

    ArviZ shows 95% intervals in place of its 89%. Linear algebra keeps to one thread, as Binder
    has one core. PyMC's routine messages are dropped, and its warnings about a fit are printed.
    """
    az.rcParams["stats.ci_prob"] = 0.95
    threadpool_limits(1)
    logging.getLogger("pymc.sampling").setLevel(logging.WARNING)
    logging.getLogger("pymc").setLevel(logging.INFO)  # The level of its warnings about R-hat.
    logging.getLogger("pymc").handlers = [logging.StreamHandler(sys.stdout)]


def sample(
    model: Any,
    *,
    var_names: Sequence[str] | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float = 0.8,
    seed: int = 1,
    warn: bool = True,
) -> xr.DataTree:
    """Run NUTS on a PyMC or Bambi model with nutpie, on one core.

    Parameters
    ----------
    model
        For a Bambi model, or its ``backend.model``, the intercept is that of the predictors as
        they were given, as it is from Bambi's own ``fit()``.
    var_names
        The variables whose convergence is checked; all by default. Every variable is kept.
    warn
        Give notice of poor convergence and of divergences. Turn it off only to study them.

    Returns
    -------
    xarray.DataTree
        For ArviZ. ``attrs["sampling_seconds"]`` is the time taken, without compiling.
    """
    from pymc.backends.arviz import patch_nutpie_idata  # Slow, and the other fits do without it.

    run = Run(draws, tune, chains, seed, target_accept)
    with run.compiling("Compiling the model, which is slowest the first time…"):
        backend = _bambi_backend(model)
        if backend is not None:
            model = backend.model
        compiled = nutpie.compile_pymc_model(model)
    idata = run.nuts(compiled)
    patch_nutpie_idata(idata, model, run.seconds)  # Adds the observed data.
    if backend is not None:  # Bambi centres the predictors, and this step of its fit undoes that.
        idata = backend._clean_results(idata, omit_offsets=False, include_response_params=False)
    if warn:
        run.give_notice(convergence(idata, var_names))
    return idata


def _bambi_backend(model: Any) -> Any:
    """The part of Bambi that built this model, or None for a model written in PyMC."""
    bambi = sys.modules.get("bambi")
    if bambi is None:
        return None
    if isinstance(model, bambi.Model):
        if not model.built:
            model.build()
        return model.backend
    if "__obs__" not in getattr(model, "coords", ()):
        return None
    for owner in gc.get_objects():  # A PyMC model keeps no link to its maker.
        if type(owner) is bambi.backend.PyMCModel and owner.model is model:
            return owner
    notify(
        "Bambi built this model, so its intercept may be that of centred predictors, which "
        "Bambi's predict() would misread. Pass the Bambi model itself, or call its fit().",
        UserWarning,
    )
    return None
