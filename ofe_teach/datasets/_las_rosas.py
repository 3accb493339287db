"""The Las Rosas corn trials: from rows in degrees to cells on a lattice in metres."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ofe_teach._crs import WGS84, project
from ofe_teach.datasets._reading import read_or_simulate
from ofe_teach.datasets._stand_ins import LAS_ROSAS_CRS, las_rosas_rows
from ofe_teach.fields import Trial

_PAPER_ROWS = 93
_COLUMNS = {
    "yield": "crop_yield",
    "nitro": "rate",
    "topo": "zone",
    "rep": "block",
    "bv": "brightness",
    "long": "longitude",
    "lat": "latitude",
}
_ZONES = {"W": "West slope", "HT": "Hilltop", "E": "East slope", "LO": "Low east"}


def las_rosas(year: int = 2001) -> Trial:
    """One year (1999 or 2001) of the Las Rosas nitrogen strip trial, on its true lattice.

    ``row`` counts along the strips from the west, and ``col`` counts the 18 strips from the
    south. Cells that the yield monitor missed are absent. Beside the usual columns the table has
    ``zone`` (topography), ``block`` (replicate), ``brightness`` (of the bare soil),
    ``longitude`` and ``latitude``.

    If the file is out of reach, this gives notice and returns a simulated stand-in.
    """
    if year not in (1999, 2001):
        raise ValueError(f"Las Rosas has trials for 1999 and 2001, not {year!r}.")
    name = f"Las Rosas {year}"
    rows, simulated = read_or_simulate("lasrosas.corn.txt", name, lambda: las_rosas_rows(year))

    data = rows[rows["year"] == year].rename(columns=_COLUMNS)
    data[["x", "y"]] = project(data[["longitude", "latitude"]], WGS84, LAS_ROSAS_CRS)
    data["row"], data["col"] = _lattice(data["x"].to_numpy(), data["y"].to_numpy())
    data["zone"] = pd.Categorical(data["zone"].map(_ZONES), list(_ZONES.values()))
    columns = ["x", "y", "row", "col", *_COLUMNS.values()]
    return Trial(
        data[columns].sort_values(["col", "row"]),
        name=name,
        yield_unit="quintal/ha",
        rate_unit="kg N/ha",
        crs=LAS_ROSAS_CRS,
        simulated=simulated,
    )


def las_rosas_paper_grid() -> Trial:
    """The 2001 trial squared off to the 93 × 18 cells that Cao et al. analysed.

    Each strip loses up to three evenly spaced cells and is renumbered from 0, which slides it
    against its neighbours; ``x`` and ``y`` stay true. Use this to replicate the paper, and
    ``las_rosas(2001)`` for anything else.
    """
    trial = las_rosas(2001)
    strips = []
    for _, strip in trial.data.groupby("col"):
        extra = len(strip) - _PAPER_ROWS
        dropped = np.arange(1, extra + 1) * (len(strip) // (extra + 1)) - 1
        strips.append(strip.drop(strip.index[dropped]).assign(row=np.arange(_PAPER_ROWS)))
    return replace(trial, data=pd.concat(strips), name="Las Rosas 2001, paper's grid")


def _lattice(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of square cells, most of which are listed in order along the strips."""
    position = x + 1j * y
    steps = np.diff(position)
    step = np.median(steps.real) + 1j * np.median(steps.imag)
    # Dividing by a complex number turns and scales at once: one step becomes exactly 1.
    in_cells = (position - position[0]) / step
    row, col = np.rint(in_cells.real).astype(int), np.rint(in_cells.imag).astype(int)
    return row - row.min(), col - col.min()
