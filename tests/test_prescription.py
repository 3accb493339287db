from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ofe_teach import gwr, prescription, sampling, simulate, svc


@pytest.fixture(scope="module")
def fit():
    return svc.fit(simulate.svc_trial(15, 9, missing=0.1), errors="normal")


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


def test_an_unconverged_fit_is_flagged(fit):
    poor = replace(certain(fit, [60, 0.3, -0.001]), convergence=sampling.Convergence(1.5, 9, 0))
    with pytest.warns(sampling.ConvergenceWarning):
        prescription.optimal_rates(poor, 5, 0.5)


def test_a_fit_with_no_draws_is_refused():
    with pytest.raises(ValueError, match="posterior draws"):
        prescription.optimal_rates(gwr.fit(simulate.svc_trial(8, 6), 40), 6.85, 0.4348)
