from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ofe_teach import datasets, published, sampling, simulate, svc
from ofe_teach.fields import Trial

SMALL = simulate.svc_trial(12, 9, missing=0.1)
short_run = pytest.mark.filterwarnings("ignore::ofe_teach.sampling.ConvergenceWarning")


def changed(trial=SMALL, **columns):
    return replace(trial, data=trial.data.assign(**columns))


@pytest.mark.slow
def test_model_4_reproduces_table_5(real_data):
    fit = svc.fit(datasets.las_rosas_paper_grid(), priors="paper")
    ours = fit.summary()
    table = published.compare("cao_table5", ours, simulated=False)
    assert len(ours) == 13 and (table["difference in SDs"].abs() < 0.2).all()
    assert (table["our sd"] / table["paper sd"]).between(0.85, 1.15).all()
    assert fit.converged and ours["r_hat"].max() <= 1.01 and ours["ess_bulk"].min() >= 400


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["strips", "chequerboard"])
def test_recovers_a_simulated_truth_with_gaps(layout):
    trial = simulate.svc_trial(40, 24, layout=layout, nu=5, missing=0.1)
    if layout == "chequerboard":
        trial = replace(trial, data=trial.data.query("row < 28 or col < 16"))
    fit = svc.fit(trial)
    assert fit.converged

    truth = {"b0": 60, "b1": 0.3, "b2": -0.001, "sigma_0": 8, "sigma_1": 0.04, "sigma_2": 1e-4}
    truth = pd.Series(truth | {"sigma_e": 2.5, "rho_r": 0.9, "rho_c": 0.8, "nu": 5})
    summary = fit.summary().loc[truth.index]
    assert ((summary["mean"] - truth).abs() < 3 * summary["sd"]).all()

    rates = np.array([0, 100, 200])
    true_yield = trial.data[["beta0", "beta1", "beta2"]].to_numpy() @ np.vander(rates)[:, ::-1].T
    draws = fit.expected_yield(rates)
    lower, upper = draws.quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
    covered = (lower < true_yield) & (true_yield < upper)
    assert 0.9 < covered.mean() < 0.99
    assert covered[trial.data["crop_yield"].isna()].mean() > 0.88
    error = draws.mean(("chain", "draw")).to_numpy() - true_yield
    assert (error.var(axis=0) < 0.5 * true_yield.var(axis=0)).all()


@pytest.mark.slow
@short_run
def test_other_units_and_another_order_give_the_same_answer():
    order = np.random.default_rng(1).permutation(len(SMALL.data))
    other = changed(crop_yield=SMALL.data.crop_yield / 1000, rate=6e4 + SMALL.data.rate * 150)
    other = replace(other, data=other.data.iloc[order].assign(row=lambda cells: cells.row + 500))
    first = svc.fit(SMALL).expected_yield([0, 150], order)
    second = svc.fit(other).expected_yield([6e4, 6e4 + 150**2]) * 1000
    mean, sd = first.mean(("chain", "draw")).values, first.std(("chain", "draw")).values
    assert (abs(second.mean(("chain", "draw")).values - mean) < 0.2 * sd).all()
    np.testing.assert_allclose(second.std(("chain", "draw")), sd, rtol=0.15)


@short_run
@pytest.mark.parametrize("spatial", [True, False])
def test_the_seed_fixes_every_draw(spatial):
    runs = [svc.fit(SMALL, spatial, seed=seed, draws=20, tune=50) for seed in (1, 1, 2)]
    first, again, other = (run.idata["posterior"]["beta"] for run in runs)
    assert first.equals(again) and not first.equals(other)
    assert not first[0].drop_vars("chain").equals(first[1].drop_vars("chain"))


@pytest.mark.slow
def test_a_run_that_is_short_of_draws_goes_on_and_says_so(capsys, monkeypatch):
    trial = simulate.svc_trial(20, 12, layout="chequerboard", sigma_e=0.02, missing=0.2)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert not svc.fit(trial, draws=200, extend=False, warn=False).converged
    assert "short of draws" not in capsys.readouterr().err
    fit = svc.fit(trial, draws=200, warn=False)
    assert fit.convergence.ess >= 400 and fit.idata["posterior"].sizes["draw"] == 200
    assert f"{fit.idata.attrs['times_as_long']} times the first run" in capsys.readouterr().err


