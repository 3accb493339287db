import geopandas as gpd
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from libpysal.graph import Graph
from scipy import sparse
from shapely import box

from ofe_teach import covariance

rhos = st.floats(-0.98, 0.98)
ROOK = covariance.lattice_neighbours(*np.indices((4, 3)).reshape(2, -1))
ISLAND = [[0, 1, 0], [1, 0, 0], [0, 0, 0]]


@st.composite
def graphs(draw):
    """Any symmetric matrix of neighbours with no island, in one piece or several."""
    size = draw(st.integers(2, 7))
    upper = np.triu(draw(arrays(bool, (size, size), fill=st.nothing())), 1)
    matrix = (upper | upper.T).astype(float)
    assume(matrix.any(axis=1).all())
    return matrix


@pytest.mark.parametrize("kind", ["rook", "queen"])
def test_neighbours_are_those_of_polygons_with_gaps_and_in_any_order(kind):
    cells = np.random.default_rng(1).permutation(np.indices((6, 5)).reshape(2, -1).T)[:19]
    squares = gpd.GeoSeries([box(r, c, r + 1, c + 1) for r, c in cells])
    touching = Graph.build_contiguity(squares, rook=kind == "rook")
    ours = covariance.adjacency(covariance.lattice_neighbours(*cells.T, kind))
    assert np.array_equal(ours.toarray(), touching.sparse.toarray())


def test_a_graph_with_names_keeps_the_order_of_its_table():
    squares = gpd.GeoSeries([box(x, 0, x + 1, 1) for x in (0, 1, 2, 9)], index=list("zamb"))
    graph = Graph.build_contiguity(squares)
    expected = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]]
    assert covariance.adjacency(graph).toarray().tolist() == expected
    assert covariance.pieces(graph).tolist() == [0, 0, 0, 1]


@given(graphs(), rhos)
def test_car_has_the_conditionals_that_define_it(weights, rho):
    matrix = covariance.from_precision(covariance.car_precision(weights, rho))
    slopes = np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])
    count = weights[0].sum()
    assert np.allclose(slopes, rho * weights[0, 1:] / count)
    assert np.isclose(matrix[0, 0] - slopes @ matrix[1:, 0], 1 / count)


@given(graphs(), rhos)
def test_sar_is_the_covariance_of_its_own_recursion(weights, rho):
    spread = np.linalg.inv(np.eye(len(weights)) - rho * weights / weights.sum(1, keepdims=True))
    matrix = covariance.from_precision(covariance.sar_precision(weights, rho))
    assert np.allclose(matrix, spread @ spread.T)


@given(graphs())
def test_icar_sums_squared_differences_and_loses_one_rank_a_piece(weights):
    precision = covariance.icar_precision(weights).toarray()
    u = np.random.default_rng(1).normal(size=len(weights))
    assert np.isclose(u @ precision @ u, (weights * (u[:, None] - u) ** 2).sum() / 2)
    assert np.linalg.matrix_rank(precision) == len(u) - len(set(covariance.pieces(weights)))


@given(graphs())
def test_the_range_of_rho_ends_where_the_precision_stops_being_one(weights):
    low, high = covariance.rho_range(weights)
    for rho, valid in [(low * 0.999, True), (low * 1.001, False), (high * 1.001, False)]:
        assert (np.linalg.eigvalsh(np.diag(weights.sum(1)) - rho * weights)[0] > 0) == valid
    assert covariance.car_precision(weights, low * 0.999).shape == weights.shape
    with pytest.raises(ValueError, match="must lie above"):
        covariance.car_precision(weights, low)


@pytest.mark.parametrize("precision", [covariance.car_precision, covariance.sar_precision])
def test_two_pieces_are_independent(precision):
    two = sparse.block_diag([ROOK.sparse, ROOK.sparse])
    matrix = covariance.from_precision(precision(two, 0.9))
    assert np.allclose(matrix[:12, 12:], 0)
    assert np.allclose(matrix[:12, :12], covariance.from_precision(precision(ROOK, 0.9)))


@given(arrays(float, (5, 2), elements=st.floats(0, 100)), st.floats(1, 200))
def test_matern_has_its_closed_forms(points, length):
    d = np.linalg.norm(points[:, None] - points, axis=2) / length
    assert np.allclose(covariance.exponential(points, length), np.exp(-d))
    assert np.allclose(covariance.matern(points, length, 0.5), np.exp(-d))
    once_smooth = (1 + np.sqrt(3) * d) * np.exp(-np.sqrt(3) * d)
    assert np.allclose(covariance.matern(points, length, 1.5), once_smooth)


def test_draws_have_the_covariance_and_the_correlation():
    matrix = covariance.from_precision(covariance.car_precision(ROOK, 0.9))
    draws = covariance.draw(matrix, 100_000)
    assert np.allclose(np.cov(draws.T), matrix, atol=0.02)
    assert np.allclose(np.corrcoef(draws.T), covariance.to_correlation(matrix), atol=0.02)
    assert np.allclose(covariance.draw(matrix), draws[0])


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("car_precision", (ISLAND, 0.5), "position 2 has no neighbour"),
        ("sar_precision", (ISLAND, 0.5), "no neighbour"),
        ("car_precision", (ROOK, 1), "icar_precision"),
        ("sar_precision", (ROOK, -1), "above -1"),
        ("sar_precision", (ROOK, np.nan), "below 1"),
        ("car_precision", (ROOK, "0.5"), "a number"),
        ("adjacency", (ROOK.transform("r"),), "transform"),
        ("adjacency", ([[0, 1], [0, 0]],), "symmetric"),
        ("adjacency", (np.ones((2, 2)),), "diagonal"),
        ("adjacency", ([0, 1],), "square"),
        ("lattice_neighbours", ([0, 0], [1, 1]), "once"),
        ("lattice_neighbours", ([0, 0.5], [1, 1]), "whole"),
        ("lattice_neighbours", ([0, 1], [1]), "each cell"),
        ("lattice_neighbours", ([0, 1], [1, 1], "bishop"), "rook"),
        ("exponential", ([[0, 0], [1, np.nan]], 1), "finite"),
        ("exponential", ([[0, 0]], 0), "positive"),
        ("exponential", (np.zeros((5001, 2)), 1), "5,000"),
        ("matern", ([[0, 0]], 1, 0), "smoothness"),
        ("from_precision", (covariance.icar_precision(ROOK),), "intrinsic"),
        ("from_precision", (sparse.eye_array(5001),), "5,000"),
        ("draw", (covariance.exponential([[0, 0], [0, 0]], 1),), "repeated"),
        ("draw", ([[1, 0.5], [0, 1]],), "symmetric"),
        ("to_correlation", (np.zeros((2, 2)),), "positive"),
    ],
)
def test_refusals(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(covariance, function)(*arguments)


def test_the_remedies_that_the_refusals_name_work():
    nearest = Graph.build_knn(np.array([[0.0, 0], [1, 0], [3, 0]]), 1)
    assert covariance.adjacency(nearest.make_symmetric(reduction="max")).sum() == 4
    assert covariance.adjacency(ROOK.transform("r").transform("b")).sum() == ROOK.n_edges
