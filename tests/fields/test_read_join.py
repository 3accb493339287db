"""Joining yield to an as-applied file, on a simulated chequerboard and on the real fields."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from ofe_teach import datasets, fields
from ofe_teach.fields._reading import join

TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
SPOTS = np.random.default_rng(1).uniform(0, 200, (1500, 2))


def on_map(local):
    return local @ TURN + (533_000, 5_303_000)


def rate_at(local):
    """Plots of 40 m. The middle one is the only one that is untreated."""
    col, row = (local // 40).T
    return np.where((col == 2) & (row == 2), 0, 40 + 40 * ((col + row) % 3))


def save(path, shapes, crs=32612, **columns):
    frame = geopandas.GeoDataFrame(columns, geometry=shapely.transform(shapes, on_map), crs=32612)
    frame.to_crs(crs).to_file(path)
    return path


def harvest(tmp_path, spots=SPOTS):
    numbered = {"yield": np.arange(len(spots), dtype=float), "rate": 999}
    return save(tmp_path / "yield.shp", shapely.points(spots), 4326, **numbered)


def plots(tmp_path, seam=0.0):
    """As a spreader logs them: nothing where it was shut off. In feet."""
    corners = np.mgrid[0:200:40, 0:200:40].reshape(2, -1).T
    corners = corners[rate_at(corners) > 0]
    boxes = shapely.box(*corners.T, *(corners + (40 - seam, 40)).T)
    return save(tmp_path / "applied.gpkg", boxes, 2256, applied_rate=rate_at(corners))


def test_polygons_in_another_crs_and_their_holes(tmp_path):
    files = harvest(tmp_path, np.r_[SPOTS, [[-5, 100]]]), plots(tmp_path)
    trial = fields.read_trial(*files)
    np.testing.assert_array_equal(trial.data["rate"], rate_at(SPOTS)[rate_at(SPOTS) > 0])
    untreated = int((rate_at(SPOTS) == 0).sum())
    assert trial.dropped["reason"].tolist() == [join.HOLE] * untreated + ["no applied rate"]
    assert trial.dropped["rate"].isna().all() and any("hole_rate=0" in n for n in trial.notes)

    filled = fields.read_trial(*files, hole_rate=0)
    np.testing.assert_array_equal(filled.data["rate"], rate_at(SPOTS))
    np.testing.assert_allclose(filled.data[["x", "y"]], on_map(SPOTS), atol=0.01)
    assert filled.dropped["crop_yield"].tolist() == [len(SPOTS)]


def test_a_seam_between_passes_is_not_an_untreated_plot(tmp_path):
    files = harvest(tmp_path), plots(tmp_path, seam=1.5)
    trial = fields.read_trial(*files, hole_rate=0)
    zeros = SPOTS[trial.data["crop_yield"][trial.data["rate"] == 0].astype(int)]
    assert np.abs(zeros - 100).max() < 24 and len(zeros) >= (rate_at(SPOTS) == 0).sum()
    assert len(trial.dropped) > 30
    assert fields.read_trial(*files, hole_rate=0, max_distance=2).dropped.empty


def test_overlaps_blank_rates_and_twisted_polygons(tmp_path):
    boxes = [shapely.box(left, 0, left + 20, 10) for left in (0, 10, 25, 50)]
    twisted = shapely.Polygon([(80, 0), (100, 10), (100, 0), (80, 10)])
    applied = save(tmp_path / "a.shp", [*boxes, twisted], rate=[100, 102, 0, np.nan, 50])
    spots = np.array([[5, 5], [15, 5], [27, 5], [40, 5], [60, 5], [82, 5]])
    trial = fields.read_trial(harvest(tmp_path, spots), applied, hole_rate=7)
    assert trial.data["rate"].tolist() == [100, 101, 0, 50]
    assert trial.dropped["reason"].tolist() == ["conflicting applied rates", "no applied rate"]


def test_points_reach_across_the_swath_and_no_further(tmp_path):
    logged = np.mgrid[10:200:20, 0.5:200:1].reshape(2, -1).T
    x, y = on_map(logged).T
    table = pd.DataFrame({"Easting": x, "Northing": y, "Rate (kg/ha)": rate_at(logged)})
    table.assign(simulated=True).to_csv(tmp_path / "applied.csv", sep=";", decimal=",")
    files = harvest(tmp_path, np.r_[SPOTS, [[-5, 100]]]), tmp_path / "applied.csv"
    with pytest.raises(ValueError, match="'applied.csv'.* applied_crs="):
        fields.read_trial(*files)
    trial = fields.read_trial(*files, applied_crs=32612)
    np.testing.assert_array_equal(trial.data["rate"], rate_at(SPOTS))
    assert (len(trial.dropped), trial.rate_unit, trial.simulated) == (1, "kg/ha", True)
    assert len(fields.read_trial(*files, applied_crs=32612, max_distance=5).data) < 800
    with pytest.raises(ValueError, match="local grid"):
        fields.read_trial(*files, applied_crs="local")


def test_two_products_logged_at_the_same_points(tmp_path):
    twice = shapely.points(np.r_[SPOTS, SPOTS])
    applied = save(tmp_path / "a.shp", twice, rate=np.repeat([10, 90], len(SPOTS)))
    with pytest.raises(ValueError, match="several products"):
        fields.read_trial(harvest(tmp_path), applied)


@pytest.mark.parametrize("shift", [300, 2_000_000])
@pytest.mark.parametrize("polygons", [False, True])
def test_files_that_do_not_overlap(tmp_path, shift, polygons):
    shapes = shapely.points(SPOTS[:50] + shift)
    shapes = shapely.buffer(shapes, 5) if polygons else shapes
    with pytest.raises(ValueError, match="does not overlap.*°N.*°N"):
        fields.read_trial(harvest(tmp_path), save(tmp_path / "a.shp", shapes, 4326, rate=[1] * 50))


@given(st.integers(0, 10_000), st.sampled_from([3, 30, 150]))
def test_the_tiled_search_finds_what_testing_every_pair_does(seed, size):
    rng = np.random.default_rng(seed)
    triangles = shapely.polygons(rng.uniform(-size, size, (8, 3, 2)).round())
    points = rng.uniform(-size, size, (150, 2)).round()
    triangles = triangles[shapely.is_valid(triangles)]
    found = join.polygon_cover(triangles, 0)(points)
    expected = np.nonzero(shapely.intersects(shapely.points(points)[:, None], triangles))
    assert sorted(zip(*found, strict=True)) == sorted(zip(*expected, strict=True))


def test_las_rosas_shapefile_agrees_with_the_table(real_data):
    *_, shapes = (datasets.fetch(f"rosas2001.{part}") for part in ("dbf", "shx", "shp"))
    trial = fields.read_trial(shapes)
    table = datasets.las_rosas(2001).data
    assert trial.crs == "EPSG:32720" and any("WGS 84" in note for note in trial.notes)
    for column in ("crop_yield", "rate"):
        np.testing.assert_allclose(np.sort(trial.data[column]), np.sort(table[column]))


@pytest.mark.slow
def test_montana_2016_agrees_with_a_geopandas_join(real_data):
    files = [datasets.fetch(f"montana_2016_{part}.zip") for part in ("yield", "applied")]
    trial = fields.read_trial(*files, rate_column="rate__mass")
    points, polygons = (geopandas.read_file(f, columns=["yield", "rate__mass"]) for f in files)
    rates = points.sjoin(polygons, how="left")["rate__mass"].groupby(level=0).agg(["min", "max"])
    assert len(trial.data) + len(trial.dropped) == len(points)
    assert (trial.dropped["reason"] != join.CONFLICT).sum() == rates["min"].isna().sum()
    agreed = rates[rates["max"] - rates["min"] < 0.05 * 115]
    assert trial.data["rate"].mean() == pytest.approx(agreed.to_numpy().mean(), abs=0.05)


def test_montana_2018_has_two_systems_and_half_its_points_in_the_trial(real_data):
    files = [datasets.fetch(f"montana_2018_{part}.zip") for part in ("yield", "applied")]
    trial = fields.read_trial(*files)
    assert len(trial.data) + len(trial.dropped) == 31_276
    assert 0.4 < len(trial.data) / 31_276 < 0.5
    assert "The yield is column 'yld_vl_d'." in trial.notes
