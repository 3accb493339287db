"""`plateau.fit` with default settings, on parts of Las Rosas. Times are CPU seconds.

A part is "first", for the first 486 records, or the row at which a window of 27 × 18 cells starts.
"""

import argparse
import time
from itertools import product

from ofe_teach import datasets, plateau


def part_of(year, name):
    if name == "first":
        return datasets.las_rosas(year, records=486)
    return datasets.las_rosas(year).window(rows=range(int(name), int(name) + 27))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--year", type=int, default=1999)
    parser.add_argument("--parts", nargs="+", default=["first", "0", "18", "35", "52", "70"])
    parser.add_argument("--covariances", nargs="+", default=["car", "sar", "exponential"])
    parser.add_argument("--errors", default="student")
    parser.add_argument("--priors", default="tied")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    datasets.fetch("lasrosas.corn.txt")  # An error, where the next lines would simulate.

    for kind in options.covariances:  # Warms the compile cache.
        plateau.fit(part_of(options.year, "0"), kind, draws=10, tune=10, thin=1, warn=False)
    for seed, kind, name in product(options.seeds, options.covariances, options.parts):
        trial = part_of(options.year, name)
        began = time.process_time()
        fit = plateau.fit(trial, kind, options.errors, seed, priors=options.priors, warn=False)
        seconds = time.process_time() - began
        reached = (fit.fitted() == fit.idata["posterior"]["plateau"]).mean(("draw", "cell"))
        print(
            f"{name}, {kind}, seed {seed}: {seconds:.0f} s, "
            f"length {fit.idata.attrs['times_as_long']}. {fit.convergence}. "
            f"Cells on their plateau, by chain: {reached.to_numpy().round(2)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
