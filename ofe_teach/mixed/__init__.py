"""Linear mixed models with AR1 × AR1 residuals, fitted by REML. Lesson 02 derives the method."""

from ofe_teach.mixed._fit import Fit, reml

__all__ = ["Fit", "reml"]
