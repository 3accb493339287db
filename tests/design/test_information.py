from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofe_teach import covariance, design

LEVELS = [20, 50, 100, 150]
RATES = np.repeat(LEVELS, 4)
SQUARE = design.rectangle(4, 4)
POINTS = SQUARE.data[["x", "y"]]
FIELDS = [s * covariance.exponential(POINTS, r) for s, r in [(64, 4), (2e-3, 3), (1e-8, 5)]]


def test_the_inverse_is_the_covariance_of_estimates_from_simulated_trials():
    layout, rng = design.randomised(RATES), np.random.default_rng(1)
    X = np.vander(layout, 3, increasing=True)
    local = [rng.multivariate_normal(np.zeros(16), field, 40_000) for field in FIELDS]
    yields = sum(u * x for u, x in zip(local, X.T, strict=True)) + rng.normal(0, 2, (40_000, 16))
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(yields.T)))
    estimates = np.linalg.lstsq(whiten @ X, whiten @ yields.T)[0]
    expected = np.linalg.inv(design.information(layout, FIELDS, 4.0))
    np.testing.assert_allclose(np.cov(estimates), expected, rtol=0.04)


@pytest.mark.parametrize("join", [70, 100, 120])
def test_plateau_information_agrees_with_numerical_derivatives_of_the_minimum(join):
    def curve(theta):
        return np.minimum(theta[0] + theta[1] * RATES, theta[2])

    theta = np.array([60, 0.125, 60 + 0.125 * join])
    X = np.column_stack([(curve(theta + h) - curve(theta - h)) / 2e-5 for h in 1e-5 * np.eye(3)])
    omega = sum(np.diag(x) @ c @ np.diag(x) for x, c in zip(X.T, FIELDS, strict=True)) + np.eye(16)
    expected = X.T @ np.linalg.inv(omega) @ X
    np.testing.assert_allclose(design.information(RATES, FIELDS, join=join), expected, rtol=1e-5)


@given(st.lists(st.integers(51, 150), min_size=1, max_size=8), st.permutations(RATES))
def test_a_prior_on_the_join_averages_the_log_determinants(joins, layout):
    each = [np.linalg.slogdet(design.information(layout, FIELDS, join=j))[1] for j in joins]
    assert design.log_det(layout, FIELDS, join=joins) == pytest.approx(np.mean(each))


@given(st.floats(1e-3, 1e3), st.permutations(RATES))
def test_efficiency_does_not_depend_on_the_unit_of_the_rates(unit, layout):
    rescaled = [field / unit ** (2 * k) for k, field in enumerate(FIELDS)]
    assert design.efficiency(np.multiply(layout, unit), RATES * unit, rescaled) == pytest.approx(
        design.efficiency(layout, RATES, FIELDS)
    )


def test_a_stack_of_layouts_is_scored_like_each_alone():
    layouts = design.randomised(RATES, 900).reshape(2, 450, 16)
    scores = design.log_det(layouts, FIELDS)
    assert scores.shape == (2, 450)
    for index in [(0, 0), (0, 389), (0, 390), (1, 449)]:
        assert scores[index] == pytest.approx(design.log_det(layouts[index], FIELDS))


def test_the_root_and_the_raw_ratio():
    layout = design.chequerboard(LEVELS, SQUARE)
    first, second = (np.linalg.det(design.information(r, FIELDS)) for r in (RATES, layout))
    assert design.efficiency(RATES, layout, FIELDS, raw=True) == pytest.approx(first / second)
    assert design.efficiency(RATES, layout, FIELDS) ** 3 == pytest.approx(first / second)


def test_none_and_zeros_both_mean_that_a_coefficient_does_not_vary():
    zeros, X = np.zeros((16, 16)), np.vander(RATES, 3, increasing=True)
    expected = X.T @ np.linalg.inv(FIELDS[0] + np.eye(16)) @ X
    np.testing.assert_allclose(design.information(RATES, [FIELDS[0], None, zeros]), expected)


INDEFINITE = np.eye(16) + np.eye(16, k=1) + np.eye(16, k=-1)
BAD = [
    ({"rates": RATES[:-1]}, "15 rates for 16 plots"),
    ({"rates": LEVELS}, "4 rates for 16 plots"),
    ({"rates": RATES.reshape(4, 4)}, "ravel"),
    ({"rates": np.repeat([0, 100], 8)}, "at least 3 distinct rates"),
    ({"rates": [np.nan, *RATES[1:]]}, "finite"),
    ({"rates": np.ma.masked_equal(RATES, 50)}, "none missing"),
    ({"rates": ["low"] * 16}, "must be numbers"),
    ({"covariances": [FIELDS[0], INDEFINITE, None]}, r"\[1\] is not positive definite"),
    ({"covariances": [np.ones((16, 16))] * 3}, "not positive definite"),
    ({"covariances": [-FIELDS[0], None, None]}, "not positive definite"),
    ({"covariances": [np.tril(FIELDS[0]), None, None]}, "not symmetric"),
    ({"covariances": FIELDS[0]}, "list of three"),
    ({"covariances": FIELDS[:2]}, "list of three"),
    ({"covariances": [FIELDS[0], np.eye(15), None]}, "one size"),
    ({"covariances": [1, 2, 3]}, "square"),
    ({"covariances": [None] * 3}, "all layouts are alike"),
    ({"noise_variance": 0}, "positive number"),
    ({"noise_variance": np.nan}, "positive number"),
    ({"join": 40}, "2 distinct rates below"),
    ({"join": 160}, "1 above"),
    ({"join": np.nan}, "finite"),
]


@pytest.mark.parametrize("function", [design.information, design.log_det, design.optimise])
@pytest.mark.parametrize(("changes", "message"), BAD)
def test_bad_input_is_named(function, changes, message):
    with pytest.raises(ValueError, match=message):
        function(**{"rates": RATES, "covariances": FIELDS} | changes)


def test_one_hopeless_join_point_in_a_prior_is_refused():
    with pytest.raises(ValueError, match="join point at 155"):
        design.log_det(RATES, FIELDS, join=[90, 110, 155])
    with pytest.raises(ValueError, match="own matrix"):
        design.information(RATES, FIELDS, join=[90, 110])


@pytest.mark.parametrize(("size", "count"), [(1, 1), (2, 2), (3, 12), (4, 576)])
def test_every_latin_square_is_listed_once(size, count):
    squares = design.latin_squares(LEVELS[:size])
    assert len(squares) == len(np.unique(squares, axis=0)) == count
    for grids in (squares.reshape(-1, size, size), squares.reshape(-1, size, size).mT):
        assert (np.sort(grids) == LEVELS[:size]).all()


@pytest.mark.parametrize("levels", [range(6), [1, 1, 2]])
def test_latin_squares_that_cannot_be_listed(levels):
    with pytest.raises(ValueError, match="up to 5 levels, all different"):
        design.latin_squares(levels)


def test_strips_follow_the_columns_of_a_field_in_any_order():
    field = type(SQUARE)(SQUARE.data.sample(13, random_state=1))
    for order in permutations(LEVELS):
        assert design.strips(order, field).tolist() == [order[c] for c in field.data["col"]]


def test_random_layouts_keep_the_replication_and_favour_no_plot():
    layouts = design.randomised([0, 0, 0, 40], 4000)
    assert (np.sort(layouts) == [0, 0, 0, 40]).all()
    np.testing.assert_allclose(layouts.mean(axis=0), 10, atol=1)
