"""The fast update against full MCMC: the same farms are taken through eight years with each.

Arguments: the number of farms (40), and optionally the positions of the cases to run.
"""

import sys
import time
import warnings

from ofe_teach import sampling
from ofe_teach.design import seasons

SMALL = seasons.Design((50, 100), (2, 2), years=1)
INFORMED = seasons.Farmer(160, intercept=(105, 10), slope=(0.7, 0.1), plateau=(194, 10))
# The informed farmer's farms are drawn from that farmer's priors. None is the essay's farmer.
CASES = {
    "No trial": (seasons.Design(), None),
    "4 plots, for 1 year": (SMALL, None),
    "The essay's 15 plots": (seasons.Design((35, 130, 165, 230), (2, 3, 5, 5)), None),
    "The 70-plot winner": (seasons.Design((145, 150, 155, 255), (26, 28, 11, 5)), None),
    "Informed, no trial": (seasons.Design(), INFORMED),
    "Informed, 4 plots": (SMALL, INFORMED),
}


def main(count=40, *positions):
    seasons.study([seasons.Design()], seasons.draw_farms(2))  # Warms the compile cache.
    print(f"NPV in dollars a plot, on {count} farms.")
    for name in [list(CASES)[k] for k in positions] or CASES:
        design, farmer = CASES[name]
        farms, npv, ms = seasons.draw_farms(count, drawn_from=farmer, seed=7), {}, {}
        for method in ("fast", "full"):
            began = time.process_time()
            with warnings.catch_warnings(action="ignore", category=sampling.ConvergenceWarning):
                found = seasons.study({name: design}, farms, farmer, method=method)
            npv[method] = found.npv()[name]
            ms[method] = 1000 * (time.process_time() - began) / (8 * count)
        gaps = npv["full"] - npv["fast"]
        gap, error = seasons.average(gaps)
        print(
            f"{name}: {npv['full'].mean():.1f} by full MCMC; full − fast {gap:.1f} ± {error:.1f}, "
            f"worst farm {gaps.abs().max():.0f}; {found.results['unconverged'].sum():.0f} of "
            f"{8 * count} updates unconverged; {ms['fast']:.1f} and {ms['full']:.0f} ms an update",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
