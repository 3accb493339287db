"""The same model and priors, by the Laplace engine and by NUTS."""

import runpy
from pathlib import Path

import pytest

from ofe_teach import sampling

BENCHMARK = Path(__file__).parents[1] / "benchmarks" / "laplace_accuracy.py"


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["normal", "poisson"])
def test_means_within_a_tenth_of_an_sd_and_sds_within_a_tenth(likelihood):
    study = runpy.run_path(str(BENCHMARK))
    table = study["simulate"](likelihood, seed=1)
    idata = study["nuts"](table, likelihood, draws=2500)
    assert sampling.convergence(idata).converged
    for integration in "grid", "ccd":
        fit = study["approximate"](table, likelihood, integration)
        errors = study["errors"](fit, idata)
        assert fit.converged and errors["mean"] < 0.1 and errors["sd"] < 0.1, (integration, errors)
