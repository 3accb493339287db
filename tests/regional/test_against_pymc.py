import runpy
from pathlib import Path

import pytest

from ofe_teach import regional, sampling


@pytest.mark.slow
def test_the_full_model_agrees_with_nuts(panel):
    benchmark = runpy.run_path(Path(__file__).parents[1] / "benchmarks" / "regional.py")
    fit = regional.fit(panel, regional.Model("interaction", linear=["rain", "heat"]))
    idata = sampling.sample(
        benchmark["pymc_model"](fit), draws=4000, target_accept=0.95, warn=False
    )
    assert sampling.convergence(idata).converged
    # How the residual splits into interaction and noise is beyond a Gaussian approximation.
    table = benchmark["agreement"](fit, idata).drop("interaction")
    assert table["gap"].max() < 0.1
    assert table["least ratio"].min() > 0.9 and table["most ratio"].max() < 1.1
    total, ours = idata["posterior"]["total"], fit.summary().loc["SD of noise and interaction"]
    assert ours["mean"] == pytest.approx(float(total.mean()), abs=0.5 * float(total.std()))
    assert ours["sd"] == pytest.approx(float(total.std()), rel=0.25)
