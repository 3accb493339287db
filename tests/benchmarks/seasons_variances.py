"""What the farmer gains by being told the variances, as the simulation's farmer is.

The same farms are taken through eight years by a farmer who must estimate τ, ρ and the three SDs
too. The priors on the year effects' SDs are flat up to 200, so they do not hint at the truth: the
essay's are flat without end. Argument: the number of farms (20).
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from ofe_teach.design import seasons
from ofe_teach.design.seasons import _belief
from ofe_teach.design.seasons._engine import chain

DESIGNS = {
    "The essay's 15 plots": seasons.Design((35, 130, 165, 230), (2, 3, 5, 5)),
    "4 plots, for 1 year": seasons.Design((50, 100), (2, 2), years=1),
    "No trial": seasons.Design(),
}
SETTING = seasons.Setting()
CAR = SETTING.precision().toarray()
W = (CAR < 0).astype(float)
COUNTS = W.sum(axis=1)

RHOS, SDS = np.linspace(0.01, 0.99, 50), np.geomspace(0.1, 200, 400)
EIGENVALUES = np.linalg.eigvalsh(W / np.sqrt(np.outer(COUNTS, COUNTS)))
HALF_LOG_DETS = np.log1p(-np.outer(RHOS, EIGENVALUES)).sum(axis=1) / 2
# For sigma_v, sigma_phi and sigma_e. A point of the grid stands for a width in proportion to it.
PRIORS = stats.uniform(0, 201), stats.uniform(0, 201), stats.halfcauchy(scale=6)
LOG_PRIORS = np.array([prior.logpdf(SDS) for prior in PRIORS]) + np.log(SDS)


def pick(log_weights, rng):
    weights = np.exp(log_weights - log_weights.max()).cumsum()
    return weights.searchsorted(weights[-1] * rng.random())


def sample(belief, rng, tune=100, draws=400):
    """Gibbs steps for the variances, each after four sweeps of the package's chain."""
    rates, yields = belief.rates, belief.yields
    prior = _belief.prior_arrays(SETTING, belief.farmer, len(rates))
    row = np.repeat(range(100), np.diff(prior.starts))
    told = chain.Records(rates, yields, np.full(rates.shape, 0.5 / SETTING.sigma_e**2))
    aim = chain.aim(*(each[0, -50::5] for each in belief._draws), told)
    shared, local = (each[0, -1] for each in belief._draws)
    kept = []
    for _ in range(tune + draws):
        phi, v = shared[3::2, None], shared[4::2, None]
        errors = yields - phi - np.minimum(shared[0] + shared[1] * rates, shared[2] + local + v)
        sigma_v, sigma_phi, sigma_e = (
            SDS[pick(log_prior - x.size * np.log(SDS) - (x**2).sum() / (2 * SDS**2), rng)]
            for x, log_prior in zip((v, phi, errors), LOG_PRIORS, strict=True)
        )
        squares, shape = COUNTS @ local**2 - RHOS * (local @ W @ local), SETTING.size / 2 + 1
        k = pick(HALF_LOG_DETS - shape * np.log(squares), rng)  # With τ integrated out.
        tau = min(rng.gamma(shape, 2 / squares[k]), 1)
        prior = prior._replace(
            precision=np.append(prior.precision[:3], [sigma_phi**-2, sigma_v**-2] * len(rates)),
            entries=tau * np.where(row == prior.columns, COUNTS[row], -RHOS[k]),
            diagonal=tau * COUNTS,
        )
        records = chain.Records(rates, yields, np.full(rates.shape, 0.5 / sigma_e**2))
        (shared,), (local,) = chain.run(shared, local, *aim, records, prior, 1, 4, rng)
        kept.append([*shared[:3], sigma_v, sigma_phi, sigma_e, tau, RHOS[k], *local])
    return np.array(kept[tune:])


def advise(draws):
    intercept, slope, plateau, sigma_v = draws[:, :4].T[..., None]
    rates = np.full(SETTING.size, 150.0)
    for step in 75 / 2 ** np.arange(10):
        needed = ndtr((plateau + draws[:, 8:] - intercept - slope * rates) / sigma_v)
        gain = SETTING.crop_price * (slope * needed).mean(axis=0) - SETTING.input_price
        rates += step * np.sign(gain)
    return rates


def npv(design, farm):
    belief, rng = seasons.first_belief(seed=farm.seed), np.random.default_rng(farm.seed)
    advice, total = belief.advice, 0.0
    for year in range(1, SETTING.years + 1):
        rates = design.lay_out(advice, farm, year)
        total += farm.expected_profit(rates).mean() / 1.05**year
        if year < SETTING.years:
            # The fast update keeps the records, and gives the longer chain its start.
            belief = seasons.update(belief, rates, farm.harvest(rates, year))
            advice = advise(sample(belief, rng))
    return total


def table_4_2():
    """All eight estimates on lesson 15's first farm, after three years of the essay's design."""
    farm, belief = seasons.draw_farms(2)[0], seasons.first_belief()
    for year in (1, 2, 3):
        rates = DESIGNS["The essay's 15 plots"].lay_out(belief.advice, farm, year)
        belief = seasons.update(belief, rates, farm.harvest(rates, year))
    draws = sample(belief, np.random.default_rng(1), 500, 5000)[:, :8]
    names = ["beta_0", "beta_1", "p_bar", "sigma_v", "sigma_phi", "sigma_e", "tau", "rho"]
    return pd.DataFrame(draws, columns=names).quantile([0.5, 0.025, 0.975]).T


def main(count=20):
    print(table_4_2().round(4), flush=True)
    farms = seasons.draw_farms(count, seed=7)
    told = seasons.study(DESIGNS, farms).npv()
    not_told = {name: [npv(design, farm) for farm in farms] for name, design in DESIGNS.items()}
    not_told = pd.DataFrame(not_told, told.index)
    tables = {
        "estimated − told": not_told - told,
        "over no trial, told": told.sub(told["No trial"], axis=0),
        "over no trial, estimated": not_told.sub(not_told["No trial"], axis=0),
    }
    print(f"NPV in dollars a plot, on {count} farms.")
    summary = pd.concat({name: seasons.average(table) for name, table in tables.items()}, axis=1)
    print(summary.round(1).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
