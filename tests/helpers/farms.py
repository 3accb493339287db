"""Trials whose best rates are known, and the true profit of a plan on them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from ofe_teach.fields import Trial

CORN = 7000 / 25.4  # dollars a tonne
PLATEAU_PRICES = CORN, 6.56 * CORN / 1000
QUADRATIC_PRICES = 6.85, 0.4348
UNIFORMITY = [
    "iyer.wheat",
    "lessman.sorghum",
    "piepho.barley",
    "wiebe.wheat",
    "wiedemann.safflower",
]
BEND = -0.0006


def true_profit(cells, rates):
    """Of each cell, for a trial from ``simulate.plateau_trial`` or ``quadratic_trial``."""
    if "join" in cells:
        short = 1 - np.minimum(rates / cells["join"], 1)
        crop_yield = cells["top"] - (cells["top"] - cells["foot"]) * short**2
        return PLATEAU_PRICES[0] * crop_yield - PLATEAU_PRICES[1] * rates
    return QUADRATIC_PRICES[0] * BEND * (rates - cells["best"]) ** 2


def true_best(cells):
    if "join" in cells:
        ratio = PLATEAU_PRICES[1] / PLATEAU_PRICES[0]
        return cells["join"] * (1 - ratio * cells["join"] / (2 * (cells["top"] - cells["foot"])))
    return cells["best"]


def untreated(name):
    """A real field with no treatments, up to 64 × 24 plots, scaled to mean 100 and SD 12."""
    path = Path(os.environ["OFE_TEACH_DATA"], f"{name}.uniformity.txt")
    grid = pd.read_csv(path, sep="\t").pivot(index="row", columns="col", values="yield").to_numpy()
    grid = (grid if len(grid) >= grid.shape[1] else grid.T)[:64, :24]
    return 100 + 12 * (grid - np.nanmean(grid)) / np.nanstd(grid)


def cells_of(grid):
    row, col = np.indices(grid.shape).reshape(2, -1)
    place = {"x": 500_000 + 10.0 * row, "y": 4_500_000 + 10.0 * col, "row": row, "col": col}
    return pd.DataFrame(place | {"crop_yield": grid.ravel(), "rate": np.nan})


def quadratic_trial(grid, layout, truth, rng):
    """Six rates in randomised blocks on a field of yields, with a known response added."""
    cells = cells_of(grid)
    stretch = cells["row"] // 4 * (layout == "plots")
    orders = rng.random((stretch.max() + 1, grid.shape[1] // 6 + 1, 6)).argsort()
    rate = 30.0 * orders[stretch, cells["col"] // 6, cells["col"] % 6]

    source = (
        rng.normal(size=grid.shape) if truth == "smooth" else 100 - np.nan_to_num(grid, nan=100)
    )
    pattern = ndimage.gaussian_filter(source, rng.uniform(3, 8)).ravel()
    best = 80 + 35 * (truth != "same") * (pattern - pattern.mean()) / pattern.std()
    slope = QUADRATIC_PRICES[1] / QUADRATIC_PRICES[0] - 2 * BEND * best
    crop_yield = cells["crop_yield"] + slope * rate + BEND * rate**2
    cells = cells.assign(rate=rate, crop_yield=crop_yield, best=best)
    return Trial(cells, crs="EPSG:32615", simulated=True)


def small_trial(best=lambda x: 100 + 0 * x, shape=(24, 15), noise=0.1, seed=1):
    """Plots of four cells in blocks of five rates. At prices of 200 and 1, `best` pays most."""
    rng = np.random.default_rng(seed)
    cells = cells_of(np.zeros(shape))
    orders = rng.random((shape[0] // 4 + 1, shape[1] // 5 + 1, 5)).argsort()
    rate = 50.0 * orders[cells["row"] // 4, cells["col"] // 5, cells["col"] % 5]
    best = best(10.0 * cells["row"])
    response = (1 / 200 + 2e-4 * best) * rate - 1e-4 * rate**2
    ground = 8 + 0.3 * np.sin(cells["row"] / 5) + rng.normal(0, noise, len(cells))
    cells = cells.assign(rate=rate, crop_yield=ground + response, best=best)
    units = {"yield_unit": "t/ha", "rate_unit": "kg N/ha"}
    return Trial(cells, crs="EPSG:32615", simulated=True, **units)


def dummy_strips(grid, rng, width=1):
    """Pairs of strips, of which one in each is called treated, though nothing was applied."""
    pairs = grid.shape[1] // (2 * width)
    cells = cells_of(grid[:, : 2 * width * pairs])
    cells["strip"] = cells["col"] // width
    is_treated = cells["strip"] % 2 == rng.integers(2, size=pairs)[cells["strip"] // 2]
    return Trial(cells.assign(treatment=np.where(is_treated, "treated", "control")), simulated=True)


def paired_t(cells):
    """The 95% interval from the differences of strip means within each pair."""
    means = cells.pivot_table("crop_yield", cells["strip"] // 2, "treatment")
    return stats.ttest_rel(means["treated"], means["control"]).confidence_interval()
