"""The sparse engine against dense algebra, finite differences and numerical integration."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special, stats
from scipy.sparse.csgraph import connected_components

from ofe_teach import laplace
from ofe_teach.laplace._engine import assembly, cholesky, latent
from ofe_teach.laplace._engine.integration import _corners, _shell

QUICK = settings(max_examples=15, deadline=None, derandomize=True, database=None)
SEEDS = st.integers(0, 10_000)


def intrinsic_covariance(links, order=1):
    """By pseudo-inverse, piece by piece, with the geometric mean of the variances made 1."""
    result = np.eye(len(links))
    piece = connected_components(links)[1]
    for each in np.flatnonzero(np.bincount(piece) > 1):
        block = np.ix_(piece == each, piece == each)
        inverse = np.linalg.pinv(np.diag(links[block].sum(axis=1)) - links[block], rcond=1e-12)
        inverse = np.linalg.matrix_power(inverse, order)
        result[block] = inverse / stats.gmean(inverse.diagonal())
    return result


def problem(seed, sds=(None,) * 5):
    """Every kind of effect, on a random map that usually has pieces and islands."""
    rng = np.random.default_rng(seed)
    links = np.triu(rng.random((12, 12)) < 0.14, 1).astype(float)
    links += links.T
    years = np.array([2001, 2002, 2004, 2005, 2009])
    region, step = rng.integers(11, size=60), np.arange(60) % 5  # Region 11 has no row.
    columns, weights = rng.normal(size=(60, 2)), rng.normal(size=60)
    effects = {
        "weather": laplace.fixed(columns[:, 0]),
        "shrunk": laplace.fixed(columns[:, 1], sd=0.2),
        "region": laplace.bym(region, links, sd=sds[:2]),
        "year": laplace.rw1(years[step], sd=sds[2]),
        "slope": laplace.besag(region, links, weights=weights, sd=sds[3], order=1 + seed % 2),
        "cell": laplace.independent(np.arange(60) // 2, sd=sds[4]),
    }
    walk = np.diag(1 / np.diff(years), 1)
    on_map = intrinsic_covariance(links)
    dense = {  # design and covariance at unit SD
        "shrunk": (columns[:, 1:], np.eye(1)),
        "region.besag": (np.eye(12)[region], on_map),
        "region.independent": (np.eye(12)[region], np.eye(12)),
        "year": (np.eye(5)[step], intrinsic_covariance(walk + walk.T)),
        "slope": (np.eye(12)[region] * weights[:, None], intrinsic_covariance(links, 1 + seed % 2)),
        "cell": (np.eye(30)[np.arange(60) // 2], np.eye(30)),
    }
    y = rng.poisson(4 * np.exp(0.5 * rng.normal(size=12))[region]).astype(float)
    y[(step == 4) | (rng.random(60) < 0.1)] = np.nan  # The last year is a forecast.
    return y, effects, np.column_stack([np.ones(60), columns[:, 0]]), dense


def kriging(y, flat, dense, sds, noise):
    """Mean, covariance and log evidence in covariance form, with no step of the engine's."""
    seen = ~np.isnan(y)
    design = np.hstack([matrix for matrix, _ in dense.values()])
    blocks = [sd**2 * block for sd, (_, block) in zip([0.2, *sds], dense.values(), strict=True)]
    prior, x, z = linalg.block_diag(*blocks), flat[seen], design[seen]
    weight = np.linalg.inv(z @ prior @ z.T + noise**2 * np.eye(seen.sum()))
    spread = np.linalg.inv(x.T @ weight @ x)
    beta, gain = spread @ x.T @ weight @ y[seen], prior @ z.T @ weight
    left, lever = y[seen] - x @ beta, np.vstack([np.eye(2), -gain @ x])
    covariance = lever @ spread @ lever.T
    covariance[2:, 2:] += prior - gain @ z @ prior
    evidence = np.linalg.slogdet(weight)[1] + np.linalg.slogdet(spread)[1] - left @ weight @ left
    return np.r_[beta, gain @ left], covariance, np.hstack([flat, design]), evidence / 2


