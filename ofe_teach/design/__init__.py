"""Where to put the rates of the next trial: score a layout, search for a good one, and map it.

Lesson 13 teaches it for a quadratic, and lesson 14 for a plateau. A layout is one rate for each
plot, in the order of the rows of the covariance matrices. Read ``design.model`` first: it states
what makes one layout better than another. ``design.seasons`` asks whether a trial pays.
"""

from ofe_teach.design._classic import chequerboard, latin_squares, randomised, strips
from ofe_teach.design._ground import merge_cells, rectangle, write
from ofe_teach.design._information import efficiency, information, log_det
from ofe_teach.design._maximin import maximin
from ofe_teach.design._search import Layout, optimise

__all__ = [
    "Layout",
    "chequerboard",
    "efficiency",
    "information",
    "latin_squares",
    "log_det",
    "maximin",
    "merge_cells",
    "optimise",
    "randomised",
    "rectangle",
    "strips",
    "write",
]
