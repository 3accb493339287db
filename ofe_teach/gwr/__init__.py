"""Geographically weighted regression: a weighted quadratic in the rate around every cell.

Read ``model.py`` first: it writes the regressions out in plain NumPy.
"""

from ofe_teach.gwr import model
from ofe_teach.gwr._fit import Fit, fit

__all__ = ["Fit", "fit", "model"]
