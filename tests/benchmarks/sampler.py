"""`svc.fit` on Las Rosas 2001, against the last release in the same run.

Seconds are the processor's, for the whole call with its warm-up and maps, and without compiling.
ESS is the smallest bulk ESS of the 13 global parameters. Name any seeds (1 to 3 by default).
"""

import sys

from tests.helpers.last_release import RELEASE, measure

PROGRAM = """
import json, time, warnings
from ofe_teach import datasets, published, svc

datasets.fetch("lasrosas.corn.txt")  # An error, where the next line would simulate.
trials = dict(scaled=datasets.las_rosas(2001), paper=datasets.las_rosas_paper_grid())
with warnings.catch_warnings(action="ignore"):
    svc.fit(trials["scaled"], draws=10, tune=10, chains=2)  # Compiles.
results = dict()
for priors, trial in trials.items():
    began = time.process_time()
    fit = svc.fit(trial, priors=priors, seed={seed})
    results[priors] = [time.process_time() - began, fit.convergence.ess, repr(fit.convergence)]
table = published.compare("cao_table5", fit.summary(), simulated=False)
print(json.dumps([results, table["difference in SDs"].abs().max()]))
"""


def main(*seeds):
    for seed in [int(seed) for seed in seeds] or (1, 2, 3):
        old, _ = measure(PROGRAM.format(seed=seed), released=True)
        new, furthest = measure(PROGRAM.format(seed=seed), released=False)
        for priors, (seconds, ess, verdict) in new.items():
            old_seconds, old_ess, _ = old[priors]
            print(
                f"Seed {seed}, {priors} priors: {seconds:.1f} s. {verdict}. "
                f"{RELEASE}: {old_seconds:.1f} s, ESS {old_ess:,.0f}. The wait is "
                f"{seconds / old_seconds:.2f} of that, and the ESS a second "
                f"{ess / seconds * old_seconds / old_ess:.1f} times."
            )
        print(f"Furthest from Table 5: {furthest:.2f} SD", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
