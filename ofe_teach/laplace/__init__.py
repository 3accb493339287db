"""Latent Gaussian models by the integrated nested Laplace approximation. Lesson 10 derives it.

The method is that of Rue, Martino and Chopin (2009), as set out in chapter 3 of Popoff (2014).
``_effects`` holds the priors of the effects, and ``_fit`` what can be read from a result.
"""

from ofe_teach.laplace._effects import Effect, besag, bym, fixed, independent, rw1
from ofe_teach.laplace._fit import ApproximationWarning, Fit, fit

__all__ = ["ApproximationWarning", "Effect", "Fit", "fit"]
__all__ += ["besag", "bym", "fixed", "independent", "rw1"]
