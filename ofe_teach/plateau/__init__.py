"""A linear response up to a plateau, with intercept and plateau varying over the field (Poursina).

Lesson 08 builds the model. Read ``plateau.model`` first: it is the model. NUTS makes little headway
with it beyond a few dozen cells, so ``fit`` samples the same posterior with the Gibbs sampler that
``docs/methods/plateau.md`` explains.
"""

from ofe_teach.plateau._fit import Fit, fit
from ofe_teach.plateau.model import expected_minimum, pymc_model

__all__ = ["Fit", "expected_minimum", "fit", "pymc_model"]
