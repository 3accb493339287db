"""Each part of the sampler against a plain version."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from ofe_teach import covariance, plateau, simulate
from ofe_teach.plateau._engine import cells as _cells
from ofe_teach.plateau._engine import spatial


@pytest.mark.parametrize("kind", ["car", "sar", "exponential"])
def test_the_table_holds_the_dense_matrices(kind):
    whole = simulate.svc_trial(7, 4)  # Without row 3 it falls into two pieces.
    cells = whole.data.query("row != 3").drop(5).sample(frac=1, random_state=1)
    trial = replace(whole, data=cells)
    table = spatial.tabulate(trial, kind)
    cells, u = trial.data, np.random.default_rng(1).normal(size=len(cells))
    graph = covariance.lattice_neighbours(cells["row"], cells["col"])
    weights = covariance.adjacency(graph)

    constants = []
    for k, value in enumerate(table.grid):
        if kind == "exponential":
            dense = np.linalg.inv(covariance.exponential(cells[["x", "y"]], value))
        else:
            dense = getattr(covariance, f"{kind}_precision")(weights, value).toarray()
        dense *= np.linalg.inv(dense).diagonal().mean()
        product = dense @ u
        points, both = np.array([k, k]), np.array([u, u])
        assert abs(spatial.times(table, points, both) - product).max() < 1e-4 * abs(product).max()
        assert spatial.roughness(table, points, both, 0.0) == pytest.approx(u @ product, rel=1e-4)
        np.testing.assert_allclose(1 / table.variances[k], dense.diagonal(), rtol=1e-4)
        constants.append(table.log_root[k] - np.linalg.slogdet(dense)[1] / 2)
    assert np.ptp(constants) < 0.01

    # The prior is uniform in ρ, or in the log of the length.
    chance = np.exp(table.log_prior)
    scale = np.log(table.grid) if kind == "exponential" else table.grid
    ends = np.log(spatial.length_limits(trial)) if kind == "exponential" else (0, 1)
    middles = (chance.cumsum() - chance / 2) / chance.sum()
    np.testing.assert_allclose(np.interp(middles, (0, 1), ends), scale, atol=0.006)


@pytest.mark.parametrize(("variances", "r"), [((0.25, 0.64), 0.0), ((0.5, 0.5), 0.6)])
@pytest.mark.parametrize(
    ("means", "crop_yield", "weight"),
    [
        ((0.0, 0.3), 0.1, 9.0),
        ((1.0, -1.0), 1.5, 4.0),
        ((0.0, 1.0), -2.0, 2.0),
        ((0.0, 0.4), 9, 0.0),
    ],
)
def test_a_cell_is_drawn_from_its_conditional(variances, r, means, crop_yield, weight):
    rng = np.random.default_rng(1)
    pairs = [
        _cells.draw_pair(rng, means, variances, r, float(crop_yield), weight) for _ in range(4000)
    ]
    axis = np.linspace(-6, 6, 601)
    line, level = np.meshgrid(axis, axis, indexing="ij")
    matrix = np.sqrt(np.outer(variances, variances)) * [[1, r], [r, 1]]
    density = stats.multivariate_normal(means, matrix).pdf(np.dstack([line, level]))
    density *= np.exp(-weight * (crop_yield - np.minimum(line, level)) ** 2 / 2)
    for mix in ([1, 0], [0, 1], [1, -1]):
        edges = np.arange(-12.01, 12.02, 0.02)
        mass = np.histogram(mix[0] * line + mix[1] * level, edges, weights=density)[0]
        exact = stats.rv_histogram((mass, edges), density=False)
        assert stats.kstest(np.dot(pairs, mix), exact.cdf).pvalue > 0.001


def test_a_yield_far_above_both_pulls_both_up():
    rng = np.random.default_rng(1)
    pairs = [_cells.draw_pair(rng, (0.0, 0.0), (1.0, 1.0), 0.0, 100.0, 100.0) for _ in range(500)]
    np.testing.assert_allclose(np.mean(pairs, axis=0), 100 * 100 / 102, atol=0.03)
    assert 0.4 < np.mean(np.less(*np.transpose(pairs))) < 0.6


number, positive = st.floats(-5, 5), st.floats(0.01, 50)


@given(number, number, positive, number, number, positive)
def test_a_reflection_undoes_itself(value, mean, precision, other, crop_yield, weight):
    image, lost = _cells.reflect(value, mean, precision, other, crop_yield, weight)
    back, regained = _cells.reflect(image, mean, precision, other, crop_yield, weight)
    assert (back, regained) == pytest.approx((value, -lost), abs=1e-8)


@given(number, number, st.floats(0.1, 5), st.floats(0.1, 5), st.floats(-0.99, 0.99))
def test_the_expected_minimum_is_the_integral(mean_1, mean_2, sd_1, sd_2, correlation):
    # min(X₁, X₂) = X₁ − max(X₁ − X₂, 0)
    sd = np.sqrt(sd_1**2 + sd_2**2 - 2 * correlation * sd_1 * sd_2)
    gap = np.linspace(0, max(mean_1 - mean_2, 0) + 9 * sd, 20_001)
    excess = integrate.simpson(gap * stats.norm.pdf(gap, mean_1 - mean_2, sd), x=gap)
    result = plateau.expected_minimum(mean_1, mean_2, sd_1, sd_2, correlation)
    assert result == pytest.approx(mean_1 - excess, abs=1e-6)


def test_the_expected_minimum_by_monte_carlo():
    draws = np.random.default_rng(1).multivariate_normal([69, 70], [[9, -6], [-6, 16]], 400_000)
    assert plateau.expected_minimum(69, 70, 3, 4, -0.5) == pytest.approx(
        draws.min(1).mean(), abs=0.02
    )


def test_the_expected_minimum_with_a_known_gap():
    assert plateau.expected_minimum([1, 2, 3], 2, 0, 0).tolist() == [1, 2, 2]
    assert plateau.expected_minimum([1, 2, 3], 2, 3, 3, 1).tolist() == [1, 2, 2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((0, 0, -1, 1), "negative"), ((np.nan, 0, 1, 1), "finite"), ((0, 0, 2, 2, 1.5), "−1 to 1")],
)
def test_the_expected_minimum_refuses(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        plateau.expected_minimum(*arguments)
