"""The priors, and a trial in the standard units that they are stated in.

Yields have mean 0 and SD 1. Rates start from 0 at the lowest tested and have SD 1. So the priors
mean the same whether yields came in tonnes or in bushels.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ofe_teach.fields import Trial

MEAN_SD = 2.0  # normal, for the mean plateau and for the line's mean height at the lowest rate
SLOPE_SD = 2.0  # half-normal: more input does not lower the yield
FIELD_SD = 1.0  # half-normal: neither field should vary far more than the yields do
# Gamma. With one yield a cell, a rough field can pass for noise, so zero noise must be ruled out.
NOISE_SHAPE, NOISE_RATE = 3.0, 6.0
NU_RATE, NU_LEAST = 0.1, 2.0  # Gamma of shape 2, cut where the errors' variance becomes infinite


class Problem:
    """A checked copy of the trial, and the way to and from standard units."""

    def __init__(self, trial: Trial, covariance: str, errors: str) -> None:
        if not isinstance(trial, Trial):
            raise ValueError("Pass a Trial. To make one from a table, use fields.Trial(table).")
        if covariance not in ("car", "sar", "exponential"):
            raise ValueError(
                f"covariance must be 'car', 'sar' or 'exponential', not {covariance!r}."
            )
        if errors not in ("student", "normal"):
            raise ValueError(f"errors must be 'student' or 'normal', not {errors!r}.")
        self.trial = replace(trial)  # Later edits to the caller's table cannot reach the fit.
        self.seen = self.trial.data["crop_yield"].notna().to_numpy()
        crop_yield, rate = self.trial.data[["crop_yield", "rate"]].to_numpy().T
        _check_observations(crop_yield[self.seen], rate[self.seen])

        self.centre, self.spread = crop_yield[self.seen].mean(), crop_yield[self.seen].std()
        self.lowest, self.rate_spread = rate[self.seen].min(), rate[self.seen].std()
        self.crop_yield = np.where(self.seen, (crop_yield - self.centre) / self.spread, 0)
        self.rate = np.where(self.seen, (rate - self.lowest) / self.rate_spread, 0)

    def in_user_units(
        self, means: Any, slope: Any, sigma: Any, sigma_e: Any, fields: Any
    ) -> dict[str, Any]:
        """Name and rescale one draw. Pairs hold the line's value and then the plateau's."""
        b = slope * self.spread / self.rate_spread
        a_bar = self.centre + self.spread * means[0] - b * self.lowest
        p_bar = self.centre + self.spread * means[1]
        return {
            "a_bar": a_bar,
            "b": b,
            "p_bar": p_bar,
            "sigma_a": self.spread * sigma[0],
            "sigma_p": self.spread * sigma[1],
            "sigma_e": self.spread * sigma_e,
            "intercept": a_bar + self.spread * fields[0],
            "plateau": p_bar + self.spread * fields[1],
        }


def _check_observations(crop_yield: np.ndarray, rate: np.ndarray) -> None:
    if not crop_yield.size:
        raise ValueError("Every crop_yield is missing. Check that the right column was read.")
    levels = np.unique(np.float32(rate))  # Rates that differ only by rounding are one rate.
    if len(levels) < 3:
        raise ValueError(
            "A line and a plateau need yields at three or more different rates, but these are "
            f"only at {' and '.join(f'{level:g}' for level in levels)}. Use more of the trial."
        )
    if np.ptp(crop_yield) == 0:
        raise ValueError(f"Every yield is {crop_yield[0]:g}. Check that the right column was read.")
