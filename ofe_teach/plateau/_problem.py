"""The priors, and a trial in the standard units that they are stated in.

Yields have mean 0 and SD 1. Rates start from 0 at the lowest tested and have SD 1. So the priors
mean the same whether yields came in tonnes or in bushels.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ofe_teach._checks import check_trial, observations, one_of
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
        check_trial(trial)
        one_of(covariance, "covariance", ("car", "sar", "exponential"))
        one_of(errors, "errors", ("student", "normal"))
        self.trial = replace(trial)  # Later edits to the caller's table cannot reach the fit.
        self.seen = self.trial.data["crop_yield"].notna().to_numpy()
        crop_yield, rate = observations(self.trial)
        self.centre, self.spread = crop_yield.mean(), crop_yield.std()
        self.lowest, self.rate_spread = rate.min(), rate.std()
        self.crop_yield, self.rate = np.zeros((2, len(self.seen)))
        self.crop_yield[self.seen] = (crop_yield - self.centre) / self.spread
        self.rate[self.seen] = (rate - self.lowest) / self.rate_spread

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
