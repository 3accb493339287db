"""ArviZ's inputs, against plain loops and the paper."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

from ofe_teach import datasets, diagnostics, gwr, mixed, published, svc
from tests.helpers.held_out import TRIAL, fit_to_the_rest, predictive

pytestmark = [
    pytest.mark.filterwarnings("ignore::ofe_teach.sampling.ConvergenceWarning"),
    pytest.mark.xdist_group("held_out"),
]


@pytest.fixture(params=["normal", "student"])
def fit(request):
    return fit_to_the_rest(request.param)


def test_the_tree_holds_each_observed_cells_likelihood_and_replicates(fit):
    tree, seen = diagnostics.for_arviz(fit), fit.trial.data["crop_yield"].dropna()
    assert tree["observed_data"]["crop_yield"].to_series().to_dict() == seen.to_dict()
    pit = []
    for cell, crop_yield in seen.items():
        plain = predictive(fit, cell)
        found = tree["log_likelihood"]["crop_yield"].sel(cell=cell)
        np.testing.assert_allclose(found, plain.logpdf(crop_yield), atol=1e-3)
        pit.append(plain.cdf(tree["posterior_predictive"]["crop_yield"].sel(cell=cell)))
    assert stats.kstest(np.ravel(pit), "uniform").pvalue > 0.001
    assert "beta" in fit.idata["posterior"] and "log_likelihood" not in fit.idata


@pytest.mark.parametrize("spatial", [True, False])
@pytest.mark.parametrize("kind", ["scaled", "paper"])
def test_the_log_prior_is_that_of_the_terms_that_made_the_draw(spatial, kind):
    fit = svc.fit(TRIAL, spatial, priors=kind, draws=10, tune=50, chains=2)
    priors = fit.priors
    b_terms = priors.b_mean + priors.b_sd * [0.5, -1, 2]
    sd = priors.sigma_u * [0.3, 1.5, 0.8]
    correlation = [[1, -0.6, 0.2], [-0.6, 1, 0.1], [0.2, 0.1, 1]] if spatial else np.eye(3)
    covariance = priors.u_basis @ (np.outer(sd, sd) * correlation) @ priors.u_basis.T
    sigma_u = np.sqrt(covariance.diagonal())
    draw = {"b": priors.b_basis @ b_terms, "sigma_u": sigma_u, "sigma_e": 2.0, "nu": 7.0}
    if spatial:
        draw["corr_u"] = (covariance / np.outer(sigma_u, sigma_u))[np.triu_indices(3, k=1)]
    for name, value in draw.items():
        fit.idata["posterior"][name].values[1, 3] = value

    found = diagnostics.for_arviz(fit)["log_prior"].isel(chain=1, draw=3)
    expected = {
        "b": stats.norm.logpdf(b_terms, priors.b_mean, priors.b_sd).sum(),
        "sigma_u": stats.halfnorm.logpdf(sd, 0, priors.sigma_u).sum(),
        "sigma_e": stats.halfnorm.logpdf(2, 0, priors.sigma_e),
        "nu": np.log(0.1**2 * 7) - 0.1 * 7,
    }
    assert {name: found[name].item() for name in found.data_vars} == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(("model", "errors"), [(2, "normal"), (4, "student")])
def test_elpd_is_within_a_standard_error_of_table_4(real_data, model, errors):
    fit = svc.fit(datasets.las_rosas_paper_grid(), True, errors, "paper", draws=300, chains=2)
    paper = published.table("cao_table4").loc[model]
    loo = az.loo(diagnostics.for_arviz(fit))
    assert abs(loo.elpd - paper["elpd_loo"]) < paper["elpd_loo_se"]


def test_another_kind_of_fit_is_refused():
    reml = mixed.reml(TRIAL.data.dropna(), "crop_yield ~ rate", spatial=False)
    for other in (reml, gwr.fit(TRIAL, 30), TRIAL, None):
        with pytest.raises(ValueError, match="own_field.fit, svc.fit or plateau.fit"):
            diagnostics.for_arviz(other)
