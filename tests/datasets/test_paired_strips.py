import numpy as np
import pytest

from ofe_teach import datasets


def test_the_real_network(real_data):
    network = datasets.maize_fungicide()
    assert repr(network).endswith("network: 703 pairs of strips in 143 trials, 2006 to 2016")
    data = network.data
    assert data.notna().all(axis=None) and (data.groupby("trial")["year"].nunique() == 1).all()
    # The mean of the file's own column of log ratios, which the loader does not read.
    assert np.log1p(data["gain"] / data["control"]).mean() == pytest.approx(0.022164, abs=1e-6)


def test_the_real_soybeans(real_data):
    network = datasets.soybean_row_spacing()
    assert repr(network).endswith("network: 119 pairs of strips in 18 trials, 2010 to 2016")
    data = network.data
    assert list(data) == list(datasets.maize_fungicide().data)
    assert data.notna().all(axis=None) and not data.duplicated(["trial", "pair"]).any()
    # The file's own log ratios are of narrow rows to wide, so this holds the sign of the gain.
    assert np.log1p(data["gain"] / data["control"]).mean() == pytest.approx(0.042438, abs=1e-6)


@pytest.mark.parametrize(
    ("load", "name"),
    [(datasets.maize_fungicide, "fungicide"), (datasets.soybean_row_spacing, "row-spacing")],
)
def test_the_stand_in_has_the_same_form_and_says_what_it_is(load, name, real_data, request):
    real = load().data
    request.getfixturevalue("no_data")
    with pytest.warns(datasets.SimulatedDataWarning, match=name):
        network = load()
    assert network.simulated and "SIMULATED" in repr(network)
    assert network.data.dtypes.equals(real.dtypes)
    assert not np.isin(network.data["control"], real["control"]).any()
