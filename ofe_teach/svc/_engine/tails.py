"""Quick Gibbs sweeps for noise that is small beside the level's own roughness.

The yields then say little about ν, but the errors say much, so ν moves only as fast as the errors
are renewed. A path renews them once. These sweeps do so many times, for the price of a few steps.
"""

from math import exp, lgamma, log, sqrt

import numpy as np

from ofe_teach._compile import fast


@fast
def sweep(
    free: np.ndarray,
    level: np.ndarray,
    error: np.ndarray,
    loading: np.ndarray,
    neighbours: np.ndarray,
    entries: np.ndarray,
    sigma_e_scale: float,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Update one chain's first field at the observed cells, and its log noise and log(ν − 1).

    ``error``, ``loading`` and the ``Stencil``'s two arrays have a row for each observed cell.
    """
    step = 1 / sqrt(len(error))
    for _ in range(sweeps):
        nu = 1 + exp(free[12])
        variance = exp(2 * free[11]) * (nu + 1) / (nu + 3)
        for c in range(len(error)):
            # A Student-t error is a normal one whose precision has a Gamma weight.
            weight = 2 * rng.standard_gamma((nu + 1) / 2) / (nu * variance + error[c] ** 2)
            pull = weight * loading[c] * error[c]
            for k in range(9):
                pull -= entries[c, k] * level[neighbours[c, k]]
            sd = 1 / sqrt(entries[c, 4] + weight * loading[c] ** 2)
            change = sd * (sd * pull + rng.standard_normal())
            level[neighbours[c, 4]] += change
            error[c] -= loading[c] * change

        current = -np.inf
        for attempt in range(6):  # The first only finds the current density.
            # Steps in 1/ν, whose information is much the same everywhere.
            noise = free[11] + step * rng.standard_normal() * (attempt > 0)
            tail = 1 / (1 + exp(free[12])) + 2 * step * rng.standard_normal() * (attempt > 0)
            if 0 < tail < 1:
                proposed = _log_density(error, noise, 1 / tail, sigma_e_scale)
                if attempt == 0 or log(rng.random()) < proposed - current:
                    current = proposed
                    free[11] = noise
                    free[12] = log(1 / tail - 1)


@fast
def _log_density(error: np.ndarray, noise: float, nu: float, sigma_e_scale: float) -> float:
    """Of the log noise and 1/ν, given the errors."""
    variance = exp(2 * noise) * (nu + 1) / (nu + 3)
    logs = 0.0
    product = 1.0
    for c in range(len(error)):
        product *= 1 + error[c] ** 2 / (nu * variance)
        if product > 1e200:  # Logarithms are slow, so multiply for as long as it is safe to.
            logs += log(product)
            product = 1.0
    value = len(error) * (lgamma((nu + 1) / 2) - lgamma(nu / 2) - log(nu * variance) / 2)
    value += 3 * log(nu) - 0.1 * nu + log(variance) / 2 - variance / (2 * sigma_e_scale**2)
    return value - (nu + 1) / 2 * (logs + log(product))
