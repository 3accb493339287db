"""Maps of a trial, turned so that its strips run across the page."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from numpy.typing import ArrayLike

from ofe_teach.fields import Trial
from ofe_teach.plots._style import titled

_NO_RECORD = "0.7"  # A grey that is in none of the colour scales.


def field_map(
    trial: Trial,
    values: str | ArrayLike = "crop_yield",
    *,
    title: str | None = None,
    unit: str | None = None,
    cmap: str | None = None,
    limits: tuple[float, float] | None = None,
    diverging: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Map a column of ``trial.data``, or one value for each cell, in metres at equal aspect.

    The trial must be on a lattice. Its strips run across the page, and ground with no value is
    grey.

    Parameters
    ----------
    values
        Numbers get a colour scale. A column or Series of text or categories gets a colour for each.
    title
        By default, the trial's name.
    unit
        Label of the colour bar. The columns ``"crop_yield"`` and ``"rate"`` have their own.
    limits
        Ends of the colour scale. Give the same to maps that are to be compared.
    diverging
        Centre the colours on zero, for values whose sign matters.
    ax
        Where to draw, such as one of ``field_maps``. By default, in a new figure.
    """
    column = values if isinstance(values, str) else None
    cells: Any = trial.data.get(values, values) if isinstance(values, str) else values
    levels = None
    if isinstance(cells, pd.Series) and not pd.api.types.is_numeric_dtype(cells):
        categories = cells.astype("category").cat
        levels = categories.categories
        cells = categories.codes.replace(-1, np.nan)
    grid = trial.to_grid(cells)

    colours: Any = cmap or ("RdBu" if diverging else "YlGnBu" if column == "rate" else "viridis")
    norm = Normalize(*limits) if limits else CenteredNorm() if diverging else Normalize()
    if levels is not None:
        palette = sns.color_palette("colorblind", len(levels) + 1)
        colours = ListedColormap((palette[:3] + palette[4:])[: len(levels)])  # one orange is enough
        norm = Normalize(-0.5, len(levels) - 0.5)

    length, width = _size_in_metres(trial)
    if ax is None:
        ax = plt.subplots(figsize=_figure_size(trial, 1), layout="constrained")[1]
    extent = (0, length, 0, width)
    image = ax.imshow(grid.T, colours, norm, origin="lower", extent=extent, interpolation="nearest")
    ax.set_facecolor(_NO_RECORD)
    ax.set_title(_plain(titled(trial.name if title is None else title, trial)))
    ax.set(xlabel="Along the strips (m)", ylabel="Across (m)")

    if unit is None:
        unit = {"crop_yield": trial.yield_unit, "rate": trial.rate_unit}.get(column or "", "")
    clipped = [limits is not None and np.nanmin(grid) < limits[0]]
    clipped.append(limits is not None and np.nanmax(grid) > limits[1])
    extend = ["neither", "min", "max", "both"][clipped[0] + 2 * clipped[1]]
    bar_axes = ax.inset_axes((1.02, 0, 0.02 * max(1, width / length), 1))
    bar = ax.figure.colorbar(image, cax=bar_axes, label=_plain(unit), extend=extend)
    if levels is not None:
        bar.set_ticks(range(len(levels)), labels=[_plain(str(level)) for level in levels])
    return ax


def field_maps(trial: Trial, count: int) -> Sequence[Axes]:
    """Empty axes for ``count`` maps of this trial, one above another, to pass to ``field_map``."""
    size = _figure_size(trial, count)
    return list(plt.subplots(count, figsize=size, squeeze=False, layout="constrained")[1].ravel())


def mark(ax: Axes, trial: Trial, places: Mapping[str, int]) -> None:
    """Name places on a ``field_map``. Each is given by a cell's label in ``trial.data``.

    ``places`` is as in ``{"Hilltop": 412}``.
    """
    length, width = _size_in_metres(trial)
    row, col = trial.positions
    rows, cols = trial.shape
    label = {"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
    for name, cell in places.items():
        if cell not in trial.data.index:
            raise ValueError(f"{name!r} must be a cell from 0 to {len(row) - 1}, not {cell!r}.")
        spot = (row[cell] + 0.5) * length / rows, (col[cell] + 0.5) * width / cols
        ax.plot(*spot, "o", color="white", markeredgecolor="black", scalex=False, scaley=False)
        ax.annotate(_plain(name), spot, (0, 8), textcoords="offset points", ha="center", bbox=label)


def _size_in_metres(trial: Trial) -> tuple[float, float]:
    position = trial.to_grid("x") + 1j * trial.to_grid("y")
    steps = [np.abs(np.diff(position, axis=axis)) for axis in (0, 1)]
    spacing = [np.nanmedian(step) for step in steps if np.isfinite(step).any()]
    if not spacing or min(spacing) == 0:
        raise ValueError("A map needs neighbouring cells with different x and y, in metres.")
    return trial.shape[0] * spacing[0], trial.shape[1] * spacing[-1]


def _figure_size(trial: Trial, count: int) -> tuple[float, float]:
    length, width = _size_in_metres(trial)
    return 9, count * (min(7.3 * width / length, 4) + 0.85)


def _plain(text: str) -> str:
    """Matplotlib would read the text between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
