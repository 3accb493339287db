"""The Las Rosas corn trials: from rows in degrees to cells on a lattice in metres."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ofe_teach import simulate
from ofe_teach._checks import one_of, whole
from ofe_teach._crs import WGS84, project
from ofe_teach.datasets._files import fetch_or_notify
from ofe_teach.fields import Trial

_CRS = "EPSG:32720"  # UTM zone 20 south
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

_STAND_IN_RATES = {1999: (131.5, 66, 106, 0, 53, 29), 2001: (124.6, 75.4, 99.8, 0, 50.6, 39)}
# Cells a strip, gaps, cell size (m), heading (degrees), and yield at the foot and its loss on top.
_STAND_IN = {1999: (97, 8, 6.75, -11, 64.0, 20.0), 2001: (95, 5, 7.1, -22, 97.0, 60.0)}


def las_rosas(year: int = 2001, *, records: int | None = None) -> Trial:
    """One year (1999 or 2001) of the Las Rosas nitrogen strip trial, on its true lattice.

    ``row`` counts along the strips from the west, and ``col`` counts the 18 strips from the
    south. Cells that the yield monitor missed are absent. Beside the usual columns the table has
    ``zone`` (topography), ``block`` (replicate), ``brightness`` (of the bare soil),
    ``longitude`` and ``latitude``. ``records`` keeps only so many, from the top of that year's
    part of the file; Poursina's 486 cells seem to be ``las_rosas(1999, records=486)``.

    If the file is out of reach, this gives notice and returns a simulated stand-in.
    """
    one_of(year, "year", (1999, 2001))
    name = f"Las Rosas {year}"
    files = fetch_or_notify(name, "lasrosas.corn.txt")
    rows = pd.read_csv(files[0], sep="\t") if files else _stand_in(year)

    data = rows[rows["year"] == year].rename(columns=_COLUMNS)
    data[["x", "y"]] = project(data[["longitude", "latitude"]], WGS84, _CRS)
    data["row"], data["col"] = _lattice(data["x"].to_numpy(), data["y"].to_numpy())
    data["zone"] = pd.Categorical(data["zone"].map(_ZONES), list(_ZONES.values()))
    if records is not None:
        data = data.head(whole(records, "records", 1))
    columns = ["x", "y", "row", "col", *_COLUMNS.values()]
    return Trial(
        data[columns].sort_values(["col", "row"]),
        name=name,
        yield_unit="quintal/ha",
        rate_unit="kg N/ha",
        crs=_CRS,
        simulated=not files,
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


def _stand_in(year: int) -> pd.DataFrame:
    """Eighteen made-up strips over a poor hill that responds to nitrogen more than its foot."""
    length, gaps, cell_size, heading, foot, loss = _STAND_IN[year]
    lean = (17 - np.arange(18)) // 4 * (year == 2001)  # 2001 is a parallelogram
    cells = simulate.svc_trial(
        length + int(lean.max()),
        18,
        rates=_STAND_IN_RATES[year],
        b=(foot, 0.07, -0.0003),
        sigma_u=(4.0, 0.01, 0.00005),
        sigma_e=2.5,
        nu=5,
        seed=year,
    ).data
    cells = cells[(cells["row"] - lean[cells["col"]]).between(0, length - 1)]
    cells = cells[~((cells["row"] == 45) & cells["col"].between(1, gaps))]
    cells = cells.sort_values(["col", "row"])

    along = cells["row"] / length
    hill = np.exp(-(((along - 0.38) / 0.24) ** 4))
    position = (cells["row"] + 1j * cells["col"]).to_numpy() * cell_size
    position = 420_800 + 6_342_800j + position * np.exp(1j * np.radians(heading))
    longitude, latitude = project(np.c_[position.real, position.imag], _CRS, WGS84).T
    return pd.DataFrame(
        {
            "year": year,
            "lat": latitude,
            "long": longitude,
            "yield": (cells["crop_yield"] + hill * (0.06 * cells["rate"] - loss)).round(2),
            "nitro": cells["rate"],
            "topo": np.array(["W", "HT", "E", "LO"])[np.digitize(along, [0.3, 0.55, 0.75])],
            "bv": (168 + 18 * hill).round(2),
            "rep": "R" + (cells["col"] // 6 + 1).astype(str),
        }
    )
