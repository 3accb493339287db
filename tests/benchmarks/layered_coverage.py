"""How often 95% intervals hold the truth, with independent layers and with correlated ones.

The trials are simulated, at the paper's size. Each gives four contrasts of separate pairs of
treatments. The chains are short, which is enough for the curves though not for ρ.
"""

import warnings

import numpy as np
import pandas as pd

from ofe_teach import layered, sampling

TRIALS = 30


def covered(draws, truth):
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    return np.mean((lower < truth) & (truth < upper))


def one_trial(between_layers, seed):
    trial = layered.simulate(between_layers=between_layers, seed=seed)
    means = trial.data.groupby(["site", "treatment", "x", "y"], as_index=False)["water"].mean()
    options = {"draws": 300, "tune": 50, "chains": 2, "seed": seed}
    layers = layered.fit(trial.data, knots=[80, 140, 200], **options)
    cores = layered.fit(means.assign(depth=0), **options)
    for first, second in [(1, 2), (3, 4), (5, 6), (7, 8)]:
        truth = -trial.truth["curve"].sel(treatment=[first, second]).diff("treatment").values[:, 0]
        draws = layers.contrast(first, second)
        yield {
            "at one depth": covered(draws, truth),
            "whole profile, from layers": covered(draws.mean("depth"), truth.mean()),
            "whole profile, from core means": covered(cores.contrast(first, second), truth.mean()),
        }


def main():
    warnings.simplefilter("ignore", sampling.ConvergenceWarning)
    for between_layers in (0, 0.7):
        rows = [row for seed in range(TRIALS) for row in one_trial(between_layers, seed)]
        print(f"Correlation {between_layers}:", pd.DataFrame(rows).mean().round(2).to_dict())


if __name__ == "__main__":
    main()
