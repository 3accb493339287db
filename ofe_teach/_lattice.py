"""Where a trial's lattice lies on the ground, its cells' outlines, and the cells that it lacks."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


def find_steps(data: pd.DataFrame) -> list[list[float]] | None:
    """The x and y of row 0, col 0, of one step in row, and of one in col, by least squares."""
    if "row" not in data:
        return None
    position, centre = data[["row", "col"]].to_numpy(float), data[["x", "y"]].to_numpy()
    middle = position.mean(axis=0)
    steps = np.linalg.lstsq(position - middle, centre - centre.mean(axis=0))[0]
    if np.linalg.matrix_rank(steps, rtol=1e-6) < 2:
        return None
    return np.vstack([centre.mean(axis=0) - middle @ steps, steps]).tolist()


def place(position: np.ndarray, lattice: ArrayLike) -> np.ndarray:
    origin, along, across = np.asarray(lattice)
    return origin + position[..., :1] * along + position[..., 1:] * across


def count_gaps(data: pd.DataFrame) -> int:
    rows = data.groupby("col")["row"]
    return int((rows.max() - rows.min() + 1 - rows.size()).sum())


def check_on_lattice(cells: pd.DataFrame, lattice: ArrayLike) -> None:
    error = cells[["x", "y"]].to_numpy(float) - place(cells[["row", "col"]].to_numpy(), lattice)
    in_cells = error @ np.linalg.inv(np.asarray(lattice)[1:])
    if astray := int((abs(in_cells) > 0.5).any(axis=1).sum()):
        raise ValueError(
            f"In {astray:,} cells, x and y lie outside the place that row and col give, so rates "
            "would land on the wrong ground. Use a trial on its true, evenly spaced lattice (not "
            "a squared-off one, such as the paper's grid), and leave its positions as they are."
        )


def describe(trial: Any) -> dict[str, Any]:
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
