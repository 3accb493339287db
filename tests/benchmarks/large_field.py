"""Time and peak memory of a fit to ten times Las Rosas's cells, on a simulated chequerboard.

Name `svc` for `svc.fit`, or `laplace` for a model with CAR maps of level and slope.
"""

import resource
import sys
import time

from ofe_teach import covariance, fields, laplace, prescription, simulate, svc


def by_laplace(trial):
    cells = trial.data
    s = ((cells["rate"] - cells["rate"].mean()) / cells["rate"].std()).fillna(0)
    neighbours, sd = covariance.lattice_neighbours(*trial.positions), cells["crop_yield"].std()
    effects = {
        "curve": laplace.fixed({"b1": s, "b2": s**2}),
        "strip": laplace.independent(cells["col"], scale=sd / 4),
        "level": laplace.besag(cells.index, neighbours, scale=sd),
        "slope": laplace.besag(cells.index, neighbours, weights=s, scale=sd / 4),
    }
    fit = laplace.fit(cells["crop_yield"], effects)
    fit.draws(1000)
    return fit


def by_svc(trial):
    fit = svc.fit(trial)
    prescription.optimal_rates(fit, 180, 1.1)
    return fit


def main(route):
    trial = fields.to_lattice(simulate.monitor_trial(2088, 1200, l_shaped=False, faults=0), 12)
    began = time.process_time()
    fit = {"svc": by_svc, "laplace": by_laplace}[route](trial)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{trial}\n{fit}\n{time.process_time() - began:.0f} s, peak memory {peak:.2f} GB")


if __name__ == "__main__":
    main(*sys.argv[1:] or ["svc"])
