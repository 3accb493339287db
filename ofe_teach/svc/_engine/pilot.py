"""A rough first fit. It sets where chains start and how fast they mix, never what they target."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, sparse, special
from scipy.sparse.linalg import spsolve

from ofe_teach import kronecker
from ofe_teach.svc._engine.lattice import Lattice, wave_precision

_NU = 5.0


@dataclass(frozen=True)
class Pilot:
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
