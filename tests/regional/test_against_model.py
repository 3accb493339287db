import numpy as np
import pytest

from ofe_teach import regional, sampling
from tests.helpers.latent import density_gaps
from tests.helpers.regional_nuts import agreement, tuned_model


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["spatial", "trend", "additive", "interaction"])
def test_the_joint_densities_are_equal(panel, structure):
    model = regional.Model(structure, linear="heat", walks="rain", square_root="rain")
    gaps = density_gaps(regional.fit(panel, model).posterior, regional.pymc_model(panel, model))
    assert np.ptp(gaps) < 1e-5


@pytest.mark.slow
def test_the_full_model_agrees_with_nuts(panel):
    fit = regional.fit(panel, regional.Model("interaction", linear=["rain", "heat"]))
    idata = sampling.sample(tuned_model(fit), draws=4000, target_accept=0.95, warn=False)
    assert sampling.convergence(idata).converged
    table = agreement(fit, idata)
    assert table["gap"].max() < 0.1
    assert table["least ratio"].min() > 0.9 and table["most ratio"].max() < 1.1
    total, ours = idata["posterior"]["total"], fit.summary().loc["SD of noise and interaction"]
    assert ours["mean"] == pytest.approx(float(total.mean()), abs=0.5 * float(total.std()))
    assert ours["sd"] == pytest.approx(float(total.std()), rel=0.25)

    # The additive model has no ridge, and differs only in the prior for that total.
    plain = regional.fit(panel, regional.Model("additive", linear=["rain", "heat"])).summary()
    draws = idata["posterior"]
    for name, theirs in {
        "SD of noise": total,
        "slope of rain": draws["slopes"][..., 0],
        "slope of heat": draws["slopes"][..., 1],
    }.items():
        gap = 0.25 if name == "SD of noise" else 0.1
        mean, sd = plain.loc[name, ["mean", "sd"]]
        assert mean == pytest.approx(float(theirs.mean()), abs=gap * float(theirs.std()))
        assert sd == pytest.approx(float(theirs.std()), rel=0.1)
