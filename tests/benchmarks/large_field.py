"""Time and peak memory from points to plan by `svc.fit`, with ten times Las Rosas's cells."""

import resource
import time

from ofe_teach import fields, prescription, simulate, svc


def main():
    trial = fields.to_lattice(simulate.monitor_trial(2088, 1200, l_shaped=False, faults=0), 12)
    began = time.process_time()
    fit = svc.fit(trial)
    prescription.optimal_rates(fit, 180, 1.1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{trial}\n{fit}\n{time.process_time() - began:.0f} s, peak memory {peak:.2f} GB")


if __name__ == "__main__":
    main()
