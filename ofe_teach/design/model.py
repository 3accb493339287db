"""How much a layout tells us about the response, in plain NumPy (lessons 13 and 14).

The yield of plot i is three terms of its rate, times three coefficients, plus noise::

    y[i] = Σₖ X[i, k] (β[k] + u[k, i]) + e[i]

    u[k] ~ Normal(0, Ψ[k])    how coefficient k varies over the field, independently of the others
    e    ~ Normal(0, σ² I)

For a quadratic the terms are 1, rate and rate². The linear plateau, min(β₀ + β₁ rate, β₂), is not
linear in β, so its terms are its derivatives, at a guess of the rate where the two parts join.

The yields then have mean Xβ and covariance Ω = σ² I + Σₖ diag(X[:, k]) Ψ[k] diag(X[:, k]). The best
estimate of the field-wide β has covariance (XᵀΩ⁻¹X)⁻¹, so a good layout makes the determinant of
XᵀΩ⁻¹X large. Ψ and σ² are taken as known, and the only prior is that of the join point.

These functions take NumPy arrays and check nothing. ``rates`` is one layout, or several, one a row,
and ``covariances`` holds the three matrices Ψ. ``design.information`` and ``design.log_det`` check
their input and call them. ``design.optimise`` finds the same criterion by a quicker route.

Examples
--------
>>> rates = np.array([0.0, 1, 2, 3])
>>> soil = np.array([np.eye(4), np.zeros((4, 4)), np.zeros((4, 4))])
>>> information(rates, soil, noise_variance=1.0, join=1.5).round(6)
array([[1. , 0.5, 0. ],
       [0.5, 0.5, 0. ],
       [0. , 0. , 2. ]])
"""

from collections.abc import Sequence

import numpy as np

__all__ = ["criterion", "information", "terms", "yield_covariance"]


def terms(rates: np.ndarray, join: float | None) -> np.ndarray:
    """X, with a row for each plot. ``join`` is None for a quadratic."""
    if join is None:
        return np.stack([np.ones_like(rates), rates, rates**2], axis=-1)
    rising = np.heaviside(join - rates, 0.5)  # A half at the join: the limit of a smooth minimum.
    return np.stack([rising, rising * rates, 1 - rising], axis=-1)


def yield_covariance(
    design_matrix: np.ndarray, covariances: np.ndarray, noise_variance: float
) -> np.ndarray:
    """Ω: the noise, plus each coefficient's covariance times the two plots' terms."""
    plots = design_matrix.shape[-2]
    total = noise_variance * np.eye(plots)
    for k, covariance in enumerate(covariances):
        term = design_matrix[..., k]
        total = total + term[..., :, None] * covariance * term[..., None, :]
    return total


def information(
    rates: np.ndarray, covariances: np.ndarray, noise_variance: float, join: float | None
) -> np.ndarray:
    """The 3 × 3 information matrix, XᵀΩ⁻¹X."""
    design_matrix = terms(rates, join)
    omega = yield_covariance(design_matrix, covariances, noise_variance)
    return design_matrix.mT @ np.linalg.solve(omega, design_matrix)


def criterion(
    rates: np.ndarray,
    covariances: np.ndarray,
    noise_variance: float,
    joins: Sequence[float | None],
    chances: np.ndarray,
) -> np.ndarray:
    """log|XᵀΩ⁻¹X|, averaged over a prior that gives each of the ``joins`` its chance.

    One sure join point gives a locally optimal design, and several a pseudo-Bayesian one.
    """
    matrices = [information(rates, covariances, noise_variance, join) for join in joins]
    log_dets = [np.linalg.slogdet(matrix).logabsdet for matrix in matrices]
    return np.stack(log_dets, axis=-1) @ chances
