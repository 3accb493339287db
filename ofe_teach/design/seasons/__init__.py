"""Does experimenting pay? Simulated farms that experiment, learn and prescribe for several years.

Lesson 15 teaches it. ``draw_farms`` makes the farms, ``study`` tries each ``Design`` on them, and
``average`` sums up. To follow one farm, start from ``first_belief`` and ``update`` it each year.

The defaults are those of essay IV of Poursina's dissertation, with one simplification: the farmer
knows every variance, and has to learn the response line, the plateaus and each year's effects.
Money, yields and rates are all per plot. Read ``design.seasons.model`` first: it states the model.
"""

from ofe_teach.design.seasons._belief import Belief, first_belief, update
from ofe_teach.design.seasons._designs import Design, random_designs
from ofe_teach.design.seasons._farms import Farm, Farmer, Setting, draw_farms
from ofe_teach.design.seasons._study import Study, average, study
from ofe_teach.design.seasons.model import pymc_model

__all__ = [
    "Belief",
    "Design",
    "Farm",
    "Farmer",
    "Setting",
    "Study",
    "average",
    "draw_farms",
    "first_belief",
    "pymc_model",
    "random_designs",
    "study",
    "update",
]
