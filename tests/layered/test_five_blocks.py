"""The paper's sampler, exactly as lesson 09 writes it, on a field of twelve sites."""

import ast

import arviz as az
import nbformat
import numpy as np
import pytest
from scipy import linalg, special

from ofe_teach import sampling
from ofe_teach.course import _lessons

pytestmark = pytest.mark.slow

PATHS = [np.eye(size, k=1) + np.eye(size, k=-1) for size in (3, 4)]
W = np.kron(PATHS[0], np.eye(4)) + np.kron(np.eye(3), PATHS[1])
D = np.diag(W.sum(axis=1))
B = np.eye(2)[np.arange(12) // 2 % 2]
BETA_MEAN, BETA_SD = 5.0, 1.0
GUESSES = np.array([[0.5, 1, 0.7, 0.6], [1, 0.8, 1.5, 0.7]])  # σ, τ


def from_the_lesson(kind, **changes):
    """Run the lesson's statements of one kind, with this field in place of the farm."""
    (path,) = (path for path in _lessons.find() if path.name.startswith("09"))
    cells = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    body = [node for node in ast.parse("\n".join(cells)).body if isinstance(node, kind)]
    first, second = np.eye(12)[np.argwhere(np.triu(W)).T]
    names = {"np": np, "special": special, "rng": np.random.default_rng(2), "crops": ["a", "b"]}
    names |= {"B": B, "W": W, "D": D, "ends": first - second, "n_sites": 12, "n_layers": 4}
    names |= {"beta_mean": BETA_MEAN, "beta_sd": BETA_SD, "eigenvalues": linalg.eigvalsh(W, D)}
    names |= {"sigma_guess": GUESSES[0], "tau_guess": GUESSES[1]} | changes
    exec(compile(ast.Module(body, []), path.name, "exec"), names)
    return names


def from_the_prior(rng):
    beta = rng.normal(BETA_MEAN, BETA_SD, (4, 2))
    (sigma, tau), rho = GUESSES * rng.exponential(size=(2, 4)) ** -0.5, rng.uniform()
    unit = rng.normal(size=(4, 12)) @ np.linalg.inv(np.linalg.cholesky(D - rho * W))
    y = rng.normal(beta @ B.T + tau[:, None] * unit, sigma[:, None])
    return (beta, sigma, tau, rho), y


def features(state, y):
    beta, sigma, tau, rho = state
    z, residuals = (beta - BETA_MEAN) / BETA_SD, y - beta @ B.T
    size = (residuals**2).sum(axis=1)
    alike = (residuals @ W * residuals).sum(axis=1) / size
    tied = [*np.log(size / (sigma**2 + tau**2)) ** 2, rho * alike.sum()]
    return np.array([*z.flat, *z.flat[:] ** 2, *np.log(sigma), *np.log(tau), rho, rho**2, *tied])


def largest_drift(count=2500, **mistake):
    """A joint-distribution test, in standard errors.

    Parameters from the prior are a posterior draw for the data that they made. Right sweeps keep
    that so, and therefore change the mean of no function of parameters and data.
    """
    lesson, rng, changes = from_the_lesson(ast.FunctionDef, **mistake), np.random.default_rng(1), []
    for _ in range(count):
        start, y = from_the_prior(rng)
        state, lesson["y"] = start, y
        for _ in range(4):
            state = lesson["sweep"](*state)
        changes.append(features(state, y) - features(start, y))
    return abs(np.mean(changes, axis=0) / np.std(changes, axis=0)).max() * np.sqrt(count)


def test_sweeps_keep_the_joint_distribution():
    assert largest_drift() < 4.5


@pytest.mark.parametrize(
    "mistake",
    [{"W": -W}, {"eigenvalues": np.zeros(12)}, {"ends": np.zeros((1, 12))}],
    ids=["printed sign", "no determinant", "links not shaken"],
)
def test_a_wrong_sweep_does_not(mistake):
    assert largest_drift(600, **mistake) > 6


@pytest.mark.parametrize("stay", [0, 0.5, 0.9])
def test_the_dependence_factor_of_a_chain_that_repeats_itself(stay):
    """Each draw is the last one again, or else a fresh one: the factor is (1 + p) / (1 − p)."""
    rng = np.random.default_rng(1)
    chain = rng.normal(size=200_000)[np.cumsum(rng.uniform(size=199_999) >= stay)]
    factor = from_the_lesson(ast.FunctionDef)["dependence_factor"](chain)
    assert factor == pytest.approx((1 + stay) / (1 - stay), rel=0.15)


def test_against_the_lessons_pymc_model():
    import pymc as pm

    y = from_the_prior(np.random.default_rng(3))[1]
    model = from_the_lesson(ast.With, pm=pm, y=y)["model"]
    names = ["beta", "sigma", "tau", "rho"]
    nuts = sampling.sample(model, draws=1500, target_accept=0.95, warn=False)
    five_blocks = from_the_lesson(ast.FunctionDef, y=y)["five_blocks"]
    chains = [five_blocks(6200) for _ in range(4)]
    for k, name in enumerate(names):
        both = np.array([chain[k] for chain in chains]), nuts["posterior"][name].to_numpy()
        for place in np.ndindex(both[0].shape[2:]):
            ours, theirs = (draws[:, :, *place] for draws in both)
            assert az.rhat(ours) < 1.03 and az.rhat(theirs) < 1.03, name
            for prob in (0.1, 0.5, 0.9):
                errors = [az.mcse(draws, method="quantile", prob=prob) for draws in (ours, theirs)]
                gap = np.quantile(ours, prob) - np.quantile(theirs, prob)
                assert abs(gap) < 4.5 * np.hypot(*errors), (name, place, prob)
