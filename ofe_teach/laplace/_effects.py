"""The terms that add up to the linear predictor, each with its Gaussian prior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ofe_teach import covariance
from ofe_teach._checks import at_most, numbers, positive
from ofe_teach._messages import some
from ofe_teach.laplace._engine.cholesky import Array, analyse
from ofe_teach.laplace._engine.gaussian import Gaussian

_MAX_PIECES = 100
_MAX_DENSE = 150  # A smaller matrix is inverted in less time than a sparse factor takes to plan.


@dataclass(frozen=True)
class Prior:
    """Each entry of ``contrasts @ x`` has the density of Normal(0, sd), and each piece sums to 0.

    The precision is therefore contrastsᵀ contrasts / sd². With no contrasts, the prior is flat.
    """

    contrasts: sparse.csr_array
    pieces: tuple[np.ndarray, ...] = ()
    sd: float | None = None
    scale: float | None = None
    log_det: float = 0.0  # of the precision at an SD of 1, among vectors whose pieces sum to 0

    def __post_init__(self) -> None:
        check_spread(self.sd, self.scale)

    @property
    def is_flat(self) -> bool:
        return not self.contrasts.shape[0]

    @property
    def rank(self) -> int:
        return 0 if self.is_flat else self.contrasts.shape[1] - len(self.pieces)

    @property
    def precision(self) -> sparse.csr_array:
        return (self.contrasts.T @ self.contrasts).tocsr()


@dataclass(frozen=True, repr=False, eq=False)
class Effect:
    """One term of a model. ``fixed``, ``independent``, ``rw1``, ``besag`` and ``bym`` make them.

    Attributes
    ----------
    levels
        The label of each of its values: regions, years, or the names of columns.
    """

    levels: pd.Index
    _design: sparse.csr_array  # rows of data × levels
    _priors: dict[str, Prior]  # the effect is the sum of one vector from each

    def __repr__(self) -> str:
        return f"Effect ({' + '.join(self._priors)}) with {len(self.levels):,} levels"

    @property
    def precisions(self) -> dict[str, sparse.csr_array]:
        """The prior precision of each part when its SD is 1, scaled as the fit uses it."""
        return {kind: prior.precision for kind, prior in self._priors.items()}

    def weighted(self, weights: Any) -> "Effect":
        """The same effect, with each row's value multiplied by its weight.

        Given a matrix, each of its rows makes a new row: that weighted sum of the present ones.
        So a map on a few knots can be interpolated to many cells.

        Examples
        --------
        >>> independent(["west", "east"]).weighted([[1, 0], [0.5, 0.5], [0, 1]])
        Effect (independent) with 2 levels
        """
        if np.ndim(weights) != 2:
            weights = sparse.diags_array(numbers(weights, "weights"))
        matrix = sparse.csr_array(weights, dtype=float)
        rows = self._design.shape[0]
        if matrix.shape[1] != rows or not np.isfinite(matrix.data).all():
            raise ValueError(f"Give a finite weight, or a column of them, for each of {rows} rows.")
        return replace(self, _design=matrix @ self._design)

    @property
    def _layout(self) -> bytes:
        """Equal for two effects that put every row on the same level, with the same weight."""
        return self._design.indices.astype(int).tobytes() + self._design.data.tobytes()

    def _is_noise(self, observed: np.ndarray) -> bool:
        """Whether it gives each observed row an independent value that no other row has."""
        design = self._design
        plain = (np.diff(design.indptr) == 1).all() and (design.data == 1).all()
        if not plain or list(self._priors) != ["independent"]:
            return False
        return bool((np.bincount(design.indices)[design.indices[observed]] == 1).all())

    def _parts(self, name: str) -> dict[str, Prior]:
        """The priors, by the names that they have in a fit."""
        several = len(self._priors) > 1
        return {f"{name}.{kind}" if several else name: p for kind, p in self._priors.items()}


def fixed(columns: Any, *, sd: float | None = None) -> Effect:
    """One coefficient for each column. The prior is flat, or Normal(0, ``sd``) if that is given.

    ``columns`` is a DataFrame, or whatever makes one, with a row for each row of the data.

    Examples
    --------
    >>> fixed(pd.DataFrame({"rain": [310, 420, 280], "heat": [27, 25, 29]})).levels.tolist()
    ['rain', 'heat']
    """
    table = pd.DataFrame(columns)
    if table.empty or not table.columns.is_unique:
        raise ValueError("A fixed effect needs at least one column, and each under its own name.")
    values = np.column_stack([numbers(table[name], f"Column {name!r}") for name in table])
    size = values.shape[1]
    flat = Prior(sparse.csr_array((0, size)), sd=1.0)
    prior = flat if sd is None else Prior(sparse.eye_array(size, format="csr"), sd=sd)
    return Effect(table.columns, sparse.csr_array(values), {"fixed": prior})


def independent(
    labels: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    sd: float | None = None,
    scale: float | None = None,
) -> Effect:
    """One Normal(0, SD) value for each distinct label.

    Parameters
    ----------
    labels
        One for each row of the data.
    weights
        Each row's value is multiplied by its weight, which turns the values into slopes.
    sd, scale
        The SD is held at ``sd``, or else has an exponential prior with mean ``scale``. The default
        scale is the SD of the observed response (1 for counts), over the weights' root mean square.

    Examples
    --------
    >>> independent(["north", "south", "north"])
    Effect (independent) with 2 levels
    """
    position, levels = _labels(labels).factorize(sort=True)
    prior = Prior(sparse.eye_array(len(levels), format="csr"), (), sd, scale)
    return Effect(levels, _design(position, len(levels), weights), {"independent": prior})


def rw1(
    values: ArrayLike,
    *,
    levels: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    sd: float | None = None,
    scale: float | None = None,
) -> Effect:
    """A first-order random walk over the distinct values, such as years, that sums to zero.

    A step's variance is proportional to its length. The walk is scaled as ``besag`` is.

    Parameters
    ----------
    values
        A number for each row of the data.
    levels
        Every value that the walk visits, if some have no row.
    weights, sd, scale
        As for ``independent``.

    Examples
    --------
    >>> rw1([2012, 2010, 2011, 2012]).levels.tolist()
    [2010, 2011, 2012]
    """
    visited = values if levels is None else levels
    numbers(visited, "The values of a random walk")
    stops = pd.Index(pd.to_numeric(_labels(visited))).unique().sort_values()
    position = _positions(pd.to_numeric(_labels(values)), stops, "Not among the walk's levels")
    gaps = np.diff(stops.to_numpy(float))
    if not gaps.size:
        raise ValueError("A random walk needs at least two distinct values. Leave it out.")
    if gaps.min() < 1e-7 * gaps.sum():
        raise ValueError(
            "Some values of the random walk are almost equal. Round them, or bin them."
        )
    steps = np.arange(len(gaps))
    links = sparse.coo_array((gaps.mean() / gaps, (steps, steps + 1)))
    prior = _intrinsic(links, np.zeros(len(stops), int), sd, scale)
    return Effect(stops, _design(position, len(stops), weights), {"rw1": prior})


def besag(
    labels: ArrayLike,
    neighbours: Any,
    *,
    weights: ArrayLike | None = None,
    sd: float | None = None,
    scale: float | None = None,
    order: int = 1,
) -> Effect:
    """The intrinsic CAR: given the rest, a region is centred on the mean of its neighbours.

    Each connected piece of the map sums to zero, and is scaled so that the geometric mean of its
    variances is SD². An island is Normal(0, SD). Regions with no data are levels too.

    Parameters
    ----------
    labels
        The region of each row: an id of the ``Graph``, or a position in the matrix.
    neighbours
        A libpysal ``Graph``, or a symmetric matrix of zeros and ones. It may have 100 connected
        pieces, besides islands.
    weights, sd, scale
        As for ``independent``.
    order
        2 squares the precision, to (D − W)², for a map that bends smoothly as a SAR does.

    Examples
    --------
    >>> besag([0, 0, 2], [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    Effect (besag) with 3 levels
    """
    if order not in (1, 2):
        raise ValueError(f"order must be 1 (rough) or 2 (smooth), not {order!r}.")
    links = covariance.adjacency(neighbours)
    levels = pd.Index(getattr(neighbours, "unique_ids", range(links.shape[0]))).rename(None)
    position = _positions(_labels(labels), levels, "Not on the map")
    prior = _intrinsic(
        sparse.triu(links, format="coo"), connected_components(links)[1], sd, scale, order
    )
    return Effect(levels, _design(position, len(levels), weights), {"besag": prior})


def bym(
    labels: ArrayLike,
    neighbours: Any,
    *,
    weights: ArrayLike | None = None,
    sd: tuple[float | None, float | None] = (None, None),
    scale: float | None = None,
) -> Effect:
    """Besag, York and Mollié's sum of a ``besag`` and an ``independent`` effect, each with its SD.

    Parameters
    ----------
    labels, neighbours, weights
        As for ``besag``.
    sd
        The SDs at which to hold the ``besag`` part and the ``independent`` part. None is unknown.
    scale
        The prior mean of both SDs, if neither is held.

    Examples
    --------
    >>> bym([0, 1], [[0, 1], [1, 0]])
    Effect (besag + independent) with 2 levels
    """
    if np.array(sd, dtype=object).shape != (2,):
        raise ValueError(f"A BYM effect has two SDs: give sd=(besag, independent), not {sd!r}.")
    smooth = besag(labels, neighbours, weights=weights, sd=sd[0], scale=scale)
    rough = Prior(sparse.eye_array(len(smooth.levels), format="csr"), (), sd[1], scale)
    return Effect(smooth.levels, smooth._design, smooth._priors | {"independent": rough})


def _intrinsic(
    links: sparse.coo_array,
    piece: np.ndarray,
    sd: float | None,
    scale: float | None,
    order: int = 1,
) -> Prior:
    """The scaled prior on the differences across links, whose precisions are ``links.data``."""
    sizes = np.bincount(piece)
    pieces = tuple(np.flatnonzero(piece == each) for each in np.flatnonzero(sizes > 1))
    remedy = "Look for slivers between polygons that should touch."
    at_most(len(pieces), _MAX_PIECES, "pieces in the map", remedy)
    ends = np.column_stack([links.row, links.col]).ravel()
    differences = np.outer(np.sqrt(links.data), [1, -1]).ravel()
    entries = differences, ends, 2 * np.arange(links.nnz + 1)
    steps = sparse.csr_array(entries, (links.nnz, len(piece)))
    owner = links.row  # For each row of `steps`, a region in its piece.
    if order == 2:  # A row for each region: its differences from its neighbours, summed.
        owner = np.flatnonzero(sizes[piece] > 1)
        steps = (steps.T @ steps).tocsr()[owner]
    if (islands := np.flatnonzero(sizes[piece] == 1)).size:
        steps = sparse.vstack([steps, sparse.eye_array(len(piece), format="csr")[islands]], "csr")
        owner = np.concatenate([owner, islands])

    variances, log_det = _unscaled(steps, pieces)
    typical_sd = np.exp(np.bincount(piece, np.log(variances)) / sizes / 2)
    steps.data *= typical_sd[piece[owner]].repeat(np.diff(steps.indptr))
    log_det += float(2 * (sizes - 1) @ np.log(typical_sd))
    return Prior(steps, pieces, sd, scale, log_det)


def _unscaled(steps: sparse.csr_array, pieces: tuple[np.ndarray, ...]) -> tuple[Array, float]:
    """The variances under the precision stepsᵀsteps when pieces sum to 0, and its ``log_det``."""
    size = steps.shape[1]
    border = sums_and_anchors(pieces, size)
    if size <= _MAX_DENSE:
        sums = border[: len(pieces)]
        # Each piece's mean is given a variance of 1, which is then taken away.
        precision = steps.T @ steps.toarray() + sums.T @ sums
        variances = np.linalg.inv(precision).diagonal() - sums.any(axis=0)
        return variances, float(np.linalg.slogdet(precision)[1])
    pattern = analyse(steps)
    values = pattern.products(steps).sum(axis=0)
    gaussian = Gaussian(pattern, values, border, np.ones(len(pieces)))
    each = pattern.products(sparse.eye_array(size, format="csr"))
    return each @ gaussian.covariances, gaussian.log_det


def sums_and_anchors(pieces: tuple[np.ndarray, ...], size: int) -> Array:
    """For each piece, the row that averages it. Then, for each, the row that picks its first."""
    rows = np.zeros((2, len(pieces), size))
    for k, members in enumerate(pieces):
        rows[0, k, members] = 1 / len(members)
        rows[1, k, members[0]] = 1
    return rows.reshape(-1, size)


def _design(position: np.ndarray, size: int, weights: ArrayLike | None) -> sparse.csr_array:
    rows = len(position)
    values = np.ones(rows) if weights is None else numbers(weights, "weights")
    if len(values) != rows:
        raise ValueError(f"Give one weight for each of the {rows:,} rows; got {len(values):,}.")
    return sparse.csr_array((values, position, np.arange(rows + 1)), shape=(rows, size))


def _positions(labels: pd.Index, levels: pd.Index, complaint: str) -> np.ndarray:
    position = levels.get_indexer(labels)
    if lost := labels[position < 0].unique().tolist():
        raise ValueError(
            f"{complaint}: {some(map(repr, lost))}. A valid one is {levels.tolist()[0]!r}. "
            "Correct the labels, or drop those rows."
        )
    return position


def _labels(labels: Any) -> pd.Index:
    if np.ndim(labels) != 1 or not len(labels):
        raise ValueError("Give one label for each row of the data, such as a column of the table.")
    index = pd.Index(np.asarray(labels))
    if index.hasnans:
        raise ValueError("Some labels are missing. Fill them in, or drop those rows.")
    return index


def check_spread(sd: Any, scale: Any) -> None:
    for value in sd, scale:
        if value is not None:
            positive(value, "An SD or a scale")
    if sd is not None and scale is not None:
        raise ValueError("Give an SD to hold it fixed, or a scale for its prior, but not both.")
