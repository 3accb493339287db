"""Treatment curves over depth, with a CAR field in each layer of soil (Donald et al.).

Lesson 09 builds the model, and writes out the paper's sampler. Read ``layered.model`` first: it is
the model. ``fit`` samples the same posterior much faster, with the Gibbs sampler that
``docs/methods/layered.md`` explains.
"""

from ofe_teach.layered._fit import Fit, fit
from ofe_teach.layered._simulate import Simulation, simulate
from ofe_teach.layered.model import Priors, pymc_model

__all__ = ["Fit", "Priors", "Simulation", "fit", "pymc_model", "simulate"]
