"""Run each compiled routine once on a toy problem, so that a reader does not wait for it."""

import warnings

import bambi
import matplotlib.pyplot as plt
import numpy as np

from ofe_teach import covariance, design, laplace, layered, plateau, plots, sampling, simulate, svc
from ofe_teach.design import seasons

# Chains this short do not converge, and need not.
warnings.simplefilter("ignore", sampling.ConvergenceWarning)
short = {"draws": 20, "tune": 20, "chains": 2}

strips = simulate.svc_trial(12, 12)
svc.fit(simulate.svc_trial(12, 12, sigma_e=0.02), **short)  # Small noise has a step of its own.
svc.fit(strips, spatial=False, **short)

for kind in ("car", "exponential"):
    plateau.fit(strips, kind, thin=1, **short)
layered.fit(layered.simulate().data, knots=[140], **short)

neighbours = covariance.lattice_neighbours(*strips.positions)
laplace.fit(strips.data["crop_yield"], {"cell": laplace.besag(strips.data.index, neighbours)})

correlation = covariance.exponential(design.rectangle(4, 4).data[["x", "y"]], 3)
design.optimise(np.repeat([20, 50, 100, 150], 4), [correlation] * 3)
seasons.study([seasons.Design((50, 100), (2, 2))], seasons.draw_farms(2))

# PyMC caches its pieces one by one, so these two speed up every lesson's own models.
sampling.sample(bambi.Model("crop_yield ~ rate + (1|col)", strips.data), **short)
sampling.sample(svc.pymc_model(strips), **short)

plots.use_style()
plots.field_map(strips)
plt.gcf().canvas.draw()  # builds the font cache
