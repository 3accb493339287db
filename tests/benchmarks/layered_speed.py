"""One simulated date of the paper's size, 108 sites × 15 depths: time and convergence."""

import time
import warnings

from ofe_teach import layered, sampling

KNOTS = [80, 140, 200]


def report(label, seed, rho=0.4, **options):
    table = layered.simulate(rho=rho, seed=seed).data
    began, began_cpu = time.perf_counter(), time.process_time()
    fit = layered.fit(table, seed=seed, **options)
    seconds, cpu = time.perf_counter() - began, time.process_time() - began_cpu
    print(f"{label}, seed {seed}: {seconds:.1f} s, {cpu:.1f} s of CPU. {fit.convergence}")


def main():
    with warnings.catch_warnings(action="ignore", category=sampling.ConvergenceWarning):
        layered.fit(layered.simulate().data, draws=10, tune=10)  # Warms the compile cache.
    for seed in (1, 2, 3, 4, 5):
        report("Three knots", seed, knots=KNOTS)
    report("Three knots, ρ = 0.95", 1, rho=0.95, knots=KNOTS)
    report("Three knots, intrinsic", 1, knots=KNOTS, car="intrinsic")
    report("Saturated", 1)


if __name__ == "__main__":
    main()
