"""Coordinate systems: read the name of one, and move points from one to another."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

WGS84 = CRS("EPSG:4326")


def find_crs(name: Any) -> CRS | None:
    """The system that a code or a text describes, or None if it cannot be put on a map."""
    try:
        crs = CRS.from_user_input(name)
        Transformer.from_crs(crs.to_2d(), WGS84)
    except ProjError:
        return None
    return crs if crs.is_geographic or crs.is_projected else None


def require_crs(name: Any, remedy: str = "Give a code like 'EPSG:32720'.") -> CRS:
    if (crs := find_crs(name)) is None:
        raise ValueError(f"{name!r} is not a known map system. {remedy}")
    return crs


def project(points: ArrayLike, source: CRS | str | None, target: CRS | str | None) -> NDArray[Any]:
    """Points, one a row as east and north, in another system."""
    if source == target:
        return np.array(points)
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*np.asarray(points).T))
