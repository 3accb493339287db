"""The sampler against model.py. Given the SDs and ρ, the model is normal, so this is exact."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import linalg, stats

from ofe_teach import layered
from ofe_teach.layered import _problem
from ofe_teach.layered._engine import gibbs
from ofe_teach.layered._engine.layers import Layers

# Seven sites in two pieces, a chain and a triangle, at three depths, with one reading missing.
LINKS = linalg.block_diag(np.eye(4, k=1) + np.eye(4, k=-1), 1 - np.eye(3))
TABLE = pd.DataFrame({"site": np.repeat(np.arange(7), 3), "depth": np.tile([0.0, 1, 3], 7)})
TABLE["treatment"] = TABLE["site"] % 2
TABLE["water"] = np.random.default_rng(1).normal(4, 2, len(TABLE))
TABLE = TABLE.drop(4)
PRIORS = layered.Priors([5, -1], [2, 1], sigma=[0.5, 1, 0.7], tau=[2, 1, 1.5], df=6, rho=(3, 1.5))


@pytest.mark.slow
@pytest.mark.parametrize("car", ["proper", "intrinsic"])
def test_the_steps_use_the_models_density(car):
    model = layered.pymc_model(TABLE, knots=[], car=car, neighbours=LINKS, priors=PRIORS)
    log_density = model.logp()
    slopes = pytensor.grad(log_density, [model.rvs_to_values[model[x]] for x in ("beta", "z")])
    outputs = [log_density, *slopes, *model.replace_rvs_by_values([model["field"]])]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    shape = 3, 7 if car == "proper" else 5
    units = np.eye(np.prod(shape)).reshape(-1, *shape)

    # Each chain starts from SDs and a ρ of its own. Without noise, a draw is a conditional mean.
    roles = {"response": "water", "site": "site", "depth": "depth", "treatment": "treatment"}
    layers = Layers(_problem.read(TABLE, roles, [], LINKS, car))
    sampler = gibbs.Sampler(layers, PRIORS, chains=3, seed=1)
    precision = sampler.rng.uniform(0.3, 3, (3, 3))
    sampler.rng = SimpleNamespace(normal=lambda size: np.zeros(size))
    start = sampler.point
    beta = sampler._draw_beta(start.factor, 1 / precision)
    sampler.residuals = layers.residuals(beta)
    at = sampler._point(start.log_ratio, start.logit_rho, start.factor)
    fields = layers.field(at.factor, sampler.residuals, 0)[np.argsort(layers.order)]

    noise = stats.gamma.logpdf(precision, sampler.shape, scale=1 / at.rate) + np.log(precision)
    ours = (at.log_density + noise).sum(axis=1)
    ours += stats.norm.logpdf(beta.mT, PRIORS.beta_mean, PRIORS.beta_sd).sum(axis=(1, 2))
    if car == "proper":
        ours += sampler._rho_log_prior(at.logit_rho)

    theirs = []
    for chain in range(3):
        point = {
            "beta": beta[chain],
            "sigma_precision_log__": np.log(precision[chain]),
            "tau_precision_log__": np.log(precision[chain]) - at.log_ratio[chain],
        }
        if car == "proper":
            point["rho_logodds__"] = np.array(at.logit_rho[chain])
        # The field and the slope in z are both linear in z, so unit steps give their matrices.
        stepped = [evaluate(point | {"z": z}) for z in units]
        to_field = np.array([field.ravel() for *_, field in stepped]).T
        z = np.linalg.lstsq(to_field, fields[:, chain].T.ravel())[0]
        peak, d_beta, d_z, field = evaluate(point | {"z": z.reshape(shape)})
        np.testing.assert_allclose(field, fields[:, chain].T, atol=1e-8)
        np.testing.assert_allclose(np.append(d_beta, d_z), 0, atol=1e-6)

        at_zero = evaluate(point | {"z": np.zeros(shape)})[2]
        curvature = np.array([(at_zero - slope).ravel() for _, _, slope, _ in stepped])
        theirs.append(peak - np.linalg.slogdet(curvature)[1] / 2)  # The fields integrated out.
    assert np.ptp(ours) > 1 and np.ptp(ours - theirs) < 1e-6