def test_divergences_are_in_the_verdict():
    with pytest.warns(sampling.ConvergenceWarning, match="A divergence marks"):
        fit = svc.fit(SMALL, draws=100, target_accept=0.01)
    count = int(fit.idata["sample_stats"]["diverging"].sum())
    assert count > 1 and f"{count} divergences" in repr(fit)


def test_a_short_run_says_that_it_has_not_converged():
    with pytest.warns(sampling.ConvergenceWarning, match="NOT CONVERGED.*more draws"):
        fit = svc.fit(SMALL, draws=30, tune=50)
    assert not fit.converged and "NOT CONVERGED" in repr(fit) and "SIMULATED" in repr(fit)
    with pytest.raises(ValueError, match="fewer rates"):
        fit.expected_yield(np.arange(100_000))
    with pytest.raises(ValueError, match="positions from 0 to 107"):
        fit.expected_yield([0], cells=[108])


@pytest.mark.slow
@short_run
@pytest.mark.parametrize(
    "trial",
    [
        changed(crop_yield=SMALL.data.crop_yield.where(SMALL.data.col != 4)),
        replace(SMALL, data=SMALL.data.query("col not in [4, 5] and row != 3")),
        changed(row=SMALL.data.col, col=SMALL.data.row),
        changed(rate=SMALL.data.rate + np.linspace(0, 9, 108)),
        changed(rate=SMALL.data.rate.where(SMALL.data.crop_yield.notna())),
        SMALL.window(range(2), range(4)),
    ],
    ids=["empty strip", "four parcels", "strips across", "continuous", "unknown rates", "tiny"],
)
def test_awkward_lattices_predict_every_cell(trial):
    fit = svc.fit(trial, draws=100, tune=150, chains=2)
    draws = fit.expected_yield(80).to_numpy().reshape(-1, len(trial.data))
    error = draws.mean(axis=0) - trial.data.eval("beta0 + 80 * beta1 + 6400 * beta2").to_numpy()
    assert np.sqrt(np.mean((error / draws.std(axis=0)) ** 2)) < 2.5
    if len(trial.data) > 8:  # Eight cells can be honest about their error, but cannot be accurate.
        assert np.sqrt(np.mean(error**2)) < 6


def test_the_papers_priors_warn_about_other_units():
    with pytest.warns(UserWarning, match="priors='scaled'"):
        svc.make_priors(changed(crop_yield=SMALL.data.crop_yield * 100), "paper")


@pytest.mark.parametrize(
    ("trial", "options", "message"),
    [
        (changed(crop_yield=np.nan), {}, "Every crop_yield is missing"),
        (changed(crop_yield=5.0), {}, "Every yield is 5"),
        (changed(rate=SMALL.data.rate.clip(upper=40)), {}, "three or more.*0 and 40"),
        (changed(crop_yield=SMALL.data.crop_yield.where(SMALL.data.rate < 50)), {}, "three or"),
        (changed(row=SMALL.data.row * 1000), {}, "The limit is 30,000"),
        (SMALL.window(rows=range(1)), {}, "at least 2 rows"),
        (Trial(SMALL.data.drop(columns=["row", "col"])), {}, "not on a lattice"),
        (SMALL.data, {}, "Pass a Trial"),
        (SMALL, {"errors": "t"}, "'student' or 'normal'"),
        (SMALL, {"priors": "vague"}, "'scaled', 'paper'"),
        (SMALL, {"chains": 1}, "chains must be"),
        (SMALL, {"draws": 10**7}, "fewer draws"),
        (SMALL, {"seed": -1}, "seed must be"),
    ],
)
def test_bad_input_is_named(trial, options, message):
    with pytest.raises(ValueError, match=message):
        svc.fit(trial, **options)


@pytest.mark.slow
def test_a_slope_that_varies_more_than_the_level_seldom_diverges():
    # Poor ground responds more, so that at the middle rate all cells yield nearly the same.
    trial = simulate.svc_trial(30, 18)
    cells = trial.data
    poor = np.exp(-((cells["x"] - 150) ** 2 + (cells["y"] - 90) ** 2) / 7200)
    mean = 70 - 15 * poor + (0.22 + 0.14 * poor) * cells["rate"] - 0.001 * cells["rate"] ** 2
    trial = changed(trial, crop_yield=np.random.default_rng(1).normal(mean, 2.5))
    fit = svc.fit(trial, errors="normal", draws=500, warn=False)
    assert fit.converged and fit.convergence.divergences < 20
