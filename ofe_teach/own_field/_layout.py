"""Recover a trial's design from its cells: the rates that were meant, and the plots."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ofe_teach._tried import LEAST_PLOT, company, find_plots, tolerance, tried_range
from ofe_teach.fields import Trial

_CRUMB = 0.005  # of the cells


def find_bands(rate: np.ndarray) -> np.ndarray:
    """Number groups of like rates from the lowest up. The commonest rate is grouped first."""
    reach = tolerance(rate)
    centre = np.full(len(rate), np.nan)
    while (left := np.isnan(centre)).any():
        commonest = rate[left][company(rate[left], reach / 2).argmax()]
        centre[left & (abs(rate - commonest) <= reach)] = commonest
    centres, band, sizes = np.unique(centre, return_inverse=True, return_counts=True)
    # A few odd rates do not make a band of their own: they join the nearest.
    kept = centres[sizes >= _CRUMB * len(rate)]
    return abs(centres[:, None] - kept).argmin(axis=1)[band] if len(rate) else band


def find_strips(cells: pd.DataFrame) -> np.ndarray:
    """Number lanes that run the length of the field, and are as wide as a typical plot."""
    plots = cells.groupby(find_plots(cells))["col"].agg(["min", "nunique", "size"])
    whole = plots[plots["size"] >= min(LEAST_PLOT, plots["size"].max())]
    width = int(np.clip(whole["nunique"].median(), 1, max(1, cells["col"].nunique() // 5)))
    start = (whole["min"] % width).mode()[0]
    return np.unique((cells["col"] - start) // width, return_inverse=True)[1]


def rates_tried(cells: pd.DataFrame) -> pd.DataFrame:
    """A row for each band: its mean rate and yield, its cells, and its number of separate plots.

    Plots count by their size, so a plot and a crumb come to little more than one.
    """
    band = find_bands(cells["rate"].to_numpy())
    table = cells.groupby(band).agg(
        rate=("rate", "mean"), crop_yield=("crop_yield", "mean"), cells=("rate", "size")
    )
    sizes = cells.groupby([band, find_plots(cells, band)]).size()
    return table.assign(plots=table["cells"] ** 2 / (sizes**2).groupby(level=0).sum())


def without_strays(trial: Trial) -> Trial:
    """Blank the yield of any cell whose rate lies beyond every rate that was really tried."""
    rate = trial.data["rate"]
    is_stray = rate.notna() & ~rate.between(*tried_range(trial.data))
    return replace(
        trial, data=trial.data.assign(crop_yield=trial.data["crop_yield"].mask(is_stray))
    )
