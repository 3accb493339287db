import numpy as np
import pytest

from ofe_teach import regional

METHODS = ["model", "neighbours", "year_mean"]


@pytest.mark.parametrize("method", METHODS)
def test_records_are_kept_and_yields_are_not_used(panel, method):
    rain = panel.data["rain"]
    whole = regional.impute(panel, "rain", method)
    assert rain.hasnans and not whole.hasnans and whole[rain.notna()].equals(rain.dropna())
    assert whole.equals(regional.impute(panel.assign(crop_yield=np.nan), "rain", method))


def test_simple_methods_against_loops(table, polygons):
    stretched = polygons.set_geometry(polygons.affine_transform([1, 0.13, 0.07, 1.1, 0, 0]))
    panel = regional.panel(table, stretched.set_geometry(stretched.buffer(0.01)))
    centres, data = panel.polygons.centroid, panel.data
    by_year, by_place = (regional.impute(panel, "rain", m) for m in ("year_mean", "neighbours"))
    compared = 0
    for row in data[data["rain"].isna()].itertuples():
        season = data[data["year"] == row.year].set_index("region")["rain"]
        assert by_year[row.Index] == pytest.approx(season.mean())
        distance = centres.distance(centres[row.region]).sort_values()
        if distance.iloc[5] - distance.iloc[4] > 1e-6:  # A tie may go either way.
            assert by_place[row.Index] == pytest.approx(season[distance.index[1:5]].mean())
            compared += 1
    assert compared >= 3


def test_degrees_of_longitude_are_short_in_the_north(table, polygons):
    # At 75° north, two degrees east are nearer than one degree north.
    north = polygons.set_geometry(polygons.translate(0, 75)).set_crs("EPSG:4326")
    row = np.arange(120) % 20 // 5
    panel = regional.panel(table, north).assign(rain=np.where(np.arange(120) == 7, np.nan, row**2))
    assert regional.impute(panel, "rain", "neighbours")[7] == 1


def test_a_block_of_gaps_defeats_the_neighbours_but_not_the_model(panel):
    truth = panel.data["rain"]
    block = (panel.data["year"] == 2003) & (np.arange(120) % 5 > 1)
    holed = panel.assign(rain=truth.mask(block))
    assert regional.impute(holed, "rain", "neighbours").hasnans
    with pytest.raises(ValueError, match="impute='model'"):
        regional.fit(holed, regional.Model(linear="rain", impute="neighbours"))
    model, mean = (regional.impute(holed, "rain", m) - truth for m in ("model", "year_mean"))
    assert (model[block] ** 2).mean() < (mean[block] ** 2).mean() / 2


def test_the_square_root_is_undone_with_its_variance(panel):
    gaps = panel.data["rain"].isna()
    root = regional.impute(panel.assign(rain=panel.data["rain"] ** 0.5), "rain")
    extra = (regional.impute(panel, "rain", square_root=True) - root**2)[gaps]
    assert extra.between(0.6, 2).all()  # The simulated noise has variance 1 on that scale.


def test_one_year_and_a_constant(table, polygons):
    panel = regional.panel(table.query("year == 2001"), polygons)
    holed = panel.assign(rain=panel.data["rain"].shift(), snow=panel.data["rain"].shift() * 0)
    assert not regional.impute(holed, "rain").hasnans
    assert (regional.impute(holed, "snow") == 0).all()


def test_refusals(panel):
    data = panel.data
    for spoilt, options, message in [
        (panel, {"method": "kriging"}, "method must be"),
        (panel.assign(rain=-data["rain"]), {"square_root": True}, "negative"),
        (panel.assign(rain=data["rain"].mask(data["year"] == 2002)), {}, "'rain' in 2002"),
        (panel.assign(rain="wet"), {}, "plain numbers.*such as wet"),
    ]:
        with pytest.raises(ValueError, match=message):
            regional.impute(spoilt, "rain", **options)
    with pytest.raises(ValueError, match="no column 'snow'"):
        regional.impute(panel, "snow")
