"""The model in plain PyMC: the one to read and to change, and the reference for ``fit``."""

from typing import Any, Literal

import numpy as np

from ofe_teach._checks import one_of
from ofe_teach.fields import Trial
from ofe_teach.svc._priors import Priors, make_priors, powers

COORDS = {"coefficient": ["intercept", "linear", "quadratic"]}
COORDS["pair"] = ["intercept-linear", "intercept-quadratic", "linear-quadratic"]
PAIRS = np.triu_indices(3, k=1)


def pymc_model(
    trial: Trial,
    *,
    spatial: bool = True,
    errors: Literal["student", "normal"] = "student",
    priors: Literal["scaled", "paper"] | Priors = "scaled",
) -> Any:
    """The model of ``svc.fit`` as a ``pymc.Model``, in the paper's non-centred form.

    Its results have the same names as those of ``svc.fit``. Sample it with ``sampling.sample``.
    That takes seconds for a hundred cells, and many minutes for a whole field.
    """
    import pymc as pm  # Slow to import, and `fit` does without it.
    import pytensor.tensor as pt

    one_of(spatial, "spatial", (True, False))
    one_of(errors, "errors", ("student", "normal"))
    prior = make_priors(trial, priors)
    seen = np.flatnonzero(trial.data["crop_yield"].notna())

    def ar1_cholesky(rho: Any, size: int) -> Any:
        lag = np.subtract.outer(np.arange(size), np.arange(size))
        scale = pt.where(np.arange(size) == 0, 1.0, pt.sqrt(1 - rho**2))
        return (lag >= 0) * pt.exp(np.abs(lag) * pt.log(rho)) * scale

    with pm.Model(coords=COORDS | {"cell": trial.data.index}) as model:
        b_terms = pm.Normal("b_terms", prior.b_mean, prior.b_sd)
        b = pm.Deterministic("b", prior.b_basis @ b_terms, dims="coefficient")

        if spatial:
            sd = pm.HalfNormal.dist(prior.sigma_u)
            packed = pm.LKJCholeskyCov("u_terms", n=3, eta=1, sd_dist=sd, compute_corr=False)
            factor = prior.u_basis @ pm.math.expand_packed_triangular(3, packed)
            rows, cols = trial.shape
            along = ar1_cholesky(pm.Uniform("rho_along", 0, 1), rows)
            across = ar1_cholesky(pm.Uniform("rho_across", 0, 1), cols)
            z = pm.Normal("z", shape=(3, rows, cols))
            fields = pt.stack([(along @ z[k] @ across.T)[trial.positions] for k in range(3)])
        else:
            factor = prior.u_basis * pm.HalfNormal("u_terms", prior.sigma_u)
            fields = pm.Normal("z", shape=(3, len(trial.data)))

        covariance = factor @ factor.T
        sigma_u = pm.Deterministic("sigma_u", pt.sqrt(pt.diag(covariance)), dims="coefficient")
        if spatial:
            correlation = covariance / pt.outer(sigma_u, sigma_u)
            pm.Deterministic("corr_u", correlation[PAIRS], dims="pair")
        beta = pm.Deterministic("beta", b + (factor @ fields).T, dims=("cell", "coefficient"))

        mean = (beta[seen] * powers(trial.data["rate"][seen])).sum(axis=1)
        sigma_e = pm.HalfNormal("sigma_e", prior.sigma_e)
        crop_yield = trial.data["crop_yield"][seen].to_numpy()
        if errors == "student":
            nu = pm.Truncated("nu", pm.Gamma.dist(2, 0.1), lower=1)
            pm.StudentT("crop_yield", nu=nu, mu=mean, sigma=sigma_e, observed=crop_yield)
        else:
            pm.Normal("crop_yield", mean, sigma_e, observed=crop_yield)
    return model
