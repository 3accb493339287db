"""`plateau.fit` against plain NUTS on the same model, on lesson 08's window, in one process.

Name covariances on the command line to run only those. NUTS gets two chains of 100 s each, and is
then stopped. Times are CPU seconds, without compiling.
"""

import sys
import time

import arviz as az
import numpy as np
import nutpie
from threadpoolctl import threadpool_limits

from ofe_teach import datasets, plateau

SECONDS, TUNE = 100, 150


def bounded_chain(compiled, seed):
    """The draws that one chain makes in the time, warm-up included."""
    settings = {"draws": 5000, "tune": TUNE, "chains": 1, "cores": 1, "seed": seed}
    running = nutpie.sample(compiled, **settings, progress_bar=False, blocking=False)
    try:
        return running.wait(timeout=SECONDS)
    except TimeoutError:
        return running.abort()


def compare(window, kind):
    plateau.fit(window, kind, draws=10, tune=10, thin=1, warn=False)  # Warms the compile cache.
    began = time.process_time()
    fit = plateau.fit(window, kind, warn=False)
    seconds = time.process_time() - began
    print(f"{kind}, plateau.fit: {seconds:.0f} s. {fit.convergence}")
    print(f"  {seconds / fit.convergence.ess:.3f} s for each effective draw")

    compiled = nutpie.compile_pymc_model(plateau.pymc_model(window, kind))
    began = time.process_time()
    chains = [bounded_chain(compiled, seed) for seed in (1, 2)]
    seconds = time.process_time() - began
    warm, kept = (
        [int(chain[group]["b"].notnull().sum()) for chain in chains]
        for group in ("warmup_posterior", "posterior")
    )
    print(f"{kind}, NUTS: {seconds:.0f} s, for {warm} warm-up draws and {kept} after them")
    if min(kept) < 10:
        print(f"  at least {seconds / sum(warm + kept):.1f} s for each effective draw")
        return
    draws = [
        np.array([chain["posterior"][name][0, : min(kept)] for chain in chains])
        for name in fit.summary().index
    ]
    r_hat, ess = max(az.rhat(each) for each in draws), min(az.ess(each) for each in draws)
    steps = np.mean([chain["sample_stats"]["n_steps"][0, : min(kept)] for chain in chains])
    print(f"  largest R-hat {r_hat:.2f}, smallest bulk ESS {ess:.0f}, {steps:.0f} steps a draw")
    print(f"  {seconds / ess:.1f} s for each effective draw")


def main():
    datasets.fetch("lasrosas.corn.txt")  # An error, where the next line would simulate.
    window = datasets.las_rosas(1999).window(rows=range(35, 62))
    with threadpool_limits(1):
        for kind in sys.argv[1:] or ["car", "sar", "exponential"]:
            compare(window, kind)


if __name__ == "__main__":
    main()
