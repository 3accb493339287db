"""The hand-written densities and Gibbs steps, against finite differences and dense SciPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.linalg import toeplitz

from ofe_teach import simulate, svc
from ofe_teach.svc._engine import tails
from ofe_teach.svc._engine.head import first_head
from ofe_teach.svc._engine.independent import IndependentRoute
from ofe_teach.svc._engine.lattice import Gaps, Stencil
from ofe_teach.svc._engine.problem import Problem
from ofe_teach.svc._engine.spatial import SpatialRoute

SHAPE = (4, 5)


def route_for(spatial, student, priors, seed, dtype=np.float64):
    """Three chains. In the last, the slope is so tied to the level that some loadings are small."""
    layout = "chequerboard" if seed % 2 else "strips"
    trial = simulate.svc_trial(*SHAPE, layout=layout, plot_length=2, missing=0.1, seed=seed)
    prior = svc.make_priors(trial, priors)
    problem, rng = Problem(trial, prior, student), np.random.default_rng(seed)
    if not spatial:
        return IndependentRoute(problem, 3, rng), prior
    route = SpatialRoute(problem, 3, rng, dtype)
    route.free[2, [4, 6]] += [2.5, 1]
    route.state = route.evaluate(route.free, route.scores)
    return route, prior


def jacobian(function, route, step=1e-6):
    """As (chain, coordinate, ...), of a function of the free numbers and the scores."""
    position = np.hstack([route.free, route.scores.reshape(3, -1)])

    def at(point):
        free, scores = np.hsplit(point, [route.free.shape[1]])
        return function(free.copy(), scores.reshape(route.scores.shape).copy())

    nudges = step * np.eye(position.shape[1])
    return np.stack([at(position + d) - at(position - d) for d in nudges], axis=1) / (2 * step)


def space(rho, shape=SHAPE):
    return np.kron(*(toeplitz(r ** np.arange(size)) for r, size in zip(rho, shape, strict=True)))


models = given(st.booleans(), st.sampled_from(["scaled", "paper"]), st.integers(0, 99))


@pytest.mark.slow
@pytest.mark.parametrize("spatial", [True, False])
@models
def test_gradient_equals_finite_differences(spatial, student, priors, seed):
    route, _ = route_for(spatial, student, priors, seed)
    numerical = jacobian(lambda free, scores: route.evaluate(free, scores).value, route)
    d_free, d_scores = route.gradient(route.free, route.scores)
    gradient = np.hstack([d_free, d_scores.reshape(3, -1)])
    np.testing.assert_allclose(gradient, numerical, rtol=1e-4, atol=1e-4)


def natural_parameters(route, prior, free, scores):
    """Everything that the model is defined on, as one row for each chain."""
    problem = route.problem
    state = route.evaluate(free, scores)
    hyper = state.hyper
    waves = state.waves.copy()
    waves[..., 0] = hyper["averages"]
    factor = problem.to_user @ hyper["factor"]
    b = np.matvec(factor, state.waves[..., 0] - waves[..., 0]) / np.sqrt(20) + problem.offset
    factor = np.linalg.solve(prior.u_basis, factor)
    local = (factor @ route.lattice.to_cells(waves)).mT.reshape(3, -1)
    sd = np.linalg.norm(factor, axis=2)
    correlation = (factor @ factor.mT / sd[:, None] / sd[..., None])[:, *np.triu_indices(3, 1)]
    scalars = [special.expit(free[:, 9:11]), problem.spread / np.sqrt(hyper["precision"])]
    scalars += [1 / hyper["tail"]] if problem.student else []
    return np.column_stack([b, sd, correlation, *scalars, local])


def plain_log_posterior(route, prior, chain, parameters):
    """The model as the paper writes it. LKJ(1) and the uniform priors are constants."""
    problem, cells = route.problem, route.problem.trial.data
    b, sd, (r12, r13, r23), rho, (sigma_e,), nu, latent = np.split(
        parameters, [3, 6, 9, 11, 12, 12 + problem.student]
    )
    v = np.outer(sd, sd) * [[1, r12, r13], [r12, 1, r23], [r13, r23, 1]]
    factor = stats.Covariance.from_cholesky(np.linalg.cholesky(np.kron(space(rho), v)))
    beta = b + latent.reshape(-1, 3) @ prior.u_basis.T
    error = cells["crop_yield"] - (np.vander(cells["rate"], 3, increasing=True) * beta).sum(axis=1)
    noise = stats.t(nu, scale=sigma_e) if problem.student else stats.norm(scale=sigma_e)

    # The imputed yields are normal about the level, with the information of a real one.
    level = np.linalg.solve(problem.to_user, (beta - problem.offset).T)[0]
    imputed = problem.spread * (route.crop_yield[chain] - level)[error.isna()]
    width = sigma_e * np.sqrt((nu + 3) / (nu + 1)) if problem.student else sigma_e
    return (
        stats.norm.logpdf(np.linalg.solve(prior.b_basis, b), prior.b_mean, prior.b_sd).sum()
        + stats.halfnorm.logpdf([*sd, sigma_e], scale=[*prior.sigma_u, prior.sigma_e]).sum()
        + stats.gamma.logpdf(nu, 2, scale=10).sum()
        + stats.multivariate_normal.logpdf(latent, cov=factor)
        + noise.logpdf(error.dropna()).sum()
        + stats.norm.logpdf(imputed, scale=width).sum()
    )


@pytest.mark.slow
@settings(max_examples=12)
@models
def test_density_is_the_papers_posterior_times_a_jacobian(student, priors, seed):
    route, prior = route_for(True, student, priors, seed)
    for _ in range(2):  # A guide with slopes and taming of its own, and other imputed yields.
        route.between(tuning=True)
    route.learn()
    parameters = natural_parameters(route, prior, route.free, route.scores)
    plain = [plain_log_posterior(route, prior, h, row) for h, row in enumerate(parameters)]
    change = jacobian(lambda *point: natural_parameters(route, prior, *point), route)
    assert np.ptp(route.state.value - plain - np.linalg.slogdet(change)[1]) < 1e-3


@pytest.mark.slow
@models
def test_a_new_guide_moves_the_scores_and_not_the_draw(student, priors, seed):
    route, prior = route_for(True, student, priors, seed)
    route.between(tuning=True)
    before = natural_parameters(route, prior, route.free, route.scores)
    scores = route.scores.copy()
    route.learn()
    after = natural_parameters(route, prior, route.free, route.scores)
    np.testing.assert_allclose(after, before, rtol=1e-6, atol=1e-9)
    assert not np.allclose(route.scores, scores)


@pytest.mark.slow
def test_single_precision_changes_the_density_little_even_with_hardly_any_noise():
    trial = simulate.svc_trial(60, 30, layout="chequerboard", missing=0.1)
    problem = Problem(trial, svc.make_priors(trial), True)
    single, double = (
        SpatialRoute(problem, 4, np.random.default_rng(1), kind)
        for kind in (np.float32, np.float64)
    )
    double.guide = single.guide
    double.density.aim(single.guide, single.crop_yield.astype(float))
    single.free[:, 11] = [-2, -4, -7, -10]
    single.guide.taming[:] = 0
    values = [
        route.evaluate(single.free, single.scores.astype(route.scores.dtype)).value
        for route in (single, double)
    ]
    assert 0 < abs(values[0] - values[1]).max() < 0.01


@pytest.mark.parametrize("shape", [(2, 2), (2, 6), (4, 5)])
def test_gaps_are_drawn_from_the_dense_conditional(shape):
    rng = np.random.default_rng(1)
    size, rho = shape[0] * shape[1], [0.6, 0.9]
    observed = rng.permutation(size)[: size // 2]
    gaps = Gaps(shape, observed)
    field = rng.normal(size=size)
    # A draw is linear in its normal numbers: zeros give its mean, and unit vectors its root.
    normals = np.eye(len(gaps.cells) + 1, len(gaps.cells), -1)[:, None].repeat(3, axis=1)
    given = SimpleNamespace(normal=lambda size: normals)
    chains = len(normals)
    draws = gaps.draw(np.tile(field, (chains, 3, 1)), np.tile(rho, (chains, 1)), given)[:, 2]
    root = draws[1:] - draws[0]

    covariance = space(rho, shape)
    across = covariance[np.ix_(gaps.cells, observed)]
    gain = across @ np.linalg.inv(covariance[np.ix_(observed, observed)])
    np.testing.assert_allclose(draws[0], gain @ field[observed], atol=1e-10)
    left = covariance[np.ix_(gaps.cells, gaps.cells)] - gain @ across.T
    np.testing.assert_allclose(root.T @ root, left, atol=1e-10)


@pytest.mark.slow
def test_sweeps_keep_the_joint_distribution():
    # A field, σe, ν and errors from the prior are still from the prior after any valid update.
    rng = np.random.default_rng(1)
    count, rho, seen = 6000, [0.6, 0.9], np.arange(3, 20)
    stencil = Stencil(SHAPE, seen)
    entries = stencil.entries(np.array([rho]))[0]
    root = np.linalg.cholesky(space(rho))
    nu_prior = stats.gamma(2, scale=10)
    nu = nu_prior.ppf(rng.uniform(nu_prior.cdf(1), 1, count))
    sigma_e = abs(rng.normal(0, 0.5, count))
    free = np.zeros((count, 13))
    free[:, 11:] = np.log([sigma_e * np.sqrt((nu + 3) / (nu + 1)), nu - 1]).T
    level = rng.normal(size=(count, 20)) @ root.T
    error = sigma_e[:, None] * rng.standard_t(nu[:, None], (count, len(seen)))
    loading = rng.normal(1, 1, len(seen))
    crop_yield = loading * level[:, seen] + error
    for row in zip(free, level, error, strict=True):
        tails.sweep(*row, loading, stencil.neighbours, entries, 0.5, 20, rng)

    np.testing.assert_allclose(loading * level[:, seen] + error, crop_yield, atol=1e-9)
    new_nu = 1 + np.exp(free[:, 12])
    new_sigma = np.exp(free[:, 11]) * np.sqrt((new_nu + 1) / (new_nu + 3))
    assert np.corrcoef(np.log(nu), np.log(new_nu))[0, 1] < 0.5
    shares = [
        1 - nu_prior.sf(new_nu) / nu_prior.sf(1),
        stats.halfnorm.cdf(new_sigma, scale=0.5),
        stats.t.cdf(error / new_sigma[:, None], new_nu[:, None]).ravel(),
        stats.norm.cdf(np.linalg.solve(root, level.T)).ravel(),
    ]
    assert min(stats.kstest(share, "uniform").pvalue for share in shares) > 0.001


@given(st.integers(0, 99))
def test_the_heads_coordinates_have_the_stated_inverse_jacobian_and_gradient(seed):
    rng = np.random.default_rng(seed)
    free = rng.normal(size=(40, 5))
    head = first_head(free, [1, 4], [2], 0.3).fitted(free, -free + rng.normal(size=free.shape))
    point = head.fold(free)
    np.testing.assert_allclose(head.unfold(point), free, atol=1e-9)

    def differences(function):
        return (
            np.stack([function(point + d) - function(point - d) for d in 1e-6 * np.eye(5)], 1)
            / 2e-6
        )

    assert np.ptp(np.linalg.slogdet(differences(head.unfold))[1] - head.log_jacobian(free)) < 1e-6
    numerical = differences(
        lambda at: np.sin(head.unfold(at)).sum(axis=1) + head.log_jacobian(head.unfold(at))
    )
    np.testing.assert_allclose(head.gradient(free, np.cos(free)), numerical, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
@settings(max_examples=12)
@models
def test_independent_density_is_the_papers_posterior_times_a_jacobian(student, priors, seed):
    route, prior = route_for(False, student, priors, seed)
    problem = route.problem
    cells = problem.trial.data.dropna()
    powers = np.vander(cells["rate"], 3, increasing=True)
    scales = np.append(prior.sigma_u, prior.sigma_e)

    def natural(free, scores):
        state = route.evaluate(free, scores)
        tails = [state.nu, np.exp(state.log_weight)] if student else []
        b = free[:, :3] @ problem.to_user.T + problem.offset
        return np.hstack([b, np.sqrt(state.parts) * scales, *tails])

    def plain(parameters):
        b, sd, nu, weight = np.split(parameters, [3, 7, 8])
        variance = (powers @ prior.u_basis) ** 2 @ sd[:3] ** 2
        variance += sd[3] ** 2 / (weight if student else 1)
        return (
            stats.norm.logpdf(np.linalg.solve(prior.b_basis, b), prior.b_mean, prior.b_sd).sum()
            + stats.halfnorm.logpdf(sd, scale=scales).sum()
            + stats.gamma.logpdf(nu, 2, scale=10).sum()
            + stats.gamma.logpdf(weight, nu / 2, scale=2 / nu).sum()
            + stats.norm.logpdf(cells["crop_yield"], powers @ b, np.sqrt(variance)).sum()
        )

    values = [plain(row) for row in natural(route.free, route.scores)]
    assert (
        np.ptp(route.state.value - values - np.linalg.slogdet(jacobian(natural, route))[1]) < 1e-3
    )
