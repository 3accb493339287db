"""The three covariances, each scaled so that the cells' variances average 1.

A field's SD then means the same under all three. The sampler takes ρ (or the length) from a fine
grid, so that every precision matrix and determinant is worked out once, before it starts.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64  # An index that cannot be negative lets Numba vectorise.
from scipy import linalg, sparse, special
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from ofe_teach import covariance
from ofe_teach._compile import finite
from ofe_teach.fields import Trial

_LOGIT_RHO = np.linspace(-4.6, 12, 84)
_LENGTHS = 40


class Table(NamedTuple):
    """Precisions Q. Rows are laid end to end, each from its first non-zero to the diagonal."""

    grid: np.ndarray  # (point,): ρ, or the length in metres
    log_weight: np.ndarray  # (point,): log prior probability + ½ log |Q|
    entries: np.ndarray  # (point, entry)
    starts: np.ndarray  # (cell + 1,): where each row's entries begin
    order: np.ndarray  # (cell,): the position in trial.data of each of the table's cells


class Autoregression:
    """CAR or SAR on rook neighbours. One eigendecomposition, of D^-½ W D^-½, serves every ρ."""

    def __init__(self, trial: Trial, kind: str) -> None:
        self.kind = kind
        self.weights = covariance.adjacency(covariance.lattice_neighbours(*trial.positions))
        covariance.car_precision(self.weights, 0.0)  # refuses an island
        root = np.sqrt(self.weights.sum(axis=1))[:, None]
        self.values, vectors = linalg.eigh(self.weights.toarray() / root / root.T)
        # D⁻¹W = left @ diag(values) @ right
        self.left, self.right = vectors / root, (vectors * root).T
        overlap = self.left.T @ self.left / len(root)
        self._shares = (
            overlap.diagonal() if kind == "car" else overlap * (self.right @ self.right.T)
        )

    def mean_variance(self, rho: Any) -> Any:
        """The cells' average variance before scaling. ``rho`` may be a PyMC variable."""
        gain = 1 / (1 - rho * self.values)
        return gain @ self._shares if self.kind == "car" else gain @ self._shares @ gain


def length_limits(trial: Trial) -> tuple[float, float]:
    """The ends of the log-uniform prior: half the cells' spacing, and twice the trial's span."""
    points = trial.data[["x", "y"]].to_numpy()
    nearest, span = KDTree(points).query(points, k=2)[0][:, 1], pdist(points).max()
    if nearest.min() <= 1e-4 * span:
        raise ValueError(
            f"The cell at position {nearest.argmin()} has the same x and y as another, or very "
            "nearly. Average such repeats first."
        )
    return float(np.median(nearest) / 2), float(2 * span)


def tabulate(trial: Trial, kind: str) -> Table:
    if kind == "exponential":
        return _tabulate_exponential(trial)
    return _tabulate_autoregression(Autoregression(trial, kind))


def _tabulate_exponential(trial: Trial) -> Table:
    lengths = np.geomspace(*length_limits(trial), 2 * _LENGTHS + 1)[1::2]  # middles of equal steps
    points, cells = trial.data[["x", "y"]], len(trial.data)
    lower, starts = np.tril_indices(cells), np.arange(cells + 1).cumsum()
    # Reading these dense matrices takes most of the time, and single precision halves it. (A SAR
    # with ρ near 1 is too close to singular for that.)
    entries, log_weight = np.empty((_LENGTHS, starts[-1]), np.float32), np.empty(_LENGTHS)
    for k, length in enumerate(lengths):
        factor = linalg.cholesky(covariance.exponential(points, length))
        entries[k] = linalg.cho_solve((factor, False), np.eye(cells))[lower]
        log_weight[k] = -np.log(factor.diagonal()).sum()
    return Table(lengths, log_weight, entries, starts, np.arange(cells))


def _tabulate_autoregression(field: Autoregression) -> Table:
    rhos = special.expit(_LOGIT_RHO)
    edges = special.expit((_LOGIT_RHO[1:] + _LOGIT_RHO[:-1]) / 2)
    log_weight = np.log(np.diff([0, *edges, 1]))  # ρ is uniform on (0, 1)

    # Numbering the cells so that neighbours are close in the list keeps the rows short.
    order = reverse_cuthill_mckee(field.weights, symmetric_mode=True).astype(np.int64)
    weights, cells = field.weights[order][:, order], len(order)
    precision = covariance.car_precision if field.kind == "car" else covariance.sar_precision
    steps = 1 if field.kind == "car" else 2
    pattern, first = sparse.tril(precision(weights, 0.5)), np.arange(cells)
    np.minimum.at(first, pattern.row, pattern.col)
    starts = np.append(0, np.cumsum(np.arange(cells) - first + 1))

    entries = np.zeros((len(rhos), starts[-1]))
    for k, rho in enumerate(rhos):
        scale, q = field.mean_variance(rho), sparse.tril(precision(weights, rho))
        entries[k, starts[q.row] + q.col - first[q.row]] = scale * q.data
        log_weight[k] += (cells * np.log(scale) + steps * np.log1p(-rho * field.values).sum()) / 2
    return Table(rhos, log_weight, entries, starts, order)


@finite
def earlier(q: np.ndarray, starts: np.ndarray, u: np.ndarray, i: int) -> float:
    """The sum of Q[i, j] · u[j] over j < i. ``q`` is one point's entries."""
    begin, count, total = starts[i], starts[i + 1] - starts[i] - 1, 0.0
    for j in range(count):
        total += q[uint64(begin + j)] * u[uint64(i - count + j)]
    return total


@finite
def later(q: np.ndarray, starts: np.ndarray, u: np.ndarray) -> np.ndarray:
    """For every i, the sum of Q[i, j] · u[j] over j > i."""
    totals = np.zeros(len(u))
    for i, value in enumerate(u):
        begin, count = starts[i], starts[i + 1] - starts[i] - 1
        for j in range(count):
            totals[uint64(i - count + j)] += q[uint64(begin + j)] * value
    return totals


@finite
def times(q: np.ndarray, starts: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Qu."""
    totals = later(q, starts, u)
    for i, value in enumerate(u):
        totals[i] += earlier(q, starts, u, i) + q[starts[i + 1] - 1] * value
    return totals


@finite
def quadratic_form(q: np.ndarray, starts: np.ndarray, u: np.ndarray) -> float:
    """uᵀQu."""
    total = 0.0
    for i, value in enumerate(u):
        total += value * (2 * earlier(q, starts, u, i) + q[starts[i + 1] - 1] * value)
    return total
