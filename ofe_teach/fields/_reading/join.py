"""Give each yield point the rate that an as-applied map shows for its ground."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import Delaunay, KDTree, QhullError

from ofe_teach.fields._reading.crs import Points

NO_RATE = "no applied rate"
CONFLICT = "conflicting applied rates"
HOLE = "in a hole in the as-applied map"

_AGREE = 0.05  # Overlapping rates agree if they differ by this share of the range of rates.
_PIXEL = 2.0  # Metres. A hole is three pixels wide at least; a narrower gap is a seam.
_MAX_PIXELS = 1_000_000

# Pairs each point with the records that cover it: (places of points, places of records).
type Cover = Callable[[Points], tuple[NDArray[np.intp], NDArray[np.intp]]]


def polygon_cover(polygons: NDArray[Any], reach: float) -> Cover:
    """A point is covered by every polygon that holds it, or else by the nearest within reach."""
    invalid = ~shapely.is_valid(polygons)  # A swath crosses itself where the machine turns.
    polygons = polygons.copy()
    polygons[invalid] = shapely.make_valid(polygons[invalid], method="structure")
    tree = shapely.STRtree(polygons)
    if len(polygons) <= 100_000:  # More would fill the memory, and each would be tested seldom.
        shapely.prepare(polygons)
    side = np.clip(np.sqrt(np.median(shapely.area(polygons))), 4, 16)

    def cover(points: Points) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        # The box round a long slanting strip holds most of the field. Asking first which square
        # tiles each polygon touches leaves a few exact tests for each point, not hundreds.
        tile, corners = pd.factorize(np.floor(points / side) @ np.array([1, 1j]))
        x, y = corners.real * side, corners.imag * side
        touched, record = tree.query(shapely.box(x, y, x + side, y + side), "intersects")
        pairs = pd.DataFrame({"tile": tile, "point": np.arange(len(points))}).merge(
            pd.DataFrame({"tile": touched, "record": record})
        )
        point, record = pairs["point"].to_numpy(), pairs["record"].to_numpy()
        inside = shapely.intersects_xy(polygons[record], *points[point].T)
        point, record = point[inside], record[inside]
        if reach > 0:
            left = np.setdiff1d(np.arange(len(points)), point)
            near, nearest = tree.query_nearest(shapely.points(points[left]), max_distance=reach)
            point, record = np.r_[point, left[near]], np.r_[record, nearest]
        return point, record

    return cover


def point_cover(records: Points, reach: float) -> Cover:
    """A point is covered by the records at the nearest logged position, if that is within reach."""
    spot, spots = pd.factorize(records @ np.array([1, 1j]))
    tree = KDTree(np.column_stack([spots.real, spots.imag]), balanced_tree=False)
    at_spot = pd.DataFrame({"spot": spot, "record": np.arange(len(records))})

    def cover(points: Points) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        _, nearest = tree.query(points, distance_upper_bound=reach + 1e-3)
        pairs = pd.DataFrame({"spot": nearest, "point": np.arange(len(points))}).merge(at_spot)
        return pairs["point"].to_numpy(), pairs["record"].to_numpy()

    return cover


def usual_reach(records: Points) -> float:
    """A little over the furthest that ground between two passes lies from a logged point.

    Points are logged closely along a pass and passes lie far apart, so the distance between
    neighbours says nothing of the swath. The empty circles between the points do.

    Examples
    --------
    >>> passes = np.mgrid[0:100:20, 0:200:2].reshape(2, -1).T.astype(float)  # 20 m apart
    >>> round(usual_reach(passes))
    12
    """
    if (sides := _triangles(records)) is None:
        raise ValueError(
            "Its points are too few, or all in one line, to show the width of a pass. Set "
            "max_distance= to half that width, in metres."
        )
    a, b, c = sides
    area = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2
    radius = np.prod([np.hypot(*side.T) for side in (a, b, c)], axis=0) / np.maximum(4 * area, 1e-9)
    return 1.2 * float(np.median(radius))


def pass_spacing(points: Points) -> float:
    """Roughly the metres between passes, or NaN: two sides of most triangles span that gap."""
    sides = _triangles(points, 5_000)
    return np.nan if sides is None else float(np.median(np.median(np.hypot(*sides.T), axis=1)))


def _triangles(points: Points, most: int = 30_000) -> NDArray[np.float64] | None:
    """The three sides of each triangle between the points near the middle of the field."""
    centred = points - np.quantile(points, 0.5, axis=0, method="lower")
    patch = np.unique(centred[np.argsort(np.hypot(*centred.T))[:most]], axis=0)
    try:
        corners = patch[Delaunay(patch).simplices]
    except QhullError:
        return None
    return np.array([corners[:, k] - corners[:, k - 1] for k in range(3)])


def gather(
    points: Points, cover: Cover, values: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The least, greatest and mean of the values that cover each point, and whether any does."""
    summary = np.full((3, len(points)), np.nan)
    covered = np.zeros(len(points), dtype=bool)
    for start in range(0, len(points), 200_000):
        point, record = cover(points[start : start + 200_000])
        found = pd.Series(values[record]).groupby(point + start).agg(["min", "max", "mean"])
        summary[:, found.index] = found.to_numpy().T
        covered[found.index] = True  # Even by a record with no rate: that ground is not a hole.
    return summary, covered


def join(
    points: Points,
    cover: Cover,
    rates: NDArray[np.float64],
    bounds: NDArray[np.float64],
    exact: bool = False,
) -> tuple[NDArray[np.float64], NDArray[Any], int]:
    """Each point's rate, the reason where it has none, and how many rates are averages.

    The numbers that stand for labels must agree ``exact``ly.
    """
    (low, high, mean), covered = gather(points, cover, rates)
    reasons = np.full(len(points), "", dtype=object)
    reasons[np.isnan(mean)] = NO_RATE
    conflict = high - low > (0 if exact else _AGREE * np.ptp(np.nanquantile(rates, [0.01, 0.99])))
    reasons[conflict] = CONFLICT
    left = np.flatnonzero(~covered & ((points > bounds[:2]) & (points < bounds[2:])).all(axis=1))
    if len(left) and covered.any():
        reasons[left[_in_holes(points[left], cover, bounds)]] = HOLE
    rate = np.where(conflict, np.nan, np.where(low == high, low, mean))
    return rate, reasons, int(((high > low) & ~conflict).sum())


def _in_holes(points: Points, cover: Cover, bounds: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which of these uncovered points lie in a wide gap that has covered ground all round it."""
    size = bounds[2:] - bounds[:2]
    pixel = max(_PIXEL, np.sqrt(size.prod() / _MAX_PIXELS))
    shape = tuple((size // pixel).astype(int) + 1)
    centres = bounds[:2] + pixel * (np.indices(shape).reshape(2, -1).T + 0.5)
    bare = np.ones(len(centres), dtype=bool)
    for start in range(0, len(centres), 200_000):
        bare[start + cover(centres[start : start + 200_000])[0]] = False

    square = np.ones((3, 3), dtype=bool)
    wide = ndimage.binary_opening(np.pad(bare.reshape(shape), 3, constant_values=True), square)
    gaps, _ = ndimage.label(wide)
    holes = ndimage.binary_dilation(wide & (gaps != gaps[0, 0]), square)
    return holes[tuple(((points - bounds[:2]) // pixel).astype(int).T + 3)]
