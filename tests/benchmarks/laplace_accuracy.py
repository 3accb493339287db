"""How far `laplace.fit` lies from NUTS on the same model and priors, over several data sets.

The model has a covariate, BYM on a map with two pieces and an island, and a random walk over six
years. A tenth of the responses are missing. `tests/laplace/test_against_pymc.py` runs seed 1.
"""

import numpy as np
import pandas as pd
import pymc as pm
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


def nuts(table, likelihood, draws):
    seen = table.y.notna().to_numpy()
    scale = np.nanstd(table.y) if likelihood == "normal" else 1.0

    def effect(name, root):
        sd = pm.Exponential(f"sd {name}", scale=scale)
        return pm.Deterministic(name, sd * (root @ pm.Normal(f"z {name}", shape=root.shape[1])))

    with pm.Model() as model:
        both = effect("region.besag", MAP_ROOT) + effect("region.independent", np.eye(len(MAP)))
        eta = (
            pm.Flat("intercept")
            + pm.Flat("rain") * table.rain.to_numpy()
            + pm.Deterministic("region", both)[table.region.to_numpy()]
            + effect("year", WALK_ROOT)[table.year.to_numpy()]
        )
        eta = pm.Deterministic("predictor", eta)[seen]
        if likelihood == "normal":
            pm.Normal("y", eta, pm.Exponential("sd noise", scale=scale), observed=table.y[seen])
        else:
            pm.Poisson("y", pm.math.exp(eta), observed=table.y[seen].astype(int))
    return sampling.sample(model, draws=draws, target_accept=0.95, warn=False)


def approximate(table, likelihood, integration):
    effects = {
        "rain": laplace.fixed(table.rain),
        "region": laplace.bym(table.region, MAP),
        "year": laplace.rw1(table.year),
    }
    return laplace.fit(table.y, effects, likelihood=likelihood, integration=integration)


def errors(fit, idata):
    """The worst gap between means, in posterior SDs, and the worst relative gap between SDs."""

    def worst(ours, names):
        total = idata["posterior"].sizes["chain"] * idata["posterior"].sizes["draw"]
        draws = np.hstack([idata["posterior"][n].to_numpy().reshape(total, -1) for n in names])
        mean, sd = draws.mean(axis=0), draws.std(axis=0)
        return (abs(ours["mean"] - mean) / sd).max(), abs(ours["sd"] / sd - 1).max()

    latent = worst(pd.concat([fit.effect(name, ()) for name in NAMES]), NAMES)
    hyper = worst(fit.hyperparameters(()), [f"sd {name}" for name in fit.mode.index])
    return dict(zip(["mean", "sd", "hyper mean", "hyper sd"], latent + hyper, strict=True))


def main():
    for likelihood, typical in [("normal", 3.0), ("poisson", 3.0), ("poisson", 0.3)]:
        for seed in (1, 2, 3):
            table = simulate(likelihood, seed, typical)
            idata = nuts(table, likelihood, draws=4000)
            print(f"{likelihood}, typically {typical}, seed {seed}. {sampling.convergence(idata)}")
            for integration in ("grid", "ccd", "mode"):
                fit = approximate(table, likelihood, integration)
                gaps = ", ".join(f"{name} {gap:.3f}" for name, gap in errors(fit, idata).items())
                print(f"  {integration:4} ({len(fit.points):4} points): {gaps}", flush=True)


if __name__ == "__main__":
    main()
