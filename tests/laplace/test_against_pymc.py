"""The same model and priors, by the Laplace engine and by NUTS."""

import runpy
from pathlib import Path

import pytest

from ofe_teach import sampling

BENCHMARK = Path(__file__).parents[1] / "benchmarks" / "laplace_accuracy.py"


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["normal", "poisson"])
def test_means_and_sds_agree(likelihood):
    study = runpy.run_path(str(BENCHMARK))
    table = study["simulate"](likelihood, seed=1)
    idata = study["nuts"](table, likelihood, draws=5000)
    assert sampling.convergence(idata).converged
    # The composite design's own error reaches 0.1 here, and NUTS's Monte Carlo error adds to it.
    for integration, limit in {"grid": 0.1, "ccd": 0.15}.items():
        fit = study["approximate"](table, likelihood, integration)
        errors = study["errors"](fit, idata)
        assert fit.converged and max(errors["mean"], errors["sd"]) < limit, (integration, errors)
