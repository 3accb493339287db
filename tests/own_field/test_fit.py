"""The fit against the truth of a simulation, and against the PyMC model of model.py."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest

from ofe_teach import own_field, prescription, sampling, validation
from ofe_teach.fields import Trial
from ofe_teach.own_field._engine import solve as engine
from ofe_teach.own_field._site import Site
from tests.helpers import farms


def changed(trial, **columns):
    return replace(trial, data=trial.data.assign(**columns))


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["quadratic", "plateau"])
def test_the_data_choose_the_shape(shape):
    trial = farms.small_trial()
    rate = trial.data["rate"]
    if shape == "plateau":
        quadratic = 0.025 * rate - 1e-4 * rate**2
        plateau = -2 * (1 - np.minimum(rate / 110, 1)) ** 2
        trial = changed(trial, crop_yield=trial.data["crop_yield"] - quadratic + plateau)
    fit = own_field.fit(trial)
    assert fit.converged and fit.models["weight"][shape].sum() > 0.99
    curve = fit.expected_yield([0, 100, 200]).mean(["chain", "draw", "cell"])
    expected = [1.98, 0.02] if shape == "plateau" else [1.5, -0.5]
    np.testing.assert_allclose(np.diff(curve), expected, atol=0.06)


def test_holes_and_continuous_rates_are_fitted_and_blank_cells_predicted():
    cells = farms.small_trial().data
    rng = np.random.default_rng(2)
    rate = rng.uniform(0, 200, len(cells))
    truth = 8 + 0.025 * rate - 1e-4 * rate**2
    blank = rng.random(len(cells)) < 0.1
    noisy = np.where(blank, np.nan, truth + rng.normal(0, 0.1, len(cells)))
    pond = cells["row"].between(8, 13) & cells["col"].between(4, 8)
    fit = own_field.fit(Trial(cells.assign(rate=rate, crop_yield=noisy)[~pond]))
    error = fit.fitted().mean(["chain", "draw"]).to_numpy() - truth[~pond]
    assert abs(error[blank[~pond]]).max() < 0.1


def test_stray_rates_do_not_stretch_the_advice():
    trial = farms.small_trial(lambda x: 260 + 0 * x)
    rate = trial.data["rate"].copy()
    rate[[40, 170, 301]] = [310, 325, 340]
    with pytest.warns(UserWarning, match="Left out 3 stray cells, at 310 to 340"):
        fit = own_field.fit(changed(trial, rate=rate))
    assert prescription.optimal_rates(fit, 200, 1)["rate"].max() == 200


def test_one_whole_plot_at_a_high_rate_is_no_stray():
    trial = farms.small_trial()
    rate = trial.data["rate"].mask(trial.data.eval("col == 3 and row < 4"), 300)
    assert Site(changed(trial, rate=rate)).highest == 300


@pytest.mark.slow
def test_a_second_input_is_allowed_for():
    trial = farms.small_trial()
    cells = trial.data
    seeds = cells["rate"] / 100 + np.random.default_rng(3).normal(size=len(cells))
    both = changed(trial, seeds=seeds, crop_yield=cells["crop_yield"] + 0.5 * seeds)

    def response(given):
        return own_field.fit(given).summary().loc["mean response", "mean"]

    assert response(replace(both, covariates=("seeds",))) == pytest.approx(1, abs=0.07)
    assert response(both) > 1.7


def test_validation_scores_the_fit():
    trial = farms.small_trial()
    hidden = trial.data["col"] == 7
    fit = own_field.fit(changed(trial, crop_yield=trial.data["crop_yield"].mask(hidden)))
    scores = validation.score(fit, trial)
    assert len(scores) == 24 and (scores["crop_yield"] - scores["predicted"]).std() < 0.16


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cells: cells.head(18), "needs 20 cells"),
        (lambda cells: cells.assign(rate=cells["rate"] - 100), "cannot have been applied"),
    ],
)
def test_what_cannot_be_fitted_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        own_field.fit(Trial(change(farms.small_trial().data)))


def levelling_trial():
    trial = farms.small_trial(shape=(16, 10), noise=0.3)
    rate = trial.data["rate"]
    plateau = -2 * (1 - np.minimum(rate / (110 + 4 * trial.data["row"]), 1)) ** 2
    quadratic = 0.025 * rate - 1e-4 * rate**2
    return changed(trial, crop_yield=trial.data["crop_yield"] - quadratic + plateau)


def in_yields(solution):
    fitted, a, b = next(solution.draws([4000], np.random.default_rng(1)))
    site, curve = solution.site, solution.form.curve
    response = curve(site.highest, a, b) - curve(site.lowest, a, b)
    return {"fitted": site.centre + site.spread * fitted, "response": site.spread * response}


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "varies"), [("quadratic", True), ("plateau", True)])
def test_the_engine_finds_the_mode_of_the_model(shape, varies, monkeypatch):
    import pymc as pm

    trial = levelling_trial()
    monkeypatch.setattr(engine, "_CORRECTIONS", 0)  # They move the fit off the peak on purpose.
    solution = engine.solve(Site(trial), shape, varies)
    held = {"noise" if k == "noise" else f"SD of {k}": sd for k, sd in solution.sds.items()}
    with pm.do(own_field.pymc_model(trial, shape, varies), held):
        mode = pm.find_MAP(progressbar=False, jitter=False, return_inferencedata=False)
    for name, draws in in_yields(solution).items():
        assert abs((draws.mean(axis=0) - mode[name]) / draws.std(axis=0)).max() < 0.15


@pytest.mark.slow
def test_the_engine_agrees_with_nuts_on_the_model():
    """The engine holds the SDs at their mode, so it does not agree exactly."""
    trial = levelling_trial()
    model = own_field.pymc_model(trial, "plateau", varies=True)
    idata = sampling.sample(model, draws=600, tune=400, chains=2, warn=False)
    assert az.rhat(idata, var_names=["fitted", "response"]).to_dataset().to_dataarray().max() < 1.05

    solution = engine.solve(Site(trial), "plateau", varies=True)
    for name, draws in in_yields(solution).items():
        theirs = idata["posterior"][name].to_numpy().reshape(-1, draws.shape[1])
        gap = (draws.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)
        assert np.sqrt(np.mean(gap**2)) < 0.25
        assert 0.85 < np.mean(draws.std(axis=0) / theirs.std(axis=0)) < 1.15
