"""GWR against plain weighted least squares, mgwr's own inference, and simulated truths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mgwr.gwr import GWR

from ofe_teach import datasets, gwr, simulate, validation
from ofe_teach.fields import Trial
from ofe_teach.gwr.model import weighted_least_squares as plain

TRIAL = simulate.svc_trial(12, 12)
BETA = ["beta0", "beta1", "beta2"]


def altered(trial=TRIAL, **columns):
    return replace(trial, data=trial.data.assign(**columns))


def test_standard_errors_and_significance_match_mgwr():
    data, local = TRIAL.data, gwr.fit(TRIAL, 20)
    design = np.column_stack([data["rate"], data["rate"] ** 2])
    inputs = data[["x", "y"]].to_numpy(), data[["crop_yield"]].to_numpy(), design
    theirs = GWR(*inputs, 20, kernel="gaussian", fixed=True, n_jobs=1).fit()
    np.testing.assert_allclose(local.standard_errors, theirs.bse, rtol=1e-6)
    adjusted, raw = local.p_values() < 0.05, local.p_values(adjusted=False) < 0.05
    np.testing.assert_array_equal(adjusted, theirs.filter_tvals() != 0)
    np.testing.assert_array_equal(raw, theirs.filter_tvals(alpha=0.05) != 0)
    assert 0 < adjusted["beta2"].sum() < raw["beta2"].sum()
    assert local.p_values().max(axis=None) <= 1


def test_a_very_wide_kernel_gives_one_curve():
    curve = np.polyfit(TRIAL.data["rate"], TRIAL.data["crop_yield"], 2)
    expected = gwr.fit(TRIAL, 1e7).expected_yield([0, 55, 200])
    assert expected.dims == ("cell", "rate")
    np.testing.assert_allclose(expected, np.tile(np.polyval(curve, [0, 55, 200]), (144, 1)))


@settings(max_examples=10)
@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0, 1e4), st.floats(0, 6))
def test_units_and_map_position_change_nothing(log_yield, log_rate, offset, angle):
    trial = simulate.svc_trial(6, 12, missing=0.1)
    data, a, b = trial.data, 10**log_yield, 10**log_rate
    position = (data["x"] + 1j * data["y"]).to_numpy() * np.exp(1j * angle) + 4e5 + 6e6j
    moved = altered(
        trial,
        x=position.real,
        y=position.imag,
        crop_yield=a * data["crop_yield"],
        rate=b * (data["rate"] + offset),
    )
    first, second, rates = gwr.fit(trial, 20), gwr.fit(moved, 20), np.array([0, 90, 200])
    expected = second.expected_yield(b * (rates + offset)) / a
    np.testing.assert_allclose(expected, first.expected_yield(rates), rtol=1e-6)
    np.testing.assert_allclose(second.p_values()["beta2"], first.p_values()["beta2"], rtol=1e-5)


def test_a_cell_with_neither_yield_nor_rate_is_predicted():
    gap = validation.hold_out(TRIAL, np.arange(144) == 50)
    blank = altered(gap, rate=gap.data["rate"].mask(gap.data.index == 50))
    blank = Trial(blank.data.drop(columns=["row", "col"]))
    np.testing.assert_allclose(gwr.fit(blank, 20).coefficients, plain(gap, 20)["coefficients"])


@pytest.mark.slow
def test_the_default_finds_the_response_better_than_aicc_on_strips():
    errors = []
    for seed in range(3):
        trial = simulate.svc_trial(15, 18, seed=seed)
        by_aicc = min((gwr.fit(trial, h) for h in (8, 11, 15, 21, 30)), key=lambda fit: fit.aicc)
        default = gwr.fit(trial)
        assert "NARROW" in repr(by_aicc) and "NARROW" not in repr(default)
        wrong = [
            (fit.coefficients - trial.data[BETA]) @ [0, 100, 1e4] for fit in (default, by_aicc)
        ]
        errors.append(np.mean(np.square(wrong), axis=1))
    default_error, aicc_error = np.mean(errors, axis=0)
    assert default_error < aicc_error


def test_the_default_is_the_narrowest_balanced_kernel_unless_the_field_is_uniform():
    width = gwr.fit(TRIAL).bandwidth
    poor = [np.mean(np.less(plain(TRIAL, h)["balance"], 0.5)) for h in (width, width / 1.02)]
    assert poor[0] <= 0.1 < poor[1]
    assert gwr.fit(simulate.svc_trial(12, 12, sigma_u=(0, 0, 0))).bandwidth > 1.4 * width


def test_the_default_suits_three_rates_and_rates_that_are_all_different():
    three = simulate.svc_trial(12, 12, rates=(0, 0, 100, 100, 200, 200))
    scattered = altered(rate=np.random.default_rng(1).uniform(0, 200, 144))
    for trial in (three, scattered):
        assert np.median(gwr.fit(trial).balance) > 0.5


@pytest.mark.slow
def test_las_rosas_needs_a_wider_kernel_than_aicc_picks(real_data):
    trial = datasets.las_rosas(2001)
    default, by_aicc = gwr.fit(trial), gwr.fit(trial, 10.5)
    assert by_aicc.aicc < default.aicc and 14 < default.bandwidth < 28  # two to four strips


@pytest.mark.parametrize("bandwidth", [1e-300, 0.01, 1, 4])
def test_a_narrow_bandwidth_is_refused_with_one_that_works(bandwidth):
    with pytest.raises(ValueError, match="too narrow to fit a quadratic") as refusal:
        gwr.fit(TRIAL, bandwidth)
    advised = float(str(refusal.value).split("at least ")[1].split()[0])
    expected = plain(TRIAL, advised)["coefficients"]
    np.testing.assert_allclose(gwr.fit(TRIAL, advised).coefficients, expected, rtol=1e-6)


@pytest.mark.parametrize("crop_yield", [np.nan, 60.0])
@pytest.mark.parametrize("bandwidth", [None, 20])
def test_a_stray_cell_is_named(crop_yield, bandwidth):
    data = TRIAL.data.copy()
    data.loc[7, ["x", "crop_yield"]] = 5e4, crop_yield
    with pytest.raises(ValueError, match="position 7.*far from the rest"):
        gwr.fit(Trial(data), bandwidth)


def test_curves_that_pass_through_every_yield_are_refused():
    trial = simulate.svc_trial(4, 3, rates=(0, 100, 200))
    with pytest.raises(ValueError, match="nothing to measure the noise"):
        gwr.fit(altered(trial, x=100 * trial.data["x"]), 20)


@pytest.mark.parametrize(
    ("trial", "message"),
    [
        (TRIAL.data, "Pass a Trial"),
        (altered(crop_yield=np.nan), "at least 10 yields"),
        (altered(crop_yield=5.0), "Every yield is 5"),
        (altered(x=TRIAL.data["x"].replace(10, 0)), "more than one yield"),
        (altered(x=0.0, y=0.0), "more than one yield"),
        (simulate.svc_trial(12, 12, rates=(0, 100)), "only at 0 and 100"),
        (simulate.svc_trial(12, 12, rates=(0, 100, 100.001)), "close to two values"),
        (simulate.svc_trial(101, 100), "for GWR, and the limit is 10,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_trials_are_refused(trial, message):
    with pytest.raises(ValueError, match=message):
        gwr.fit(trial)


@pytest.mark.parametrize("bandwidth", [0, -5, np.nan, np.inf, "20", True, [10, 20]])
def test_unusable_bandwidths_are_refused(bandwidth):
    with pytest.raises(ValueError, match="in metres, or None.*must be a positive number"):
        gwr.fit(TRIAL, bandwidth)


@pytest.mark.parametrize("rates", [[], [np.nan], [[0, 1]], "many", {"rate": 1}])
def test_unusable_rates_are_refused(rates):
    with pytest.raises(ValueError, match="rates must be"):
        gwr.fit(TRIAL, 20).expected_yield(rates)


def test_cells_are_picked_by_position_or_by_mask():
    local = gwr.fit(TRIAL, 20)
    whole = local.expected_yield([0, 90])
    for cells in ([7, 2], [-1], np.arange(144) % 5 == 0):
        part = local.expected_yield([0, 90], cells)
        np.testing.assert_allclose(part, whole[cells])
        np.testing.assert_array_equal(part["cell"], whole["cell"][cells])
    assert local.expected_yield(50, 3).shape == (1, 1)


@pytest.mark.parametrize("cells", [[144], [0.5], [True, False], [[0, 1]], "all"])
def test_unusable_cells_are_refused(cells):
    with pytest.raises(ValueError, match="cells must be positions from 0 to 143"):
        gwr.fit(TRIAL, 20).expected_yield(50, cells)


def test_the_summary_gives_the_bandwidth_and_marks_simulated_data():
    assert "bandwidth 30 m, fitted to Strips (SIMULATED)" in repr(gwr.fit(TRIAL, 30))
