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
