"""The banded algebra against dense covariance matrices."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

from ofe_teach.layered._engine.layers import Layers
from ofe_teach.layered._problem import Problem

CHAINS, DEPTHS = 2, 3


def random_piece(rng, size):
    links = np.triu((rng.random((size, size)) < 0.3) | np.eye(size, k=1, dtype=bool), 1)
    return (links | links.T).astype(float)


@given(st.integers(0, 10**6), st.lists(st.integers(2, 7), min_size=1, max_size=3), st.booleans())
def test_every_quantity_matches_the_dense_one(seed, sizes, intrinsic):
    rng, sites = np.random.default_rng(seed), sum(sizes)
    order = rng.permutation(sites)
    links = linalg.block_diag(*(random_piece(rng, size) for size in sizes))[order][:, order]
    readings = np.where(rng.random((DEPTHS, sites)) < 0.2, np.nan, rng.normal(size=(DEPTHS, sites)))
    readings[:, np.isin(order, np.cumsum(sizes) - 1)] = 0.5  # Every piece has a reading.
    basis, dummies = rng.normal(size=(DEPTHS, 2)), np.eye(2)[np.arange(sites) % 2]
    layers = Layers(Problem(readings, basis, dummies, sparse.csr_array(links), intrinsic, None, {}))

    sigma, tau = np.exp(rng.normal(size=(2, CHAINS, DEPTHS)))
    rho = np.ones(CHAINS) if intrinsic else rng.uniform(0, 0.99, CHAINS)
    beta = rng.normal(size=(CHAINS, 2, 2))
    factor, residuals = layers.factor((tau / sigma) ** 2, rho), layers.residuals(beta)
    deviance = layers.deviance(factor, layers.squares(factor, residuals), sigma**2)
    products = layers.cross_products(factor)
    back = np.argsort(layers.order)
    mean = layers.field(factor, residuals, 0 * residuals)[back]
    # A draw is linear in the noise, so unit noises give a square root of its covariance.
    noises = np.eye(sites)[..., None, None] * sigma
    root = np.array([layers.field(factor, 0 * residuals, noise)[back] for noise in noises])

    expected = np.zeros(CHAINS)
    for chain, depth in np.ndindex(CHAINS, DEPTHS):
        at, seen = (chain, depth), np.isfinite(readings[depth])
        prior = tau[at] ** 2 * linalg.pinvh(np.diag(links.sum(1)) - rho[chain] * links, atol=1e-9)
        total = (prior + sigma[at] ** 2 * np.eye(sites))[seen][:, seen]
        errors = (readings - basis @ beta[chain] @ dummies.T)[depth, seen]
        expected[chain] -= 2 * stats.multivariate_normal(cov=total).logpdf(errors)
        gain = prior[:, seen] @ np.linalg.inv(total)
        np.testing.assert_allclose(mean[:, *at], gain @ errors, atol=1e-7)
        spread = root[..., *at].T @ root[..., *at]
        np.testing.assert_allclose(spread, prior - gain @ prior[seen], atol=1e-7)
        both = np.column_stack([dummies, readings[depth]])[seen]
        normal_equations = dummies[seen].T @ np.linalg.solve(total, both)
        np.testing.assert_allclose(products[at] / sigma[at] ** 2, normal_equations, atol=1e-7)
    np.testing.assert_allclose(deviance, expected, rtol=1e-7)
