"""Simulated data on which to compare `laplace.fit` with NUTS.

The model has a covariate, BYM on a map with two pieces and an island, and a random walk over six
years. A tenth of the responses are missing.
"""

import numpy as np
import pandas as pd
from scipy import linalg

from ofe_teach import laplace, sampling

YEARS = 6
NAMES = ["intercept", "rain", "region", "region.besag", "region.independent", "year", "predictor"]


def chain(size):
    return np.eye(size, k=1) + np.eye(size, k=-1)


def scaled_root(neighbours):
    """Times standard normals, this gives a scaled intrinsic effect on one connected piece."""
    values, vectors = np.linalg.eigh(np.diag(neighbours.sum(axis=1)) - neighbours)
    root = vectors[:, 1:] / np.sqrt(values[1:])
    return root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)


MAINLAND = np.kron(chain(5), np.eye(5)) + np.kron(np.eye(5), chain(5))
MAP = linalg.block_diag(MAINLAND, chain(4), 0)
MAP_ROOT = linalg.block_diag(scaled_root(MAINLAND), scaled_root(chain(4)), 1)
WALK_ROOT = scaled_root(chain(YEARS))


def simulate(likelihood, seed, typical=3.0):
    rng = np.random.default_rng(seed)
    region, year = np.divmod(np.arange(len(MAP) * YEARS), YEARS)
    rain = rng.normal(size=len(year))
    place = 0.6 * MAP_ROOT @ rng.normal(size=len(MAP) - 2) + 0.3 * rng.normal(size=len(MAP))
    eta = 0.3 * rain + place[region] + 0.4 * (WALK_ROOT @ rng.normal(size=YEARS - 1))[year]
    y = (
        rng.normal(typical + eta, 0.7)
        if likelihood == "normal"
        else rng.poisson(typical * np.exp(eta))
    )
    y = np.where(rng.random(len(y)) < 0.1, np.nan, y)
    return pd.DataFrame({"y": y, "rain": rain, "region": region, "year": year})


def effects(table):
    return {
        "rain": laplace.fixed(table.rain),
        "region": laplace.bym(table.region, MAP),
        "year": laplace.rw1(table.year),
    }


def nuts(table, likelihood, draws):
    model = laplace.pymc_model(table.y, effects(table), likelihood=likelihood)
    return sampling.sample(model, draws=draws, target_accept=0.95, warn=False)


def approximate(table, likelihood, integration):
    return laplace.fit(table.y, effects(table), likelihood=likelihood, integration=integration)


def errors(fit, idata):
    """The worst gap between means, in posterior SDs, and the worst relative gap between SDs."""

    def worst(ours, names):
        total = idata["posterior"].sizes["chain"] * idata["posterior"].sizes["draw"]
        draws = np.hstack([idata["posterior"][n].to_numpy().reshape(total, -1) for n in names])
        mean, sd = draws.mean(axis=0), draws.std(axis=0)
        return (abs(ours["mean"] - mean) / sd).max(), abs(ours["sd"] / sd - 1).max()

    latent = worst(pd.concat([fit.effect(name, ()) for name in NAMES]), NAMES)
    hyper = worst(fit.hyperparameters(()), [f"SD of {name}" for name in fit.mode.index])
    return dict(zip(["mean", "sd", "hyper mean", "hyper sd"], latent + hyper, strict=True))
