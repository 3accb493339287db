"""A quadratic response to the rate, with coefficients that vary over the field (Cao et al.).

Lesson 04 builds the model, 05 checks it, and 06 makes a plan from it. Read ``svc.model`` first: it
is the model. ``fit`` samples the same posterior much faster, by the routes that
``docs/methods/svc.md`` explains.
"""

from ofe_teach.svc._fit import Fit, fit
from ofe_teach.svc.model import Priors, make_priors, pymc_model

__all__ = ["Fit", "Priors", "fit", "make_priors", "pymc_model"]
