from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

from ofe_teach import datasets, design, fields

PLACE = {"corner": (500_000, 6_343_000), "crs": "EPSG:32720"}  # Here grid north is true north.
FIELD = design.rectangle(5, 3, plot_size=(60, 18), bearing=25, rate_unit="kg N/ha", **PLACE)
RATES = np.arange(15.0) * 10


@pytest.mark.parametrize("bearing", [0, 25, 90, 200, -45])
def test_plots_have_their_size_and_bearing_on_the_globe(bearing, tmp_path):
    field = design.rectangle(5, 3, plot_size=(60, 18), bearing=bearing, **PLACE)
    saved = gpd.read_file(design.write(RATES, field, tmp_path / "trial.geojson"))
    centres = shapely.get_coordinates(shapely.centroid(saved.geometry.array))
    for plot, direction, metres in [(3, bearing, 60), (1, bearing - 90, 18)]:
        azimuth, _, distance = Geod(ellps="WGS84").inv(*centres[0], *centres[plot])
        assert (azimuth - direction + 180) % 360 - 180 == pytest.approx(0, abs=0.01)
        assert distance == pytest.approx(metres, rel=1e-3)
    first = saved.to_crs(PLACE["crs"]).geometry[0]
    assert np.hypot(*(shapely.get_coordinates(first) - PLACE["corner"]).T).min() < 1e-3


@pytest.mark.parametrize("name", ["trial.gpkg", "trial.zip", "trial.geojson"])
def test_each_rate_lands_on_its_own_plot_of_a_field_with_a_pond(name, tmp_path, recwarn):
    field = replace(FIELD, data=FIELD.data.drop(7).sample(frac=1, random_state=1))
    saved = gpd.read_file(design.write(RATES[1:], field, tmp_path / name)).to_crs(field.crs)
    for rate, x, y in zip(RATES[1:], field.data["x"], field.data["y"], strict=True):
        assert saved["rate"][saved.contains(shapely.Point(x, y))].tolist() == [rate]
    assert saved.area.sum() == pytest.approx(14 * 60 * 18, rel=1e-4)
    assert set(saved["rate_unit"]) == {"kg N/ha"} and not recwarn


def test_a_file_is_replaced_only_on_request(tmp_path):
    path = design.write(RATES, FIELD, tmp_path / "trial.csv")
    with pytest.raises(ValueError, match="exists"):
        design.write(RATES + 1, FIELD, path)
    assert pd.read_csv(path)["rate"].tolist() == RATES.tolist()
    design.write(RATES + 1, FIELD, path, overwrite=True)
    assert pd.read_csv(path)["rate"].tolist() == (RATES + 1).tolist()


@pytest.mark.parametrize(
    ("rates", "field", "message"),
    [
        (RATES[1:], FIELD, "14 rates for 15 plots"),
        (RATES - 5, FIELD, "negative"),
        ([np.nan, *RATES[1:]], FIELD, "none missing"),
        (RATES, design.rectangle(5, 3), "no crs"),
        (RATES, FIELD.data, "must be a Trial"),
    ],
)
def test_a_layout_that_cannot_be_mapped_leaves_no_file(rates, field, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        design.write(rates, field, tmp_path / "trial.gpkg")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rows": 1}, "rows must be a whole number, at least 2"),
        ({"rows": 10**6}, "limit"),
        ({"plot_size": (60, -1)}, "positive"),
        ({"bearing": [0, 1]}, "one angle"),
        ({"crs": "nowhere"}, "not a known"),
        ({"crs": "EPSG:4326"}, "metres east and north"),
        ({"crs": "EPSG:2277"}, "metres east and north"),  # feet
        ({"crs": "EPSG:2053"}, "metres east and north"),  # west and south
        ({"crs": "EPSG:3857"}, "distorts"),
        ({"corner": (-63.8, -33.0)}, "degrees"),
        ({"corner": (6_343_000, 500_000)}, "right way round"),
    ],
)
def test_a_rectangle_that_would_be_misplaced_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        design.rectangle(**{"rows": 5, "cols": 3} | PLACE | changes)


def test_merged_plots_cover_exactly_their_cells(tmp_path):
    cells = design.rectangle(11, 7, plot_size=(7, 9), bearing=110, **PLACE).window(range(1, 11))
    cells = replace(cells, data=cells.data.drop(0), simulated=True)
    plots = design.merge_cells(cells, along=3, across=2)
    saved = gpd.read_file(design.write(np.arange(8), plots, tmp_path / "plots.gpkg"))
    small = gpd.read_file(design.write(np.zeros(69), cells, tmp_path / "cells.gpkg"))
    for plot in saved.itertuples():
        own = small[((small["row"] - 1) // 3 == plot.row) & (small["col"] // 2 == plot.col)]
        assert own.intersection(plot.geometry).area.sum() == pytest.approx(6 * 63)
        assert plot.geometry.area == pytest.approx(6 * 63) and plot.simulated
    for along in (6, 20):
        with pytest.raises(ValueError, match="smaller plots"):
            design.merge_cells(cells, along, 2)


def test_a_new_trial_on_las_rosas(real_data, tmp_path):
    trial = fields.fill_gaps(datasets.las_rosas(2001))
    plots = design.merge_cells(trial, along=8, across=2)
    layout = design.chequerboard([0, 60, 120], plots)
    saved = gpd.read_file(design.write(layout, plots, tmp_path / "trial.gpkg"))
    x, y = trial.data["x"], trial.data["y"]
    assert {shapely.contains_xy(outline, x, y).sum() for outline in saved.geometry} == {16}
