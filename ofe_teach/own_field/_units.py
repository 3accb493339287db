"""Recover the strips or plots of a trial of named treatments from its points alone."""

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay, KDTree

from ofe_teach._tried import components

_MOST_POINTS = 40_000  # that are triangulated
_CRUMB = 0.1  # of a typical patch


def find_units(place: np.ndarray, treatment: np.ndarray) -> pd.DataFrame:
    """For each point, its ``patch`` of one treatment and the ``unit`` within it; −1 in a crumb.

    Neighbouring strips that had one treatment form one patch, and so does a whole field that was
    left as the control. Such a patch is cut into units of the size of the narrowest plots.
    """
    patch, area = _patches(place, treatment)
    points = pd.DataFrame({"treatment": treatment, "patch": patch})
    points[["along", "across"]] = place @ _axes(place, points)
    points["patch"] = _rejoined(_measure(points, area))[patch]
    patches = _measure(points, area)
    typical = points.join(patches["size"], on="patch").groupby("treatment")["size"].median()
    patches = patches[patches["size"] >= _CRUMB * typical.min()]
    width, length = patches.groupby("treatment")[["width", "length"]].median().min()

    unit = np.full(len(points), -1)
    for number, members in points.groupby("patch"):
        if number in patches.index:
            lanes = max(1, round(patches.at[number, "width"] / width))
            stretches = max(1, round(patches.at[number, "length"] / length)) if lanes > 2 else 1
            lane = _equal_parts(members["across"], lanes)
            stretch = _equal_parts(members["along"], stretches)
            unit[members.index] = unit.max() + 1 + lane * stretches + stretch
    return pd.DataFrame({"patch": np.where(unit < 0, -1, points["patch"]), "unit": unit})


def _patches(place: np.ndarray, treatment: np.ndarray) -> tuple[np.ndarray, float]:
    """Number the connected patches of one treatment. Also returns the area of a point."""
    order = np.lexsort(place.T)  # So that the order of the file's rows makes no difference.
    rng = np.random.default_rng(0)
    picked = rng.permutation(order)[:_MOST_POINTS]
    sample = place[picked]
    # Joggling lets a line of points, or a perfect grid, be triangulated.
    corners = Delaunay(np.vstack([sample, sample[:3]]), qhull_options="QJ").simplices % len(sample)
    first = corners.ravel()
    second = np.roll(corners, 1, axis=1).ravel()
    # Two points are neighbours if no other lies in the circle between them (a Gabriel graph).
    half = np.linalg.norm(sample[first] - sample[second], axis=1) / 2
    nearest = KDTree(sample).query((sample[first] + sample[second]) / 2, min(3, len(sample)))[0]
    clear = (nearest[:, -1] > 1.01 * half) | (half < 1e-6)
    linked = clear & (treatment[picked][first] == treatment[picked][second])
    found = components(len(sample), first[linked], second[linked])

    patch = np.empty(len(place), int)
    for label in np.unique(treatment):
        own = treatment[picked] == label
        its_points = treatment == label
        nearest = KDTree(sample[own]).query(place[its_points])[1] if own.any() else None
        patch[its_points] = found[own][nearest] if own.any() else found.max() + 1 + label
    sides = sample[corners[:, 1:]] - sample[corners[:, :1]]
    area = np.median(abs(np.linalg.det(sides))) * len(sample) / len(place)
    return np.unique(patch, return_inverse=True)[1], max(area, 1e-6)


def _axes(place: np.ndarray, points: pd.DataFrame) -> np.ndarray:
    """Directions along and across the plots of the treatment whose patches are smallest."""
    size = points.groupby("patch")["patch"].transform("size")
    narrow = points["treatment"] == size.groupby(points["treatment"]).median().idxmin()
    own = pd.DataFrame(place)[narrow]
    offsets = (own - own.groupby(points["patch"]).transform("mean")).to_numpy()
    return np.linalg.eigh(offsets.T @ offsets)[1][:, ::-1]


def _measure(points: pd.DataFrame, area: float) -> pd.DataFrame:
    """A row for each patch. Its width is its area over its length, which holds for curves too."""
    grouped = points.groupby("patch")
    patches = grouped.agg(
        treatment=("treatment", "first"),
        size=("treatment", "size"),
        along=("along", "mean"),
        across=("across", "mean"),
    )
    patches["length"] = np.sqrt(12 * grouped["along"].var(ddof=0) + area)
    return patches.assign(width=area * patches["size"] / patches["length"])


def _rejoined(patches: pd.DataFrame) -> np.ndarray:
    """Join each patch to the next in its lane if they had one treatment: a gap cut that strip."""
    along, across, treatment = (
        patches[name].to_numpy() for name in ("along", "across", "treatment")
    )
    by_point = patches.loc[patches.index.repeat(patches["size"])]
    half_lane = by_point.groupby("treatment")["width"].median().min() / 2
    following = np.arange(len(patches))
    for number in range(len(patches)):
        ahead = np.flatnonzero((abs(across - across[number]) < half_lane) & (along > along[number]))
        if ahead.size and treatment[nearest := ahead[along[ahead].argmin()]] == treatment[number]:
            following[number] = nearest
    return components(len(patches), np.arange(len(patches)), following)


def _equal_parts(values: pd.Series, count: int) -> np.ndarray:
    return ((values.rank(method="first").to_numpy() - 1) * count // len(values)).astype(int)
