"""`plateau.fit` as a user meets it."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest

from ofe_teach import (
    covariance,
    datasets,
    diagnostics,
    fields,
    plateau,
    prescription,
    simulate,
    validation,
)
from ofe_teach.sampling import ConvergenceWarning

# The exponential has kernels of its own to compile.
KINDS = ["car", "sar", pytest.param("exponential", marks=pytest.mark.slow)]
BRIEFLY = {"draws": 20, "tune": 10, "thin": 2, "warn": False}


def plateau_trial(rows=12, cols=10):
    trial = simulate.svc_trial(rows, cols, layout="chequerboard", rates=(20, 100, 180, 60, 140))
    cells, rng = trial.data, np.random.default_rng(2)
    u, v = 4 * covariance.draw(covariance.exponential(cells[["x", "y"]], 60), size=2)
    cells = cells.assign(intercept=50 + u, plateau=75 + v)
    mean = np.minimum(cells["intercept"] + 0.25 * cells["rate"], cells["plateau"])
    cells["crop_yield"] = mean + 1.5 * rng.normal(size=len(cells))
    return replace(trial, data=cells.sample(frac=1, random_state=1))


def edited(trial, **columns):
    return replace(trial, data=trial.data.assign(**columns))


@pytest.fixture(scope="module")
def trial():
    return plateau_trial()


@pytest.fixture(scope="module", params=KINDS)
def fit(request, trial):
    training = validation.hold_out(trial, validation.folds(trial) == 0)
    return plateau.fit(training, request.param, draws=400, thin=4, extend=False, warn=False)


def test_recovers_a_simulated_truth(fit, trial):
    b = fit.summary().loc["b"]
    assert abs(b["mean"] - 0.25) < 3 * b["sd"] < 0.08
    for name in ("intercept", "plateau"):
        draws, truth = fit.idata["posterior"][name], trial.data[name].to_numpy()
        lower, upper = draws.quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
        assert ((lower < truth) & (truth < upper)).mean() > 0.85
        assert np.corrcoef(draws.mean(("chain", "draw")), truth)[0, 1] > 0.6


def test_expected_yield_is_the_lower_of_line_and_plateau(fit, trial):
    posterior, rates = fit.idata["posterior"], [0, 60, 500]
    result = fit.expected_yield(rates)
    assert result.dims == ("chain", "draw", "cell", "rate") and result.dtype == np.float32
    for rate in rates:
        plain = np.minimum(posterior["intercept"] + posterior["b"] * rate, posterior["plateau"])
        np.testing.assert_allclose(result.sel(rate=rate), plain, rtol=1e-6)
    there = (trial.data["rate"] == 60).to_numpy()
    assert fit.fitted().dims == ("chain", "draw", "cell")
    np.testing.assert_allclose(fit.fitted()[..., there], fit.expected_yield(60, there)[..., 0])
    np.testing.assert_array_equal(fit.expected_yield(rates, [7, 2]), result[:, :, [7, 2]])


def test_serves_a_prescription(fit, trial):
    with pytest.warns(ConvergenceWarning, match="not converged"):
        stopped = replace(fit, convergence=replace(fit.convergence, r_hat=1.2))
        plan = prescription.optimal_rates(stopped, crop_price=6.85, input_price=0.4348)
    join = (trial.data["plateau"] - trial.data["intercept"]) / 0.25
    assert (plan["rate"] - join).abs().mean() < 20
    assert join.between(plan["rate_lower"], plan["rate_upper"]).mean() > 0.85


def test_serves_validation_and_arviz(fit, trial):
    scores = validation.score(fit, trial)
    errors = scores["crop_yield"] - scores["predicted"]
    assert len(scores) == 24 and (errors**2).mean() < scores["crop_yield"].var() / 2
    assert np.isfinite(scores["log_density"]).all()
    tree = diagnostics.for_arviz(fit)
    assert tree["log_likelihood"]["crop_yield"].shape == (4, 400, 96)
    assert set(fit.summary().index) < set(tree["posterior"].data_vars)
    assert fit.summary()["r_hat"].max() == pytest.approx(fit.convergence.r_hat)
    assert az.rhat(tree, var_names=["b"])["b"] < 1.05


def test_units_do_not_matter(trial):
    other = edited(trial, crop_yield=8 * trial.data["crop_yield"], rate=trial.data["rate"] / 4)
    first, second = (plateau.fit(each, **BRIEFLY).summary()["mean"] for each in (trial, other))
    np.testing.assert_allclose(second / first, [8, 32, 8, 8, 8, 8, 1, 1, 1])


def test_the_seed_decides_the_draws(trial):
    a, b, c = (plateau.fit(trial, "sar", "normal", seed, **BRIEFLY) for seed in (1, 1, 2))
    assert a.summary().equals(b.summary()) and not a.summary().equals(c.summary())
    assert "nu" not in a.summary().index and "SAR fields and normal errors" in repr(a)


def test_a_short_run_says_so(trial):
    with pytest.warns(ConvergenceWarning, match="NOT CONVERGED.*thin=8"):
        assert not plateau.fit(trial, **BRIEFLY | {"warn": True}).converged


def test_a_run_that_is_short_of_draws_goes_on():
    small = plateau_trial(6, 5)
    stopped = plateau.fit(small, draws=250, thin=1, extend=False, warn=False)
    longer = plateau.fit(small, draws=250, thin=1, warn=False)
    assert not stopped.converged and stopped.idata.attrs["times_as_long"] == 1
    assert longer.idata.attrs["times_as_long"] > 1
    assert longer.convergence.ess > 1.5 * stopped.convergence.ess
    assert longer.fitted().shape == stopped.fitted().shape


@pytest.mark.parametrize(("priors", "alike"), [("tied", True), ("separate", False)])
def test_only_tied_fields_share_their_sd_and_rho(trial, priors, alike):
    result = plateau.fit(trial, priors=priors, **BRIEFLY)
    posterior = result.idata["posterior"]
    assert np.array_equal(posterior["sigma_a"], posterior["sigma_p"]) == alike
    assert np.array_equal(posterior["rho_a"], posterior["rho_p"]) == alike
    assert f"{priors} priors" in repr(result)


@pytest.mark.parametrize("kind", KINDS)
def test_gaps_and_two_pieces(trial, kind):
    cells = trial.data.query("col != 4 and not (row == 5 and col == 7)")
    filled = fields.fill_gaps(replace(trial, data=cells))  # The new cell has no yield and no rate.
    result = plateau.fit(filled, kind, **BRIEFLY)
    assert np.isfinite(result.expected_yield(100)).all()
    assert np.isfinite(result.fitted()).all(("chain", "draw")).sum() == len(cells)
    assert 55 < result.expected_yield(100)[:, :, -1].mean() < 90


@pytest.mark.slow
def test_an_island_needs_the_exponential(trial):
    island = replace(trial, data=trial.data.query("row + col != 1"))
    for kind in ("car", "sar"):
        with pytest.raises(ValueError, match="no neighbour.*exponential"):
            plateau.fit(island, kind)
    assert np.isfinite(plateau.fit(island, "exponential", **BRIEFLY).fitted()).all()


@pytest.mark.slow
def test_only_the_exponential_does_without_a_lattice(trial):
    loose = replace(trial, data=trial.data.drop(columns=["row", "col"]))
    with pytest.raises(ValueError, match="not on a lattice"):
        plateau.fit(loose)
    assert np.isfinite(plateau.fit(loose, "exponential", **BRIEFLY).fitted()).all()


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        (lambda t: t.data, {}, "Pass a Trial"),
        (lambda t: t, {"covariance": "CAR"}, "covariance must be"),
        (lambda t: t, {"errors": "t"}, "errors must be"),
        (lambda t: t, {"priors": "paper"}, "priors must be"),
        (lambda t: t, {"thin": 0}, "thin must be"),
        (lambda t: t, {"chains": 1}, "chains must be"),
        (lambda t: t, {"draws": 10**6}, "fewer draws"),
        (lambda t: edited(t, crop_yield=np.nan), {}, "missing"),
        (lambda t: edited(t, crop_yield=60), {}, "Every yield is 60"),
        (lambda t: edited(t, rate=t.data["rate"].clip(0, 60)), {}, "only at 20 and 60"),
        (lambda t: edited(t, x=0), {"covariance": "exponential"}, "same x and y"),
        (lambda t: simulate.svc_trial(60, 18), {"covariance": "exponential"}, "limit.*1,000"),
        (lambda t: simulate.svc_trial(120, 18), {}, "limit.*2,000"),
    ],
)
def test_refuses(trial, change, settings, cause):
    with pytest.raises(ValueError, match=cause):
        plateau.fit(change(trial), **settings)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(([],), "rates"), ((np.nan,), "rates"), ((0, [120]), "0 to 119"), ((range(10**5),), "fewer")],
)
def test_expected_yield_refuses(trial, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        plateau.fit(trial, **BRIEFLY).expected_yield(*arguments)


def test_predicts_hidden_cells_of_las_rosas(real_data):
    window = datasets.las_rosas(1999).window(rows=range(35, 62))
    training = validation.hold_out(window, validation.folds(window) == 0)
    scores = validation.score(plateau.fit(training, draws=100, thin=2, warn=False), window)
    assert ((scores["crop_yield"] - scores["predicted"]) ** 2).mean() < scores[
        "crop_yield"
    ].var() / 2
