import arviz as az
import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytest

from ofe_teach import sampling


def run(change=lambda draws: draws, divergences=0):
    draws = change(np.random.default_rng(1).normal(size=(4, 500, 2)))
    diverging = np.arange(2000).reshape(4, 500) < divergences
    return az.from_dict({"posterior": {"a": draws}, "sample_stats": {"diverging": diverging}})


def one_chain_apart(draws):
    draws[0, :, 1] += 1
    return draws


def one_stuck(draws):
    draws[..., 1] = np.nan
    return draws


@pytest.mark.parametrize("fault", [one_chain_apart, one_stuck, lambda draws: draws[:, :50]])
def test_one_bad_component_fails_the_run(fault):
    assert sampling.convergence(run()).converged
    assert not sampling.convergence(run(fault)).converged


def test_divergences_are_part_of_the_verdict():
    assert repr(sampling.convergence(run())).startswith("Converged:")
    verdict = repr(sampling.convergence(run(divergences=3)))
    assert "Converged" not in verdict and "DIVERGENCES" in verdict and "3 divergences" in verdict


def test_a_constant_is_left_out_but_is_no_proof():
    def one_constant(draws):
        draws[..., 1] = 1 + 1e-16 * draws[..., 1]
        return draws

    assert sampling.convergence(run(one_constant)).converged
    assert not sampling.convergence(run(lambda draws: one_chain_apart(draws) * [0, 1])).converged
    assert not sampling.convergence(run(np.ones_like)).converged


@pytest.mark.slow
def test_sample_gives_notice_of_divergences():
    with pm.Model() as funnel:
        pm.Normal("u", 0, pm.LogNormal("sigma", 0, 5), shape=5)
    with pytest.warns(sampling.ConvergenceWarning, match="divergence.*target_accept"):
        sampling.sample(funnel, target_accept=0.5)


@pytest.fixture
def line():
    rate = np.linspace(50, 150, 40)
    noise = np.random.default_rng(1).normal(size=40)
    return pd.DataFrame({"rate": rate, "y": 60 + 0.1 * rate + noise})


@pytest.mark.slow
@pytest.mark.parametrize(("inner", "centred"), [(False, True), (True, True), (True, False)])
def test_a_bambi_model_gets_the_intercept_of_least_squares(line, inner, centred):
    model = bambi.Model("y ~ rate", line, center_predictors=centred)
    if inner:
        model.build()
    idata = sampling.sample(model.backend.model if inner else model, warn=False)
    slope, intercept = np.polyfit(line["rate"], line["y"], 1)
    assert float(idata["posterior"]["Intercept"].mean()) == pytest.approx(intercept, abs=0.2)
    predicted = model.predict(idata, data=pd.DataFrame({"rate": [0, 100]}), inplace=False)
    mean = predicted["posterior"]["mu"].mean(("chain", "draw"))
    np.testing.assert_allclose(mean, [intercept, intercept + 100 * slope], atol=0.2)


@pytest.mark.slow
def test_a_model_parted_from_bambi_gets_a_notice(line):
    model = bambi.Model("y ~ rate", line)
    model.build()
    with pytest.warns(UserWarning, match="centred predictors"):
        sampling.sample(model.backend.model.copy(), warn=False)


def test_small_steps_are_not_advised_twice():
    with pm.Model() as cliff:
        x = pm.Normal("x")
        pm.Potential("edge", pm.math.switch(x < 1, 0, -np.inf))
    with pytest.warns(sampling.ConvergenceWarning, match="already small") as notices:
        sampling.sample(cliff, target_accept=0.99, draws=200, tune=100, chains=2)
    assert not any("try target_accept" in str(notice.message) for notice in notices)
