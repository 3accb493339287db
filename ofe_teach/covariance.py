"""Neighbours, and the CAR, SAR, exponential and Matérn matrices that lesson 07 writes out.

``neighbours`` is always a libpysal ``Graph``, or a symmetric matrix of zeros and ones, sparse or
dense. W is that matrix and D is the diagonal matrix of its row sums. Every matrix here has unit
scale: multiply a precision by τ, or a correlation by a variance.

Precisions are sparse. Whatever needs a dense matrix, as ``rho_range`` does too, takes up to 5,000
cells. A proper CAR or a SAR refuses a cell with no neighbour.
"""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, sparse, special
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ofe_teach._checks import at_most, finite, one_of, positive

__all__ = ["adjacency", "lattice_neighbours", "pieces", "rho_range"]
__all__ += ["car_precision", "icar_precision", "sar_precision"]
__all__ += ["draw", "exponential", "from_precision", "matern", "to_correlation"]

_Array = NDArray[np.float64]
_MAX_DENSE = 5000  # One matrix of this width takes 200 MB, and the work needs several.


def lattice_neighbours(row: ArrayLike, col: ArrayLike, kind: str = "rook") -> Any:
    """The libpysal ``Graph`` of cells that share an edge, or with ``kind="queen"`` a corner too.

    Cells are numbered from 0 in the order given, and the lattice may have gaps.

    Examples
    --------
    >>> lattice_neighbours([0, 0, 1], [0, 1, 1]).cardinalities.tolist()
    [1, 2, 1]
    """
    from libpysal.graph import Graph  # It takes seconds to import.

    one_of(kind, "kind", ("rook", "queen"))
    if np.ndim(row) != 1 or np.shape(row) != np.shape(col) or np.size(row) < 2:
        raise ValueError("Give a row and a col for each cell, as two lists of two or more numbers.")
    cells = _points(np.column_stack([np.asarray(row), np.asarray(col)]))
    if (cells % 1).any() or len(np.unique(cells, axis=0)) < len(cells):
        raise ValueError("row and col must be whole numbers, with each cell given once.")
    return Graph.build_distance_band(cells, threshold=1.1 if kind == "rook" else 1.5)


def adjacency(neighbours: Any) -> sparse.csr_array:
    """W as a sparse matrix, checked to be symmetric and to hold only zeros and ones.

    For a ``Graph``, its rows are in the order of ``graph.unique_ids``.
    """
    matrix = neighbours.sparse if hasattr(neighbours, "unique_ids") else neighbours
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"neighbours must be a libpysal Graph or a square matrix, not {shape}.")
    weights = sparse.csr_array(matrix, dtype=float, copy=True)
    weights.eliminate_zeros()
    if (weights.data != 1).any() or weights.diagonal().any():
        raise ValueError(
            "neighbours must hold 1 for a pair of neighbours, and 0 elsewhere and on the diagonal. "
            "For a weighted or row-standardised Graph, pass graph.transform('b')."
        )
    if (weights != weights.T).nnz:
        raise ValueError(
            "Some cells are not their neighbour's neighbour, as happens with nearest neighbours. "
            "Pass graph.make_symmetric(reduction='max'), or a symmetric matrix."
        )
    return weights


def pieces(neighbours: Any) -> NDArray[np.int64]:
    """Number each cell by the connected piece that it lies in. An island is a piece of its own."""
    return connected_components(adjacency(neighbours), directed=False)[1].astype(np.int64)


def rho_range(neighbours: Any) -> tuple[float, float]:
    """The open interval of ρ for a CAR or SAR: from 1 / (the least eigenvalue of D⁻¹W) to 1.

    Examples
    --------
    >>> np.round(rho_range(1 - np.eye(3)), 6).tolist()
    [-2.0, 1.0]
    """
    weights, counts = _without_islands(neighbours)
    _check_size(len(counts))
    symmetric = weights.toarray() / np.sqrt(np.outer(counts, counts))  # the same eigenvalues
    least = float(linalg.eigvalsh(symmetric, subset_by_index=(0, 0))[0])
    return 1 / round(least, 12), 1.0  # Rounding must not let −1 in on a rook lattice.


def car_precision(neighbours: Any, rho: float) -> sparse.csr_array:
    """D − ρW: given the rest, a cell is centred on ρ times its neighbours' mean.

    Examples
    --------
    >>> car_precision([[0, 1], [1, 0]], 0.5).toarray().tolist()
    [[1.0, -0.5], [-0.5, 1.0]]
    """
    weights, counts = _without_islands(neighbours)
    _check_rho(weights, rho)
    return (sparse.diags_array(counts) - rho * weights).tocsr()


def icar_precision(neighbours: Any) -> sparse.csr_array:
    """D − W, the intrinsic CAR. It is singular: it says nothing of the level of each piece."""
    weights = adjacency(neighbours)
    return (sparse.diags_array(weights.sum(axis=1)) - weights).tocsr()


