"""Linear mixed models with AR1 × AR1 residuals, fitted by REML.

Lesson 02 sets ``reml`` beside Bambi, and beside ASReml. Read ``mixed.model`` first: it writes the
model and its likelihood out in plain NumPy. ``docs/methods/mixed.md`` explains the search.
"""

from ofe_teach.mixed import model
from ofe_teach.mixed._fit import Fit, reml

__all__ = ["Fit", "model", "reml"]
