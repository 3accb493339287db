"""The Laplace engine against the PyMC model of model.py: their densities, and their posteriors."""

import numpy as np
import pytest

from ofe_teach import laplace, sampling
from tests.helpers import laplace_study as study
from tests.helpers.latent import density_gaps


@pytest.mark.parametrize(
    "options",
    [{"noise_scale": 2.0}, {"noise_sd": 0.7}, {"likelihood": "poisson"}],
    ids=["unknown noise", "known noise", "counts"],
)
def test_the_joint_densities_are_equal(options):
    table = study.simulate("poisson", seed=1)
    effects = study.effects(table) | {
        "shrunk": laplace.fixed(table.rain**2, sd=0.2),
        "slope": laplace.besag(table.region, study.MAP, weights=table.rain / 5, order=2),
        "season": laplace.independent(table.year, scale=0.3),
        "held": laplace.independent(table.region % 4, sd=0.4),
    }
    options = options | {"offset": np.linspace(-1, 1, len(table))}
    fit = laplace.fit(table.y, effects, integration="mode", **options)
    assert np.ptp(density_gaps(fit, laplace.pymc_model(table.y, effects, **options))) < 1e-5


def test_another_prior_is_noticed():
    y = [3.0, 1, 4, 1, 5]
    fit = laplace.fit(y, {})
    assert np.ptp(density_gaps(fit, laplace.pymc_model(y, {}))) < 1e-5
    assert np.ptp(density_gaps(fit, laplace.pymc_model(y, {}, noise_scale=1.7))) > 0.01


def test_the_model_scales_its_maps_and_walks_as_it_says():
    effects = study.effects(study.simulate("normal", seed=1))
    for name, kind, root in [("region", "besag", study.MAP_ROOT), ("year", "rw1", study.WALK_ROOT)]:
        ours = laplace.model._root(effects[name]._priors[kind])
        np.testing.assert_allclose(ours @ ours.T, root @ root.T, atol=1e-9)


def test_the_model_refuses_what_fit_does_and_a_huge_walk():
    with pytest.raises(ValueError, match="whole numbers from 0"):
        laplace.pymc_model([1.5, 2], {}, likelihood="poisson")
    with pytest.raises(ValueError, match="5,000 levels; got 5,001"):
        laplace.pymc_model(np.arange(5001), {"time": laplace.rw1(np.arange(5001))})


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["normal", "poisson"])
def test_means_and_sds_agree(likelihood):
    table = study.simulate(likelihood, seed=1)
    idata = study.nuts(table, likelihood, draws=5000)
    assert sampling.convergence(idata).converged
    for integration in "grid", "ccd":
        fit = study.approximate(table, likelihood, integration)
        errors = study.errors(fit, idata)
        assert fit.converged and max(errors["mean"], errors["sd"]) < 0.1, (integration, errors)
