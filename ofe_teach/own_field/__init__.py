"""From a farmer's own trial to advice: a verdict, a plan, a report, and the next trial.

Lesson 16 teaches it. ``advise`` fits a model, checks it and decides, and ``next_trial`` follows on.
``compare`` is for named treatments, which have no rate. ``own_field.model`` states the model of
``fit``, and ``docs/own-field.md`` the checks and their thresholds.
"""

from ofe_teach.own_field._advice import Advice, advise
from ofe_teach.own_field._compare import compare
from ofe_teach.own_field._fit import Fit, fit
from ofe_teach.own_field._next_trial import next_trial
from ofe_teach.own_field.model import pymc_model

__all__ = ["Advice", "Fit", "advise", "compare", "fit", "next_trial", "pymc_model"]
