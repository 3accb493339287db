"""`svc.fit` with its defaults on twenty varied trials. Name a seed (3 by default).

Seeds 1 and 2 were used to build the sampler. So were the two real trials, from Montana.
"""

import sys
import time

from ofe_teach import datasets, simulate, svc
from tests.helpers.varied_trials import TRIALS


def main(seed=3):
    datasets.fetch("montana_2016_yield.zip")  # An error, where the trial would be simulated.
    svc.fit(simulate.svc_trial(sigma_e=0.02), draws=10, tune=20, warn=False)  # Compiles.
    in_time = 0
    for name, build in reversed(TRIALS.items()):
        trial = build(int(seed))
        began = time.process_time()
        fit = svc.fit(trial, seed=int(seed), warn=False)
        seconds = time.process_time() - began
        in_time += fit.converged and seconds <= 60
        length = fit.idata.attrs["times_as_long"]
        print(f"{name}: {seconds:.0f} s, {length} × the first run. {fit.convergence}", flush=True)
    print(f"Converged within 60 s: {in_time} of {len(TRIALS)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
