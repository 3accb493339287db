from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

from ofe_teach import kronecker

rhos, sizes, seeds = st.floats(-0.97, 0.97), st.integers(1, 6), st.integers(0, 999)


@given(rhos, st.integers(1, 25))
def test_closed_forms_equal_general_algorithms(rho, size):
    dense = toeplitz(rho ** np.arange(size))
    assert_allclose(kronecker.ar1_correlation(rho, size), dense, atol=1e-14)
    assert_allclose(kronecker.ar1_cholesky(rho, size), np.linalg.cholesky(dense), atol=1e-10)
    assert_allclose(kronecker.ar1_precision(rho, size), np.linalg.inv(dense), atol=1e-8)
    assert_allclose(kronecker.ar1_log_det(rho, size), np.linalg.slogdet(dense)[1], atol=1e-9)


@given(st.lists(st.tuples(sizes, sizes), min_size=1, max_size=3), seeds)
def test_matvec_equals_the_dense_product_for_rectangular_factors(shapes, seed):
    rng = np.random.default_rng(seed)
    factors = [rng.normal(size=shape) for shape in shapes]
    values = rng.normal(size=[cols for _, cols in shapes])
    dense = reduce(np.kron, factors) @ values.ravel()
    assert_allclose(kronecker.matvec(factors, values.ravel()), dense, atol=1e-10)
    shaped = dense.reshape([rows for rows, _ in shapes])
    assert_allclose(kronecker.matvec(factors, values), shaped, atol=1e-10)


@given(st.lists(sizes, min_size=1, max_size=3), st.sampled_from([0, 0.01, 3.0]), seeds)
def test_solve_and_log_det_equal_dense_algebra(shape, noise, seed):
    rng = np.random.default_rng(seed)
    roots = [rng.normal(size=(size, size)) for size in shape]
    factors = [root @ root.T + np.eye(len(root)) for root in roots]
    values = rng.normal(size=shape)
    dense = reduce(np.kron, factors) + noise * np.eye(values.size)
    solution = np.linalg.solve(dense, values.ravel())
    assert_allclose(kronecker.solve(factors, values.ravel(), noise), solution, atol=1e-9)
    assert_allclose(kronecker.solve(factors, values, noise), solution.reshape(shape), atol=1e-9)
    assert_allclose(kronecker.log_det(factors, noise), np.linalg.slogdet(dense)[1], atol=1e-8)


def test_solve_undoes_matvec_with_triangular_factors_too_large_to_build():
    factors = [kronecker.ar1_cholesky(0.9, 600), kronecker.ar1_cholesky(0.5, 500)]
    values = np.random.default_rng(1).normal(size=(600, 500))
    assert_allclose(kronecker.solve(factors, kronecker.matvec(factors, values)), values, atol=1e-9)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: kronecker.ar1_cholesky(1.0, 3), "between -1 and 1"),
        (lambda: kronecker.ar1_precision(np.nan, 3), "between -1 and 1"),
        (lambda: kronecker.ar1_correlation(0.5, 2.5), "whole number"),
        (lambda: kronecker.matvec([np.eye(2), np.eye(3)], np.ones((3, 2))), "order of the array"),
        (lambda: kronecker.matvec(np.eye(2), np.ones(2)), "list of matrices"),
        (lambda: kronecker.solve([np.ones((2, 3))], np.ones(3)), "square"),
        (lambda: kronecker.solve([np.ones((2, 2))], np.ones(2)), "singular"),
        (lambda: kronecker.log_det([np.zeros((2, 2))]), "singular"),
        (lambda: kronecker.log_det([kronecker.ar1_cholesky(0.5, 3)]), "not a covariance"),
        (lambda: kronecker.log_det([np.eye(2)], -1), "zero or positive"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(ValueError, match=message):
        action()
