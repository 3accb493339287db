"""Geographically weighted regression: a weighted quadratic in the rate around every cell.

Lesson 12 derives it. Read ``gwr.model`` first: it writes the regressions out in plain NumPy.
``docs/methods/gwr.md`` explains the quicker route of ``fit``.
"""

from ofe_teach.gwr import model
from ofe_teach.gwr._fit import Fit, fit

__all__ = ["Fit", "fit", "model"]
