"""The REML log likelihood with its gradient, and the search for its peak."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

MAX_RHO = 0.999
_MIN_VARIANCE = 1e-6  # of the residuals, so that V can always be inverted
_MAX_VARIANCE = 1e6
_KNEE = 0.01
_MAX_ITERATIONS = 200
_HIGH_LOSS = 100.0  # Any sensible fit loses less than 2 a plot.
_FLAT = 0.01  # At a peak, no slope of the log likelihood is steeper than this.


@dataclass(frozen=True)
class Likelihood:
    """REML for y ~ Normal(Xb, V), with V = v₀·(AR1 × AR1) + v₁·patterns[0] + v₂·patterns[1] + …

    With no ``lags``, the first matrix is the identity. The search expects ``y`` and the patterns
    to be scaled so that the variances are of the order of 1.
    """

    y: np.ndarray
    x: np.ndarray
    lags: list[np.ndarray]  # for each direction, the steps between every two plots
    patterns: list[np.ndarray]  # ZZᵀ for a random term, and the identity for a nugget

    def covariance(self, variances: np.ndarray, rhos: np.ndarray) -> np.ndarray:
        total = variances[0] * self._correlation(rhos)
        for variance, pattern in zip(variances[1:], self.patterns, strict=True):
            total += variance * pattern
        return total

    def __call__(self, variances: np.ndarray, rhos: np.ndarray) -> tuple[float, np.ndarray]:
        """The log likelihood, and its gradient in the variances and then the correlations."""
        p, _, _, log_dets = project(self.covariance(variances, rhos), self.x)
        py = p @ self.y
        constant = (len(self.y) - self.x.shape[1]) * np.log(2 * np.pi)
        value = -(constant + log_dets + self.y @ py) / 2

        # A small change dV changes the log likelihood by the sum of the entries of weights ∘ dV.
        weights = (np.outer(py, py) - p) / 2
        slopes = [np.vdot(weights, each) for each in (self._correlation(rhos), *self.patterns)]
        for k in range(len(rhos)):
            slopes.append(variances[0] * np.vdot(weights, self._correlation(rhos, slope_in=k)))
        return float(value), np.array(slopes)

    def _correlation(self, rhos: np.ndarray, slope_in: int | None = None) -> np.ndarray:
        """The residuals' correlation matrix, or its derivative in one of the ``rhos``."""
        product = np.ones((len(self.y),) * 2) if self.lags else np.eye(len(self.y))
        for k, (rho, lag) in enumerate(zip(rhos, self.lags, strict=True)):
            step = np.arange(lag.max() + 1)  # Looking powers up is far quicker than taking them.
            product *= (step * rho ** np.abs(step - 1) if k == slope_in else rho**step)[lag]
        return product


def project(v: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """P, for which Py = V⁻¹(y − Xb̂); V⁻¹X; the covariance of b̂; log det V + log det XᵀV⁻¹X."""
    inverse, log_det = _invert(v)
    weighted = inverse @ x
    covariance, log_det_x = _invert(x.T @ weighted)
    return inverse - weighted @ covariance @ weighted.T, weighted, covariance, log_det + log_det_x


def _invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse of a covariance matrix, and the log determinant of the matrix."""
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
    if failed:
        raise ValueError(
            "The covariance matrix became singular, as it does when the yields have almost no "
            "noise. Add nugget=True, or drop a random term."
        )
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(factor.diagonal()).sum())


def maximise(likelihood: Likelihood) -> tuple[np.ndarray, np.ndarray, float, bool]:
    """The best variances and correlations, their log likelihood, and whether that is a peak."""
    count, directions = 1 + len(likelihood.patterns), len(likelihood.lags)

    # The search moves in log(1 + variance/knee) and artanh(rho). A plain logarithm could never
    # reach a variance of zero, and would stall on the way there.
    def pack(variances: float | np.ndarray, rho: float) -> np.ndarray:
        logs = np.log1p(np.broadcast_to(variances, count) / _KNEE)
        return np.append(logs, np.full(directions, np.arctanh(rho)))

    def unpack(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _KNEE * np.expm1(point[:count]), np.tanh(point[count:])

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        variances, rhos = unpack(point)
        try:
            value, slopes = likelihood(variances, rhos)
        except ValueError:  # A wild step made V singular. A high loss turns the search back.
            return _HIGH_LOSS, np.zeros_like(point)
        slopes *= np.append(variances + _KNEE, 1 - rhos**2)
        return -value / len(likelihood.y), -slopes / len(likelihood.y)

    low = pack(np.append(_MIN_VARIANCE, np.zeros(count - 1)), -MAX_RHO)
    high = pack(_MAX_VARIANCE, MAX_RHO)
    options = {"maxiter": _MAX_ITERATIONS, "ftol": 1e-14, "gtol": 1e-4 / len(likelihood.y)}
    # Short patches and broad trends can each make a peak, so climb from both.
    searches = [
        optimize.minimize(
            loss,
            pack(1 / count, rho),
            method="L-BFGS-B",
            jac=True,
            bounds=optimize.Bounds(low, high),
            options=options,
        )
        for rho in ((0.2, 0.9) if directions else (0.0,))
    ]
    best = min(searches, key=lambda search: search.fun)

    # A variance may come to rest at zero. At any other limit the likelihood must be flat.
    slopes = best.jac * len(likelihood.y)
    slopes[:count][(best.x[:count] <= low[:count]) & (slopes[:count] > 0)] = 0
    variances, rhos = unpack(best.x)
    inside = np.all(np.abs(rhos) < MAX_RHO - 1e-9) and variances.max() < _MAX_VARIANCE / 2
    peak = bool(inside and np.abs(slopes).max() < _FLAT)
    return variances, rhos, -best.fun * len(likelihood.y), peak
