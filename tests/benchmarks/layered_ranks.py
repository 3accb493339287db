"""Simulation-based calibration of the layered sampler: are the truth's ranks uniform?

Parameters are drawn from priors as weak as the default ones, and a trial of lesson 09's size from
those. If the sampler is right, the truth is as likely to have any rank among its draws as any
other. Every chain gets a trial of its own, so one run fits them all.
"""

import numpy as np
import pandas as pd
from scipy import stats

from ofe_teach import covariance, layered
from ofe_teach._messages import ProgressLine
from ofe_teach.layered import _problem
from ofe_teach.layered._engine import gibbs
from ofe_teach.layered._engine.layers import Layers

TRIALS = 500
KEPT = 19  # So the lowest rank and the highest lie outside a 90% interval.
THIN = 8
DEPTHS = 5
CROPS = 4
ROW, COLUMN = np.divmod(np.arange(64), 8)
CROP = COLUMN // 2
LINKS = covariance.adjacency(covariance.lattice_neighbours(ROW, COLUMN)).toarray()
GUESS = np.linspace(0.6, 1.8, DEPTHS)
PRIORS = layered.Priors(np.full(DEPTHS, 34), np.full(DEPTHS, 40), sigma=GUESS, tau=2 * GUESS)


def from_the_prior(rng):
    """The true parameters of every trial, and its readings as (trial, depth, site)."""
    scales = rng.gamma(PRIORS.df / 2, 2 / PRIORS.df, (2, TRIALS, DEPTHS)) ** -0.5
    sigma = scales[0] * PRIORS.sigma
    tau = scales[1] * PRIORS.tau
    rho = rng.beta(*PRIORS.rho, TRIALS)
    beta = rng.normal(PRIORS.beta_mean[:, None], PRIORS.beta_sd[:, None], (TRIALS, DEPTHS, CROPS))
    root = np.linalg.cholesky(np.diag(LINKS.sum(axis=1)) - rho[:, None, None] * LINKS)
    field = tau[..., None] * (rng.normal(size=(TRIALS, DEPTHS, len(CROP))) @ np.linalg.inv(root))
    readings = rng.normal(beta[..., CROP] + field, sigma[..., None])
    return {"beta": beta, "sigma": sigma, "tau": tau, "rho": rho, "field": field}, readings


def sample(readings):
    depth, site = np.indices(readings[0].shape).reshape(2, -1)
    table = pd.DataFrame(
        {"site": site, "depth": depth, "treatment": CROP[site], "response": readings[0].ravel()}
    )
    layers = Layers(_problem.read(table, {name: name for name in table}, None, LINKS, "proper"))
    layers.readings = readings.transpose(2, 0, 1)[layers.order]
    sampler = gibbs.Sampler(layers, PRIORS, TRIALS, seed=2)
    sampler.warm_up(100, ProgressLine())
    return [sampler.sweep() for _ in range(KEPT * THIN)][THIN - 1 :: THIN]


def main():
    truth, readings = from_the_prior(np.random.default_rng(1))
    draws = sample(readings)
    for name, true in truth.items():
        ranks = sum(draw[name] < true for draw in draws)
        last = ranks.reshape(TRIALS, -1)[:, -1]  # One from each trial, so they are independent.
        p_value = stats.chisquare(np.bincount(last, minlength=KEPT + 1)).pvalue
        covered = np.mean((ranks > 0) & (ranks < KEPT))
        print(f"{name}: 90% intervals cover {covered:.1%}; uniform ranks, p = {p_value:.2f}")


if __name__ == "__main__":
    main()
