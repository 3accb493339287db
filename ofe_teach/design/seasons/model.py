"""The stochastic plateau that the simulated farms follow and their farmer learns (lesson 15).

Yield rises with the rate N along one line, until it meets a plateau. The plateau differs from plot
to plot and from year to year. For plot i in year t::

    yield = min(intercept + slope · N[t, i], plateaus[i] + v[t]) + phi[t] + e[t, i]

    plateaus ~ Normal(plateau, [tau (D − rho W)]⁻¹)    a CAR field: neighbours are alike
    v[t]     ~ Normal(0, sigma_v)                      the weather's effect on every plateau
    phi[t]   ~ Normal(0, sigma_phi)                    its effect on every yield
    e[t, i]  ~ Normal(0, sigma_e)

W marks the plots that share a side, and D counts each plot's neighbours. A ``Setting`` holds tau,
rho and the three SDs, which the farmer is told. A ``Farmer`` holds the priors, by default::

    intercept ~ Normal(100, 50)    slope ~ Normal(0, 2)    plateau ~ Normal(100, 50)

``seasons.update`` samples this posterior with a chain of its own, since a study needs it thousands
of times. Its advice is the rate for each plot with the largest expected profit, over the posterior
and over next year's weather.
"""

from typing import Any

import numpy as np

from ofe_teach.design.seasons._belief import Belief
from ofe_teach.design.seasons._farms import require

__all__ = ["pymc_model"]


def pymc_model(belief: Belief) -> Any:
    """The PyMC model of a belief's records, with the names that ``belief.idata`` has."""
    import pymc as pm

    require(belief, Belief, "belief")
    if not len(belief.rates):
        raise ValueError("There is nothing to fit before the first harvest. Call update first.")
    setting = belief.setting
    farmer = belief.farmer
    seen = ~np.isnan(belief.yields)
    # This times independent standard normals is the CAR field.
    factor = np.linalg.cholesky(np.linalg.inv(setting.precision().toarray()))
    coords = {"year": 1 + np.arange(len(belief.rates)), "plot": np.arange(setting.size)}

    with pm.Model(coords=coords) as model:
        intercept = pm.Normal("intercept", *farmer.intercept)
        slope = pm.Normal("slope", *farmer.slope)
        plateau = pm.Normal("plateau", *farmer.plateau)
        z = pm.Normal("z", dims="plot")
        plateaus = pm.Deterministic("plateaus", plateau + factor @ z, dims="plot")
        v = pm.Normal("v", 0, setting.sigma_v, dims="year")
        phi = pm.Normal("phi", 0, setting.sigma_phi, dims="year")

        line = intercept + slope * belief.rates
        mean = pm.math.minimum(line, plateaus + v[:, None]) + phi[:, None]
        pm.Normal("crop_yield", mean[seen], setting.sigma_e, observed=belief.yields[seen])
    return model
