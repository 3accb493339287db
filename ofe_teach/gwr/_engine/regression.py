"""What a kernel can see of a trial's rates, and the regressions, by mgwr."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from mgwr.diagnostics import get_AICc
from mgwr.gwr import GWR
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from ofe_teach._checks import FEWER_CELLS, at_most, observations
from ofe_teach.fields import Trial

_MAX_CELLS = 10_000  # Every cell weighs every other, so time grows with the square.
_CELLS_AT_ONCE = 200
_LEAST_WEIGHT = np.exp(-0.5 * 10**2)  # that of one yield, ten bandwidths away
_LEAST_BALANCE = 0.001
POOR_BALANCE = 0.5
POOR_SHARE = 0.1
NAMES = ["beta0", "beta1", "beta2"]


class Layout:
    """The positions of a trial's cells, and the three terms of the quadratic where it has yields.

    The terms are orthonormal over the trial, so a local regression is ill-conditioned only when
    its neighbourhood lacks rates, and never because of the units.
    """

    def __init__(self, trial: Trial) -> None:
        _check(trial)
        crop_yield, rate = observations(trial)
        self.crop_yield = crop_yield[:, None]
        self.seen = trial.data["crop_yield"].notna().to_numpy()
        self.points = np.array(trial.data[["x", "y"]], order="C")
        self.extent = float(np.hypot(*np.ptp(self.points[self.seen], axis=0)))

        centre, spread = rate.mean(), rate.std()
        q, r = np.linalg.qr(np.vander((rate - centre) / spread, 3, increasing=True))
        if abs(r[2, 2]) < 1e-4 * abs(r[0, 0]):
            raise ValueError(
                "The rates lie so close to two values that they cannot show a curve. Use more of "
                "the trial, or compare the two rates directly."
            )
        self.terms = q * np.sqrt(len(rate))
        # to_user @ coefficients of the terms gives the coefficients of 1, rate and rate².
        expand = np.array([[1, -centre, centre**2], [0, 1, -2 * centre], [0, 0, 1]])
        self.to_user = (expand / spread ** np.arange(3)) @ np.linalg.inv(r) * np.sqrt(len(rate))

    def moments(self, bandwidth: float) -> NDArray[np.float64]:
        """XᵀWX around every cell, with Gaussian weights W, as (cell, 3, 3)."""
        products = (self.terms[:, :, None] * self.terms[:, None, :]).reshape(-1, 9)
        sums = kernel_sums(self.points, self.points[self.seen], products, bandwidth)
        return sums.reshape(-1, 3, 3)

    def balance(self, bandwidth: float) -> NDArray[np.float64]:
        """For each cell, from 0 (no quadratic fits) to 1 (the trial's own mix of rates)."""
        moments = self.moments(bandwidth)
        weight = moments[:, 0, 0]  # The first term is constant.
        smallest = np.linalg.eigvalsh(moments)[:, 0] / np.maximum(weight, _LEAST_WEIGHT)
        return np.where(weight > _LEAST_WEIGHT, smallest.clip(0, 1), 0)

    def errors_of_means(self, bandwidth: float) -> NDArray[np.float64]:
        """The standard error of each coefficient's mean over the cells, if the noise has SD 1."""
        inverses = (self.to_user @ np.linalg.inv(self.moments(bandwidth))).reshape(-1, 9)
        # The mean is linear in the yields. Gather each yield's part in every cell's estimate.
        gathered = kernel_sums(self.points[self.seen], self.points, inverses, bandwidth)
        parts = np.einsum("nij,nj->ni", gathered.reshape(-1, 3, 3), self.terms) / len(self.points)
        return np.linalg.norm(parts, axis=0)

    def narrowest_sound(self) -> float:
        """The bandwidth at which all but a tenth of the cells with a yield have a fair balance."""
        return self._narrowest(
            lambda width: np.mean(self.balance(width)[self.seen] < POOR_BALANCE) <= POOR_SHARE,
            self.extent,
        )

    def require_quadratic(self, bandwidth: float) -> None:
        """Refuse a bandwidth at which some cell's regression is singular, or nearly."""
        failed = self.balance(bandwidth) < _LEAST_BALANCE
        if failed.any():
            enough = self._narrowest(
                lambda width: self.balance(width).min() >= _LEAST_BALANCE,
                float(np.hypot(*np.ptp(self.points, axis=0))),
            )
            raise ValueError(
                f"A bandwidth of {bandwidth:g} m is too narrow to fit a quadratic. Yields at "
                f"three different rates are out of reach of {failed.sum():,} of the cells, first "
                f"at position {failed.argmax()}. Use at least {_round_up(enough):g} m, or drop "
                "any cells that lie far from the rest of the trial."
            )

    @staticmethod
    def _narrowest(is_enough: Callable[[float], bool | np.bool_], extent: float) -> float:
        """Bisect on a log scale, to about 1%. Ten times the extent weighs all cells alike."""
        low, high = 1e-6 * extent, 10 * extent
        while high > 1.01 * low:
            middle = float(np.sqrt(low * high))
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return high


def kernel_sums(at: np.ndarray, points: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
    """Around each of ``at``, the sum of the points' rows of ``values`` under Gaussian weights."""
    parts = []
    for some in np.array_split(at, len(at) // _CELLS_AT_ONCE + 1):
        with np.errstate(over="ignore"):  # An infinite distance has weight zero, rightly.
            parts.append(np.exp(-0.5 * (cdist(some, points) / width) ** 2) @ values)
    return np.concatenate(parts)


def _round_up(value: float) -> float:
    """To two significant figures."""
    step = 10 ** (np.floor(np.log10(value)) - 1)
    return float(np.ceil(value / step) * step)


def _check(trial: Trial) -> None:
    at_most(len(trial.data), _MAX_CELLS, "cells for GWR", FEWER_CELLS)
    seen = trial.data.dropna(subset="crop_yield")
    if len(seen) < 10:
        raise ValueError(
            f"GWR needs at least 10 yields, but the trial has {len(seen)}. Use more of the trial, "
            "and check that the right column was read."
        )
    if (repeated := seen.duplicated(["x", "y"])).any():
        x, y = seen.loc[repeated, ["x", "y"]].iloc[0]
        raise ValueError(
            f"The position x = {x:.10g}, y = {y:.10g} has more than one yield (repeats in all: "
            f"{repeated.sum():,}). GWR would count each as a new plot. Average or drop the repeats."
        )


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
    """What ``model.weighted_least_squares`` returns. mgwr lacks the gaps and the covariances."""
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
