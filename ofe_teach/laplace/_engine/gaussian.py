"""A normal distribution with a sparse precision, held to linear constraints.

An intrinsic prior says nothing of an effect's level, so the precision may be singular and have no
Cholesky factor. One value of each such piece is therefore tied to zero by an extra precision, its
*anchor*. One small dense correction then takes the anchors out again, exactly, and imposes the
constraints: with P the anchored precision, U the constraints and anchors as columns and V = P⁻¹U,

    covariance = P⁻¹ − V S⁻¹ Vᵀ,    S = UᵀV − diag(0 for a constraint, 1/precision for an anchor).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ofe_teach.laplace._engine.cholesky import Array, Pattern


@dataclass(frozen=True)
class Rows:
    """Linear functions of x, with what ``Gaussian.variances`` needs for them."""

    matrix: sparse.csr_array
    products: sparse.csr_array  # pattern.products(matrix)

    @cached_property
    def transposed(self) -> sparse.csc_array:
        return self.matrix.T

    @cached_property
    def to_precision(self) -> sparse.csc_array:
        """Times a weight for each row, this gives the values of matrixᵀ W matrix."""
        return self.products.T


@dataclass(frozen=True)
class Gaussian:
    pattern: Pattern
    factor: Array
    reach: Array  # V
    gain: Array  # V S⁻¹
    log_det: float  # of the precision among vectors that meet the constraints, up to a constant

    def solve(self, right: Array) -> Array:
        """The covariance times a vector or matrix."""
        return self.pattern.solve(self.factor, right) - self.gain @ (self.reach.T @ right)

    def variances(self, rows: Rows) -> Array:
        """The variance of each entry of ``rows.matrix @ x``."""
        correction = np.einsum("ij,ij->i", rows.matrix @ self.gain, rows.matrix @ self.reach)
        return rows.products @ self._inverse - correction

    @cached_property
    def _inverse(self) -> Array:
        return self.pattern.inverse(self.factor)


def constrain(
    pattern: Pattern, values: Array, constraints: Array, anchors: np.ndarray, strengths: Array
) -> Gaussian:
    """From the values of a precision that has ``strengths`` added at the positions ``anchors``."""
    factor = pattern.factorise(values)
    ties = np.zeros((len(anchors), len(pattern.place)))
    ties[np.arange(len(anchors)), anchors] = 1
    border = np.vstack([constraints, ties])
    reach = np.ascontiguousarray(pattern.solve(factor, border.T))
    small = border @ reach - np.diag(np.concatenate([np.zeros(len(constraints)), 1 / strengths]))
    log_det = pattern.log_det(factor) + np.linalg.slogdet(small)[1] + np.log(strengths).sum()
    return Gaussian(pattern, factor, reach, reach @ np.linalg.inv(small), float(log_det))
