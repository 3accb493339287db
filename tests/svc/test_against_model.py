"""Each fast route against NUTS on the plain PyMC model, on a small field."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest

from ofe_teach import sampling, simulate, svc


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "spatial", "errors", "priors"),
    [
        ("strips", True, "student", "scaled"),
        ("chequerboard", True, "normal", "paper"),
        ("strips", False, "student", "paper"),
    ],
)
@pytest.mark.filterwarnings("ignore::ofe_teach.sampling.ConvergenceWarning")
def test_same_posterior(layout, spatial, errors, priors):
    # Noisy yields, and priors that keep σe from zero: only there is the plain model a sound
    # reference. test_densities.py covers the rest exactly.
    trial = simulate.svc_trial(
        8, 6, layout=layout, b=(80, 0.02, -1e-4), sigma_u=(1, 0.01, 5e-5), sigma_e=3, missing=0.1
    )
    trial = replace(trial, data=trial.data.drop([0, 20]).sample(frac=1, random_state=1))
    narrow = [0.7, 0.004, 2e-5] if priors == "paper" else [0.7, 0.4, 0.4]
    priors = replace(svc.make_priors(trial, priors), sigma_u=narrow, sigma_e=4)
    model = {"spatial": spatial, "errors": errors, "priors": priors}
    fast = svc.fit(trial, **model, draws=1000).idata
    plain = sampling.sample(svc.pymc_model(trial, **model), draws=1000)
    assert sampling.convergence(plain, list(fast["posterior"].data_vars)).r_hat < 1.03

    for name in fast["posterior"].data_vars:
        ours, theirs = (idata["posterior"][name].astype(float) for idata in (fast, plain))
        for share in (0.1, 0.5, 0.9):
            # Below each of the reference's quantiles should lie the same share of our draws.
            cut = theirs.quantile(share, ("chain", "draw")).drop_vars("quantile")
            ess = [az.ess((draws < cut).astype(float), method="mean") for draws in (ours, theirs)]
            error = np.sqrt(share * (1 - share) * (1 / ess[0] + 1 / ess[1]))
            assert error.max() < 0.04, f"{name}: too few effective draws to compare"
            assert (abs((ours < cut).mean(("chain", "draw")) - share) < 4.5 * error).all(), name