@QUICK
@given(SEEDS)
def test_normal_errors_and_fixed_sds_equal_dense_algebra(seed):
    *sds, noise = np.exp(np.random.default_rng(seed).uniform(-2, 2, 6))
    y, effects, flat, dense = problem(seed, tuple(sds))
    offset = np.linspace(-1, 1, 60)
    fit = laplace.fit(y, effects, noise_sd=noise, offset=offset)
    mean, covariance, design, _ = kriging(y - offset, flat, dense, sds, noise)

    def same(ours, theirs):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)

    tables = np.vstack([fit.effect(name, ()) for name in ["intercept", "weather", *dense]])
    same(tables, np.column_stack([mean, np.sqrt(covariance.diagonal())]))
    both = np.eye(len(mean))[3:15] + np.eye(len(mean))[15:27]
    same(fit.effect("region", ())["sd"], np.sqrt(np.diag(both @ covariance @ both.T)))
    eta, variance = offset + design @ mean, np.diag(design @ covariance @ design.T)
    same(fit.predictor(()), np.column_stack([eta, np.sqrt(variance)]))
    new = stats.norm(eta, np.sqrt(variance + noise**2))
    same(fit.exceedance(5), new.sf(5))
    np.testing.assert_allclose(fit.predict([0.9])["90%"], new.ppf(0.9), atol=1e-4)

    seen = ~np.isnan(y)
    parameters = variance[seen].sum() / noise**2  # the trace of the hat matrix
    same(fit.effective_parameters, parameters)
    same(fit.dic, -2 * stats.norm.logpdf(y, eta, noise)[seen].sum() + 2 * parameters)


@QUICK
@given(SEEDS)
def test_with_normal_errors_the_density_of_the_sds_is_exact(seed):
    y, effects, flat, dense = problem(seed)
    model, gaps = assembly.assemble(y, effects), []
    weights = dense["slope"][0].sum(axis=1)[~np.isnan(y)]
    scales = np.nanstd(y) / np.array([1, 1, 1, 1, np.sqrt(np.mean(weights**2)), 1])
    for log_sds in np.random.default_rng(seed).normal(size=(3, 6)):
        noise, *rest = sds = np.exp(log_sds)
        prior = (stats.expon.logpdf(sds, scale=scales) + log_sds).sum()
        exact = kriging(y, flat, dense, rest, noise)[3] + prior
        gaps.append(latent.approximate(model, log_sds).log_density - exact)
    assert np.ptp(gaps) < 1e-8


@pytest.mark.parametrize("likelihood", ["normal", "poisson"])
def test_the_gradient_equals_finite_differences(likelihood):
    model = assembly.assemble(*problem(1)[:2], likelihood)
    at = np.linspace(-1, 0.3, len(model.scales))

    def height(log_sds):
        return latent.approximate(model, log_sds).log_density

    slopes = [(height(at + h) - height(at - h)) / 2e-3 for h in 1e-3 * np.eye(len(at))]
    np.testing.assert_allclose(latent.approximate(model, at).gradient(), slopes, atol=1e-3)


