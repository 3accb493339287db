"""Linear mixed models with AR1 × AR1 residuals, fitted by REML.

Read ``model.py`` first: it writes the model and its likelihood out in plain NumPy. Lesson 02 sets
``reml`` beside Bambi, and beside ASReml.
"""

from ofe_teach.mixed import model
from ofe_teach.mixed._fit import Fit, reml

__all__ = ["Fit", "model", "reml"]
