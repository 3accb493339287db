"""Where a plan's cells lie: what it remembers of its trial, and each cell's outline."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

from ofe_teach.fields import Trial
from ofe_teach.fields._lattice import check_on_lattice, count_gaps, find_steps, place

_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


def describe(trial: Trial) -> dict[str, Any]:
    """What a plan remembers of its trial, in plain values that pandas can copy and compare."""
    return {
        "crs": trial.crs,
        "simulated": trial.simulated,
        "rate_unit": trial.rate_unit,
        "yield_unit": trial.yield_unit,
        "lattice": find_steps(trial.data),
        "gaps": count_gaps(trial.data) if "row" in trial.data else 0,
    }


def outlines(cells: pd.DataFrame, lattice: ArrayLike) -> NDArray[np.object_]:
    """One polygon a cell. Corners come from the lattice, so neighbours share their edges."""
    check_on_lattice(cells, lattice)
    corners = cells[["row", "col"]].to_numpy(float)[:, None] + _CORNERS
    return shapely.polygons(place(corners, lattice))
