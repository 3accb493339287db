"""A small trial with some yields hidden, fits to the rest, and their predictions written out."""

from functools import cache

import numpy as np
from scipy import stats

from ofe_teach import simulate, svc, validation

TRIAL = simulate.svc_trial(12, 9, nu=5, missing=0.1)
HIDDEN = validation.folds(TRIAL, 3) == 0


@cache
def fit_to_the_rest(errors):
    rest = validation.hold_out(TRIAL, HIDDEN)
    return svc.fit(rest, errors=errors, draws=100, tune=150, chains=2, warn=False)


def predictive(fit, cell):
    posterior, rate = fit.idata["posterior"], TRIAL.data["rate"][cell]
    mean = posterior["beta"].values[:, :, cell] @ [1, rate, rate**2]
    nu = posterior["nu"].values if fit.errors == "student" else np.inf
    return stats.t(nu, mean, posterior["sigma_e"].values)