def test_a_twin_of_the_noise_is_folded_away_exactly():
    y, effects, *_ = problem(1)
    level = np.where(np.isnan(y), -1 - np.arange(60) // 9, np.arange(60))  # Gaps may share one.
    folded = assembly.assemble(y, {"row": laplace.independent(level, scale=0.7)} | effects)
    whole = folded.unfolded()
    assert len(whole.pattern.place) - len(folded.pattern.place) == len(set(level))
    for log_sds in np.random.default_rng(1).normal(size=(3, 7)):
        ours, theirs = (latent.approximate(model, log_sds) for model in (folded, whole))
        assert ours.log_density + folded.log_constant == pytest.approx(
            theirs.log_density + whole.log_constant
        )
        np.testing.assert_allclose(ours.gradient(), theirs.gradient(), atol=1e-8)
        np.testing.assert_allclose(ours.report(), theirs.report(), atol=1e-8)
    # A level that a gap shares with an observed row carries news to it, which noise would not.
    level[np.isnan(y)] = np.flatnonzero(~np.isnan(y))[0]
    assert not assembly.assemble(y, {"row": laplace.independent(level)}).twin


def test_draws_have_the_joint_covariance_and_keep_the_constraints():
    sds = (1.0, 0.5, 2.0, 0.7, 0.3)
    y, effects, flat, dense = problem(2, sds)
    fit = laplace.fit(y, effects, noise_sd=1.5)
    mean, covariance, design, _ = kriging(y, flat, dense, sds, 1.5)
    draws = fit.draws(20_000)
    x = np.hstack([draws[name] for name in ["intercept", "weather", *dense]])
    sd = np.sqrt(covariance.diagonal())
    assert np.abs((x.mean(axis=0) - mean) / sd).max() < 0.04
    assert np.abs((np.cov(x.T) - covariance) / np.outer(sd, sd)).max() < 0.05
    np.testing.assert_allclose(draws["year"].sum(axis=1), 0, atol=1e-9)
    np.testing.assert_allclose(draws["predictor"], x @ design.T, atol=1e-9)
    assert (draws["response"] - draws["predictor"]).std() == pytest.approx(1.5, rel=0.01)
    assert np.array_equal(fit.draws(3, seed=5)["year"], fit.draws(3, seed=5)["year"])


@QUICK
@given(SEEDS, st.integers(1, 60))
def test_the_sparse_factor_equals_the_dense_one(seed, size):
    rng = np.random.default_rng(seed)
    some = sparse.random_array((2 * size, size), density=0.05, rng=rng).tolil()
    some[:, 0] = 1  # one variable that is linked to all the others
    rows = sparse.vstack([some, sparse.eye_array(size)], format="csr")
    weights, right = rng.uniform(0.1, 2, 3 * size), rng.normal(size=(size, 2))
    pattern = cholesky.analyse(rows)
    products, dense = pattern.products(rows), rows.toarray()
    factor, log_det = pattern.factorise(weights @ products)
    matrix = dense.T * weights @ dense
    inverse = np.linalg.inv(matrix)
    assert log_det == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
    np.testing.assert_allclose(pattern.solve(factor, right), inverse @ right, atol=1e-9)
    variances = products @ pattern.inverse(factor, right, right / 2)
    corrected = inverse - right @ right.T / 2
    np.testing.assert_allclose(variances, np.diag(dense @ corrected @ dense.T), atol=1e-9)


def test_ten_times_the_regions_is_under_thirty_times_the_arithmetic():
    def operations(rows, cols):
        down, across = (sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1) for n in (rows, cols))
        region, year = np.divmod(np.arange(rows * cols * 8), 8)
        effects = {
            "region": laplace.bym(region, sparse.kronsum(down, across)),
            "year": laplace.rw1(year),
            "cell": laplace.independent(np.arange(len(year))),
        }
        return (np.diff(assembly.assemble(year, effects).pattern.starts) ** 2).sum()

    assert operations(30, 30) < 30 * operations(9, 10)


@pytest.mark.parametrize("dimensions", [1, 2, 5, 9, 15])
def test_the_composite_design_integrates_a_normal(dimensions):
    z, shares = _shell(dimensions)
    np.testing.assert_allclose(shares @ z, 0, atol=1e-12)
    np.testing.assert_allclose(z.T * shares @ z, np.eye(dimensions), atol=1e-12)
    corners = _corners(dimensions)
    assert len(corners) <= 256
    assert not any(corners[:, c].prod(axis=1).sum() for c in combinations(range(dimensions), 4))


