"""Simulation-based calibration of `svc.fit` (Talts and others, 2018). Name the number of trials.

Each trial is drawn from the plain model's prior, on a chequerboard with a fifth of its yields
hidden. If the fit is right, the truth's rank among the draws is uniform.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

from ofe_teach import simulate, svc

NAMES = ["b", "sigma_u", "corr_u", "sigma_e", "rho_along", "rho_across", "nu", "beta"]
TRIAL = simulate.svc_trial(8, 6, layout="chequerboard", plot_length=2, missing=0.2)


def ranks(spatial, count):
    priors = svc.make_priors(TRIAL)
    model = svc.pymc_model(TRIAL, spatial=spatial, priors=priors)
    names = [name for name in NAMES if name in model.named_vars]
    variables = [model[name] for name in (*names, "crop_yield")]
    *truths, yields = pm.draw(variables, count, random_seed=1)
    seen = TRIAL.data["crop_yield"].notna()
    maps = [seen.argmax(), seen.argmin()]  # One cell with a yield, and one without.
    for index, crop_yield in enumerate(yields):
        trial = replace(TRIAL, data=TRIAL.data.copy())
        trial.data.loc[seen, "crop_yield"] = crop_yield
        settings = {"draws": 100, "tune": 60, "seed": index, "target_accept": 0.85, "warn": False}
        posterior = svc.fit(trial, spatial, priors=priors, **settings).idata["posterior"]
        row = {}
        for name, truth in zip(names, truths, strict=True):
            below = (posterior[name].to_numpy() < truth[index]).mean(axis=(0, 1))
            below = np.ravel(below[maps] if name == "beta" else below)
            row |= {f"{name} {k}": share for k, share in enumerate(below)}
        yield row


def main(count=200):
    for spatial in (True, False):
        table = pd.DataFrame(ranks(spatial, int(count)))
        covered = table.apply(lambda rank: rank.between(0.05, 0.95).mean())
        uniform = table.apply(lambda rank: stats.kstest(rank, "uniform").pvalue)
        print(pd.DataFrame({"in the 90% interval": covered, "p, if uniform": uniform}).round(3))
        print(f"spatial={spatial}: {covered.mean():.1%} in all", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
