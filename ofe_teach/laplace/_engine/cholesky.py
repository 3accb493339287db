"""A sparse Cholesky factor, and those entries of the inverse that lie where the factor's do.

A fit factorises hundreds of matrices BᵀWB, with one sparse B and a different diagonal W each time.
So the places of the non-zeros are worked out once, and a matrix is just the vector of its values.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spilu

from ofe_teach._compile import exact

Array = NDArray[np.float64]
_ONE = np.uint32(1)  # Numba is faster with indices that cannot be negative.
_MAX_ENTRIES = 5_000_000


@dataclass(frozen=True)
class Pattern:
    """Where the factor is not zero: column j holds ``rows[starts[j]:starts[j + 1]]``, j first."""

    place: np.ndarray  # of each variable in the order of elimination
    starts: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    by_row: np.ndarray  # the entries, listed row after row

    def products(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """For each row b of the matrix, the lower triangle of bbᵀ as a vector of values."""
        first, second = _pairs(matrix.indptr)
        one, other = self.place[matrix.indices[first]], self.place[matrix.indices[second]]
        size = len(self.place)
        wanted = np.minimum(one, other) * size + np.maximum(one, other)
        entry = np.searchsorted(self.columns.astype(np.int64) * size + self.rows, wanted)
        return sparse.csr_array(
            (matrix.data[first] * matrix.data[second], entry, _pair_starts(matrix.indptr)),
            shape=(matrix.shape[0], len(self.rows)),
        )

    def factorise(self, values: Array) -> Array:
        factor = _factorise(self.starts, self.rows, self.columns, self.by_row, values)
        if not np.isfinite(factor).all():
            raise np.linalg.LinAlgError("the precision matrix is not positive definite")
        return factor

    def solve(self, factor: Array, right: Array) -> Array:
        """The inverse times a vector, or times each column of a matrix."""
        work = np.empty(right.T.shape)
        work[..., self.place] = right.T
        _solve(self.starts, self.rows, factor, np.atleast_2d(work))
        return work[..., self.place].T

    def inverse(self, factor: Array) -> Array:
        """Entries of the inverse, doubled off the diagonal: ``products @`` this gives variances."""
        return _invert(self.starts, self.rows, factor) * np.where(self.rows == self.columns, 1, 2)

    def log_det(self, factor: Array) -> float:
        return 2 * float(np.log(factor[self.starts[:-1]]).sum())


def analyse(matrix: sparse.csr_array) -> Pattern:
    """The pattern that serves BᵀWB, for B any rows of this matrix."""
    _check_size(_pair_starts(matrix.indptr)[-1] // 2)
    size = matrix.shape[1]
    ones = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    links = (ones.T @ ones + sparse.eye_array(size)).tocsr()
    return _analyse(
        *(np.int64(part).tobytes() for part in (links.indptr, links.indices, links.data))
    )


@lru_cache(maxsize=2)  # A model is often refitted with other weights, or with some rows hidden.
def _analyse(*parts: bytes) -> Pattern:
    indptr, columns, counts = (np.frombuffer(part, np.int64).copy() for part in parts)
    links = sparse.csr_array((counts.astype(float), columns, indptr))
    size = links.shape[0]
    order = _elimination_order(links)
    lower = sparse.tril(links[order][:, order], format="csc")

    # Eliminating a variable links all its neighbours. The first of them inherits the others.
    below: list[set[int]] = [set() for _ in range(size)]
    entries: list[int] = []
    starts = [0]
    for j, (begin, end) in enumerate(zip(lower.indptr[:-1], lower.indptr[1:], strict=True)):
        column = sorted(below[j].union(lower.indices[begin:end].tolist()))
        below[j].clear()
        if len(column) > 1:
            below[column[1]].update(column[1:])
        entries += column
        starts.append(len(entries))
        _check_size(len(entries))
    rows, columns = np.array(entries), np.repeat(np.arange(size), np.diff(starts))
    indices = starts, rows, columns, np.argsort(rows, kind="stable")
    return Pattern(np.argsort(order), *(np.asarray(each, dtype=np.uint32) for each in indices))


def _elimination_order(links: sparse.csr_array) -> np.ndarray:
    """Variables with few neighbours go first, which keeps the factor sparse (minimum degree)."""
    # Those linked to nearly everything, like the intercept, would only slow the search.
    crowded = np.diff(links.indptr) > 10 + 4 * np.sqrt(links.shape[0])
    rest = np.flatnonzero(~crowded)
    if rest.size:
        # SciPy offers the ordering only with a factorisation, so ask for the roughest one.
        block = links[rest][:, rest]
        block = (block + sparse.diags_array(block.sum(axis=1))).tocsc()
        rough = spilu(block, 1, 1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        rest = rest[np.argsort(rough.perm_c)]
    return np.concatenate([rest, np.flatnonzero(crowded)])


def _check_size(entries: int) -> None:
    if entries > _MAX_ENTRIES:
        raise ValueError(
            f"This model is too densely linked: its matrices pass {_MAX_ENTRIES:,} entries. Use "
            "fewer fixed columns, or fewer levels in effects that cross one another."
        )


def _pair_starts(indptr: np.ndarray) -> np.ndarray:
    counts = np.diff(indptr).astype(np.int64)
    return np.concatenate([[0], np.cumsum(counts * (counts + 1) // 2)])


def _pairs(indptr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every entry of a CSR matrix, paired with itself and with each later one of its row."""
    entry = np.arange(indptr[-1])
    partners = np.repeat(indptr[1:], np.diff(indptr)) - entry
    first = np.repeat(entry, partners)
    return first, first + np.arange(len(first)) - (np.cumsum(partners) - partners)[first]


