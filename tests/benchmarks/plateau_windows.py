"""`plateau.fit` on windows of 27 × 18 cells from Las Rosas, with any seeds. Times are CPU seconds.

By default: the lesson's window, which starts at row 35 of 1999, and four others.
"""

import argparse
import time
from itertools import product

import arviz as az
import numpy as np

from ofe_teach import datasets, plateau, validation


def held_out(window, kind, errors, seed):
    """The mean squared error on 100 hidden cells, as a share of their variance."""
    hidden = np.random.default_rng(seed).permutation(len(window.data)) < 100
    fit = plateau.fit(validation.hold_out(window, hidden), kind, errors, seed, thin=6, warn=False)
    scores = validation.score(fit, window)
    return np.mean((scores["crop_yield"] - scores["predicted"]) ** 2) / scores["crop_yield"].var()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--year", type=int, default=1999)
    parser.add_argument("--first-rows", type=int, nargs="+", default=[35, 0, 18, 52, 70])
    parser.add_argument("--covariances", nargs="+", default=["car", "sar", "exponential"])
    parser.add_argument("--errors", default="student")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    options = parser.parse_args()
    datasets.fetch("lasrosas.corn.txt")  # An error, where the next line would simulate.
    trial = datasets.las_rosas(options.year)

    for first, kind, seed in product(options.first_rows, options.covariances, options.seeds):
        window = trial.window(rows=range(first, first + 27))
        plateau.fit(window, kind, draws=10, tune=10, thin=1, warn=False)  # Warms the caches.
        began = time.process_time()
        fit = plateau.fit(window, kind, options.errors, seed, warn=False)
        seconds = time.process_time() - began
        posterior = fit.idata["posterior"]
        reached = (fit.fitted() == posterior["plateau"]).mean(("draw", "cell")).to_numpy()
        maps = az.rhat(fit.idata, var_names=["intercept", "plateau"])
        print(f"Rows {first}–{first + 26}, {kind}, seed {seed}: {seconds:.0f} s. {fit.convergence}")
        print(f"  share of cells on their plateau, by chain: {reached.round(2)}; largest R-hat of")
        print(f"  any cell: {max(maps['intercept'].max(), maps['plateau'].max()):.3f}")
        share = held_out(window, kind, options.errors, seed)
        print(f"  held-out MSE ÷ variance: {share:.2f}", flush=True)


if __name__ == "__main__":
    main()
