"""The posterior that a right model has.

A judge never samples. It works out the posterior by linear algebra and quadrature, from the data
that the lesson loaded, real or simulated. So any way of writing the right model passes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize, special, stats

_POINTS = 256


@dataclass(frozen=True)
class Estimate:
    """Posterior means and SDs, of one quantity or of several."""

    mean: Any
    sd: Any

    def __getitem__(self, which: Any) -> "Estimate":
        return Estimate(self.mean[which], self.sd[which])

    def beside(self, other: "Estimate") -> "Estimate":
        return Estimate(np.append(self.mean, other.mean), np.append(self.sd, other.sd))


@dataclass(frozen=True)
class Reference:
    """The posterior of a normal linear model: its coefficients, and its covariance's parameters."""

    b: Estimate
    b_covariance: np.ndarray
    parameters: Estimate

    def combination(self, weights: ArrayLike) -> Estimate:
        """The posterior of ``weights @ b``, for one row of weights or several."""
        rows = np.asarray(weights, dtype=float)
        variance = (rows @ self.b_covariance * rows).sum(axis=-1)
        return Estimate(rows @ self.b.mean, np.sqrt(variance))


def linear_posterior(
    y: ArrayLike,
    terms: ArrayLike,
    b_mean: ArrayLike,
    b_sd: ArrayLike,
    y_covariance: Callable[..., Any],
    priors: Sequence[Any],
) -> Reference:
    """The posterior of y ~ Normal(terms @ b, Σ), with independent normal priors on b.

    Σ has a parameter for each of the ``priors``: SciPy distributions, from 0 to 1 or to infinity.
    ``y_covariance(*parameters)`` is Σ, or its diagonal, or (A, B, v) for A ⊗ B + v I.
    """
    # The quadrature is over θ: the logit of a parameter that is a share, and the log of any other.
    is_share = np.array([prior.support()[1] == 1 for prior in priors])
    x = np.asarray(terms, dtype=float).reshape(np.size(y), -1)
    centre = np.broadcast_to(np.asarray(b_mean, dtype=float), x.shape[1])
    prior_precision = np.diag(np.broadcast_to(np.asarray(b_sd, dtype=float), x.shape[1]) ** -2)
    columns = np.column_stack([np.ravel(y) - x @ centre, x])

    def given(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        values = np.where(is_share, special.expit(theta), np.exp(theta))
        log_prior = sum(prior.logpdf(value) for prior, value in zip(priors, values, strict=True))
        log_prior += np.log(values * (1 - is_share * values)).sum()  # The Jacobian.
        white, log_det = _whiten(y_covariance(*values), columns)
        products = white.T @ white
        precision = products[1:, 1:] + prior_precision
        covariance = np.linalg.inv(precision)
        move = covariance @ products[1:, 0]
        misfit = products[0, 0] - products[0, 1:] @ move
        log_density = log_prior - (misfit + log_det + np.linalg.slogdet(precision)[1]) / 2
        return log_density, values, centre + move, covariance

    medians = np.array([prior.median() for prior in priors])
    start = np.log(medians / (1 - is_share * medians))
    points, log_proposal = cover(lambda theta: given(theta)[0], start)
    log_density, values, means, covariances = map(np.array, zip(*map(given, points), strict=True))
    weights = special.softmax(log_density - log_proposal)

    mean = weights @ means
    between = (means - mean).T * weights @ (means - mean)
    covariance = np.tensordot(weights, covariances, 1) + between
    parameters = weighted(values, weights)
    return Reference(Estimate(mean, np.sqrt(np.diag(covariance))), covariance, parameters)


def mixed_posterior(
    y: ArrayLike,
    terms: ArrayLike,
    b_mean: ArrayLike,
    b_sd: ArrayLike,
    parts: Sequence[tuple[np.ndarray, float]],
) -> Reference:
    """``linear_posterior`` for Σ = the sum of σ² K, where each σ has a half-normal prior.

    A part is K and its prior's scale. Noise has K = I, and a group effect has ``same(groups)``.
    Noise alone may be given by its diagonal, which is far quicker.
    """
    matrices = np.array([matrix for matrix, _ in parts], dtype=float)
    priors = [stats.halfnorm(scale=scale) for _, scale in parts]
    return linear_posterior(
        y, terms, b_mean, b_sd, lambda *sd: np.tensordot(np.square(sd), matrices, 1), priors
    )


def weighted(points: np.ndarray, weights: np.ndarray) -> Estimate:
    """The posterior that gives each point, a row, its weight."""
    mean = weights @ points
    return Estimate(mean, np.sqrt(weights @ (points - mean) ** 2))


def same(groups: ArrayLike) -> np.ndarray:
    """1 where two rows belong to one group, and 0 elsewhere."""
    labels = np.asarray(groups)
    return (labels[:, None] == labels).astype(float)


def cover(
    log_density: Callable[[np.ndarray], float], start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly scattered points from a Student-t around the mode, and its log density at each."""
    bounds = np.column_stack([start - 10, start + 10])
    mode = optimize.minimize(lambda theta: -log_density(theta), start, bounds=bounds).x
    steps = 0.05 * np.eye(len(mode))

    def bend(a: np.ndarray, b: np.ndarray) -> float:
        corners = [log_density(mode + move) for move in (a + b, a - b, b - a, -a - b)]
        return (corners[1] + corners[2] - corners[0] - corners[3]) / 0.1**2

    curvature, axes = np.linalg.eigh([[bend(a, b) for a in steps] for b in steps])
    uniform = stats.qmc.Sobol(len(mode), rng=1).random(_POINTS)
    z = stats.t(5).ppf(uniform)
    points = mode + (1.2 * z / np.sqrt(np.maximum(curvature, 0.25))) @ axes.T
    inside = ((points > bounds[:, 0]) & (points < bounds[:, 1])).all(axis=1)
    return points[inside], stats.t(5).logpdf(z[inside]).sum(axis=1)


def _whiten(covariance: Any, columns: np.ndarray) -> tuple[np.ndarray, float]:
    """Σ^(−½) @ columns, and log det Σ. A dense Σ is changed, to save copying it."""
    if isinstance(covariance, tuple):  # Along the factors' eigenvectors, Σ is diagonal.
        (along, along_axes), (across, across_axes) = map(np.linalg.eigh, covariance[:2])
        rotated = along_axes.T @ columns.T.reshape(-1, len(along), len(across)) @ across_axes
        variances = np.kron(along, across).clip(0) + covariance[2]
        return _whiten(variances, rotated.reshape(-1, len(variances)).T)
    if covariance.ndim == 1:
        return columns / np.sqrt(covariance)[:, None], np.log(covariance).sum()
    covariance[np.diag_indices(len(covariance))] += 1e-10 * covariance.max()
    factor = np.linalg.cholesky(covariance)
    return linalg.solve_triangular(factor, columns, lower=True), 2 * np.log(np.diag(factor)).sum()
