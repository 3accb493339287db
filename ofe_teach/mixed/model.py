"""The linear mixed model in plain NumPy: the one to read, and the reference for ``reml``.

::

    y = X b + Σ Z u + e

X holds the fixed effects, such as varieties. Each random term, such as blocks, has a column of Z
for each level, and its effects u are independent and normal with one variance. The residuals e of
two plots that lie r rows and c columns apart have the correlation rho_row^r · rho_col^c, which is
AR1 × AR1. A nugget adds independent noise. So y ~ Normal(X b, V), with::

    V = variance · (AR1 × AR1) + Σ (the term's variance) · Z Zᵀ + nugget · I

There are no priors. Given V, generalised least squares gives b. ``reml`` searches for the variances
and correlations at which ``log_likelihood`` is highest, and then treats them as known.

Examples
--------
>>> y = np.array([4.0, 6, 5, 9])
>>> x = np.ones((4, 1))
>>> v = covariance(row=[0, 0, 1, 1], col=[0, 1, 0, 1], variance=4, rho_row=0.5, rho_col=0.2)
>>> generalised_least_squares(y, x, v)[0].round(2)
array([6.])
>>> round(log_likelihood(y, x, v), 2)
-6.99
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["covariance", "generalised_least_squares", "log_likelihood"]


def covariance(
    row: ArrayLike,
    col: ArrayLike,
    variance: float,
    rho_row: float = 0.0,
    rho_col: float = 0.0,
    *,
    nugget: float = 0.0,
    random: Sequence[tuple[np.ndarray, float]] = (),
) -> np.ndarray:
    """V, for plots at these rows and columns. ``random`` lists Z and the variance of each term."""
    rows_apart = np.abs(np.subtract.outer(np.asarray(row), np.asarray(row)))
    cols_apart = np.abs(np.subtract.outer(np.asarray(col), np.asarray(col)))
    v = variance * rho_row**rows_apart * rho_col**cols_apart
    for z, term_variance in random:
        v = v + term_variance * z @ z.T
    return v + nugget * np.eye(len(v))


def generalised_least_squares(
    y: np.ndarray, x: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The estimate b = (XᵀV⁻¹X)⁻¹ XᵀV⁻¹y, and its covariance (XᵀV⁻¹X)⁻¹.

    ``x`` has a row for each yield in ``y``, and ``v`` comes from ``covariance``.
    """
    weighted = np.linalg.solve(v, x)
    b_covariance = np.linalg.inv(x.T @ weighted)
    return b_covariance @ weighted.T @ y, b_covariance


def log_likelihood(y: np.ndarray, x: np.ndarray, v: np.ndarray) -> float:
    """The REML log likelihood: that of y, with b integrated out under a flat prior.

    It is −½ (log det V + log det XᵀV⁻¹X + rᵀV⁻¹r) and a constant, where r = y − X b. The middle
    term allows for b having been estimated, as dividing by n − 1 does for a plain variance.
    """
    b, b_covariance = generalised_least_squares(y, x, v)
    residuals = y - x @ b
    misfit = residuals @ np.linalg.solve(v, residuals)
    log_dets = np.linalg.slogdet(v).logabsdet - np.linalg.slogdet(b_covariance).logabsdet
    constant = (len(y) - len(b)) * np.log(2 * np.pi)
    return float(-(constant + log_dets + misfit) / 2)
