"""Latent Gaussian models by the integrated nested Laplace approximation. Lesson 10 derives it.

The method is that of Rue, Martino and Chopin (2009), as set out in chapter 3 of Popoff (2014).
Read the files in this order: ``_effects`` (the priors), ``_model`` (Newton's method and the
density of the hyperparameters), ``_integration`` (mode, grid and composite design), ``_marginals``
and ``_result``. ``_gaussian`` and ``_cholesky`` hold the sparse algebra.
"""

from ofe_teach.laplace._effects import Effect, besag, bym, fixed, independent, rw1
from ofe_teach.laplace._fit import ApproximationWarning, fit
from ofe_teach.laplace._result import Fit

__all__ = ["ApproximationWarning", "Effect", "Fit", "fit"]
__all__ += ["besag", "bym", "fixed", "independent", "rw1"]
