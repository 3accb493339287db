"""Simulation-based calibration of the fast update, today and as released.

Each farm's truth is drawn from its farmer's priors, so its rank among the draws is uniform if they
are right. For each quantity this prints the share of farms whose 80% interval holds the truth, and
the counts of ranks by tenths. Argument: the number of farms (500).
"""

import sys

import numpy as np
from scipy import stats

from tests.helpers.last_release import RELEASE, measure

PROGRAM = """
import json, time
import numpy as np
from ofe_teach.design.seasons import Design, Farmer, Setting, draw_farms, first_belief, update

informed = Farmer(150, intercept=(105, 10), slope=(0.7, 0.1), plateau=(194, 10))
unsure = Farmer(300, intercept=(100, 25), slope=(0.7, 0.2), plateau=(194, 25))
cases = {
    "Informed, 4 plots once, 3 years": (informed, Design((50, 200), (2, 2), years=1), 3),
    "Informed, no trial, 8 years": (informed, Design(), 8),
    "Unsure, 15 plots, 2 years": (unsure, Design((35, 130, 165, 230), (2, 3, 5, 5)), 2),
}
rng = np.random.default_rng(1)


def ranks(belief, farm):
    draws = {name: values.values[0] for name, values in belief.idata["posterior"].items()}
    contrast = np.eye(100)[-1] - 0.01
    pairs = {
        "intercept": (draws["intercept"], farm.intercept),
        "slope": (draws["slope"], farm.slope),
        "a plateau": (draws["plateaus"][:, -1], farm.plateaus[-1]),
        "less the mean": (draws["plateaus"] @ contrast, farm.plateaus @ contrast),
        "last v": (draws["v"][:, -1], farm.v[-1]),
        "last phi": (draws["phi"][:, -1], farm.phi[-1]),
    }
    # With a random fraction added, the rank among any number of exact draws is uniform on (0, 1).
    return {k: (np.sum(a < b) + rng.random()) / (len(a) + 1) for k, (a, b) in pairs.items()}


update(first_belief(), 100, draw_farms(2)[0].harvest(100, 1))  # Warms the compile cache.
found = {}
for name, (farmer, design, years) in cases.items():
    setting = Setting(years=years)
    seconds, rows = 0.0, []
    for farm in draw_farms(COUNT, setting, antithetic=False, drawn_from=farmer, seed=11):
        belief = first_belief(setting, farmer, seed=farm.seed)
        for year in range(1, years + 1):
            rates = design.lay_out(belief.advice, farm, year)
            began = time.process_time()
            belief = update(belief, rates, farm.harvest(rates, year))
            seconds += time.process_time() - began
        rows.append(ranks(belief, farm))
    found[name] = 1000 * seconds / (COUNT * years), {k: [r[k] for r in rows] for k in rows[0]}
print(json.dumps(found))
"""


def main(count=500):
    print(f"{count} farms: a share has a standard error of {np.sqrt(0.16 / count):.1%}.")
    for label, released in {"Today": False, RELEASE: True}.items():
        found = measure(PROGRAM.replace("COUNT", str(count)), released=released)
        for case, (ms, quantities) in found.items():
            print(f"{label}. {case}: {ms:.1f} ms of CPU an update")
            for name, ranks in quantities.items():
                tenths = np.histogram(ranks, 10, (0, 1))[0]
                covered = tenths[1:-1].sum() / count
                p = stats.chisquare(tenths).pvalue
                print(f"  {name:14}{covered:4.0%}  {tenths}  uniform: p = {p:.2g}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
