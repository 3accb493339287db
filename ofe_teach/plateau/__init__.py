"""A linear response up to a plateau, with intercept and plateau varying over the field (Poursina).

Read ``model.py`` first: it is the model. NUTS makes little headway with it beyond a few dozen
cells, so ``fit`` samples the same posterior with the Gibbs sampler in ``_engine/gibbs.py``.
"""

from ofe_teach.plateau._fit import Fit, fit
from ofe_teach.plateau.model import expected_minimum, pymc_model

__all__ = ["Fit", "expected_minimum", "fit", "pymc_model"]
