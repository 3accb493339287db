"""Give ArviZ what it needs to judge a fit: pointwise likelihoods and replicated harvests."""

import warnings
from typing import Any, Protocol

import numpy as np
import xarray as xr
from scipy import stats

from ofe_teach.fields import Trial

__all__ = ["for_arviz"]

# ArviZ 1.3 trips this itself, in `loo_pit` and `psense`.
warnings.filterwarnings("ignore", "DataTree.ds is deprecated", FutureWarning)


class _Fit(Protocol):
    @property
    def trial(self) -> Trial: ...
    @property
    def idata(self) -> xr.DataTree: ...
    def fitted(self) -> xr.DataArray: ...


def for_arviz(fit: _Fit, seed: int = 1) -> xr.DataTree:
    """A new tree for ``az.loo``, ``az.loo_pit``, ``az.bayesian_r2`` and the predictive plots.

    It covers the cells that have a yield. ``log_likelihood``, ``posterior_predictive`` and
    ``observed_data`` each hold ``crop_yield``. Likelihood and replicates are conditional on each
    cell's own coefficients. ``posterior`` holds the global parameters, and ``fitted`` in place
    of the maps of coefficients. The tree takes 12 bytes for each draw of each cell.

    Examples
    --------
    >>> from ofe_teach import simulate, svc
    >>> fit = svc.fit(simulate.svc_trial(10, 6), spatial=False, errors="normal", target_accept=0.95)
    >>> for_arviz(fit)["log_likelihood"]["crop_yield"].shape
    (4, 750, 60)
    """
    observed = fit.idata["observed_data"]["crop_yield"]
    fitted = fit.fitted().sel(cell=observed["cell"])
    log_likelihood, replicated = np.empty((2, *fitted.shape), np.float32)
    rng = np.random.default_rng(seed)
    for chain, mean in enumerate(fitted.to_numpy()):  # SciPy makes many copies of its input.
        errors = _errors(fit, chain)
        log_likelihood[chain] = errors.logpdf(observed.to_numpy() - mean)
        replicated[chain] = mean + errors.rvs(mean.shape, random_state=rng)

    groups = {
        "posterior": fit.idata["posterior"].to_dataset().drop_dims("cell").assign(fitted=fitted),
        "sample_stats": fit.idata["sample_stats"].to_dataset(),
        "observed_data": observed.to_dataset(),
        "log_likelihood": fitted.copy(data=log_likelihood).to_dataset(name="crop_yield"),
        "posterior_predictive": fitted.copy(data=replicated).to_dataset(name="crop_yield"),
    }
    return xr.DataTree.from_dict(groups)


def _errors(fit: _Fit, chain: int | slice = slice(None)) -> Any:
    """The distribution of the errors in each draw, with a last axis to spread over the cells."""
    posterior = fit.idata["posterior"]
    scale = posterior["sigma_e"].to_numpy()[chain, :, None]
    if "nu" in posterior:
        return stats.t(posterior["nu"].to_numpy()[chain, :, None], scale=scale)
    return stats.norm(scale=scale)
