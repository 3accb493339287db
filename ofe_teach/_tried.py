"""Which rates a trial really tried: like rates, the plots that they form, and strays."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_ALIKE = 0.08  # of the range of rates
_LEAST_SHARE = 0.02
LEAST_PLOT = 3  # cells


def tolerance(rate: np.ndarray) -> float:
    """Rates that differ by no more than this are taken for one treatment."""
    if not len(rate):
        return 0.0
    low, high = np.quantile(rate, [0.02, 0.98])
    # Where nearly all the field has one rate, those quantiles say nothing of the trial's range.
    return _ALIKE * max(high - low, high / 5) or _ALIKE * np.ptp(rate)


def company(rate: np.ndarray, reach: float) -> np.ndarray:
    """For each rate, how many lie within reach of it."""
    ordered = np.sort(rate)
    return ordered.searchsorted(rate + reach, "right") - ordered.searchsorted(rate - reach)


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


def tried_range(data: pd.DataFrame) -> tuple[float, float]:
    """Beyond these two rates, a cell is a stray.

    A rate was tried if 2% of the cells, and at least five, had one like it, or a whole plot did.
    """
    cells = data.dropna(subset=["crop_yield", "rate"])
    rate = cells["rate"].to_numpy()
    reach = tolerance(rate)
    is_tried = company(rate, reach) >= max(_LEAST_SHARE * len(rate), min(5, len(rate) / 10))
    if not is_tried.all() and {"row", "col"} <= set(cells):
        plot = find_plots(cells)
        is_tried |= np.bincount(plot)[plot] >= LEAST_PLOT
    if not is_tried.any():
        return -np.inf, np.inf
    return rate[is_tried].min() - reach, rate[is_tried].max() + reach


def describe_strays(data: pd.DataFrame) -> list[str]:
    """A sentence on the strays, if there are any."""
    rate = data.dropna(subset=["crop_yield", "rate"])["rate"]
    is_tried = rate.between(*tried_range(data))
    if (strays := rate[~is_tried]).empty:
        return []
    span = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (strays.min(), strays.max())))
    return [
        f"Left out {len(strays):,} stray cell{'s' * (len(strays) > 1)}, at {span}: too few to "
        f"count as a test of such rates. The rates that count run from {rate[is_tried].min():.4g} "
        f"to {rate[is_tried].max():.4g}."
    ]
