"""`svc.fit` with ten times Las Rosas's cells: its time against that fit's, and its memory."""

import resource
import time

from ofe_teach import datasets, fields, prescription, simulate, svc


def timed(trial):
    began = time.process_time()
    return svc.fit(trial), time.process_time() - began


def main():
    svc.fit(simulate.svc_trial(sigma_e=0.02), draws=10, tune=20, warn=False)  # Compiles.
    small = timed(datasets.las_rosas(2001))[1]
    trial = fields.to_lattice(simulate.monitor_trial(2088, 1200, l_shaped=False, faults=0), 12)
    fit, seconds = timed(trial)
    prescription.optimal_rates(fit, 180, 1.1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{trial}\n{fit}\n{seconds:.0f} s, which is {seconds / small:.1f} times Las Rosas's")
    print(f"Peak memory, with the plan: {peak:.2f} GB")


if __name__ == "__main__":
    main()
