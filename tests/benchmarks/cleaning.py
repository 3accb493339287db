"""Does cleaning recover the response, spare good data, and finish a million points in a minute?

python tests/benchmarks/cleaning.py [first seed] [number of seeds]
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ofe_teach import fields, simulate
from ofe_teach._messages import hushed

TRUE_RESPONSE = 0.03 * 150 - 0.0001 * 150**2


def response(trial):
    """The gain from 0 to 150 kg N/ha, on a quadratic through the points."""
    bend, slope, _ = np.polyfit(trial.data["rate"], trial.data["crop_yield"], 2)
    return slope * 150 + bend * 150**2


def one_seed(seed):
    bearing = 37 * seed % 360
    good = simulate.harvest(600, 4, artefacts=[], bearing=bearing, seed=seed)
    bad = simulate.harvest(600, 4, bearing=bearing, seed=seed)
    mixed = replace(bad, data=bad.data.sample(frac=1, random_state=seed))
    tidy = fields.clean(good)
    beyond = ~tidy.dropped["reason"].isin(["field edge", "rate boundary"])
    return {
        "not cleaned": response(bad) / response(tidy) - 1,
        "cleaned": response(fields.clean(bad)) / response(tidy) - 1,
        "cleaned, rows shuffled": response(fields.clean(mixed)) / response(tidy) - 1,
        "no artefacts, against the truth": response(tidy) / TRUE_RESPONSE - 1,
        "no artefacts, but a doubt": float(bool(tidy.doubts)),
        "good points dropped": beyond.sum() / len(good.data),
    }


def seconds(table):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "harvest.csv")
        table.rename(columns={"crop_yield": "yield"}).round(3).to_csv(path, index=False)
        began = time.process_time()
        fields.clean(fields.read_trial(path, crs="EPSG:32615", quiet=True))
        return time.process_time() - began


def main(first=5001, count=30):
    percent = 100 * pd.DataFrame(map(one_seed, range(first, first + count)))
    summary = {"mean %": percent.mean(), "worst %": percent.abs().max()}
    print(pd.DataFrame(summary | {"seeds within 5%": (percent.abs() <= 5).sum()}).round(2))
    table = simulate.harvest(5000, 36).data[["x", "y", "crop_yield", "rate"]]
    print(f"{len(table):,} points, read and cleaned: {seconds(table):.0f} s")
    print(f"The same, shuffled: {seconds(table.sample(frac=1, random_state=1)):.0f} s")


if __name__ == "__main__":
    with hushed():
        main(*map(int, sys.argv[1:]))
