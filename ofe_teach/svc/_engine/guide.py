"""A rough picture of the posterior. It sets how fast chains mix, and never their target."""

import numpy as np
from scipy import ndimage, optimize, special

from ofe_teach.svc._engine.lattice import Lattice

_PROBES = 100


class Guide:
    """What the yields say of each wave of slope and bend, when the level is unknown too.

    ``rough`` holds the level's log SD, logit ρ along and across, and the log noise. ``slopes``
    are maps of slope and bend, and ``taming`` is added to the yields to rein in the wild ones.
    """

    def __init__(
        self,
        lattice: Lattice,
        terms: np.ndarray,
        rough: np.ndarray,
        slopes: np.ndarray,
        taming: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.lattice = lattice
        self.taming = taming.astype(terms.dtype)
        weight = 1 / _wave_variance(lattice, rough)
        weight[0] = 0  # The flat wave of the level is lost in b.
        contrast = lattice.to_waves(terms)
        information = contrast * weight @ contrast.T / lattice.size
        self.known = np.linalg.cholesky(information).T.copy()
        self._terms = np.linalg.solve(self.known.T, terms).astype(terms.dtype)
        self._weight = weight.astype(terms.dtype)
        self._smoothing = (1 - weight * np.exp(2 * rough[3])).astype(terms.dtype)
        self.usual = float(np.exp(2 * rough[0]))
        self.noise_share = np.mean(weight) * np.exp(2 * rough[3])  # of the surprise in a yield

        # Some waves are better known than others. The variance of a gradient measures that.
        self.share = np.ones((3, lattice.size), terms.dtype)
        probes = rng.standard_normal((_PROBES, lattice.size), terms.dtype) * np.sqrt(self._weight)
        self.share[1:] = (self._gradient(probes) ** 2).mean(axis=(0, 1))
        self._response = (terms * slopes).sum(axis=0).astype(terms.dtype)
        self._slopes = (self.share[1:] * lattice.to_waves(self.known @ slopes)).astype(terms.dtype)

    def targets(self, tamed: np.ndarray) -> np.ndarray:
        """Waves of the level, slope and bend that each chain's yields suggest, times ``share``."""
        left = self.lattice.to_waves(tamed - self._response)
        level = self.share[1] * self._smoothing * left
        slopes = self._slopes + self._gradient(self._weight * left)
        return np.concatenate([level[:, None], slopes], axis=1)

    def _gradient(self, weighted: np.ndarray) -> np.ndarray:
        return self.lattice.to_waves(self._terms * self.lattice.to_cells(weighted)[:, None])


def first_look(
    lattice: Lattice, residual: np.ndarray, student: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the residuals of one quadratic: those with gaps filled, their taming, and ``rough``.

    Chains that start near here stay out of a far worse mode, with no field and ν near 1.
    """
    gap = np.isnan(residual).reshape(lattice.shape)
    nearest = ndimage.distance_transform_edt(gap, return_distances=False, return_indices=True)
    filled = residual.reshape(lattice.shape)[tuple(nearest)]
    jump = filled - ndimage.median_filter(filled, size=3)
    limit = 5 * np.median(np.abs(jump[~gap])) + 0.05 if student else np.inf
    taming = np.clip(jump, -limit, limit) - jump
    filled[gap] += taming[gap]
    taming[gap] = 0
    power = lattice.to_waves((filled + taming).ravel()) ** 2

    def misfit(rough: np.ndarray) -> float:
        variance = _wave_variance(lattice, rough)
        return float((np.log(variance) + power / variance).mean())

    bounds = [(-4, 1), (-1, 5), (-1, 5), (-4, 0)]
    rough = optimize.minimize(misfit, [-0.5, 2, 2, -1.5], bounds=bounds).x
    return filled.ravel(), taming.ravel(), rough


def _wave_variance(lattice: Lattice, rough: np.ndarray) -> np.ndarray:
    return np.exp(2 * rough[0]) / lattice.precision(special.expit(rough[1:3])) + np.exp(
        2 * rough[3]
    )