@exact
def _factorise(
    starts: np.ndarray, rows: np.ndarray, columns: np.ndarray, by_row: np.ndarray, values: Array
) -> Array:
    factor, work = np.empty_like(values), np.zeros(len(starts) - 1)
    visited = 0
    for j in range(len(work)):
        for p in range(starts[j], starts[j + 1]):
            work[rows[p]] = values[p]
        while by_row[visited] != starts[j]:  # each earlier column that reaches row j
            entry = by_row[visited]
            multiple = factor[entry]
            for p in range(entry, starts[columns[entry] + 1]):
                work[rows[p]] -= multiple * factor[p]
            visited += 1
        visited += 1
        pivot = np.sqrt(work[j])
        for p in range(starts[j], starts[j + 1]):
            factor[p] = work[rows[p]] / pivot
    return factor


@exact
def _solve(starts: np.ndarray, rows: np.ndarray, factor: Array, vectors: Array) -> None:
    for x in vectors:
        for j in range(len(x)):
            x[j] = known = x[j] / factor[starts[j]]
            for p in range(starts[j] + 1, starts[j + 1]):
                x[rows[p]] -= factor[p] * known
        for j in range(len(x) - 1, -1, -1):
            rest = x[j]
            for p in range(starts[j] + 1, starts[j + 1]):
                rest -= factor[p] * x[rows[p]]
            x[j] = rest / factor[starts[j]]


@exact
def _invert(starts: np.ndarray, rows: np.ndarray, factor: Array) -> Array:
    """Solve ΣL = L⁻ᵀ from the last column back. Only entries in the pattern are ever needed."""
    inverse = np.empty_like(factor)
    slope, total = np.zeros(len(starts) - 1), np.zeros(len(starts) - 1)
    for j in range(len(slope) - 1, -1, -1):
        diagonal, end = starts[j], starts[j + 1]
        for p in range(diagonal + 1, end):
            slope[rows[p]], total[rows[p]] = factor[p] / factor[diagonal], 0.0
        for k in rows[diagonal + 1 : end]:
            own, gathered = slope[k], inverse[starts[k]] * slope[k]
            for p in range(starts[k] + _ONE, starts[k + 1]):
                gathered += inverse[p] * slope[rows[p]]
                total[rows[p]] += inverse[p] * own
            total[k] += gathered
        inverse[diagonal] = 1 / factor[diagonal] ** 2
        for p in range(diagonal + 1, end):
            inverse[p] = -total[rows[p]]
            inverse[diagonal] += slope[rows[p]] * total[rows[p]]
            slope[rows[p]] = 0.0
    return inverse
