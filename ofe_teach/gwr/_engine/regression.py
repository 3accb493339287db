"""The regressions, by mgwr, with what it does not give: the gaps, and whole covariances."""

from typing import Any

import numpy as np
import pandas as pd
from mgwr.diagnostics import get_AICc
from mgwr.gwr import GWR

from ofe_teach.gwr._engine.layout import Layout, kernel_sums

NAMES = ["beta0", "beta1", "beta2"]


def _model(layout: Layout, bandwidth: float) -> GWR:
    settings = {"kernel": "gaussian", "fixed": True, "constant": False, "n_jobs": 1}
    return GWR(layout.points[layout.seen], layout.crop_yield, layout.terms, bandwidth, **settings)


def choose_bandwidth(layout: Layout) -> float:
    def aicc(bandwidth: float) -> float:
        result = _model(layout, bandwidth).fit(lite=True)
        return np.asarray(get_AICc(result)).item() if result.tr_S < result.n - 2 else np.inf

    bandwidth = layout.narrowest_sound()
    layout.require_quadratic(bandwidth)
    score = aicc(bandwidth)
    while bandwidth < layout.extent and (wider := aicc(bandwidth * 2**0.5)) <= score:
        bandwidth = bandwidth * 2**0.5
        score = wider
    return bandwidth


def regress(layout: Layout, bandwidth: float) -> dict[str, Any]:
    """What ``model.weighted_least_squares`` returns."""
    layout.require_quadratic(bandwidth)
    with np.errstate(divide="ignore", invalid="ignore"):  # Only in the case that is refused next.
        result = _model(layout, bandwidth).fit()
    if result.tr_S >= result.n - 2:
        raise ValueError(
            f"A bandwidth of {bandwidth:g} m is too narrow: the curves pass through nearly every "
            "yield, which leaves nothing to measure the noise with. Use a wider one."
        )
    coefficients = np.empty((len(layout.points), 3))
    coefficients[layout.seen] = result.params
    # mgwr's predict fails on a second call, and on more new cells than it has yields.
    inverse = np.linalg.inv(layout.moments(bandwidth))
    gaps = ~layout.seen
    values = layout.terms * layout.crop_yield
    sums = kernel_sums(layout.points[gaps], layout.points[layout.seen], values, bandwidth)
    coefficients[gaps] = np.einsum("cij,cj->ci", inverse[gaps], sums)

    # mgwr keeps only the variances, and a change of units needs the covariances too. Squaring
    # Gaussian weights is the same as dividing the bandwidth by √2.
    outer = layout.to_user @ inverse
    covariance = result.scale * outer @ layout.moments(bandwidth / 2**0.5) @ outer.mT
    return {
        "coefficients": pd.DataFrame(coefficients @ layout.to_user.T, columns=NAMES),
        "covariance": covariance,
        "balance": layout.balance(bandwidth),
        "sigma_e": float(np.sqrt(result.scale)),
        "effective_parameters": float(result.tr_S),
        "aicc": np.asarray(result.aicc).item(),
    }
