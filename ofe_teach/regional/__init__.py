"""Yields by region and year: Popoff's (2014) models, with imputation, validation and forecasts.

Lesson 11 teaches them. Make a ``panel``, choose a ``Model``, and pass both to ``fit``,
``cross_validate`` or ``forecast``; ``score`` judges the last two. Read ``regional.model`` first: it
states the models and their priors.
"""

from ofe_teach.regional._fit import Fit, fit
from ofe_teach.regional._held_out import cross_validate, forecast, score
from ofe_teach.regional._impute import impute
from ofe_teach.regional._panel import MapWarning, Panel, panel
from ofe_teach.regional.model import Model, pymc_model

__all__ = [
    "Fit",
    "MapWarning",
    "Model",
    "Panel",
    "cross_validate",
    "fit",
    "forecast",
    "impute",
    "panel",
    "pymc_model",
    "score",
]
