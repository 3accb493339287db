"""Plots in real coordinates, and a layout as a map of them."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyproj import Proj

from ofe_teach import prescription
from ofe_teach._checks import finite, flat, whole
from ofe_teach._crs import require_crs
from ofe_teach._lattice import check_on_lattice, describe, find_steps, place
from ofe_teach.fields import Trial

_MAX_PLOTS = 1_000_000
_MAX_STRETCH = 0.01


def rectangle(
    rows: int,
    cols: int,
    *,
    plot_size: ArrayLike = 1.0,
    corner: ArrayLike = (0.0, 0.0),
    bearing: float = 90.0,
    crs: str | None = None,
    rate_unit: str = "",
) -> Trial:
    """The plots of a new trial, listed row by row, with no rates or yields yet.

    Stand at ``corner`` and face along ``bearing``. Each strip runs ahead of you for ``rows`` plots,
    and the ``cols`` strips lie side by side to your **left**.

    Parameters
    ----------
    rows, cols
        Two or more of each, and at most 1,000,000 plots.
    plot_size
        Length (along the bearing) and width in metres, or one number for a square.
    corner
        The x and y, in ``crs``, of the outer corner of the first plot.
    bearing
        Degrees clockwise from the north of the map's grid, which can differ from true north by a
        few degrees. From two points on the field's edge, it is ``degrees(atan2(dx, dy))``.
    crs
        A projection in metres, such as the field's UTM zone. Only ``write`` needs it.
    rate_unit
        A label, for figures and files.

    Examples
    --------
    >>> field = rectangle(2, 3, plot_size=(60, 18), corner=(420800, 6342800), crs="EPSG:32720")
    >>> field.data[["x", "y", "row", "col"]].tail(2)
              x          y  row  col
    4  420890.0  6342827.0    1    1
    5  420890.0  6342845.0    1    2
    """
    # A Trial knows its plots' outlines only from the steps between its rows and its columns.
    if whole(rows, "rows", 2) * whole(cols, "cols", 2) > _MAX_PLOTS:
        raise ValueError(f"The limit is {_MAX_PLOTS:,} plots. rows and cols count plots.")
    size, start = finite(plot_size, "plot_size"), finite(corner, "corner")
    if size.shape not in ((), (2,)) or size.min() <= 0:
        raise ValueError("plot_size must be a positive length and width in metres, or one number.")
    if start.shape != (2,) or (angle := np.radians(finite(bearing, "bearing"))).ndim:
        raise ValueError("corner must be an x and a y, and bearing one angle in degrees.")
    if crs is not None:
        _check_map(crs, start)

    directions = np.array([[np.sin(angle), np.cos(angle)], [-np.cos(angle), np.sin(angle)]])
    steps = directions.round(15) * size.reshape(-1, 1)
    position = np.column_stack(np.divmod(np.arange(rows * cols), cols))
    plots = _empty_plots(position, np.vstack([start + steps.sum(axis=0) / 2, steps]))
    return Trial(plots, name="Plots", rate_unit=rate_unit, crs=crs)


def merge_cells(trial: Trial, along: int, across: int) -> Trial:
    """Plots of ``along`` rows by ``across`` columns of a trial's cells, with no rates or yields.

    Counting starts at the trial's first row and column. A plot that lacks any of its cells is left
    out, so call ``fields.fill_gaps`` first if the gaps are only missing records.

    Examples
    --------
    >>> merge_cells(rectangle(9, 4, plot_size=7), along=4, across=2).data[["x", "y"]].round(6)
          x     y
    0  14.0   7.0
    1  14.0  21.0
    2  42.0   7.0
    3  42.0  21.0
    """
    size = np.array([whole(along, "along", 1), whole(across, "across", 1)])
    if not isinstance(trial, Trial) or (lattice := find_steps(trial.data)) is None:
        raise ValueError("trial must be a Trial on a lattice, with two or more rows and columns.")
    check_on_lattice(trial.data, lattice)
    blocks, cells = np.unique(np.column_stack(trial.positions) // size, axis=0, return_counts=True)
    first_centre = trial.data[["row", "col"]].min().to_numpy() + (size - 1) / 2
    coarse = np.vstack([place(first_centre, lattice), np.array(lattice[1:]) * size[:, None]])
    plots = _empty_plots(blocks[cells == size.prod()], coarse)
    if plots.empty or find_steps(plots) is None:
        raise ValueError(
            f"Only {len(plots)} whole plots of {along} × {across} cells fit, and a map needs two "
            "or more rows and columns of them. Choose smaller plots."
        )
    return replace(trial, data=plots)


def write(
    rates: ArrayLike,
    field: Trial,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    to_crs: str | None = None,
    controller: bool = False,
    nutrient_share: float | None = None,
) -> Path:
    """Save a layout as one polygon a plot, in its real position, and return the path.

    The formats, and the arguments after ``path``, are those of ``prescription.write``.

    Parameters
    ----------
    rates
        One for each row of ``field.data``. Give the usual rate to plots outside the trial.
    field
        From ``rectangle`` or ``merge_cells``, or any trial on a lattice. It needs a ``crs``.
        Ground where it has no plot, such as a pond, gets no rate.

    Examples
    --------
    >>> import tempfile, geopandas
    >>> field = rectangle(2, 2, plot_size=(60, 18), corner=(420800, 6342800), crs="EPSG:32720")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     saved = geopandas.read_file(write([0, 50, 100, 150], field, Path(folder, "trial.gpkg")))
    >>> saved["rate"].tolist(), saved.area.round().tolist()
    ([0.0, 50.0, 100.0, 150.0], [1080.0, 1080.0, 1080.0, 1080.0])
    """
    if not isinstance(field, Trial):
        raise ValueError("field must be a Trial, such as design.rectangle gives.")
    if field.crs is None:
        raise ValueError(
            "The plots have no crs, so they have no place on Earth. Give design.rectangle a corner "
            "and a crs, or use a trial that has one."
        )
    layout = flat(rates, "rates")
    if len(layout) != len(field.data):
        raise ValueError(
            f"There are {len(layout)} rates for {len(field.data)} plots. Give one for each row of "
            "field.data, with the usual rate for plots outside the trial."
        )
    plan = field.data.filter(["x", "y", "row", "col"]).assign(rate=layout)
    plan.attrs = describe(field) | {"gaps": 0}  # A hole in a layout, such as a pond, is meant.
    return prescription.write(
        plan,
        path,
        overwrite=overwrite,
        to_crs=to_crs,
        controller=controller,
        nutrient_share=nutrient_share,
    )


def _empty_plots(position: np.ndarray, lattice: np.ndarray) -> pd.DataFrame:
    (x, y), (row, col) = place(position, lattice).T, position.T
    return pd.DataFrame(dict(x=x, y=y, crop_yield=np.nan, rate=np.nan, row=row, col=col))


def _check_map(name: str, corner: np.ndarray) -> None:
    """Refuse a system in which a metre or a bearing on the map is not one on the ground."""
    remedy = "Use the field's UTM zone, such as 'EPSG:32720', and give the corner in it."
    crs = require_crs(name, remedy)
    axes = {(axis.direction, axis.unit_conversion_factor) for axis in crs.axis_info[:2]}
    if not crs.is_projected or axes != {("east", 1), ("north", 1)}:
        raise ValueError(f"{crs.name} does not count metres east and north. {remedy}")
    if np.abs(corner).max() <= 180:
        raise ValueError(f"The corner is missing, or looks like degrees. {remedy}")
    projection = Proj(crs)
    scale = projection.get_factors(*projection(corner[0], corner[1], inverse=True))
    if not np.allclose([scale.meridional_scale, scale.parallel_scale], 1, 0, _MAX_STRETCH):
        raise ValueError(
            f"At that corner {crs.name} distorts lengths by over {_MAX_STRETCH:.0%}, so the plots "
            f"would have the wrong size. Are x and y the right way round? {remedy}"
        )
