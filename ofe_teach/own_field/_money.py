"""What a way of treating the field earns, draw by draw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ofe_teach.own_field._fit import Fit

# The model's shape and the approximation are both a little wrong, which the posterior cannot know.
# This SD, as a share of any gain, was chosen on simulated trials: see docs/own-field.md.
ALLOWANCE = 0.15


@dataclass(frozen=True)
class Prices:
    crop: float
    input: float

    def profit(self, fit: Fit, rates: ArrayLike) -> np.ndarray:
        """Draws of the field's mean profit, with one rate for all the cells or one for each."""
        # Above the tested rates a quadratic plunges, on no evidence. Let the yield hold there.
        tested = np.minimum(rates, fit._solutions[0].site.highest)
        crop_yield = fit._yields(rates)
        if np.any(tested < rates):
            crop_yield = np.maximum(crop_yield, fit._yields(tested))
        return self.crop * crop_yield.mean(axis=1, dtype=float) - self.input * np.mean(
            np.asarray(rates)
        )


def with_allowance(gain: np.ndarray) -> np.ndarray:
    """Widen independent draws of a gain, on the first axis, and leave their mean as it is."""
    scores = special.ndtri((np.arange(len(gain)) + 0.5) / len(gain))
    return gain + np.multiply.outer(scores, ALLOWANCE * gain.mean(axis=0))


def interval(draws: np.ndarray) -> pd.Series:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return pd.Series({"mean": draws.mean(), "lower": lower, "upper": upper})
