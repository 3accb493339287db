"""Smallest bulk ESS a core-second for Model 4: `svc.fit` against the paper's form in PyMC.

Both run in this process on the paper's grid and priors. Compiling is not counted.
"""

import time
import warnings

from ofe_teach import datasets, published, sampling, svc

NAMES = ["b", "sigma_u", "corr_u", "sigma_e", "rho_along", "rho_across", "nu"]


def main():
    datasets.fetch("lasrosas.corn.txt")  # An error, where the next line would simulate.
    trial = datasets.las_rosas_paper_grid()
    with warnings.catch_warnings(action="ignore", category=sampling.ConvergenceWarning):
        svc.fit(trial, priors="paper", draws=10, tune=10)  # Warms the compile cache.

    speeds = []
    for seed in (1, 2, 3):
        began = time.perf_counter()
        fit = svc.fit(trial, priors="paper", seed=seed)
        seconds = time.perf_counter() - began
        table = published.compare("cao_table5", fit.summary(), simulated=False)
        speeds.append(fit.convergence.ess / seconds)
        print(f"svc.fit, seed {seed}: {seconds:.0f} s in all. {fit.convergence}")
        print(f"  furthest from Table 5: {table['difference in SDs'].abs().max():.2f} SD")

    plain = sampling.sample(svc.pymc_model(trial, priors="paper"), chains=2, warn=False)
    seconds = plain.attrs["sampling_seconds"]
    steps = float(plain["sample_stats"]["n_steps"].mean())
    result = sampling.convergence(plain, NAMES)
    print(f"PyMC: {seconds:.0f} s of sampling, {steps:.0f} steps a draw. {result}")
    print("  σ0 in each chain:", plain["posterior"]["sigma_u"][..., 0].mean("draw").values.round(2))
    print(f"ESS a second: {min(speeds):.1f} at worst, against {result.ess / seconds:.2f}")
    print(f"Ratio: {min(speeds) * seconds / result.ess:.0f}")


if __name__ == "__main__":
    main()
