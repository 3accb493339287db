"""Treatment curves over depth, with a CAR field in each layer of soil (Donald et al.).

``_problem.py`` reads a table, ``_layers.py`` holds the linear algebra, and ``_gibbs.py`` samples.
Lesson 09 writes out the model in PyMC, and the paper's own sampler.
"""

from ofe_teach.layered._fit import Fit, fit
from ofe_teach.layered._simulate import Simulation, simulate
from ofe_teach.layered.model import Priors

__all__ = ["Fit", "Priors", "Simulation", "fit", "simulate"]
