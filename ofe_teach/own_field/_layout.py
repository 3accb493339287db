"""Recover a trial's design from its cells: the rates that were meant, and the plots."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ofe_teach.fields import Trial

_ALIKE = 0.08  # of the range of rates
_LEAST_SHARE = 0.02
_CRUMB = 0.005  # of the cells
_LEAST_PLOT = 3  # cells


def tolerance(rate: np.ndarray) -> float:
    """Rates that differ by no more than this are taken for one treatment."""
    if not len(rate):
        return 0.0
    low, high = np.quantile(rate, [0.02, 0.98])
    # Where nearly all the field has one rate, those quantiles say nothing of the trial's range.
    return _ALIKE * max(high - low, high / 5) or _ALIKE * np.ptp(rate)


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the groups that these pairs join."""
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def find_plots(cells: pd.DataFrame, bands: np.ndarray | None = None) -> np.ndarray:
    """Number the patches of like rates, or of one band. A gap in the records does not cut one."""
    rate = cells["rate"].to_numpy() if bands is None else bands
    reach = tolerance(rate) if bands is None else 0
    pairs = []
    for line, place in ("col", "row"), ("row", "col"):
        order = np.lexsort((cells[place], cells[line]))
        in_line = np.diff(cells[line].to_numpy()[order]) == 0
        alike = abs(np.diff(rate[order])) <= reach
        pairs.append(np.array([order[:-1], order[1:]])[:, in_line & alike])
    return components(len(cells), *np.hstack(pairs))


def find_bands(rate: np.ndarray) -> np.ndarray:
    """Number groups of like rates from the lowest up. The commonest rate is grouped first."""
    reach = tolerance(rate)
    centre = np.full(len(rate), np.nan)
    while (left := np.isnan(centre)).any():
        commonest = rate[left][_company(rate[left], reach / 2).argmax()]
        centre[left & (abs(rate - commonest) <= reach)] = commonest
    centres, band, sizes = np.unique(centre, return_inverse=True, return_counts=True)
    # A few odd rates do not make a band of their own: they join the nearest.
    kept = centres[sizes >= _CRUMB * len(rate)]
    return abs(centres[:, None] - kept).argmin(axis=1)[band] if len(rate) else band


def find_strips(cells: pd.DataFrame) -> np.ndarray:
    """Number lanes that run the length of the field, and are as wide as a typical plot."""
    plots = cells.groupby(find_plots(cells))["col"].agg(["min", "nunique", "size"])
    whole = plots[plots["size"] >= min(_LEAST_PLOT, plots["size"].max())]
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
    """Blank the yield of any cell whose rate lies beyond every rate that was really tried.

    A rate was tried if 2% of the cells, and at least five, had one like it, or a whole plot did.
    """
    cells = trial.data.dropna(subset=["crop_yield", "rate"])
    rate = cells["rate"].to_numpy()
    if not rate.size:
        return trial
    plot = find_plots(cells)
    needed = max(_LEAST_SHARE * len(rate), min(5, len(rate) / 10))
    common = _company(rate, tolerance(rate)) >= needed
    tried = rate[common | (np.bincount(plot)[plot] >= _LEAST_PLOT)]
    if not tried.size:
        return trial
    slack = tolerance(rate)
    within = trial.data["rate"].between(tried.min() - slack, tried.max() + slack)
    return replace(trial, data=trial.data.assign(crop_yield=trial.data["crop_yield"].where(within)))


def _company(rate: np.ndarray, reach: float) -> np.ndarray:
    """For each rate, how many lie within reach of it."""
    ordered = np.sort(rate)
    return ordered.searchsorted(rate + reach, "right") - ordered.searchsorted(rate - reach)
