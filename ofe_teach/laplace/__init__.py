"""Latent Gaussian models by the integrated nested Laplace approximation.

Lesson 10 derives it, and lesson 11 builds on it. The method is that of Rue, Martino and Chopin
(2009), as set out in chapter 3 of Popoff (2014). Read ``laplace.model`` first: it states the model
and its priors, and writes them in PyMC. ``docs/methods/laplace.md`` says where it is poor.
"""

from ofe_teach.laplace._effects import Effect, besag, bym, fixed, independent, rw1
from ofe_teach.laplace._fit import ApproximationWarning, Fit, fit
from ofe_teach.laplace.model import pymc_model, pymc_term

__all__ = ["ApproximationWarning", "Effect", "Fit", "fit", "pymc_model", "pymc_term"]
__all__ += ["besag", "bym", "fixed", "independent", "rw1"]
