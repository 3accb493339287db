from dataclasses import replace

import numpy as np
import pytest

from ofe_teach import gwr, simulate


@pytest.mark.parametrize("layout", ["strips", "chequerboard"])
@pytest.mark.parametrize("missing", [0, 0.2, 0.75])  # at 0.75, more gaps than yields
def test_every_cell_matches_weighted_least_squares(layout, missing):
    trial = simulate.svc_trial(12, 12, layout=layout, missing=missing)
    trial = replace(trial, data=trial.data.sample(frac=1, random_state=1))
    local = gwr.fit(trial, 25)
    for name, expected in gwr.model.weighted_least_squares(trial, 25).items():
        np.testing.assert_allclose(getattr(local, name), expected, rtol=1e-6, err_msg=name)


def test_the_summary_has_the_mean_curve_and_its_standard_errors():
    trial = simulate.svc_trial(4, 6, missing=0.2)
    local, data = gwr.fit(trial, 25), trial.data

    def mean_curve(crop_yield):
        other = replace(trial, data=data.assign(crop_yield=crop_yield))
        return gwr.model.weighted_least_squares(other, 25)["coefficients"].mean(axis=0)

    # The estimates are linear in the yields, so one yield at a time gives each one's part.
    blank = 0 * data["crop_yield"]
    parts = [mean_curve(blank + (data.index == cell)) for cell in blank.dropna().index]
    table = local.summary()
    np.testing.assert_allclose(table["mean"][:3], mean_curve(data["crop_yield"]))
    np.testing.assert_allclose(table["sd"][:3], local.sigma_e * np.linalg.norm(parts, axis=0))
    assert table["mean"][["sigma_e", "bandwidth"]].tolist() == [local.sigma_e, 25]
    np.testing.assert_allclose(local.fitted(), np.diag(local.expected_yield(data["rate"])))