@pytest.mark.parametrize("integration, tolerance", [("grid", 0.02), ("ccd", 0.1)])
def test_one_unknown_sd_against_a_fine_integral(integration, tolerance):
    y = np.random.default_rng(1).normal(10, 2, 8)
    fit = laplace.fit(y, {}, noise_scale=3.0, integration=integration)
    sd = np.linspace(0.05, 40, 8000)
    weights = special.softmax(-sd / 3 - 7 * np.log(sd) - 8 * y.var() / (2 * sd**2))
    summary = fit.hyperparameters().loc["noise"]
    assert summary["mean"] == pytest.approx(weights @ sd, rel=tolerance)
    assert summary["97.5%"] == pytest.approx(sd[weights.cumsum() > 0.975][0], rel=2 * tolerance)
    exact = np.sqrt(weights @ sd**2 / 8)
    assert fit.effect("intercept")["sd"].item() == pytest.approx(exact, rel=tolerance)


def distance(density, exact):
    return (
        np.trapezoid(abs(density - exact / np.trapezoid(exact, density.index)), density.index) / 2
    )


def test_each_marginal_is_closer_to_the_integral_than_the_last():
    counts, offset = np.array([0, 1, 0, 2, 5]), np.log([1, 1, 2, 1, 1])
    effects = {"quadrat": laplace.independent(range(5), sd=1.0)}
    fit = laplace.fit(counts, effects, likelihood="poisson", offset=offset)
    nodes, weights = special.roots_hermitenorm(60)

    def likelihoods(intercept):
        eta = intercept[:, None, None] + offset[:, None] + nodes
        return stats.poisson.pmf(counts[:, None], np.exp(eta)) @ weights

    middle = np.linspace(-6, 4, 200)
    others = likelihoods(middle)[:, [0, 1, 3, 4]].prod(axis=1)

    def third_row(eta):
        return np.exp(-np.exp(eta)) * (stats.norm.pdf(eta[:, None] - offset[2] - middle) @ others)

    exact = {
        ("intercept", None): lambda b: likelihoods(b).prod(axis=1),
        ("predictor", 2): third_row,
    }
    for target, density in exact.items():
        ours = [fit.marginal(*target, method) for method in ("gaussian", "simplified", "laplace")]
        plain, skewed, full = (distance(d, density(d.index.to_numpy())) for d in ours)
        assert full < 0.005 and full < skewed < plain / 3


def test_with_normal_errors_the_three_marginals_are_one():
    y, effects, *_ = problem(3, (1.0,) * 5)
    fit = laplace.fit(y, effects, noise_sd=1.0)
    for method in "gaussian", "simplified", "laplace":
        density = fit.marginal("year", 2009, method)
        exact = stats.norm.pdf(density.index, *fit.effect("year", ()).loc[2009])
        np.testing.assert_allclose(density, exact, atol=1e-5)


def test_predicted_counts_agree_with_draws():
    counts = [0, 3, 1, 40, 900, np.nan]  # The last is a wide lognormal, and the fifth a narrow one.
    fit = laplace.fit(counts, {"plot": laplace.independent(range(6), sd=2.0)}, likelihood="poisson")
    new, table = fit.draws(100_000)["response"], fit.predict([0.1, 0.5, 0.9])
    for threshold in -1, 0, 2.5, 45, 900:
        chance = (new > threshold).mean(axis=0)
        np.testing.assert_allclose(fit.exceedance(threshold), chance, atol=0.006)
    np.testing.assert_allclose(table["mean"][:5], new.mean(axis=0)[:5], rtol=0.02)
    np.testing.assert_allclose(table["sd"][:5], new.std(axis=0)[:5], rtol=0.03)
    for q in 0.1, 0.5, 0.9:
        count = table[f"{q:.0%}"]
        assert (fit.exceedance(count) <= 1 - q).all() and (fit.exceedance(count - 1) > 1 - q).all()