def sar_precision(neighbours: Any, rho: float) -> sparse.csr_array:
    """(I − ρD⁻¹W)ᵀ(I − ρD⁻¹W): a cell is ρ times its neighbours' mean, plus a standard normal."""
    weights, counts = _without_islands(neighbours)
    _check_rho(weights, rho)
    whiten = sparse.eye_array(len(counts)) - rho * sparse.diags_array(1 / counts) @ weights
    return (whiten.T @ whiten).tocsr()


def exponential(points: ArrayLike, length: float) -> _Array:
    """The correlation exp(−distance / length) between points given as rows of (x, y).

    ``length`` is in the units of the points.

    Examples
    --------
    >>> exponential([[0, 0], [30, 40]], length=50)[0].round(3)
    array([1.   , 0.368])
    """
    return np.exp(-_scaled_distances(points, length))


def matern(points: ArrayLike, length: float, smoothness: float) -> _Array:
    """The Matérn correlation, scaled as in PyMC. A smoothness of 0.5 is the exponential.

    ``points`` and ``length`` are as for ``exponential``. ``smoothness`` is ν, and is at most 10.
    """
    if not isinstance(smoothness, Real) or not 0 < float(smoothness) <= 10:
        raise ValueError(f"smoothness must be above 0 and at most 10, not {smoothness!r}.")
    distance = np.sqrt(2 * smoothness) * _scaled_distances(points, length)
    # The Bessel function is slow, and a lattice has few distinct distances.
    distinct, where = np.unique(np.maximum(distance, 1e-20), return_inverse=True)
    shape = distinct**smoothness * special.kv(smoothness, distinct)
    values = shape * 2 ** (1 - smoothness) / special.gamma(smoothness)
    return np.where(distance == 0, 1.0, values[where])


def from_precision(precision: Any) -> _Array:
    """The dense covariance that a precision matrix implies."""
    factor = _cholesky(precision, "precision")
    return linalg.cho_solve((factor, True), np.eye(len(factor)))


def to_correlation(covariance: ArrayLike) -> _Array:
    """Rescale a covariance so that every cell has variance 1."""
    matrix = _symmetric(covariance, "covariance")
    if (matrix.diagonal() <= 0).any():
        raise ValueError("Every variance must be positive. Check the diagonal of the covariance.")
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def draw(covariance: ArrayLike, size: int | None = None, seed: int = 1) -> _Array:
    """One normal field with mean zero and this covariance, or ``size`` of them, one a row."""
    factor = _cholesky(covariance, "covariance")
    shape = len(factor) if size is None else (size, len(factor))
    return np.random.default_rng(seed).normal(size=shape) @ factor.T


def _without_islands(neighbours: Any) -> tuple[sparse.csr_array, _Array]:
    weights = adjacency(neighbours)
    counts = weights.sum(axis=1)
    if (islands := np.flatnonzero(counts == 0)).size:
        raise ValueError(
            f"The cell at position {islands[0]} has no neighbour (such islands: {islands.size}), "
            "so its variance is undefined. Drop each island, join it to its nearest cell, or use "
            "the exponential covariance."
        )
    return weights, counts


def _check_rho(weights: sparse.csr_array, rho: float) -> None:
    if isinstance(rho, Real) and -1 < float(rho) < 1:  # valid on every graph
        return
    if not isinstance(rho, Real) or not float(rho) < 1:
        raise ValueError(
            f"rho must be a number below 1, not {rho!r}. For the limit at 1, use icar_precision."
        )
    if rho <= (low := rho_range(weights)[0]):
        raise ValueError(f"With these neighbours, rho must lie above {low:.4g}; got {rho!r}.")


def _points(points: ArrayLike) -> _Array:
    places = finite(points, "The cells' coordinates")
    if places.ndim != 2:
        raise ValueError("Give one row of coordinates for each cell, as in [[0, 0], [7, 0]].")
    return places


def _scaled_distances(points: ArrayLike, length: float) -> _Array:
    positive(length, "length, in the units of the points,")
    places = _points(points)
    _check_size(len(places))
    return cdist(places, places) / length


def _symmetric(matrix: Any, name: str) -> _Array:
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"The {name} must be a square matrix, not of shape {shape}.")
    _check_size(shape[0])
    dense = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)
    if not np.isfinite(dense).all() or np.abs(dense - dense.T).max() > 1e-8 * np.abs(dense).max():
        raise ValueError(f"The {name} must be finite and symmetric. Check how it was built.")
    return dense


def _cholesky(matrix: Any, name: str) -> _Array:
    dense = _symmetric(matrix, name)
    factor, failed = linalg.lapack.dpotrf(dense, lower=True)
    # Rounding can leave a singular matrix with a tiny positive pivot.
    if failed or (factor.diagonal() ** 2 < 1e-11 * dense.diagonal()).any():
        raise ValueError(
            f"The {name} is not positive definite. Look for a repeated point, or an intrinsic CAR, "
            "which has no covariance; or add a small variance to the diagonal."
        )
    return factor


def _check_size(cells: int) -> None:
    remedy = "Use a window of the field, or keep to the sparse precision."
    at_most(cells, _MAX_DENSE, "cells for a dense matrix", remedy)
