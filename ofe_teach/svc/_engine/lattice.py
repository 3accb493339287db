"""What both spatial routes share: the lattice, its AR1 densities, the likelihood and a pilot."""

from dataclasses import dataclass
from math import lgamma, log
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, optimize, sparse, special
from scipy.fft import dct
from scipy.sparse.linalg import spsolve

from ofe_teach import kronecker
from ofe_teach._compile import fast
from ofe_teach.svc._engine.problem import Hyper, Problem

_NU = 5.0  # of the pilot's errors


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


@dataclass(frozen=True)
class Pilot:
    """A rough first fit. It sets where chains start and how fast they mix, never their target."""

    b: np.ndarray
    free: np.ndarray  # a guess at the free numbers of ``Hyper``
    level: np.ndarray  # the smooth part of the residuals
    working_yield: np.ndarray  # the yields, with gaps filled and outliers reined in
    information: float  # from one yield about its slope, when the level is unknown too

    def start(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Chains start well apart, but not so far as to find the poor mode with no field at all."""
        head = np.concatenate([self.b, self.free])
        head += rng.uniform(-1, 1, head.size) * np.repeat([0.02, 0.4], [3, self.free.size])
        return np.concatenate([head, rng.normal(size=size - head.size)])


def pilot(lattice: Lattice) -> Pilot:
    """Smooth the residuals of one global quadratic with one AR1 × AR1 field."""
    problem, b = lattice.problem, lattice.problem.least_squares()
    residual = lattice.crop_yield - lattice.terms @ b
    gap = np.isnan(residual)
    nearest = ndimage.distance_transform_edt(gap, return_distances=False, return_indices=True)
    residual = residual[tuple(nearest)]

    level = ndimage.median_filter(residual, size=3)
    tamed = residual
    if problem.student:
        limit = 5 * np.median(np.abs(residual - level)[~gap]) + 0.05
        tamed = level + np.clip(residual - level, -limit, limit)
    free = _whittle(lattice, tamed)
    sd, noise = np.exp(free[[0, 3]])
    along, across = (
        sparse.csr_array(kronecker.ar1_precision(rho, size))
        for rho, size in zip(special.expit(free[1:3]), lattice.shape, strict=True)
    )
    precision = sparse.kron(along, across) * (noise / sd) ** 2

    for _ in range(6 if problem.student else 1):
        weight = (~gap).astype(float)
        if problem.student:
            weight *= (_NU + 3) / (_NU + ((residual - level) / noise) ** 2)
        system = (precision + sparse.diags_array(weight.ravel())).tocsc()
        level = spsolve(system, (weight * residual).ravel()).reshape(lattice.shape)

    log_sds = free[0] - np.array([0, 2.5, 3])
    guess = [*log_sds, 0, 0, 0, *free[1:], *([np.log(_NU - 1)] if problem.student else [])]
    working_yield = lattice.terms @ b + level + weight * (residual - level)
    contrast = _power(lattice, lattice.terms[..., 1])
    information = (contrast / _wave_variance(lattice, free)).sum() / contrast.sum()
    return Pilot(b, np.array(guess), level, working_yield, information * (1 - gap.mean()))


def _whittle(lattice: Lattice, residual: np.ndarray) -> np.ndarray:
    """Log SD, two logit ρ and log noise that best explain the power in each cosine wave."""
    power = _power(lattice, residual)

    def misfit(free: np.ndarray) -> float:
        variance = _wave_variance(lattice, free)
        return (np.log(variance) + power / variance).mean()

    bounds = [(-4, 1), (-1, 4), (-1, 4), (-4, 0)]
    return optimize.minimize(misfit, [-0.5, 2, 2, -1.5], bounds=bounds).x


def _power(lattice: Lattice, values: np.ndarray) -> np.ndarray:
    return (lattice.along.waves @ values @ lattice.across.waves.T) ** 2


def _wave_variance(lattice: Lattice, free: np.ndarray) -> np.ndarray:
    along, _ = wave_precision(lattice.along, special.expit(free[1]))
    across, _ = wave_precision(lattice.across, special.expit(free[2]))
    return np.exp(2 * free[0]) / np.outer(along, across) + np.exp(2 * free[3])
