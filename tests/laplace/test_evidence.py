"""Weighted effects, held SDs and the evidence, against dense algebra."""

import numpy as np
import pytest
from scipy import integrate, stats

from ofe_teach import laplace

RNG = np.random.default_rng(1)
YEAR = np.repeat(np.arange(10), 4)
WEIGHT = RNG.normal(size=40)
Y = np.sin(YEAR) * WEIGHT + RNG.normal(0, 0.5, 40)


def dense_evidence(covariance):
    """A flat intercept is the limit of a wide normal one, less that prior's height."""
    wide = 1e6
    return stats.multivariate_normal(cov=covariance + wide).logpdf(Y) + np.log(2 * np.pi * wide) / 2


def test_the_evidence_with_known_sds_is_exact():
    walk = laplace.rw1(YEAR, sd=0.7)
    root = laplace.model._root(walk._priors["rw1"])[YEAR] * WEIGHT[:, None]
    fit = laplace.fit(Y, {"slope": walk.weighted(WEIGHT)}, noise_sd=0.5)
    expected = dense_evidence(0.49 * root @ root.T + 0.25 * np.eye(40))
    assert fit.log_evidence == pytest.approx(expected, abs=1e-3)


def test_the_evidence_integrates_over_an_unknown_sd():
    sds = np.linspace(0.3, 2, 200)
    joint = [np.exp(dense_evidence(sd**2 * np.eye(40))) * stats.expon.pdf(sd) for sd in sds]
    fit = laplace.fit(Y, {}, noise_scale=1)
    assert fit.log_evidence == pytest.approx(np.log(integrate.trapezoid(joint, sds)), abs=0.02)


def test_holding_an_sd_is_fixing_it():
    held = laplace.fit(Y, {"year": laplace.independent(YEAR)}, hold={"year": 0.3, "noise": 0.6})
    fixed = laplace.fit(Y, {"year": laplace.independent(YEAR, sd=0.3)}, noise_sd=0.6)
    np.testing.assert_allclose(held.predict(), fixed.predict())


def test_a_matrix_of_weights_blends_levels():
    blend = RNG.dirichlet([1, 1, 1], 40)
    blended = laplace.independent([0, 1, 2], sd=2).weighted(blend)
    fits = [laplace.fit(Y, {"u": u}, noise_sd=0.6) for u in (blended, laplace.fixed(blend, sd=2))]
    np.testing.assert_allclose(fits[0].predict(), fits[1].predict(), atol=1e-6)
    with pytest.raises(ValueError, match="each of 3 rows"):
        laplace.independent([0, 1, 2]).weighted([1, 2])
