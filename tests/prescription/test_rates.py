import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ofe_teach import fields, gwr, laplace, mixed, plateau, prescription, sampling, simulate, svc

PRICES = 6.85, 0.4348
CELLS = 135
RATE = st.floats(0, 200)
RATES = RATE | st.integers(0, 999).map(
    lambda seed: np.random.default_rng(seed).uniform(0, 200, CELLS)
)


@pytest.fixture(scope="module")
def fit():
    return svc.fit(simulate.svc_trial(15, 9, missing=0.1), errors="normal")


@pytest.fixture(scope="module")
def plateau_fit(fit):
    """Made-up draws, whose joins lie inside the tested range."""
    rng, dims = np.random.default_rng(1), ("chain", "draw", "cell")
    posterior = xr.Dataset(
        {
            "intercept": (dims, rng.normal(60, 3, (2, 30, CELLS)).astype(np.float32)),
            "plateau": (dims, rng.normal(85, 3, (2, 30, CELLS)).astype(np.float32)),
            "b": (dims[:2], rng.normal(0.25, 0.02, (2, 30))),
        },
        {"chain": [0, 1], "draw": range(30), "cell": range(CELLS)},
    )
    idata = xr.DataTree.from_dict({"posterior": posterior})
    return plateau.Fit(fit.trial, idata, "car", "normal", fit.convergence)


@pytest.fixture(scope="module")
def local(fit):
    data = fit.trial.data.eval("x = x + 420800").eval("y = y + 6342800")
    return gwr.fit(replace(fit.trial, data=data, crs="EPSG:32720"), 30)


def plain_profit(fit, rates):
    """Draws of the field's mean profit, from the parameters, one cell at a time."""
    posterior = {name: v.to_numpy().astype(float) for name, v in fit.idata["posterior"].items()}
    profits = []
    for cell, rate in enumerate(np.broadcast_to(rates, CELLS)):
        if "beta" in posterior:
            crop_yield = posterior["beta"][:, :, cell] @ [1, rate, rate**2]
        else:
            line = posterior["intercept"][..., cell] + posterior["b"] * rate
            crop_yield = np.minimum(line, posterior["plateau"][..., cell])
        profits.append(PRICES[0] * crop_yield - PRICES[1] * rate)
    return np.mean(profits, axis=0)


def certain(fit, beta):
    """The same fit, with two draws that both give every cell these coefficients."""
    idata = fit.idata.isel(chain=[0], draw=[0, 1]).copy(deep=True)
    idata["posterior"]["beta"].values[:] = beta
    return replace(fit, idata=idata)


def test_plan_equals_a_plain_loop_over_cells(fit):
    plan, rates = prescription.optimal_rates(fit, 6.85, 0.4348), np.linspace(0, 200, 101)
    assert plan[["x", "y", "row", "col"]].equals(fit.trial.data[["x", "y", "row", "col"]])
    assert plan.notna().all().all() and plan.attrs["simulated"]
    beta = fit.idata["posterior"]["beta"].to_numpy().astype(float)
    for cell in range(0, len(plan), 2):
        b0, b1, b2 = beta[:, :, cell].reshape(-1, 3).T[..., None]
        profit = 6.85 * (b0 + b1 * rates + b2 * rates**2) - 0.4348 * rates
        best, row = profit.mean(axis=0).max(), plan.iloc[cell]
        assert profit.mean(axis=0)[rates == row["rate"]] == pytest.approx(best, abs=1e-3)
        assert row["expected_profit"] == pytest.approx(best, abs=1e-3)
        assert row["regret"] == pytest.approx(profit.max(axis=1).mean() - best, abs=1e-3)
        interval = np.quantile(rates[profit.argmax(axis=1)], [0.025, 0.975])
        assert_allclose(row[["rate_lower", "rate_upper"]], interval, atol=2)


@pytest.mark.slow
@given(st.floats(-0.1, 0.8), st.floats(-0.003, -0.0003), st.floats(0.01, 2))
def test_a_known_concave_curve_gives_the_textbook_rate(fit, b1, b2, input_price):
    plan = prescription.optimal_rates(certain(fit, [60, b1, b2]), 5, input_price)
    assert_allclose(plan["rate"], np.clip((input_price / 5 - b1) / (2 * b2), 0, 200), atol=1.05)
    assert (plan["regret"] == 0).all()


@pytest.mark.parametrize(("b1", "end"), [(-0.15, 0), (-0.05, 200)])
def test_a_convex_curve_gives_the_better_end_and_not_its_minimum(fit, b1, end):
    assert (prescription.optimal_rates(certain(fit, [60, b1, 0.001]), 5, 0.5)["rate"] == end).all()


def test_own_rates_are_used_if_they_were_tested(fit):
    assert set(prescription.optimal_rates(fit, 5, 0.5, rates=[50, 150])["rate"]) <= {50, 150}
    with pytest.raises(ValueError, match="from 0 to 200"):
        prescription.optimal_rates(fit, 5, 0.5, rates=[100, 250])


