"""Linear algebra for every layer of every chain at once, with the fields integrated out.

Write ``ratio`` for τ²/σ², and O for the diagonal matrix that marks the sites with a reading. Given
a layer's residuals r from the curves, its field has precision P/σ² and mean P⁻¹r, where
P = Q/ratio + O. With the sites in a good order P is a narrow band, and its Cholesky factor,
P = LLᵀ, gives all that the sampler needs. Arrays end with the axes (chain, depth).

An intrinsic field sums to zero over each piece of the graph. In terms of Lᵀ·field, that removes
one direction for each piece: L⁻¹·1 on its sites.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ofe_teach import covariance
from ofe_teach._compile import exact
from ofe_teach.layered._problem import Problem


class Factor(NamedTuple):
    """What is known of each layer once P has been factored."""

    band: np.ndarray  # L, as site × distance below the diagonal
    log_det: np.ndarray  # of the readings' covariance, divided by σ²
    forbidden: np.ndarray  # unit directions that an intrinsic field cannot take, piece × site


class Layers:
    """A problem with its sites reordered, so that neighbours are close in the order."""

    def __init__(self, problem: Problem) -> None:
        self.order = reverse_cuthill_mckee(problem.adjacency, symmetric_mode=True)
        adjacency = problem.adjacency[self.order][:, self.order]
        self.basis, self.dummies = problem.basis, problem.dummies[self.order]
        readings = np.ascontiguousarray(problem.readings.T[self.order, None])
        self.seen = np.isfinite(readings)
        self.readings, self.count = np.nan_to_num(readings), self.seen.sum(axis=(0, 1))
        self.intrinsic = problem.intrinsic

        self.degree = adjacency.sum(axis=1)
        i, j = adjacency.nonzero()
        i, j = i[i > j], j[i > j]
        self.links = np.zeros((len(self.degree), (i - j).max() + 1))
        self.links[j, i - j] = 1

        piece = covariance.pieces(adjacency)
        self.pieces = (np.unique(piece)[:, None] == piece).astype(float)
        if self.intrinsic:
            values = np.linalg.eigvalsh(np.diag(self.degree) - adjacency.toarray())
            sizes = self.pieces.sum(axis=1)
            self.log_det_fixed = np.log(values[len(sizes) :]).sum() + np.log(sizes).sum()
        else:
            # |D − ρW| = |D| ∏(1 − ρλ), where λ are the eigenvalues of D^-½ W D^-½.
            scaled = adjacency.toarray() / np.sqrt(np.outer(self.degree, self.degree))
            self.eigenvalues = np.linalg.eigvalsh(scaled).clip(max=1)
            self.log_det_fixed = np.log(self.degree).sum()

    def residuals(self, beta: np.ndarray) -> np.ndarray:
        """Readings less the curves, as (site, chain, depth), and 0 where there is no reading."""
        curves = np.tensordot(self.dummies, self.basis @ beta, (1, 2))
        return (self.readings - curves) * self.seen

    def factor(self, ratio: np.ndarray, rho: np.ndarray) -> Factor:
        """Factor P, for a ratio of shape (chain, depth) and a ρ for each chain."""
        sites = len(self.degree)
        band = np.multiply.outer(self.links, -rho[:, None] / ratio)
        band[:, 0] = self.degree[:, None, None] / ratio + self.seen
        _cholesky(band.reshape(*band.shape[:2], -1))
        log_det = 2 * np.log(band[:, 0]).sum(axis=0) - self.log_det_fixed
        if not self.intrinsic:
            log_det -= np.log1p(-np.outer(rho, self.eigenvalues)).sum(axis=-1, keepdims=True)
            return Factor(band, log_det + sites * np.log(ratio), np.empty((0, sites, *ratio.shape)))

        forbidden = _solve(band, np.ones(band[:, 0].shape)) * self.pieces[..., None, None]
        squares = _dot(forbidden, forbidden)
        log_det += (sites - len(self.pieces)) * np.log(ratio) + np.log(squares).sum(axis=0)
        return Factor(band, log_det, forbidden / np.sqrt(squares)[:, None])

    def absorbed(self, factor: Factor, values: np.ndarray) -> np.ndarray:
        """L⁻¹·values, whose squares are the part of the values' squares that the field explains."""
        return _allowed(factor, _solve(factor.band, values))

    def squares(self, factor: Factor, residuals: np.ndarray) -> np.ndarray:
        """rᵀV⁻¹r for each layer, where σ²V is the covariance of its readings."""
        absorbed = self.absorbed(factor, residuals)
        return _dot(residuals, residuals) - _dot(absorbed, absorbed)

    def cross_products(self, factor: Factor) -> np.ndarray:
        """BᵀV⁻¹[B, y], both sides of each layer's normal equations, as (chain, depth, ...)."""
        columns = np.empty((self.dummies.shape[1] + 1, *factor.band[:, 0].shape))
        columns[:-1], columns[-1] = self.dummies.T[..., None, None] * self.seen, self.readings
        columns -= _solve(factor.band, self.absorbed(factor, columns), transpose=True) * self.seen
        products = self.dummies.T @ columns.reshape(*columns.shape[:2], -1)
        return products.T.reshape(*factor.log_det.shape, len(columns) - 1, len(columns))

    def deviance(self, factor: Factor, squares: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """−2 log likelihood of each chain, with the fields integrated out."""
        constant = self.count * np.log(2 * np.pi * variance)
        return (constant + factor.log_det + squares / variance).sum(axis=-1)

    def field(self, factor: Factor, residuals: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """A draw of the fields, from independent normal ``noise`` of SD σ."""
        whitened = _allowed(factor, _solve(factor.band, residuals) + noise)
        return _solve(factor.band, whitened, transpose=True)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...scd,...scd->...cd", first, second)


def _solve(band: np.ndarray, values: np.ndarray, transpose: bool = False) -> np.ndarray:
    """L⁻¹·values or L⁻ᵀ·values, for values of shape (..., site, chain, depth)."""
    band, solved = band.reshape(*band.shape[:2], -1), values.copy()
    _substitute(band, solved.reshape(-1, len(band), band.shape[2]), transpose)
    return solved


def _allowed(factor: Factor, whitened: np.ndarray) -> np.ndarray:
    for direction in factor.forbidden:
        whitened = whitened - direction * _dot(direction, whitened)[..., None, :, :]
    return whitened


@exact
def _cholesky(band: np.ndarray) -> None:
    """Overwrite each matrix with its lower factor L, or with NaN if it has none.

    ``band[i, k, m]`` is the entry of matrix m in column i, k places below the diagonal. LAPACK does
    the same sums one matrix at a time. With the matrices on the last axis, the processor does
    several in each instruction, which on bands this narrow is several times faster.
    """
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
def _substitute(band: np.ndarray, vectors: np.ndarray, transpose: bool) -> None:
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
