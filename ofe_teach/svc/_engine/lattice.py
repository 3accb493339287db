"""What both spatial routes share: the lattice, its AR1 densities and the likelihood."""

from math import lgamma, log
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct

from ofe_teach._compile import fast
from ofe_teach.svc._engine.hyper import Hyper
from ofe_teach.svc._engine.problem import Problem


class Axis(NamedTuple):
    """Cosine waves in one direction. They are nearly the eigenvectors of every AR1 matrix."""

    waves: np.ndarray  # one to a row
    inner: np.ndarray  # each wave's sum of squares, without its two ends
    adjacent: np.ndarray  # twice its sum of products of neighbours


def _axis(size: int) -> Axis:
    waves = np.ascontiguousarray(dct(np.eye(size), norm="ortho", axis=0))
    inner, adjacent = waves[:, 1:-1] ** 2, 2 * waves[:, 1:] * waves[:, :-1]
    return Axis(waves, inner.sum(axis=1), adjacent.sum(axis=1))


class Lattice:
    """The observed cells on their rectangle, with NaN for the yield of any other."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.shape = problem, problem.trial.shape
        self.along, self.across = (_axis(size) for size in self.shape)
        self.cells = np.ravel_multi_index(problem.trial.positions, self.shape)
        self.observed = self.cells[problem.seen]
        self.crop_yield = np.full(self.shape, np.nan)
        self.crop_yield.flat[self.observed] = problem.crop_yield
        # No yield depends on the terms of an empty cell, so any will do there.
        self.terms = np.tile([1.0, 0, 0], (*self.shape, 1))
        self.terms.reshape(-1, 3)[self.observed] = problem.terms

    def draw(self, b: np.ndarray, hyper: Hyper, fields: np.ndarray) -> dict[str, Any]:
        """One posterior draw, from three unit fields of shape (3, rows, columns)."""
        local = (hyper.factor @ fields.reshape(3, -1).take(self.cells, axis=1)).T
        draw = self.problem.in_user_units(b, hyper.factor, local, hyper.sigma_e)
        draw |= {"rho_along": hyper.rho_along, "rho_across": hyper.rho_across}
        return draw | ({"nu": hyper.nu} if self.problem.student else {})


@fast
def wave_precision(axis: Axis, rho: float) -> tuple[np.ndarray, np.ndarray]:
    """The AR1 precision of each wave, and its derivative in ρ."""
    precision, slope = np.empty(len(axis.inner)), np.empty(len(axis.inner))
    for j in range(len(precision)):
        precision[j] = (1 + rho**2 * axis.inner[j] - rho * axis.adjacent[j]) / (1 - rho**2)
        slope[j] = (2 * rho * (axis.inner[j] + precision[j]) - axis.adjacent[j]) / (1 - rho**2)
    return precision, slope


@fast
def ar1_times(values: np.ndarray, rho: float) -> tuple[np.ndarray, np.ndarray]:
    """The tridiagonal AR1 precision matrix times ``values``, and the derivative of that in ρ."""
    rows, cols = values.shape
    product, slope = np.empty((rows, cols)), np.empty((rows, cols))
    for i in range(rows):
        has_before, has_after = 1.0 * (i > 0), 1.0 * (i < rows - 1)
        before, after = max(i - 1, 0), min(i + 1, rows - 1)
        for j in range(cols):
            inner = has_before * has_after * values[i, j]
            adjacent = has_before * values[before, j] + has_after * values[after, j]
            product[i, j] = (values[i, j] + rho**2 * inner - rho * adjacent) / (1 - rho**2)
            slope[i, j] = (2 * rho * (inner + product[i, j]) - adjacent) / (1 - rho**2)
    return product, slope


@fast
def likelihood(
    crop_yield: np.ndarray, mean: np.ndarray, hyper: Hyper
) -> tuple[float, np.ndarray, float, float]:
    """Log likelihood, and its derivatives in each cell's mean, in σe and in ν."""
    nu, sigma = hyper.nu, hyper.sigma_e
    d_mean, inflation = np.zeros(mean.shape), np.ones(mean.shape)
    n, leverage = 0, 0.0
    for i in range(mean.shape[0]):
        for j in range(mean.shape[1]):
            if crop_yield[i, j] == crop_yield[i, j]:  # not NaN
                error = crop_yield[i, j] - mean[i, j]
                inflation[i, j] += error**2 / (nu * sigma**2)
                d_mean[i, j] = (1 + 1 / nu) * error / (sigma**2 * inflation[i, j])
                leverage += d_mean[i, j] * error
                n += 1
    if nu == np.inf:
        return -n * log(sigma) - leverage / 2, d_mean, (leverage - n) / sigma, 0.0

    misfit = sum_of_logs(inflation)
    value = n * (_t_constant(nu) - log(sigma)) - (nu + 1) / 2 * misfit
    d_constant = (_t_constant(nu + 1e-4) - _t_constant(nu - 1e-4)) / 2e-4  # Numba has no digamma
    return value, d_mean, (leverage - n) / sigma, n * d_constant - (misfit - leverage / nu) / 2


@fast
def _t_constant(nu: float) -> float:
    return lgamma((nu + 1) / 2) - lgamma(nu / 2) - log(nu) / 2


@fast
def sum_of_logs(values: np.ndarray) -> float:
    """Logarithms are slow, so multiply for as long as it is safe to."""
    total, product = 0.0, 1.0
    for value in values.flat:
        product *= value
        if not 1e-100 < product < 1e100:
            total, product = total + log(product), 1.0
    return total + log(product)
