"""Geographically weighted regression: a weighted quadratic in the rate around every cell."""

from ofe_teach.gwr._fit import Fit, fit

__all__ = ["Fit", "fit"]
