"""Yields by region and year: Popoff's (2014) models, with imputation, validation and forecasts.

Read ``model.py`` first: it states the models and their priors.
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
