"""Cholesky factors and solves for many banded matrices at once.

``band[i, k, m]`` is the entry of matrix m in column i, k places below the diagonal. LAPACK does
the same sums one matrix at a time. With the matrices on the last axis, the processor does several
in each instruction, which on bands this narrow is several times faster.
"""

import numpy as np

from ofe_teach._compile import exact


@exact
def cholesky(band: np.ndarray) -> None:
    """Overwrite each matrix with its lower factor L, or with NaN if it has none."""
    size, width, count = band.shape
    for i in range(size):
        reach = min(width, size - i)
        for m in range(count):
            band[i, 0, m] = np.sqrt(band[i, 0, m])
        for k in range(1, reach):
            for m in range(count):
                band[i, k, m] /= band[i, 0, m]
        for k in range(1, reach):
            for j in range(k, reach):
                first, second, target = band[i, k], band[i, j], band[i + k, j - k]
                for m in range(count):
                    target[m] -= first[m] * second[m]


@exact
def solve(band: np.ndarray, vectors: np.ndarray, transpose: bool) -> None:
    """Overwrite each ``vectors[v, :, m]`` with L⁻¹ or L⁻ᵀ times it, for matrix m's factor L."""
    size, width, count = band.shape
    for v in range(len(vectors)):
        for step in range(size):
            i = size - 1 - step if transpose else step
            target = vectors[v, i]
            for k in range(1, min(width, step + 1)):
                entry = band[i if transpose else i - k, k]
                solved = vectors[v, i + k if transpose else i - k]
                for m in range(count):
                    target[m] -= entry[m] * solved[m]
            for m in range(count):
                target[m] /= band[i, 0, m]
