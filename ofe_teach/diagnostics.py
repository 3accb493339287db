"""Give ArviZ what it needs to judge a fit: pointwise likelihoods and replicated harvests.

Lesson 05 teaches the checks.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from ofe_teach import _results, svc

__all__ = ["for_arviz"]


def for_arviz(fit: Any, seed: int = 1) -> xr.DataTree:
    """A new tree for ``az.loo``, ``az.loo_pit``, ``az.bayesian_r2`` and the predictive plots.

    It covers the cells that have a yield. ``log_likelihood``, ``posterior_predictive`` and
    ``observed_data`` each hold ``crop_yield``. Likelihood and replicates are conditional on each
    cell's own coefficients. ``posterior`` holds the global parameters, and ``fitted`` in place
    of the maps of coefficients. The tree takes 12 bytes for each draw of each cell.

    A fit from ``svc.fit`` also gets ``log_prior``, for ``az.psense``. It holds ``b``, ``sigma_u``,
    ``sigma_e`` and any ``nu``. The priors on the correlations are flat, and the distribution of
    the fields is part of the model, so neither is there to be scaled.

    Parameters
    ----------
    fit
        From ``own_field.fit``, ``svc.fit`` or ``plateau.fit``.
    seed
        For the replicated harvests.

    Examples
    --------
    >>> from ofe_teach import simulate, svc
    >>> fit = svc.fit(simulate.svc_trial(10, 6), spatial=False, errors="normal", target_accept=0.95)
    >>> for_arviz(fit)["log_likelihood"]["crop_yield"].shape
    (4, 750, 60)
    """
    _results.check_response(fit, "idata", "fitted", takes="own_field.fit, svc.fit or plateau.fit")
    observed = fit.idata["observed_data"]["crop_yield"]
    fitted = fit.fitted().sel(cell=observed["cell"])
    log_likelihood, replicated = np.empty((2, *fitted.shape), np.float32)
    rng = np.random.default_rng(seed)
    for chain, mean in enumerate(fitted.to_numpy()):  # SciPy makes many copies of its input.
        errors = _results.error_distribution(fit, chain)
        log_likelihood[chain] = errors.logpdf(observed.to_numpy() - mean)
        replicated[chain] = mean + errors.rvs(mean.shape, random_state=rng)

    groups = {
        "posterior": fit.idata["posterior"].to_dataset().drop_dims("cell").assign(fitted=fitted),
        "sample_stats": fit.idata["sample_stats"].to_dataset(),
        "observed_data": observed.to_dataset(),
        "log_likelihood": fitted.copy(data=log_likelihood).to_dataset(name="crop_yield"),
        "posterior_predictive": fitted.copy(data=replicated).to_dataset(name="crop_yield"),
    }
    if isinstance(fit, svc.Fit):
        groups["log_prior"] = _log_prior(fit)
    return xr.DataTree.from_dict(groups)


def _log_prior(fit: svc.Fit) -> xr.Dataset:
    """Each prior's log density in each draw, up to a constant, in the terms of its own basis."""
    posterior = fit.idata["posterior"]
    priors = fit.priors
    b_terms = posterior["b"].to_numpy() @ np.linalg.inv(priors.b_basis).T
    densities = {
        "b": stats.norm(priors.b_mean, priors.b_sd).logpdf(b_terms).sum(axis=-1),
        "sigma_u": stats.halfnorm(0, priors.sigma_u).logpdf(_sd_of_terms(fit)).sum(axis=-1),
        "sigma_e": stats.halfnorm(0, priors.sigma_e).logpdf(posterior["sigma_e"]),
    }
    if "nu" in posterior:
        densities["nu"] = stats.gamma(2, scale=10).logpdf(posterior["nu"])
    like = posterior.dataset["sigma_e"]
    return xr.Dataset({name: like.copy(data=x) for name, x in densities.items()})


def _sd_of_terms(fit: svc.Fit) -> np.ndarray:
    """The SDs that have the priors. ``sigma_u`` is in the trial's units, whatever the basis."""
    posterior = fit.idata["posterior"]
    sigma_u = posterior["sigma_u"].to_numpy()
    if fit.spatial:
        rows, cols = np.triu_indices(3, k=1)
        correlation = np.ones((*sigma_u.shape, 3))
        correlation[..., rows, cols] = correlation[..., cols, rows] = posterior["corr_u"]
        to_terms = np.linalg.inv(fit.priors.u_basis) * sigma_u[..., None, :]
        variance = (to_terms @ correlation * to_terms).sum(axis=-1)
    else:  # The terms are independent, so their variances add.
        variance = sigma_u**2 @ np.linalg.pinv(fit.priors.u_basis**2, rtol=0).T
    return np.sqrt(np.maximum(variance, 0))
