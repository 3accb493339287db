"""The expected yield when the line and the plateau are both uncertain."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats


def expected_minimum(
    mean_1: ArrayLike,
    mean_2: ArrayLike,
    sd_1: ArrayLike,
    sd_2: ArrayLike,
    correlation: ArrayLike = 0.0,
) -> NDArray[np.float64]:
    """The mean of the lower of two jointly normal values. The arguments broadcast.

    It is μ₁Φ(d) + μ₂Φ(−d) − θφ(d), where θ is the SD of their difference and d = (μ₂ − μ₁)/θ.
    Poursina (2022) credits it to Nadarajah and Kotz (2008).

    Examples
    --------
    >>> expected_minimum(70, [70, 90], 3, 4).round(2)
    array([68.01, 70.  ])
    """
    given = (mean_1, mean_2, sd_1, sd_2, correlation)
    m1, m2, s1, s2, rho = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in given))
    if not np.isfinite([m1, m2, s1, s2]).all() or (s1 < 0).any() or (s2 < 0).any():
        raise ValueError("The means and SDs must be finite numbers, and no SD may be negative.")
    if not (abs(rho) <= 1).all():
        raise ValueError("correlation must lie from −1 to 1. Divide a covariance by both SDs.")
    theta, gap = np.sqrt((s1 - s2) ** 2 + 2 * (1 - rho) * s1 * s2), abs(m2 - m1)
    # As a shortfall from the lower mean, it stays exact as θ goes to zero.
    d = np.divide(gap, theta, out=np.full(gap.shape, 40.0), where=gap < 40 * theta)
    return np.minimum(m1, m2) - theta * (stats.norm.pdf(d) - d * stats.norm.sf(d))
