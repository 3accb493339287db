"""The three covariances, each scaled so that the cells' variances average 1.

A field's SD then means the same under all three. The sampler takes ρ (or the length) from a fine
grid, so that every precision matrix and determinant is worked out once, before it starts.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from ofe_teach import covariance
from ofe_teach._compile import finite, inlined
from ofe_teach.fields import Trial

_LOGIT_RHO = np.linspace(-4.6, 12, 84)
_LENGTHS = 40


class Table(NamedTuple):
    """Precisions Q, as each row's non-zero entries. A row with fewer than most ends in zeros."""

    grid: np.ndarray  # (point,): ρ, or the length in metres
    log_prior: np.ndarray  # (point,)
    log_root: np.ndarray  # (point,): ½ log |Q|
    variances: np.ndarray  # (point, cell): given the other cells, which is 1 / Q's diagonal
    entries: np.ndarray  # (point, cell, entry)
    columns: np.ndarray  # (cell, entry): where the entries stand. Empty if Q is dense.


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
    if kind != "exponential":
        return _tabulate_autoregression(Autoregression(trial, kind))
    lengths = np.geomspace(*length_limits(trial), 2 * _LENGTHS + 1)[1::2]  # middles of equal steps
    points, cells = trial.data[["x", "y"]], len(trial.data)
    # Reading these dense matrices takes most of the time, and single precision halves it. (A SAR
    # with ρ near 1 is too close to singular for that.)
    entries = np.empty((_LENGTHS, cells, cells), np.float32)
    log_root = np.empty(_LENGTHS)
    for k, length in enumerate(lengths):
        factor = linalg.cholesky(covariance.exponential(points, length))
        entries[k] = linalg.cho_solve((factor, False), np.eye(cells))
        log_root[k] = -np.log(factor.diagonal()).sum()
    variances = 1 / np.array(entries.diagonal(axis1=1, axis2=2), float, order="C")
    return Table(lengths, np.zeros(_LENGTHS), log_root, variances, entries, np.empty((0, 0), "u4"))


def _tabulate_autoregression(field: Autoregression) -> Table:
    rhos = special.expit(_LOGIT_RHO)
    edges = special.expit((_LOGIT_RHO[1:] + _LOGIT_RHO[:-1]) / 2)
    log_prior = np.log(np.diff([0, *edges, 1]))  # ρ is uniform on (0, 1)

    precision = covariance.car_precision if field.kind == "car" else covariance.sar_precision
    steps = 1 if field.kind == "car" else 2
    zero = precision(field.weights, 0.5).toarray() == 0
    columns = np.argsort(zero, kind="stable")[:, : (~zero).sum(axis=1).max()].astype(np.uint32)
    cells = len(columns)

    entries = np.empty((len(rhos), *columns.shape))
    variances = np.empty((len(rhos), cells))
    log_root = np.empty(len(rhos))
    for k, rho in enumerate(rhos):
        scale = field.mean_variance(rho)
        q = scale * precision(field.weights, rho)
        entries[k] = q[np.arange(cells)[:, None], columns].toarray()
        variances[k] = 1 / q.diagonal()
        log_root[k] = (cells * np.log(scale) + steps * np.log1p(-rho * field.values).sum()) / 2
    return Table(rhos, log_prior, log_root, variances, entries, columns)


@inlined
def row_times(
    q_u: np.ndarray, q_v: np.ndarray, columns: np.ndarray, fields: np.ndarray, i: int
) -> tuple[float, float]:
    """Element i of Qu, for each field u with its own entries of Q."""
    first = second = 0.0
    if columns.size:
        for j in range(q_u.shape[1]):
            first += q_u[i, j] * fields[0, columns[i, j]]
            second += q_v[i, j] * fields[1, columns[i, j]]
    else:
        for j in range(q_u.shape[1]):
            first += q_u[i, j] * fields[0, j]
            second += q_v[i, j] * fields[1, j]
    return first, second


@finite
def times(table: Table, points: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Qu, for each field u at its own point of the grid."""
    q_u, q_v, product = table.entries[points[0]], table.entries[points[1]], np.empty_like(fields)
    for i in range(fields.shape[1]):
        product[0, i], product[1, i] = row_times(q_u, q_v, table.columns, fields, i)
    return product


@finite
def apart(fields: np.ndarray, r: float) -> np.ndarray:
    """Two independent fields, from two with correlation ``r``."""
    result = fields.copy()
    for i in range(fields.shape[1]):
        result[1, i] = (fields[1, i] - r * fields[0, i]) / np.sqrt(1 - r**2)
    return result


@finite
def roughness(table: Table, points: np.ndarray, fields: np.ndarray, r: float) -> np.ndarray:
    """uᵀQu for each of the fields, once they are taken apart."""
    fields = apart(fields, r)
    product = times(table, points, fields)
    return np.array([product[0] @ fields[0], product[1] @ fields[1]])
