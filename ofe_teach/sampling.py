"""NUTS for a PyMC or Bambi model, and the one test of whether a run has converged.

Lessons use ``set_up`` and ``convergence`` from 01b on. Lesson 03b explains the test.
"""

import gc
import logging
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import arviz as az
import nutpie
import xarray as xr
from threadpoolctl import threadpool_limits

from ofe_teach._chains import Convergence, Run, convergence
from ofe_teach._messages import ConvergenceWarning, notify

__all__ = ["Convergence", "ConvergenceWarning", "convergence", "sample", "set_up"]

# This concerns PyTensor's C back end. nutpie compiles with Numba, which has its own BLAS.
warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS installation", UserWarning)
# Bambi and ArviZ 1.3 trip this themselves, as in `loo_pit` and `psense`.
warnings.filterwarnings("ignore", "DataTree.ds is deprecated", FutureWarning)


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

    Unlike ``svc.fit``, it makes the draws that were asked for and stops, converged or not.

    Parameters
    ----------
    model
        For a Bambi model, or its ``backend.model``, the intercept is that of the predictors as
        they were given, as it is from Bambi's own ``fit()``.
    var_names
        The variables whose convergence is checked; all by default. Every variable is kept.
    draws, tune, chains
        Draws kept and warm-up draws for each chain, and the number of chains: two or more.
    target_accept
        The share of proposals to accept. Nearer to 1, steps are smaller and diverge less often.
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
