"""From a long table of readings to the matrices of the layered model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from ofe_teach import covariance
from ofe_teach._checks import at_most, numbers, one_of
from ofe_teach._messages import some

_MAX_SITES, _MAX_DEPTHS, _MAX_COEFFICIENTS = 2_000, 100, 600


@dataclass(frozen=True, eq=False)
class Problem:
    """One date's readings. The design matrix is ``basis`` ⊗ ``dummies``, the paper's A ⊗ B."""

    readings: np.ndarray  # depth × site, NaN where there is none
    basis: np.ndarray  # depth × term
    dummies: np.ndarray  # site × treatment
    adjacency: sparse.csr_array
    intrinsic: bool
    knots: tuple[float, ...] | None
    coords: dict[str, np.ndarray]


def spline_basis(depths: np.ndarray, knots: ArrayLike) -> np.ndarray:
    """A level, then the distance below the top layer and below each knot."""
    below = np.subtract.outer(depths, np.append(depths[0], knots))
    return np.column_stack([np.ones(len(depths)), np.maximum(below, 0)])


def read(
    table: pd.DataFrame, columns: dict[str, str], knots: ArrayLike | None, neighbours: Any, car: str
) -> Problem:
    """Check a table, whose ``columns`` are named by their roles, and arrange it by layer."""
    one_of(car, "car", ("proper", "intrinsic"))
    intrinsic = car == "intrinsic"
    rows = _rows(table, columns)
    site, sites = pd.factorize(rows["site"], sort=True)
    depth, depths = pd.factorize(rows["depth"], sort=True)
    treatment, treatments = pd.factorize(rows["treatment"], sort=True)
    if not 3 <= len(sites) <= _MAX_SITES or len(depths) > _MAX_DEPTHS:
        raise ValueError(
            f"The table has {len(sites):,} sites and {len(depths):,} depths. The model takes 3 to "
            f"{_MAX_SITES:,} sites and up to {_MAX_DEPTHS} depths. All the readings of one core "
            "share a site, and all those of one layer share a depth."
        )
    readings = np.full((len(depths), len(sites)), np.nan)
    readings[depth, site] = rows["response"]
    dummies = np.zeros((len(sites), len(treatments)))
    dummies[site, treatment] = 1
    if (mixed := dummies.sum(axis=1) > 1).any():
        raise ValueError(f"Give each site one treatment. These have more: {some(sites[mixed])}.")
    if (empty := np.isnan(readings).all(axis=1)).any():
        raise ValueError(
            f"There is no reading at depth {some(depths[empty])}, so nothing can be learned of "
            "that layer's variances. Drop its rows."
        )

    bends = _knots(knots, depths.to_numpy())
    if bends is None:
        basis, terms = np.eye(len(depths)), [f"at {value:.10g}" for value in depths]
    else:
        basis = spline_basis(depths.to_numpy(), bends)
        terms = ["level", "slope", *(f"bend at {knot:.10g}" for knot in bends)]
    remedy = f"That is {len(treatments)} curves of {len(terms)} terms: use fewer knots or curves."
    at_most(len(terms) * len(treatments), _MAX_COEFFICIENTS, "coefficients", remedy)
    for name, seen in zip(treatments, (np.isfinite(readings) @ dummies).T > 0, strict=True):
        if seen.sum() < len(terms) or np.linalg.matrix_rank(basis[seen]) < len(terms):
            raise ValueError(
                f"Treatment {name!r} has readings at {seen.sum()} depths, which cannot fix the "
                f"{len(terms)} terms of its curve. Use fewer knots, with a layer between each "
                "pair (knots=[] is a straight line), or drop that treatment."
            )

    if neighbours is None:
        adjacency = _gabriel(_positions(table, site, sites))
    else:
        adjacency = _in_order(neighbours, sites, site)
    _check_links(adjacency, sites, readings, intrinsic)
    labels = {"depth": depths, "site": sites, "treatment": treatments, "term": terms}
    coords = {name: np.array(list(values)) for name, values in labels.items()}
    return Problem(readings, basis, dummies, adjacency, intrinsic, bends, coords)


def _rows(table: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise ValueError("table must be a DataFrame, one row a reading, such as cores.data.")
    for role, name in columns.items():
        if list(table.columns).count(name) != 1:
            raise ValueError(
                f"The table needs one column {name!r}. Pass {role}= one of: {list(table.columns)}."
            )
    rows = pd.DataFrame({role: table[name].to_numpy() for role, name in columns.items()})
    for role in ("response", "depth"):
        rows[role] = _numbers(table[columns[role]])
    for role in ("site", "depth", "treatment"):
        if blank := rows[role].isna().sum():
            raise ValueError(f"{blank} rows have no {columns[role]!r}. Fill them in or drop them.")
    if (again := rows.duplicated(["site", "depth"])).any():
        raise ValueError(
            f"These sites have several rows at one depth: {some(rows['site'][again])}. "
            "Fit one date at a time, and average repeated readings."
        )
    return rows


def _numbers(column: pd.Series) -> np.ndarray:
    if not pd.api.types.is_any_real_numeric_dtype(column):
        raise ValueError(
            f"Column {column.name!r} must hold finite numbers. Convert it with pandas.to_numeric; "
            "for a range such as '0-30', give its middle."
        )
    return numbers(column, f"Column {column.name!r}", gaps=True)


def _knots(knots: ArrayLike | None, depths: np.ndarray) -> tuple[float, ...] | None:
    if knots is None:
        return None
    values = np.asarray(knots)
    if values.ndim == 1 and values.dtype.kind in "iuf":
        edges = np.concatenate([depths[:1], np.sort(values), depths[-1:]])
        if (np.diff(edges) > 0).all():
            return tuple(edges[1:-1].tolist())
    raise ValueError(
        f"knots must be a list of different depths strictly between {depths[0]:g} and "
        f"{depths[-1]:g}, or None for a separate mean at every depth; got {knots!r}."
    )


def _positions(table: pd.DataFrame, site: np.ndarray, sites: pd.Index) -> np.ndarray:
    if not {"x", "y"} <= set(table.columns):
        raise ValueError("Give the table columns 'x' and 'y', in metres, or pass neighbours=.")
    points = np.column_stack([_numbers(table["x"]), _numbers(table["y"])])
    first = points[np.unique(site, return_index=True)[1]]
    if (unclear := (points != first[site]).any(axis=1)).any():
        names = some(sites[np.unique(site[unclear])])
        raise ValueError(f"Give every row of a site the same x and y, with no blanks: {names}.")
    if (shared := pd.DataFrame(first).duplicated(keep=False).to_numpy()).any():
        raise ValueError(
            f"These sites share a position: {some(sites[shared])}. Merge them, or pass neighbours=."
        )
    return first


def _gabriel(points: np.ndarray) -> sparse.csr_array:
    """Link two sites if no third lies in or on the circle that has them at opposite ends.

    Counting "on" makes this the rook's neighbours on a lattice, where a triangulation has ties.
    """
    points = points - points.mean(axis=0)
    i, j = np.triu_indices(len(points), 1)
    third = KDTree(points).query((points[i] + points[j]) / 2, k=[3])[0][:, 0]
    linked = third > (1 + 1e-6) * np.linalg.norm(points[i] - points[j], axis=1) / 2
    upper = sparse.coo_array((np.ones(linked.sum()), (i[linked], j[linked])), (len(points),) * 2)
    return sparse.csr_array(upper + upper.T)


def _in_order(neighbours: Any, sites: pd.Index, site: np.ndarray) -> sparse.csr_array:
    adjacency = covariance.adjacency(neighbours)
    if hasattr(neighbours, "unique_ids"):
        place = neighbours.unique_ids.get_indexer(sites)
        if len(neighbours.unique_ids) != len(sites) or (place < 0).any():
            odd = some(set(sites) ^ set(neighbours.unique_ids))
            raise ValueError(
                f"The graph's ids must be the table's sites, but only one of them has: {odd}. "
                "Build the graph from a frame with one row a site, indexed by site."
            )
        return adjacency[place][:, place]
    if adjacency.shape[0] != len(sites) or (np.diff(pd.unique(site)) < 0).any():
        raise ValueError(
            f"A matrix of neighbours has no labels, so it needs one row for each of the "
            f"{len(sites)} sites in sorted order, and the table must be sorted by site too. Or "
            "pass a libpysal Graph whose ids are the sites."
        )
    return adjacency


def _check_links(
    adjacency: sparse.csr_array, sites: pd.Index, readings: np.ndarray, intrinsic: bool
) -> None:
    if (alone := adjacency.sum(axis=1) == 0).any():
        raise ValueError(
            f"These sites have no neighbour: {some(sites[alone])}. Link each to its nearest site "
            "or drop it, or leave out neighbours= to have them found from x and y."
        )
    piece = covariance.pieces(adjacency)
    counts = np.isfinite(readings) @ (piece[:, None] == np.unique(piece))
    if intrinsic and not counts.all():
        raise ValueError(
            "An intrinsic field needs a reading in every layer of each separate piece of the "
            "field. Link the pieces, drop the layer that one lacks, or use car='proper'."
        )
