"""The model in plain PyMC: the one to read and to change, and the reference for ``fit``."""

from typing import Any, Literal

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ofe_teach.fields import Trial
from ofe_teach.plateau import _problem as prior
from ofe_teach.plateau._engine.spatial import Autoregression, length_limits
from ofe_teach.plateau._problem import Problem


def pymc_model(
    trial: Trial,
    covariance: Literal["car", "sar", "exponential"] = "car",
    errors: Literal["student", "normal"] = "student",
) -> Any:
    """The model of ``plateau.fit`` as a ``pymc.Model``, in non-centred form.

    Its results have the same names as those of ``plateau.fit``; the other variables are in
    standard units. Here ρ is continuous, where ``fit`` takes it from a fine grid. Sample it with
    ``sampling.sample``, on a few dozen cells.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> pymc_model(simulate.svc_trial(4, 6), "sar")["plateau"].eval().shape  # doctest: +SKIP
    (24,)
    """
    import pymc as pm  # Slow to import, and `fit` does without it.

    problem = Problem(trial, covariance, errors)
    unit_field = _exponential(trial) if covariance == "exponential" else _lattice(trial, covariance)
    seen = np.flatnonzero(problem.seen)

    with pm.Model(coords={"cell": trial.data.index}) as model:
        means = pm.Normal("means", 0, prior.MEAN_SD, shape=2)
        slope = pm.HalfNormal("slope", prior.SLOPE_SD)
        sigma = pm.HalfNormal("sigma", prior.FIELD_SD, shape=2)
        noise = pm.Gamma("noise", prior.NOISE_SHAPE, prior.NOISE_RATE)
        fields = [sigma[0] * unit_field("a"), sigma[1] * unit_field("p")]
        for name, value in problem.in_user_units(means, slope, sigma, noise, fields).items():
            pm.Deterministic(name, value, dims="cell" if value.ndim else None)

        rate, crop_yield = trial.data[["rate", "crop_yield"]].to_numpy()[seen].T
        mean = pm.math.minimum(model["intercept"][seen] + model["b"] * rate, model["plateau"][seen])
        if errors == "student":
            nu = pm.Truncated("nu", pm.Gamma.dist(2, prior.NU_RATE), lower=prior.NU_LEAST)
            pm.StudentT("crop_yield", nu=nu, mu=mean, sigma=model["sigma_e"], observed=crop_yield)
        else:
            pm.Normal("crop_yield", mean, model["sigma_e"], observed=crop_yield)
    return model


def _lattice(trial: Trial, kind: str) -> Any:
    import pymc as pm

    field = Autoregression(trial, kind)

    def unit_field(name: str) -> Any:
        rho, z = pm.Uniform(f"rho_{name}", 0, 1), pm.Normal(f"z_{name}", dims="cell")
        if kind == "car":  # covariance (D − ρW)⁻¹
            waves = z / pm.math.sqrt(1 - rho * field.values)
        else:  # (I − ρD⁻¹W)⁻¹ z
            waves = (field.right @ z) / (1 - rho * field.values)
        return field.left @ waves / pm.math.sqrt(field.mean_variance(rho))

    return unit_field


def _exponential(trial: Trial) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    limits, distance = np.log(length_limits(trial)), squareform(pdist(trial.data[["x", "y"]]))

    def unit_field(name: str) -> Any:
        log_length = pm.Uniform(f"log_length_{name}", *limits)
        length = pm.Deterministic(f"length_{name}", pt.exp(log_length))
        return pt.linalg.cholesky(pt.exp(-distance / length)) @ pm.Normal(f"z_{name}", dims="cell")

    return unit_field
