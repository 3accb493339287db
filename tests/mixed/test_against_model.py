"""`reml` against the plain likelihood and least squares of model.py."""

import numpy as np
import pandas as pd
import pytest

from ofe_teach import mixed, simulate
from ofe_teach.mixed import model

TABLE = simulate.svc_trial(12, 6, missing=0.1).data.dropna(subset="crop_yield")
TABLE["block"] = TABLE["row"] % 4
TABLE["crop_yield"] += np.array([6, -9, 0, 4])[TABLE["block"]]


@pytest.mark.parametrize("options", [{}, {"nugget": True}, {"spatial": False}], ids=str)
def test_the_fit_is_the_peak_of_the_plain_likelihood(options):
    fit = mixed.reml(TABLE, "crop_yield ~ rate + (1|block)", **options)
    y, x = TABLE["crop_yield"].to_numpy(), np.vander(TABLE["rate"], 2, increasing=True)
    z = pd.get_dummies(TABLE["block"], dtype=float).to_numpy()

    def v(variance, block, rho_row, rho_col, nugget):
        places = TABLE["row"], TABLE["col"]
        return model.covariance(
            *places, variance, rho_row, rho_col, nugget=nugget, random=[(z, block)]
        )

    found = np.array(
        [fit.variance, fit.random_variances["1|block"], fit.rho_row, fit.rho_col, fit.nugget]
    )
    peak = model.log_likelihood(y, x, v(*found))
    assert fit.converged and fit.log_likelihood == pytest.approx(peak, abs=1e-8)
    b, b_covariance = model.generalised_least_squares(y, x, v(*found))
    np.testing.assert_allclose(fit.fixed["estimate"], b)
    np.testing.assert_allclose(fit.fixed_covariance, b_covariance)
    for step in 0.02 * np.diag(found)[found != 0]:
        assert all(model.log_likelihood(y, x, v(*at)) < peak for at in (found - step, found + step))
