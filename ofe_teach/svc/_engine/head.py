"""Coordinates in which the few free numbers at the head of a position are nearly standard normal.

The log of a scale that may be near zero has a long tail on one side and a wall on the other, so the
sampler moves a number whose softplus is the scale. A correlation is pinned down more tightly when
its scale is large, so it is stretched to match. Then one linear map makes the whole round.
"""

from dataclasses import dataclass, replace
from math import exp, expm1, log, log1p, sqrt

import numpy as np

from ofe_teach._compile import exact

_KNEE = 0.35  # of the softplus, as a share of the scale's mean


@dataclass(frozen=True)
class Head:
    scales: np.ndarray  # the places of log scales
    partners: np.ndarray  # those of the correlations that go with the first few
    knee: np.ndarray
    centre: np.ndarray
    root: np.ndarray

    def unfold(self, point: np.ndarray) -> np.ndarray:
        """The free numbers at each chain's point."""
        free = self.centre + point @ self.root.T
        _unfold(free, self.scales, self.partners, self.knee)
        return free

    def log_jacobian(self, free: np.ndarray) -> np.ndarray:
        size = np.exp(free[:, self.scales]) / self.knee
        return np.log(-np.expm1(-size) / size).sum(axis=1) - np.log(self._stretch(size)).sum(axis=1)

    def fold(self, free: np.ndarray) -> np.ndarray:
        """The inverse of ``unfold``."""
        point = free.astype(float)
        size = np.exp(point[:, self.scales]) / self.knee
        point[:, self.scales] = size + np.log(-np.expm1(-size))
        point[:, self.partners] *= self._stretch(size)
        return np.linalg.solve(self.root, (point - self.centre).T).T

    def gradient(self, free: np.ndarray, d_free: np.ndarray) -> np.ndarray:
        """The gradient in the point, Jacobian included."""
        gradient = d_free.copy()
        _fold_gradient(free, gradient, self.scales, self.partners, self.knee)
        return gradient @ self.root

    def _stretch(self, size: np.ndarray) -> np.ndarray:
        return np.hypot(_KNEE * size[:, : len(self.partners)], 0.5)

    def fitted(self, free: np.ndarray, d_free: np.ndarray) -> "Head":
        """Take the geometric mean of the draws' covariance and the inverse of their gradients'.

        For a normal posterior that is exact, however few the draws. nutpie does the same.
        """
        head = replace(self, knee=_KNEE * np.exp(free[:, self.scales]).mean(axis=0))
        points = head.fold(free)
        prior = 3 * np.eye(len(self.root)) / len(free)
        spread = np.cov(points.T) + prior
        half = _square_root(np.cov(head.gradient(free, d_free).T) + prior)
        middle = np.linalg.solve(half, np.linalg.solve(half, _square_root(half @ spread @ half)).T)
        centre = self.centre + self.root @ points.mean(axis=0)
        return replace(head, centre=centre, root=self.root @ _square_root(middle))


def first_head(free: np.ndarray, scales: list[int], partners: list[int], sd: float) -> Head:
    """Before anything is learnt: centred on the chains' starts, with one small SD for all."""
    size = free.shape[1]
    knee = _KNEE * np.exp(free[:, scales]).mean(axis=0)
    head = Head(np.array(scales), np.array(partners, int), knee, np.zeros(size), np.eye(size))
    return replace(head, centre=head.fold(free).mean(axis=0), root=sd * head.root)


@exact
def _unfold(free: np.ndarray, scales: np.ndarray, partners: np.ndarray, knee: np.ndarray) -> None:
    for h in range(len(free)):
        for k in range(len(scales)):
            size = max(free[h, scales[k]], 0.0) + log1p(exp(-abs(free[h, scales[k]])))
            free[h, scales[k]] = log(knee[k] * size)
            if k < len(partners):
                free[h, partners[k]] /= sqrt((_KNEE * size) ** 2 + 0.25)


@exact
def _fold_gradient(
    free: np.ndarray,
    gradient: np.ndarray,
    scales: np.ndarray,
    partners: np.ndarray,
    knee: np.ndarray,
) -> None:
    for h in range(len(free)):
        for k in range(len(scales)):
            size = exp(free[h, scales[k]]) / knee[k]
            d_log_size = gradient[h, scales[k]] - 1
            if k < len(partners):
                square = (_KNEE * size) ** 2 + 0.25
                d_log_size -= (1 + gradient[h, partners[k]] * free[h, partners[k]]) * (
                    1 - 0.25 / square
                )
                gradient[h, partners[k]] /= sqrt(square)
            gradient[h, scales[k]] = exp(-size) - expm1(-size) * d_log_size / size


def _square_root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 1e-14 * values[-1])) @ vectors.T
