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

from ofe_teach._compile import fast

Array = NDArray[np.float64]
Places = NDArray[np.integer]
_ONE = np.uint32(1)  # Numba is faster with indices that cannot be negative.
_MAX_ENTRIES = 5_000_000


@dataclass(frozen=True)
class Pattern:
    """Where the factor is not zero: column j holds ``rows[starts[j]:starts[j + 1]]``, j first."""

    place: np.ndarray  # of each variable in the order of elimination
    starts: np.ndarray
    rows: np.ndarray
    variables: np.ndarray  # `rows`, as the variables were numbered before they were ordered
    columns: np.ndarray
    by_row: np.ndarray  # the entries, listed row after row

    def products(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """For each row b of the matrix, the lower triangle of bbᵀ as a vector of values."""
        # Every entry is paired with itself, and with each later one of its row.
        partners = np.repeat(matrix.indptr[1:], np.diff(matrix.indptr)) - np.arange(matrix.nnz)
        first = np.repeat(np.arange(matrix.nnz), partners)
        second = first + np.arange(len(first)) - (np.cumsum(partners) - partners)[first]
        one, other = self.place[matrix.indices[first]], self.place[matrix.indices[second]]
        size = len(self.place)
        wanted = np.minimum(one, other) * size + np.maximum(one, other)
        entry = np.searchsorted(self.columns.astype(np.int64) * size + self.rows, wanted)
        return sparse.csr_array(
            (matrix.data[first] * matrix.data[second], entry, _pair_starts(matrix.indptr)),
            shape=(matrix.shape[0], len(self.rows)),
        )

    def factorise(self, values: Array) -> tuple[Array, float]:
        """The factor, and the logarithm of the matrix's determinant."""
        factor, log_det = _factorise(self.starts, self.rows, self.columns, self.by_row, values)
        if not np.isfinite(log_det):
            raise np.linalg.LinAlgError("the precision matrix is not positive definite")
        return factor, log_det

    def solve(self, factor: Array, right: Array) -> Array:
        """The inverse times a vector, or times each column of a matrix."""
        work = np.array(right.T, dtype=float, order="C")
        _solve(self.starts, self.variables, factor, np.atleast_2d(work))
        return work.T

    def inverse(self, factor: Array, left: Array, right: Array) -> Array:
        """Entries of the inverse less left @ rightᵀ, such that ``products @`` gives variances."""
        return _invert(self.starts, self.rows, self.variables, factor, left, right)


def analyse(matrix: sparse.csr_array) -> Pattern:
    """The pattern that serves BᵀWB, for B any rows of this matrix."""
    _check_size(_pair_starts(matrix.indptr)[-1] // 2)
    ones = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    links = (ones.T @ ones + sparse.eye_array(matrix.shape[1])).tocsr()
    parts = links.indptr, links.indices, links.data
    return _analyse(*(np.int64(part).tobytes() for part in parts))


@lru_cache(maxsize=2)  # A model is often refitted with other weights, or with some rows hidden.
def _analyse(*parts: bytes) -> Pattern:
    indptr, columns, counts = (np.frombuffer(part, np.int64).copy() for part in parts)
    links = sparse.csr_array((counts.astype(float), columns, indptr))
    order = _elimination_order(links)
    lower = sparse.tril(links[order][:, order], format="csc")

    # Eliminating a variable links all its neighbours. The first of them inherits the others.
    below: list[set[int]] = [set() for _ in order]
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
    rows, columns = np.array(entries), np.repeat(np.arange(len(order)), np.diff(starts))
    indices = starts, rows, order[rows], columns, np.argsort(rows, kind="stable")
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


@fast
def _factorise(
    starts: Places, rows: Places, columns: Places, by_row: Places, values: Array
) -> tuple[Array, float]:
    factor, work = np.empty_like(values), np.zeros(len(starts) - 1)
    visited, log_det = 0, 0.0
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
        log_det += np.log(work[j])
        scale = 1 / np.sqrt(work[j])
        for p in range(starts[j], starts[j + 1]):
            factor[p] = work[rows[p]] * scale
    return factor, log_det


@fast
def _solve(starts: Places, variables: Places, factor: Array, vectors: Array) -> None:
    for x in vectors:
        for j in range(len(x)):
            x[variables[starts[j]]] = known = x[variables[starts[j]]] / factor[starts[j]]
            if known:  # A constraint or an anchor is mostly zeros.
                for p in range(starts[j] + _ONE, starts[j + 1]):
                    x[variables[p]] -= factor[p] * known
        for j in range(len(x) - 1, -1, -1):
            rest = x[variables[starts[j]]]
            for p in range(starts[j] + _ONE, starts[j + 1]):
                rest -= factor[p] * x[variables[p]]
            x[variables[starts[j]]] = rest / factor[starts[j]]


@fast
def _invert(
    starts: Places, rows: Places, variables: Places, factor: Array, left: Array, right: Array
) -> Array:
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
    for j in range(len(slope)):
        for c in range(left.shape[1]):
            multiple = right[variables[starts[j]], c]
            for p in range(starts[j], starts[j + 1]):
                inverse[p] -= left[variables[p], c] * multiple
        for p in range(starts[j] + _ONE, starts[j + 1]):
            inverse[p] *= 2  # It stands for its mirror too.
    return inverse
