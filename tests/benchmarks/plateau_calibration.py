"""Simulation-based calibration of the plateau's sampler, on a lattice of 34 cells.

Truths come from the priors, and each chain starts as it does in `plateau.fit`. The truth's rank
among the draws should be uniform. A posterior that is too narrow would cover it too seldom.
"""

import argparse
from itertools import product

import numpy as np
from scipy import stats

from ofe_teach.plateau._engine import gibbs
from tests.helpers.plateau import Model

NAMES = ["height", "level", "slope", "sigma_a", "sigma_p", "sigma_e", "nu", "rho_a", "rho_p"]
NAMES += ["one cell's line", "one cell's plateau", "share of cells on their plateau"]
DRAWS = 99


def quantities(model, state):
    line, plateau = model.sides(state)
    maps = [line[5], plateau[5], (plateau < line).mean()]
    return np.concatenate([state.coefficients, state.sigma, state.noise, state.point, maps])


def ranks(model, data, rng, thin):
    """Simulate one trial, and count the draws below its truth. Ties are broken at random."""
    truth = model.parameters(rng)
    data.crop_yield[:] = model.yields(truth, rng)
    state = gibbs.start(model.table, data, rng)
    gibbs.advance(state, model.table, data, rng, max(400, 30 * thin))
    draws = []
    for _ in range(DRAWS):
        gibbs.advance(state, model.table, data, rng, thin)
        draws.append(quantities(model, state))
    gaps = np.array(draws) - quantities(model, truth)
    return (gaps < 0).sum(axis=0) + rng.integers((gaps == 0).sum(axis=0) + 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--thin", type=int, default=60, help="short chains also cover too seldom")
    parser.add_argument("--priors", nargs="+", default=["tied", "separate"])
    parser.add_argument("--covariances", nargs="+", default=["car", "sar", "exponential"])
    options = parser.parse_args()
    rng = np.random.default_rng(1)
    for priors, kind in product(options.priors, options.covariances):
        model = Model(kind, True, priors, shape=(6, 6))
        data = gibbs.prepare(model.table, model.problem)
        found = np.array([ranks(model, data, rng, options.thin) for _ in range(options.trials)])
        counts = np.array([np.bincount(each // 10, minlength=10) for each in found.T])
        p_values = stats.chisquare(counts, axis=1).pvalue
        covered = ((found >= 5) & (found < 95)).mean(axis=0)
        print(
            f"{priors}, {kind}: 90% intervals cover {covered.mean():.1%} ({covered.min():.0%} to "
            f"{covered.max():.0%}); smallest of {len(NAMES)} p-values {p_values.min():.3f}, for "
            f"{NAMES[p_values.argmin()]}",
            flush=True,
        )


if __name__ == "__main__":
    main()
