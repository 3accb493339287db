"""Dummy strips on untreated real fields: how often does the interval hold zero, and how wide is it?

`python -m tests.benchmarks.own_field_compare [first seed] [seeds]`, with agridat's five uniformity
trials in OFE_TEACH_DATA. Strips run each way, and are one or two plots wide.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd

from ofe_teach import own_field
from tests.helpers import farms


def main(first=1000, count=30):
    rows = []
    for name, turned, width in product(farms.UNIFORMITY, (False, True), (1, 2)):
        grid = farms.untreated(name).T if turned else farms.untreated(name)
        for seed in range(first, first + count):
            trial = farms.dummy_strips(grid, np.random.default_rng(seed), width)
            ours = own_field.compare(trial, "control").loc["treated"]
            low, high = farms.paired_t(trial.data)
            rows.append(
                {
                    "field": name,
                    "holds zero": ours["lower"] <= 0 <= ours["upper"],
                    "paired t holds": low <= 0 <= high,
                    "width": ours["upper"] - ours["lower"],
                    "paired t width": high - low,
                    "no interval": not ours["replicated"],
                }
            )
    table = pd.DataFrame(rows)
    means = pd.concat([table, table.assign(field="all")]).groupby("field").mean()
    print(means.round(3).to_string(), f"\n{len(table)} trials")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
