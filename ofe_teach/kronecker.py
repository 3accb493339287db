"""AR1 matrices in closed form, and Kronecker algebra that never builds the large matrix.

``factors`` is always a list such as ``[A, B, C]``, standing for ``A ⊗ B ⊗ C``. Vectors follow
NumPy's row-major order: the last factor acts on the index that varies fastest, so ``A`` acts on
axis 0 of an array of shape ``(len(A), len(B), len(C))``. Lesson 03 derives all of this.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofe_teach._checks import whole

__all__ = ["ar1_cholesky", "ar1_correlation", "ar1_log_det", "ar1_precision"]
__all__ += ["log_det", "matvec", "solve"]

_Array = NDArray[np.float64]


def ar1_correlation(rho: float, size: int) -> _Array:
    """The AR1 correlation matrix, whose entry (i, j) is ``rho ** abs(i - j)``.

    Examples
    --------
    >>> ar1_correlation(0.5, 3)[0]
    array([1.  , 0.5 , 0.25])
    """
    _check_ar1(rho, size)
    position = np.arange(size)
    return float(rho) ** np.abs(position[:, None] - position)


def ar1_cholesky(rho: float, size: int) -> _Array:
    """Lower Cholesky factor of the AR1 correlation matrix, in closed form (Madar 2015).

    Examples
    --------
    >>> factor = ar1_cholesky(0.5, 3)
    >>> (factor @ factor.T)[0].round(2)
    array([1.  , 0.5 , 0.25])
    """
    factor = np.tril(ar1_correlation(rho, size))
    factor[:, 1:] *= np.sqrt(1 - rho**2)
    return factor


def ar1_precision(rho: float, size: int) -> _Array:
    """Inverse of the AR1 correlation matrix, which is tridiagonal.

    Examples
    --------
    >>> (0.75 * ar1_precision(0.5, 3))[1]
    array([-0.5 ,  1.25, -0.5 ])
    """
    _check_ar1(rho, size)
    adjacent = np.eye(size, k=1) + np.eye(size, k=-1)
    diagonal = 1 + rho**2 * (adjacent.sum(axis=1) - 1)
    return (np.diag(diagonal) - rho * adjacent) / (1 - rho**2)


def ar1_log_det(rho: float, size: int) -> float:
    """Log determinant of the AR1 correlation matrix.

    Examples
    --------
    >>> round(ar1_log_det(0.5, 3), 4)
    -0.5754
    """
    _check_ar1(rho, size)
    return (size - 1) * float(np.log1p(-(rho**2)))


def matvec(factors: Sequence[ArrayLike], values: ArrayLike) -> _Array:
    """Multiply ``values`` by the Kronecker product of ``factors``.

    ``values`` is a flat vector or has one axis for each factor. The result takes the same form.

    Examples
    --------
    >>> swap = [[0, 1], [1, 0]]
    >>> matvec([swap, np.eye(2)], [1, 2, 3, 4])
    array([3., 4., 1., 2.])
    """
    return _on_each_axis(np.matmul, _matrices(factors, square=False), values)


def solve(factors: Sequence[ArrayLike], values: ArrayLike, noise_variance: float = 0.0) -> _Array:
    """Solve ``(A ⊗ B ⊗ … + noise_variance · I) x = values``.

    With noise the factors must be covariance matrices: symmetric, with no negative eigenvalue.

    Examples
    --------
    >>> solve([2 * np.eye(2), 2 * np.eye(2)], [5, 10, 15, 20], noise_variance=1)
    array([1., 2., 3., 4.])
    """
    matrices = _matrices(factors)
    if noise_variance == 0:
        try:
            return _on_each_axis(np.linalg.solve, matrices, values)
        except np.linalg.LinAlgError:
            raise ValueError("A factor is singular. Give a positive noise_variance.") from None
    eigenvalues, eigenvectors = _spectrum(matrices, noise_variance)
    rotated = matvec([vectors.T for vectors in eigenvectors], values)
    return matvec(eigenvectors, rotated / eigenvalues.reshape(rotated.shape))


def log_det(factors: Sequence[ArrayLike], noise_variance: float = 0.0) -> float:
    """Log determinant of ``A ⊗ B ⊗ … + noise_variance · I``, for covariance matrices.

    Examples
    --------
    >>> round(log_det([np.eye(2), np.eye(3)], noise_variance=np.e - 1), 6)
    6.0
    """
    eigenvalues, _ = _spectrum(_matrices(factors), noise_variance)
    if eigenvalues.min() <= 0:
        raise ValueError("A factor is singular. Give a positive noise_variance.")
    return float(np.log(eigenvalues).sum())


def _on_each_axis(
    operation: Callable[[_Array, _Array], _Array], matrices: list[_Array], values: ArrayLike
) -> _Array:
    given = np.asarray(values, dtype=float)
    shape = tuple(matrix.shape[1] for matrix in matrices)
    if given.shape not in (shape, (prod(shape),)):
        raise ValueError(
            f"These factors act on shape {shape} or a flat vector of {prod(shape)} values, not on "
            f"shape {given.shape}. List the factors in the order of the array's axes."
        )
    result = given
    for matrix in matrices:
        # The transpose sends the finished axis to the back, and brings the next to the front.
        result = operation(matrix, result.reshape(matrix.shape[1], -1)).T
    return result.ravel() if given.ndim == 1 else result.reshape([len(m) for m in matrices])


def _spectrum(matrices: list[_Array], noise_variance: float) -> tuple[_Array, list[_Array]]:
    """Eigenvalues of the product plus noise, and the eigenvectors of each factor."""
    if not 0 <= noise_variance < np.inf:
        raise ValueError(f"noise_variance must be zero or positive, not {noise_variance}.")
    all_values = []
    all_vectors = []
    for index, matrix in enumerate(matrices):
        values, vectors = np.linalg.eigh(matrix)
        rounding = 1e-10 * np.abs(values).max()
        if np.abs(matrix - matrix.T).max() > rounding or values[0] < -rounding:
            raise ValueError(
                f"factors[{index}] is not a covariance matrix: it must be symmetric, with no "
                "negative eigenvalue. If it is a Cholesky factor L, pass L @ L.T."
            )
        all_values.append(values.clip(min=0))
        all_vectors.append(vectors)
    return reduce(np.multiply.outer, all_values) + noise_variance, all_vectors


def _matrices(factors: Sequence[ArrayLike], square: bool = True) -> list[_Array]:
    matrices = [np.asarray(factor, dtype=float) for factor in factors]
    if not matrices or any(m.ndim != 2 or not m.size or not np.isfinite(m).all() for m in matrices):
        raise ValueError("factors must be a list of matrices of finite numbers, such as [A, B].")
    if square and any(m.shape[0] != m.shape[1] for m in matrices):
        raise ValueError(f"Every factor must be square; got {[m.shape for m in matrices]}.")
    return matrices


def _check_ar1(rho: float, size: int) -> None:
    if not -1 < rho < 1:
        raise ValueError(f"rho is a correlation strictly between -1 and 1, not {rho}.")
    whole(size, "size, the number of cells,", 1)
