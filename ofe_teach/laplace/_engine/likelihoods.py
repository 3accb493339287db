"""What the engine needs to know of normal and of Poisson data, given the linear predictor η."""

import numpy as np
from scipy import special

from ofe_teach.laplace._engine.cholesky import Array


class Normal:
    """y ~ Normal(η, noise). The log likelihood is a parabola, so Newton's first step is exact."""

    def log_density(self, y: Array, eta: Array, noise: float, variance: Array | float = 0) -> float:
        """With a ``variance``, it is averaged over a normal η whose mean is ``eta``."""
        squares = ((y - eta) ** 2 + variance).sum()
        return float(squares / noise**2 + len(y) * np.log(2 * np.pi * noise**2)) / -2

    def derivatives(self, y: Array, eta: Array, noise: float) -> tuple[Array, Array, Array]:
        """Of each row's log likelihood in η: the first, minus the second, and the third."""
        return (y - eta) / noise**2, np.full(len(y), noise**-2), np.zeros(len(y))

    def moments(self, mean: Array, variance: Array, noise: Array) -> tuple[Array, Array]:
        """Mean and variance of a new observation, for a normal η."""
        return mean, variance + noise**2

    def cdf(self, value: Array, mean: Array, variance: Array, noise: Array) -> Array:
        return special.ndtr((value - mean) / np.sqrt(variance + noise**2))

    def draw(self, eta: Array, noise: float, rng: np.random.Generator) -> Array:
        return rng.normal(eta, noise)


class Poisson:
    """y ~ Poisson(exp η). There is no noise SD, and that argument is ignored."""

    def log_density(self, y: Array, eta: Array, noise: float, variance: Array | float = 0) -> float:
        return float((y * eta - np.exp(eta + variance / 2) - special.gammaln(y + 1)).sum())

    def derivatives(self, y: Array, eta: Array, noise: float) -> tuple[Array, Array, Array]:
        rate = np.exp(eta)
        return y - rate, rate, -rate

    def moments(self, mean: Array, variance: Array, noise: Array) -> tuple[Array, Array]:
        rate = np.exp(mean + variance / 2)
        return rate, rate + rate**2 * np.expm1(variance)

    def cdf(self, value: Array, mean: Array, variance: Array, noise: Array) -> Array:
        # The count is at most k when the (k + 1)th arrival, a gamma variable, comes after exp η.
        # Average over whichever of η and log arrival is the narrower, so that the other is smooth.
        shape, sd = np.maximum(np.floor(value), 0) + 1, np.sqrt(variance)
        nodes, weights = special.roots_hermitenorm(16)
        total = np.zeros_like(mean)
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            arrival = np.log(special.gammaincinv(shape, special.ndtr(node)))
            total += weight * np.where(
                variance * shape > 1,
                special.ndtr((arrival - mean) / sd),
                special.gammaincc(shape, np.exp(mean + node * sd)),
            )
        return np.where(value < 0, 0.0, total)

    def draw(self, eta: Array, noise: float, rng: np.random.Generator) -> Array:
        return rng.poisson(np.exp(eta)).astype(float)
