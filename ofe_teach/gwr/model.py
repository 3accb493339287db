"""Geographically weighted regression in plain NumPy: the one to read, and the check on ``fit``.

Every cell gets its own quadratic in the rate, fitted to all the yields of the trial::

    yieldⱼ = β₀ + β₁ · rateⱼ + β₂ · rateⱼ² + errorⱼ

A yield at distance d from the cell has the weight exp(−½ (d / bandwidth)²). With those weights on
the diagonal of W, and X holding 1, rate and rate², the cell's estimate is a linear function of y::

    β = S y,  where  S = (XᵀWX)⁻¹ XᵀW

There are no priors, and the bandwidth alone decides how fast the curves may change over the field.
Errors are taken to be independent with one variance σ², so β has the covariance σ² S Sᵀ.
"""

from typing import Any

import numpy as np
from scipy import linalg

from ofe_teach._checks import observations, positive
from ofe_teach.fields import Trial

__all__ = ["weighted_least_squares"]


def weighted_least_squares(trial: Trial, bandwidth: float) -> dict[str, Any]:
    """One weighted regression for each cell. The results are named as in ``gwr.Fit``.

    Unlike ``gwr.fit``, it does not refuse a bandwidth that is too narrow: look at ``balance``.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> weighted_least_squares(simulate.svc_trial(6, 12), 30)["coefficients"].shape
    (72, 3)
    """
    y, rate = observations(trial)
    positive(bandwidth, "bandwidth, in metres,")
    x = np.vander(rate, 3, increasing=True)
    points = trial.data[["x", "y"]].to_numpy()
    seen = trial.data["crop_yield"].notna().to_numpy()
    n = len(y)

    coefficients = np.empty((len(points), 3))
    unit_covariance = np.empty((len(points), 3, 3))
    balance = np.empty(len(points))
    parameters = 0.0
    for cell, point in enumerate(points):
        distance = np.linalg.norm(points[seen] - point, axis=1)
        weight = np.exp(-0.5 * (distance / bandwidth) ** 2)
        # Least squares on rows scaled by √weight gives S, and is kinder to rounding than XᵀWX.
        scaled = x * np.sqrt(weight)[:, None]
        smoother = np.linalg.pinv(scaled) * np.sqrt(weight)
        coefficients[cell] = smoother @ y
        unit_covariance[cell] = smoother @ smoother.T
        # How well the kernel covers the rates, at worst, beside the whole trial's mix of them.
        balance[cell] = linalg.eigvalsh(scaled.T @ scaled / weight.sum(), x.T @ x / n)[0]
        if seen[cell]:
            # A yield's share in its own fitted value counts as that much of a parameter.
            own = seen[:cell].sum()
            parameters += x[own] @ smoother[:, own]

    residuals = y - (x * coefficients[seen]).sum(axis=1)
    squares = residuals @ residuals
    variance = squares / (n - parameters)
    return {
        "coefficients": coefficients,
        "covariance": variance * unit_covariance,
        "balance": balance,
        "sigma_e": np.sqrt(variance),
        "effective_parameters": parameters,
        "aicc": n * np.log(2 * np.pi * squares / n) + n * (n + parameters) / (n - 2 - parameters),
    }
