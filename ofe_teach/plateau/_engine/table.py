"""Precision matrices Q for a grid of correlations, stored so that a sweep reads little memory.

Q is symmetric, so each row is kept only from its first non-zero entry to the diagonal, and the
rows are laid end to end. An index that cannot be negative (``uint64``) lets Numba vectorise.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ofe_teach._compile import finite


class Table(NamedTuple):
    grid: np.ndarray  # (point,): ρ, or the length in metres
    log_weight: np.ndarray  # (point,): log prior probability + ½ log |Q|
    entries: np.ndarray  # (point, entry)
    starts: np.ndarray  # (cell + 1,): where each row's entries begin
    order: np.ndarray  # (cell,): the position in trial.data of each of the table's cells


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
