"""The hand-written densities, against finite differences and against dense SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import toeplitz

from ofe_teach import simulate, svc
from ofe_teach.svc._engine import any_layout, nuts
from ofe_teach.svc._engine import strips as _strips
from ofe_teach.svc._engine.problem import Problem


def density_for(route, student, priors, seed):
    layout = "chequerboard" if route == "any layout" else "strips"
    trial = simulate.svc_trial(5, 4, layout=layout, plot_length=2, missing=0.1, seed=seed)
    prior = svc.make_priors(trial, priors)
    return nuts.route(Problem(trial, prior, student), spatial=route != "independent"), prior


def jacobian(function, position, step=1e-6):
    nudges = step * np.eye(len(position))
    return np.array([function(position + d) - function(position - d) for d in nudges]) / (2 * step)


models = given(st.booleans(), st.sampled_from(["scaled", "paper"]), st.integers(0, 99))


@pytest.mark.parametrize("route", ["strips", "any layout", "independent"])
@models
def test_gradient_equals_finite_differences(route, student, priors, seed):
    density, _ = density_for(route, student, priors, seed)
    position = density.start(np.random.default_rng(seed))
    numerical = jacobian(lambda point: density(point)[0], position)
    np.testing.assert_allclose(density(position)[1], numerical, rtol=1e-4, atol=1e-4)


def natural_parameters(density, prior, position):
    """Everything that the model is defined on, as one vector, and the latent field's layout."""
    problem, strips = density.lattice.problem, isinstance(density, _strips.StripDensity)
    state = (_strips if strips else any_layout)._state(position, density.data)
    hyper = state.hyper
    b = problem.to_user @ (position[:3] if strips else state.b) + problem.offset
    factor = problem.to_user @ hyper.factor
    if strips:
        latent = problem.spread * state.rotated @ state.vectors.T
    else:
        latent = np.einsum("jk,krc->rcj", np.linalg.solve(prior.u_basis, factor), state.fields)
    factor = np.linalg.solve(prior.u_basis, factor)
    sd = np.linalg.norm(factor, axis=1)
    correlation = (factor @ factor.T / np.outer(sd, sd))[np.triu_indices(3, 1)]
    scalars = [hyper.rho_along, hyper.rho_across, problem.spread * hyper.sigma_e]
    scalars += [hyper.nu] if problem.student else []
    return np.concatenate([b, sd, correlation, scalars, latent.ravel()])


def plain_log_posterior(trial, prior, student, strips, parameters):
    """The model as the paper writes it. LKJ(1) and the uniform priors are constants."""
    b, sd, (r12, r13, r23), (along, across, sigma_e), nu, latent = np.split(
        parameters, [3, 6, 9, 12, 12 + student]
    )
    v = np.outer(sd, sd) * [[1, r12, r13], [r12, 1, r23], [r13, r23, 1]]
    space = np.kron(toeplitz(along ** np.arange(5)), toeplitz(across ** np.arange(4)))
    powers = np.vander(trial.data["rate"], 3, increasing=True)
    terms = powers @ prior.u_basis
    if strips:
        covariance, local = space * (terms @ v @ terms.T), latent
    else:
        covariance, local = np.kron(space, v), (terms * latent.reshape(-1, 3)).sum(axis=1)
    factor = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
    error = (trial.data["crop_yield"] - powers @ b - local).dropna()
    noise = stats.t(nu, scale=sigma_e) if student else stats.norm(scale=sigma_e)
    return (
        stats.norm.logpdf(np.linalg.solve(prior.b_basis, b), prior.b_mean, prior.b_sd).sum()
        + stats.halfnorm.logpdf([*sd, sigma_e], scale=[*prior.sigma_u, prior.sigma_e]).sum()
        + stats.gamma.logpdf(nu, 2, scale=10).sum()
        + stats.multivariate_normal.logpdf(latent, cov=factor)
        + noise.logpdf(error).sum()
    )


@pytest.mark.parametrize("route", ["strips", "any layout"])
@settings(max_examples=12)
@models
def test_density_is_the_papers_posterior_times_a_jacobian(route, student, priors, seed):
    density, prior = density_for(route, student, priors, seed)
    trial, rng, gaps = density.lattice.problem.trial, np.random.default_rng(seed), []
    for _ in range(3):
        position = density.start(rng) + rng.normal(0, 0.1, density.size)
        parameters = natural_parameters(density, prior, position)
        plain = plain_log_posterior(trial, prior, student, route == "strips", parameters)
        change = jacobian(lambda point: natural_parameters(density, prior, point), position)
        gaps.append(density(position)[0] - plain - np.linalg.slogdet(change)[1])
    assert np.ptp(gaps) < 1e-3


@settings(max_examples=12)
@models
def test_independent_density_is_the_papers_posterior_times_a_jacobian(student, priors, seed):
    density, prior = density_for("independent", student, priors, seed)
    problem, rng, gaps = density.problem, np.random.default_rng(seed), []
    cells = problem.trial.data.dropna()
    powers = np.vander(cells["rate"], 3, increasing=True)
    scales = np.append(prior.sigma_u, prior.sigma_e)

    def natural(position):
        _, parts, nu, log_weight = density._state(position)
        tails = [nu, *np.exp(log_weight)] if student else []
        b = problem.to_user @ position[:3] + problem.offset
        return np.concatenate([b, np.sqrt(parts) * scales, tails])

    for _ in range(3):
        position = density.start(rng)
        b, sd, nu, weight = np.split(natural(position), [3, 7, 8])
        variance = (powers @ prior.u_basis) ** 2 @ sd[:3] ** 2
        variance += sd[3] ** 2 / (weight if student else 1)
        plain = (
            stats.norm.logpdf(np.linalg.solve(prior.b_basis, b), prior.b_mean, prior.b_sd).sum()
            + stats.halfnorm.logpdf(sd, scale=scales).sum()
            + stats.gamma.logpdf(nu, 2, scale=10).sum()
            + stats.gamma.logpdf(weight, nu / 2, scale=2 / nu).sum()
            + stats.norm.logpdf(cells["crop_yield"], powers @ b, np.sqrt(variance)).sum()
        )
        change = jacobian(natural, position)
        gaps.append(density(position)[0] - plain - np.linalg.slogdet(change)[1])
    assert np.ptp(gaps) < 1e-3