@pytest.mark.parametrize("price", [0, -1, np.nan, np.inf, "6.85", None])
def test_bad_prices_are_named(fit, price):
    with pytest.raises(ValueError, match="crop_price must be a positive"):
        prescription.optimal_rates(fit, price, 1)
    with pytest.raises(ValueError, match="input_price must be a positive"):
        prescription.optimal_rates(fit, 1, price)
    with pytest.raises(ValueError, match="crop_price must be a positive"):
        prescription.best_uniform_rate(fit, price, 1)
    with pytest.raises(ValueError, match="input_price must be a positive"):
        prescription.advantage(fit, 0, 100, 1, price)


def test_an_unconverged_fit_is_flagged(fit):
    poor = replace(certain(fit, [60, 0.3, -0.001]), convergence=sampling.Convergence(1.5, 9, 0))
    with pytest.warns(sampling.ConvergenceWarning):
        prescription.optimal_rates(poor, 5, 0.5)
    with pytest.warns(sampling.ConvergenceWarning):
        prescription.best_uniform_rate(poor, 5, 0.5)
    with pytest.warns(sampling.ConvergenceWarning) as caught:
        prescription.advantage(poor, 0, 100, 5, 0.5)
    assert caught[0].filename == __file__  # Python shows a warning once for each line it blames.


@pytest.mark.parametrize("model", ["fit", "plateau_fit"])
def test_the_best_uniform_rate_equals_a_plain_search(request, model):
    fit, rates = request.getfixturevalue(model), np.linspace(0, 200, 101)
    best = prescription.best_uniform_rate(fit, *PRICES)
    assert type(best) is float and best in rates
    highest = max(plain_profit(fit, rate).mean() for rate in rates)
    assert plain_profit(fit, best).mean() == pytest.approx(highest, abs=1e-3)
    assert prescription.best_uniform_rate(fit, *PRICES, rates=[3, 7]) == 7
    with pytest.raises(ValueError, match="from 0 to 200"):
        prescription.best_uniform_rate(fit, *PRICES, rates=[100, 250])


@pytest.mark.parametrize("model", ["fit", "plateau_fit"])
def test_advantage_equals_a_plain_loop_over_cells(request, model):
    fit = request.getfixturevalue(model)
    plan, own = prescription.optimal_rates(fit, *PRICES), np.linspace(200, 0, CELLS)
    for rates, plain in [(plan, plan["rate"]), (own, own), (list(own), own), (0, 0), (200, 200)]:
        extra = prescription.advantage(fit, rates, 200, *PRICES)
        assert extra.dims == ("chain", "draw")
        assert_allclose(extra, plain_profit(fit, plain) - plain_profit(fit, 200), atol=1e-3)


@pytest.mark.slow
@given(RATES, RATES, RATES)
def test_advantages_reverse_and_add_up(plateau_fit, a, b, c):
    def over(rates, rival):
        return prescription.advantage(plateau_fit, rates, rival, *PRICES).to_numpy()

    assert (over(a, b) == -over(b, a)).all()
    assert_allclose(over(a, b) + over(b, c), over(a, c), atol=1e-6)


@pytest.mark.slow
@given(RATE, st.floats(0.01, 3))
def test_the_plan_beats_the_best_uniform_rate_which_beats_any_other(plateau_fit, other, price):
    options = {"rates": [other, 0, 50, 100, 150, 200]}
    best = prescription.best_uniform_rate(plateau_fit, 6.85, price, **options)
    plan = prescription.optimal_rates(plateau_fit, 6.85, price, **options)
    assert prescription.advantage(plateau_fit, best, other, 6.85, price).mean() >= -1e-4
    assert prescription.advantage(plateau_fit, plan, best, 6.85, price).mean() >= -1e-4


def test_advantage_never_holds_every_cell_at_every_rate(fit):
    tracemalloc.start()
    prescription.advantage(fit, np.linspace(0, 200, CELLS), 100, *PRICES)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # All of them would take 219 MB.


