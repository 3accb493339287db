"""Helpers for the ofe-teach course on the Bayesian analysis of on-farm experiments.

Import what a lesson needs, as in ``from ofe_teach import check, datasets, svc``. Data goes one way:
from a file to a ``fields.Trial``, to a fit, to a prescription, and back to a file. Each module
loads on first use. ``docs/reference.md`` has what they all share.

Get data::

    datasets      The course's real data sets, each with a simulated stand-in
    fields        The Trial, and the way to one from a combine's files
    simulate      Trials whose truth is known
    published     The papers' tables, to set beside ours

Fit a model::

    svc           A quadratic response that varies over the field
    plateau       A response that rises to a ceiling
    gwr           Local regression, with no posterior
    mixed         Mixed models by REML
    layered       Soil water at several depths
    regional      Counties' yields over the years

Judge it, and decide::

    diagnostics   A fit, made ready for ArviZ's checks
    validation    Hide yields, and score their prediction
    prescription  Rates, what they are worth, and a file for the spreader
    design        The layout of the next trial, and whether it pays
    own_field     From your own trial to a verdict, a report and the next trial

Build your own::

    sampling      NUTS, and the verdict on convergence
    laplace       A posterior without sampling
    covariance    Neighbours; CAR, SAR and exponential fields
    kronecker     Large covariance matrices that are never built

In a notebook::

    plots         Maps of a field
    course        The checks of exercises, and of the set-up
"""

import importlib
import pkgutil
from types import ModuleType

from ofe_teach import _environment
from ofe_teach.course import check

__all__ = ["check"]

_environment.move_caches()

_MODULES = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]


def __getattr__(name: str) -> ModuleType:
    # Importing them all at once would take seconds.
    if name not in _MODULES:
        raise AttributeError(f"ofe_teach has no {name!r}. help(ofe_teach) lists what it has.")
    return importlib.import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})
