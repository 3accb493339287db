"""Is the posterior the right one? Two independent checks, and proof that each can fail."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from ofe_teach import layered, sampling
from ofe_teach._messages import ProgressLine
from ofe_teach.layered import _problem
from ofe_teach.layered._engine import gibbs
from ofe_teach.layered._engine import layers as _layers

pytestmark = pytest.mark.slow

# Twelve sites in two pieces, a 2 × 4 lattice and a chain of four, with two readings missing.
PATH = np.eye(4, k=1) + np.eye(4, k=-1)
LINKS = linalg.block_diag(np.kron(np.eye(2), PATH) + np.kron(1 - np.eye(2), np.eye(4)), PATH)
DEGREE = np.diag(LINKS.sum(axis=1))
BASIS, DUMMIES = np.vander([0.0, 1, 2], 2, increasing=True), np.eye(2)[np.arange(12) // 3 % 2]
SEEN = ~np.isin(np.arange(36), [5, 34]).reshape(3, 12)
PRIORS = layered.Priors([5, -1], [2, 1], sigma=[0.5, 1, 0.7], tau=[2, 1, 1.5], df=6, rho=(3, 1.5))


def from_the_prior(rng, count, intrinsic):
    scales = rng.gamma(PRIORS.df / 2, 2 / PRIORS.df, (2, count, 3)) ** -0.5
    sigma, tau = scales[0] * PRIORS.sigma, scales[1] * PRIORS.tau
    rho = np.ones(count) if intrinsic else rng.beta(*PRIORS.rho, count)
    values, vectors = np.linalg.eigh(DEGREE - rho[:, None, None] * LINKS)
    spread = np.where(values > 1e-9, values, np.inf)[:, None] ** -0.5
    field = tau[..., None] * (spread * rng.normal(size=(count, 3, 12))) @ vectors.mT
    beta = rng.normal(PRIORS.beta_mean[:, None], PRIORS.beta_sd[:, None], (count, 2, 2))
    readings = rng.normal(BASIS @ beta @ DUMMIES.T + field, sigma[..., None])
    return {"beta": beta, "sigma": sigma, "tau": tau, "rho": rho, "field": field}, readings


def as_table(readings):
    depth, site = np.nonzero(SEEN)
    columns = {"site": site, "depth": depth, "treatment": DUMMIES[site, 1], "water": readings[SEEN]}
    return pd.DataFrame(columns).sort_values("site")


def quantities(draw, readings, intrinsic):
    """Some of every block, and two sums of squares that tie the blocks to each other."""
    field, rho = draw["field"], np.reshape(1 if intrinsic else draw["rho"], (-1, 1, 1))
    errors = (readings - BASIS @ draw["beta"] @ DUMMIES.T - field) / draw["sigma"][..., None]
    rough = (field @ DEGREE - rho * field @ LINKS) * field / draw["tau"][..., None] ** 2
    columns = [draw["beta"].reshape(-1, 4), draw["sigma"], draw["tau"], field[:, 0, [0, 5, 11]]]
    columns += [(errors**2 * SEEN).sum(axis=(1, 2)), rough.sum(axis=(1, 2))]
    return np.column_stack(columns + ([] if intrinsic else [draw["rho"]]))


def calibration(intrinsic, count=2000, kept=9, thin=5):
    """Simulation-based calibration: the p-value that the truth's rank among the draws is uniform.

    Each chain is given a data set of its own. The p-value is the least, times the number of tests.
    """
    truth, readings = from_the_prior(np.random.default_rng(1), count, intrinsic)
    roles = {"response": "water", "site": "site", "depth": "depth", "treatment": "treatment"}
    car = "intrinsic" if intrinsic else "proper"
    layers = _layers.Layers(_problem.read(as_table(readings[0]), roles, [], LINKS, car))
    layers.readings = readings.transpose(2, 0, 1)[layers.order] * layers.seen
    sampler = gibbs.Sampler(layers, PRIORS, count, seed=2)
    sampler.warm_up(30, ProgressLine())
    draws = [sampler.sweep() for _ in range(kept * thin)][thin - 1 :: thin]
    true = quantities(truth, readings, intrinsic)
    ranks = sum(quantities(draw, readings, intrinsic) < true for draw in draws)
    counts = [np.bincount(column, minlength=kept + 1) for column in ranks.T]
    return stats.chisquare(counts, axis=1).pvalue.min() * len(counts)


@pytest.mark.parametrize("intrinsic", [False, True])
def test_the_sampler_is_calibrated(intrinsic):
    assert calibration(intrinsic) > 0.01


def forget_the_jacobian(monkeypatch):
    right = gibbs.Sampler._rho_log_prior
    monkeypatch.setattr(
        gibbs.Sampler, "_rho_log_prior", lambda self, x: right(self, x) - stats.logistic.logpdf(x)
    )


def count_every_site_as_free(monkeypatch):
    right = _layers.Layers.factor

    def factor(self, ratio, rho):
        result = right(self, ratio, rho)
        return result._replace(log_det=result.log_det + len(self.pieces) * np.log(ratio))

    monkeypatch.setattr(_layers.Layers, "factor", factor)


def forget_to_sum_to_zero(monkeypatch):
    monkeypatch.setattr(_layers, "_allowed", lambda factor, whitened: whitened)


@pytest.mark.parametrize(
    ("mistake", "intrinsic"),
    [(forget_the_jacobian, False), (count_every_site_as_free, True), (forget_to_sum_to_zero, True)],
)
def test_calibration_catches_a_wrong_sampler(mistake, intrinsic, monkeypatch):
    mistake(monkeypatch)
    assert calibration(intrinsic) < 1e-6


@pytest.fixture(scope="module")
def nuts():
    """One data set, and both models with their fields written out, in one graph to compile once."""
    import pymc as pm

    readings = from_the_prior(np.random.default_rng(3), 1, False)[1][0]
    values, vectors = np.linalg.eigh(DEGREE - LINKS)
    with pm.Model() as model:
        beta = pm.Normal(
            "beta", PRIORS.beta_mean[:, None], PRIORS.beta_sd[:, None], shape=(2, 2, 2)
        )
        rates = PRIORS.df / 2 * np.array([[PRIORS.sigma] * 2, [PRIORS.tau] * 2]) ** 2
        scales = pm.Gamma("precisions", PRIORS.df / 2, rates) ** -0.5
        sigma, tau = pm.Deterministic("sigma", scales[0]), pm.Deterministic("tau", scales[1])
        rho = pm.Beta("rho", *PRIORS.rho)
        proper = pm.CAR("proper", np.zeros(12), LINKS, alpha=rho, tau=1, shape=(3, 12))
        intrinsic = pm.Normal("z", shape=(3, 10)) @ (vectors[:, 2:] / np.sqrt(values[2:])).T
        field = pm.Deterministic("field", tau[..., None] * pm.math.stack([proper, intrinsic]))
        mean = pm.math.stack([BASIS @ beta[k] @ DUMMIES.T for k in range(2)]) + field
        pm.Potential("readings", pm.logp(pm.Normal.dist(mean, sigma[..., None]), readings) * SEEN)
    idata = sampling.sample(model, draws=2500, target_accept=0.95, warn=False)
    assert sampling.convergence(idata).converged
    return readings, idata["posterior"]


def largest_gap(nuts, car):
    """The largest difference from PyMC in any mean or SD, in Monte Carlo standard errors."""
    readings, theirs = nuts
    options = {"knots": [], "car": car, "neighbours": LINKS, "priors": PRIORS, "draws": 2500}
    ours, gaps = layered.fit(as_table(readings), **options).idata["posterior"], []
    for name in set(ours.data_vars) - {"curve"}:
        other = theirs[name] if name == "rho" else theirs[name][:, :, int(car == "intrinsic")]
        for place in np.ndindex(other.shape[2:]):
            both = [draws.to_numpy()[:, :, *place].astype(float) for draws in (ours[name], other)]
            for method, statistic in [("mean", np.mean), ("sd", np.std)]:
                error = np.hypot(*(az.mcse(draws, method=method) for draws in both))
                gaps.append(abs(statistic(both[0]) - statistic(both[1])) / error)
    return max(gaps)


@pytest.mark.parametrize("car", ["proper", "intrinsic"])
def test_against_pymc(nuts, car):
    assert largest_gap(nuts, car) < 4


def test_pymc_catches_a_wrong_sampler(nuts, monkeypatch):
    count_every_site_as_free(monkeypatch)
    assert largest_gap(nuts, "intrinsic") > 4