def test_rates_never_land_on_the_wrong_cells(plateau_fit):
    def over_none(rates):
        return prescription.advantage(plateau_fit, rates, 0, *PRICES)

    plan = prescription.optimal_rates(plateau_fit, *PRICES).assign(rate=np.arange(CELLS))
    shuffled = plan.sample(frac=1, random_state=1)
    for same in (shuffled, shuffled.reset_index(drop=True), plan["rate"], plan["rate"].to_xarray()):
        assert over_none(same).equals(over_none(plan))
    for labelled in (shuffled["rate"], shuffled["rate"].to_xarray(), plan.set_index("x")["rate"]):
        with pytest.raises(ValueError, match="wrong cells"):
            over_none(labelled)
    for other in (plan[1:], plan[:0], plan.eval("x = x + 5"), plan.iloc[[1, *range(1, CELLS)]]):
        with pytest.raises(ValueError, match="for other cells"):
            over_none(other)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (200.1, "from 0 to 200, not 200.1"),
        (np.linspace(-1, 100, CELLS), "from 0 to 200, not -1"),
        ([100], "each of the 135 cells"),
        (np.ones((CELLS, 1)), "got shape"),
        (np.nan, "a number in every cell"),
        (None, "a number in every cell"),
        ([np.inf] + [0] * (CELLS - 1), "a number in every cell"),
        (np.ma.masked_equal(np.arange(CELLS), 3), "a number in every cell"),
        ("100", "none of them"),
        (np.ones(CELLS, bool), "none of them"),
        ({"rate": 1}, "none of them"),
        (pd.DataFrame({"rate": np.ones(CELLS)}), "needs one column each"),
    ],
)
def test_unusable_rates_are_refused_by_name(plateau_fit, rates, message):
    for name, pair in {"rates": (rates, 0), "rival": (0, rates)}.items():
        with pytest.raises(ValueError, match=message) as refusal:
            prescription.advantage(plateau_fit, *pair, *PRICES)
        assert name in str(refusal.value)


def test_a_gwr_plan_follows_its_curves_and_claims_no_certainty(local):
    rates, plan = np.linspace(0, 200, 101), prescription.optimal_rates(local, *PRICES)
    curves = np.array([np.polyval(beta[::-1], rates) for beta in local.coefficients.to_numpy()])
    profit = PRICES[0] * curves - PRICES[1] * rates
    assert_allclose(plan["rate"], rates[profit.argmax(axis=1)])
    assert_allclose(plan["expected_profit"], profit.max(axis=1))
    assert plan[["rate_lower", "rate_upper", "regret"]].isna().all(axis=None)
    assert prescription.best_uniform_rate(local, *PRICES) == rates[profit.mean(axis=0).argmax()]


@pytest.mark.parametrize("suffix", [".gpkg", ".zip", ".geojson", ".csv"])
def test_a_gwr_plan_makes_a_file_with_blanks(local, tmp_path, suffix):
    plan = prescription.optimal_rates(local, *PRICES)
    path = prescription.write(plan, tmp_path / f"plan{suffix}")
    saved = pd.read_csv(path) if suffix == ".csv" else gpd.read_file(path)
    assert_allclose(saved["rate"], plan["rate"])
    assert saved[["rate_lower", "rate_upper", "regret"]].isna().all(axis=None)


def test_gwr_can_be_judged_but_cannot_judge(fit):
    local = gwr.fit(fit.trial, 30)
    plans = [prescription.optimal_rates(model, *PRICES) for model in (fit, local)]
    assert prescription.advantage(fit, *plans, *PRICES).mean() > 0
    with pytest.raises(ValueError, match="no posterior draws"):
        prescription.advantage(local, *plans, *PRICES)


def test_draws_are_known_by_their_dimension_and_not_by_converged(plateau_fit, local):
    bare = SimpleNamespace(trial=plateau_fit.trial, expected_yield=plateau_fit.expected_yield)
    assert prescription.optimal_rates(bare, *PRICES)["regret"].notna().all()
    point = SimpleNamespace(trial=local.trial, expected_yield=local.expected_yield, converged=True)
    assert prescription.optimal_rates(point, *PRICES)["regret"].isna().all()


def test_anything_else_is_told_what_is_taken(fit):
    blanks = [object.__new__(kind) for kind in (mixed.Fit, laplace.Fit)]
    for other in (*blanks, prescription.optimal_rates(fit, *PRICES), fit.idata, fit.trial, None):
        for decide in (prescription.optimal_rates, prescription.best_uniform_rate):
            with pytest.raises(ValueError, match=r"svc\.fit, plateau\.fit or gwr\.fit"):
                decide(other, *PRICES)
        with pytest.raises(ValueError, match=r"svc\.fit or plateau\.fit"):
            prescription.advantage(other, 0, 100, *PRICES)


@pytest.mark.parametrize("columns", [["x", "y"], ["x", "y", "row", "col"]])
def test_stray_rates_do_not_stretch_a_plan(columns):
    cells = simulate.svc_trial(30, 12, rates=[120, 140, 160, 190]).data
    cells.loc[[40, 170, 301], "rate"] = [310, 325, 340]
    rising = cells.assign(crop_yield=cells["rate"] / 5)[[*columns, "crop_yield", "rate"]]
    fit = gwr.fit(fields.Trial(rising), 60)
    with pytest.warns(UserWarning, match="3 stray cells, at 310 to 340"):
        assert (prescription.optimal_rates(fit, *PRICES)["rate"] == 190).all()
    assert prescription.best_uniform_rate(fit, *PRICES, rates=[150, 330]) == 330
