from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import pdist

from ofe_teach import design
from tests.helpers.design import LEVELS, exponential_fields, grid, swapped


@pytest.mark.parametrize("join", [None, 70, [70, 120, 130]])
def test_the_search_finds_the_best_of_all_layouts_of_an_irregular_field(join):
    fields = exponential_fields(np.random.default_rng(1).uniform(0, 4, (8, 2)))
    rates = np.repeat(LEVELS, [3, 1, 2, 2])
    scores = design.log_det(list(set(permutations(rates))), fields, 2.0, join=join)
    best = design.optimise(rates, fields, 2.0, join=join)
    assert best.log_det == pytest.approx(scores.max(), abs=1e-8)
    assert best.log_det == pytest.approx(design.log_det(best.rates, fields, 2.0, join=join))
    np.testing.assert_array_equal(np.sort(best.rates), rates)


def test_the_optimum_that_the_exhaustive_benchmark_finds_on_four_by_four():
    best = design.optimise(LEVELS * 4, exponential_fields(grid(4, 4)), noise_variance=1.0, seed=1)
    assert best.log_det == pytest.approx(-15.35401, abs=1e-5)


def test_no_swap_improves_the_result_and_a_good_start_is_never_lost():
    fields, rates = exponential_fields(grid(5, 6)), np.repeat(LEVELS, [4, 6, 9, 11])
    best = design.optimise(rates, fields, effort=0.1)
    neighbours = [swapped(best.rates, i, j) for i, j in combinations(range(30), 2)]
    assert design.log_det(neighbours, fields).max() <= best.log_det + 1e-8
    assert design.optimise(best.rates, fields, seed=2, effort=1e-6).log_det >= best.log_det


def test_a_seed_repeats_and_the_input_is_left_alone():
    fields, rates = exponential_fields(grid(5, 6)), np.resize(LEVELS, 30)
    first, again, other = (design.optimise(rates, fields, seed=s, effort=1e-3) for s in (1, 1, 2))
    assert first.rates.tolist() == again.rates.tolist() != other.rates.tolist()
    np.testing.assert_array_equal(rates, np.resize(LEVELS, 30))


def test_independent_plots_make_every_layout_alike():
    best = design.optimise(LEVELS * 2, [np.eye(8)] * 3)
    assert best.log_det == pytest.approx(design.log_det(LEVELS * 2, [np.eye(8)] * 3))


@pytest.mark.parametrize(
    ("plots", "options", "message"),
    [
        (1001, {}, "1,001 plots, and the limit is 1,000"),
        (8, {"effort": 0}, "effort"),
        (300, {"join": np.arange(2, 200) + 0.5}, "198 different places"),
    ],
)
def test_a_search_beyond_the_limits_is_refused(plots, options, message):
    with pytest.raises(ValueError, match=message):
        design.optimise(np.arange(plots), [np.eye(plots), None, None], **options)


@pytest.mark.parametrize("count", [2, 4, 6, 12])
def test_maximin_agrees_with_trying_every_choice(count):
    points = np.random.default_rng(count).uniform(size=(12, 2))
    widest = max(pdist(choice).min() for choice in combinations(points, count))
    assert pdist(points[design.maximin(points, count)]).min() == widest


def test_an_integer_programme_finds_no_wider_choice_of_16_from_8_by_12():
    points = grid(8, 12)
    chosen = design.maximin(points, 16)
    close = np.array(list(combinations(range(96), 2)))[pdist(points) <= pdist(points[chosen]).min()]
    at_most_one = LinearConstraint(np.eye(96)[close].sum(axis=1), ub=1)
    most = milp(-np.ones(96), integrality=1, bounds=(0, 1), constraints=at_most_one)
    assert len(set(chosen)) == 16 > round(-most.fun)


def test_maximin_never_takes_a_row_twice_when_points_coincide():
    assert len(set(design.maximin([(0, 0)] * 3 + [(1, 1)] * 2, 4))) == 4


@pytest.mark.parametrize(
    ("points", "count", "message"),
    [(grid(2, 2), 5, "5 of 4"), (grid(2, 2), 2.5, "whole number"), ([1, 2, 3], 2, "a row for")],
)
def test_maximin_names_bad_input(points, count, message):
    with pytest.raises(ValueError, match=message):
        design.maximin(points, count)
