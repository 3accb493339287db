"""A normal distribution with a sparse precision, held to linear constraints.

An intrinsic prior says nothing of an effect's level, so the precision may be singular and have no
Cholesky factor. One value of each such piece is therefore tied to zero by an extra precision, its
*anchor*. One small dense correction then takes the anchors out again, exactly, and imposes the
constraints: with P the anchored precision, U the constraints and anchors as columns and V = P⁻¹U,

    covariance = P⁻¹ − V S⁻¹ Vᵀ,    S = UᵀV − diag(0 for a constraint, 1/precision for an anchor).
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ofe_teach.laplace._engine.cholesky import Array, Pattern


class Rows:
    """Linear functions of x, with what ``Gaussian`` needs for them."""

    def __init__(self, matrix: sparse.csr_array, products: sparse.csr_array) -> None:
        self.matrix = matrix
        self.transposed = matrix.T
        self.products = products  # pattern.products(matrix)
        self.to_precision = products.T  # times each row's weight: the values of matrixᵀWmatrix


class Gaussian:
    """From a precision's values. ``border`` is Uᵀ, and ``strengths`` are those of its anchors."""

    def __init__(self, pattern: Pattern, values: Array, border: Array, strengths: Array) -> None:
        first = len(border) - len(strengths)
        values[pattern.starts[pattern.place[border[first:].argmax(axis=1)]]] += strengths
        self.pattern = pattern
        self.factor, log_det = pattern.factorise(values)
        self.reach = pattern.solve(self.factor, border.T)  # V
        small = border @ self.reach
        small.flat[first * (len(small) + 1) :: len(small) + 1] -= 1 / strengths
        # LAPACK is called directly, since NumPy's checks take longer than so small a solve.
        lu, _, gain, _ = lapack.dgesv(small, self.reach.T) if len(small) else (small, 0, border, 0)
        self.gain = gain.T  # V S⁻¹
        # Of the precision among vectors that meet the constraints, up to a constant.
        self.log_det = float(log_det + np.log(abs(lu.diagonal())).sum() + np.log(strengths).sum())

    def solve(self, right: Array) -> Array:
        """The covariance times a vector or matrix."""
        return self.pattern.solve(self.factor, right) - self.gain @ (self.reach.T @ right)

    @cached_property
    def covariances(self) -> Array:
        """``rows.products @`` this gives the variance of each entry of ``rows.matrix @ x``."""
        return self.pattern.inverse(self.factor, self.gain, self.reach)
