import csv
import json
import os
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ofe_teach import datasets, fields, prescription, simulate
from ofe_teach.fields import Trial

UTM = "EPSG:32720"
SUFFIXES = [".gpkg", ".zip", ".geojson", ".csv"]


class KnownCurves:
    """A fit that is certain of a different curve in every cell."""

    converged = True

    def __init__(self, trial):
        self.trial = trial

    def expected_yield(self, rates, cells):
        slope = 0.07 + 0.3 * (cells[:, None] % 17) / 17
        return xr.DataArray((60 + slope * rates - 0.001 * rates**2)[None, None])


def field(heading=-22, length=12, width=5, hand=1):
    """A turned lattice of oblong cells, numbered from row 3."""
    data = simulate.svc_trial(7, 6).data.eval("row = row + 3")
    place = (length * data["row"] + 1j * hand * width * data["col"]).to_numpy()
    place = 420_800 + 6_342_800j + place * np.exp(1j * np.radians(heading))
    units = {"rate_unit": "kg N/ha", "yield_unit": "t/ha"}
    return Trial(data.assign(x=place.real, y=place.imag), crs=UTM, simulated=True, **units)


def plan_for(trial):
    return prescription.optimal_rates(KnownCurves(trial), 6.85, 0.4348)


def read(path):
    if path.suffix != ".csv":
        return gpd.read_file(path)
    saved = gpd.read_file(path, AUTODETECT_TYPE="YES")
    return saved.set_crs(saved["crs"][0])


@pytest.fixture
def plan():
    return plan_for(field())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_plan_reads_back_with_its_rates_units_and_ground(plan, tmp_path, suffix):
    before = plan.copy()
    path = prescription.write(plan, tmp_path / f"plan{suffix}")
    saved = read(path)
    assert saved.crs == ("EPSG:4326" if suffix == ".geojson" else UTM)
    assert plan["rate"].nunique() > 10
    assert_allclose(saved[["rate", "regret"]], plan[["rate", "regret"]], atol=1e-9)
    assert_allclose(saved.to_crs(UTM).centroid.get_coordinates(), plan[["x", "y"]], 0, 1e-3)
    assert set(saved["rate_unit"]) == {"kg N/ha"} and set(saved["yield_unit"]) == {"t/ha"}
    assert set(saved["simulated"]) == {True} and set(saved["crop_price"]) == {6.85}
    assert list(tmp_path.iterdir()) == [path]
    assert plan.equals(before) and plan.attrs == before.attrs


@pytest.mark.slow
@pytest.mark.parametrize("year", [1999, 2001])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_las_rosas_covers_its_published_degrees_with_no_holes(real_data, tmp_path, year, suffix):
    trial = datasets.las_rosas(year)
    plan = plan_for(fields.fill_gaps(trial))
    saved = read(prescription.write(plan, tmp_path / f"plan{suffix}"))
    points = gpd.points_from_xy(trial.data["longitude"], trial.data["latitude"])
    assert shapely.contains(saved.to_crs("EPSG:4326").geometry[: len(points)], points).all()
    assert len(saved) - len(points) == {1999: 8, 2001: 3}[year]
    assert not saved.union_all().interiors and set(saved["simulated"]) == {False}


@pytest.mark.slow
@given(st.floats(-180, 180), st.floats(2, 40), st.floats(2, 40), st.sampled_from([1, -1]))
def test_cells_tile_any_turned_lattice(tmp_path_factory, heading, length, width, hand):
    plan = plan_for(field(heading, length, width, hand))
    saved = read(prescription.write(plan, tmp_path_factory.mktemp("tile") / "plan.gpkg"))
    assert_allclose(saved.area, length * width, rtol=1e-6)
    whole = saved.union_all()
    assert whole.length == pytest.approx(2 * (7 * length + 6 * width))
    assert whole.area == pytest.approx(42 * length * width)


@pytest.mark.parametrize("query", ["row == 5 and col == 2", "col == 1", "row % 2 == 0"])
def test_a_filtered_plan_keeps_the_outlines_of_its_cells(plan, tmp_path, query):
    whole = read(prescription.write(plan, tmp_path / "whole.gpkg"))
    part = plan.query(query)[::-1]
    saved = read(prescription.write(part, tmp_path / "part.gpkg"))
    assert saved.geometry.tolist() == whole.geometry[part.index].tolist()
    assert saved["rate"].tolist() == part["rate"].tolist()


@pytest.mark.parametrize(
    ("step", "rates", "rounded"),
    [
        (5, [0, 2.4, 2.5, 12.5, 124.6], [0, 0, 5, 15, 125]),
        (0.1, [0.15, 0.29, 0.04, 0.7, 1], [0.2, 0.3, 0, 0.7, 1]),
    ],
)
def test_rates_round_to_the_step(plan, tmp_path, step, rates, rounded):
    saved = read(prescription.write(plan[:5].assign(rate=rates), tmp_path / "p.gpkg", step=step))
    assert saved["rate"].tolist() == rounded and saved["unrounded"].tolist() == rates


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_can_be_in_degrees(plan, tmp_path, suffix):
    saved = read(prescription.write(plan, tmp_path / f"plan{suffix}", to_crs="EPSG:4326"))
    assert saved.crs == "EPSG:4326"
    assert_allclose(saved.to_crs(UTM).centroid.get_coordinates(), plan[["x", "y"]], 0, 1e-3)


def test_geojson_has_longitude_first_and_anticlockwise_rings(tmp_path):
    path = prescription.write(plan_for(field(hand=-1)), tmp_path / "plan.geojson")
    ring = json.loads(path.read_text())["features"][0]["geometry"]["coordinates"][0]
    assert_allclose(ring[0], [-63.85, -33.05], atol=0.01)
    assert shapely.LinearRing(ring).is_ccw


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_added_columns_survive(plan, tmp_path, suffix):
    extra = {"zone": pd.Categorical(["Córdoba", None]), "passes": pd.array([2, None], "Int64")}
    extra["day"] = pd.to_datetime(["2001-10-05"] * 2)
    saved = read(prescription.write(plan[:2].assign(**extra), tmp_path / f"my plan{suffix}"))
    assert saved["zone"][0] == "Córdoba" and saved["zone"].fillna("")[1] == ""
    assert saved["passes"][0] == 2 and str(saved["day"][0]).startswith("2001-10-05")


def test_a_shapefile_has_all_its_parts_and_short_names(plan, tmp_path):
    path = prescription.write(plan, tmp_path / "north.shp.zip")
    with zipfile.ZipFile(path) as archive:
        assert archive.namelist() == [f"north.{end}" for end in ("cpg", "dbf", "prj", "shp", "shx")]
    assert_allclose(read(path)[["exp_yield", "exp_profit"]], plan.filter(like="expected"))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", " =A1", "\t=A1", '=A1,"\n=B1'])
def test_text_in_a_csv_is_never_a_formula(tmp_path, text):
    plan = plan_for(replace(field(), rate_unit=text))[:1]
    plan = plan.assign(**{text: -1.5, "note": text, "kind": pd.Categorical([text]), "ok": "a-b"})
    with prescription.write(plan, tmp_path / "p.csv").open(encoding="utf-8-sig", newline="") as f:
        (row,) = csv.DictReader(f)
    assert row["note"] == row["kind"] == row["rate_unit"] == f"'{text}"
    assert row[f"'{text}"] == "-1.5" and row["ok"] == "a-b"


def test_dropped_attrs_are_refused_until_the_trial_is_given(plan, tmp_path):
    merged = plan.merge(pd.DataFrame({"col": range(6), "block": list("aabbcc")}))
    with pytest.raises(ValueError, match="trial=fit.trial"):
        prescription.write(merged, tmp_path / "plan.gpkg")
    saved = read(prescription.write(merged, tmp_path / "plan.gpkg", trial=field()))
    assert_allclose(saved.centroid.get_coordinates(), merged[["x", "y"]], 0, 1e-3)
    assert saved["simulated"].all()


def test_a_simulated_plan_stays_marked_whatever_trial_is_given(plan, tmp_path):
    real = replace(field(), simulated=False)
    assert read(prescription.write(plan, tmp_path / "plan.gpkg", trial=real))["simulated"].all()


def test_cells_with_no_lattice_go_to_csv_alone(tmp_path):
    plan = plan_for(replace(field(), data=field().data.drop(columns=["row", "col"])))
    with pytest.raises(ValueError, match="outlines of the cells are unknown"):
        prescription.write(plan, tmp_path / "plan.gpkg")
    saved = pd.read_csv(prescription.write(plan, tmp_path / "plan.csv"))
    points = gpd.points_from_xy(saved["longitude"], saved["latitude"], crs=4326).to_crs(UTM)
    assert_allclose(np.c_[points.x, points.y], plan[["x", "y"]], 0, 1e-3)


REFUSALS = [
    ("p.shp", lambda p: p, {}, "zipped"),
    ("absent/p.csv", lambda p: p, {}, "no folder"),
    ("p.csv", lambda p: p[:0], {}, "at least one cell"),
    ("p.csv", lambda p: p["rate"], {}, "DataFrame"),
    ("p.csv", lambda p: p.drop(columns="rate"), {}, "lacks"),
    ("p.csv", lambda p: p.assign(rate=p["rate"].where(p["row"] > 3)), {}, "number in every cell"),
    ("p.csv", lambda p: p.assign(rate="60"), {}, "number in every cell"),
    ("p.csv", lambda p: p.assign(rate=-1), {}, "negative"),
    ("p.csv", lambda p: p.iloc[[0, 0]], {}, "more than once"),
    ("p.csv", lambda p: p.assign(simulated=False), {}, "two columns named 'simulated'"),
    ("p.gpkg", lambda p: p.assign(Rate=1), {}, "two columns named 'rate'"),
    ("p.gpkg", lambda p: p.assign(fid=1), {}, "two columns named 'fid'"),
    ("p.gpkg", lambda p: p.assign(x=p["x"] + 20), {}, "wrong ground"),
    ("p.gpkg", lambda p: p.assign(row=p["row"] + 0.25), {}, "whole"),
    ("p.gpkg", lambda p: p, {"trial": field(heading=10)}, "wrong ground"),
    ("p.gpkg", lambda p: p, {"trial": field().window(cols=range(1))}, "two or more"),
    ("p.gpkg", lambda p: p, {"trial": replace(field(), crs=None)}, "no crs"),
    ("p.gpkg", lambda p: p, {"trial": replace(field(), crs="EPSG:4326")}, "in metres"),
    ("p.gpkg", lambda p: p, {"trial": field().data}, "must be a Trial"),
    ("p.csv", lambda p: p[["x", "y", "rate"]].eval("x = x * 1e4"), {}, "no position"),
    ("p.gpkg", lambda p: p, {"to_crs": "Mars"}, "not a known"),
    ("p.geojson", lambda p: p, {"to_crs": UTM}, "always in WGS84"),
    ("p.zip", lambda p: p.assign(chance_of_gain=1), {}, "chance_of_gain"),
    ("p.zip", lambda p: p.assign(ratio=-np.inf), {}, "cannot hold infinity"),
    ("p.zip", lambda p: p.assign(exp_yield=1), {}, "two columns named 'exp_yield'"),
    ("p.zip", lambda p: p.assign(note="é" * 128), {}, "254 bytes"),
    *[("p.csv", lambda p: p, {"step": s}, "step must") for s in (0, -5, np.nan, np.inf, "5")],
]


@pytest.mark.parametrize(("name", "edit", "options", "message"), REFUSALS)
def test_what_cannot_be_written_is_refused(plan, tmp_path, name, edit, options, message):
    with pytest.raises(ValueError, match=message):
        prescription.write(edit(plan), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_the_papers_squared_off_grid_is_refused(real_data, tmp_path):
    with pytest.raises(ValueError, match="wrong ground"):
        prescription.write(plan_for(datasets.las_rosas_paper_grid()), tmp_path / "plan.gpkg")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_old_file_goes_only_when_asked_and_only_for_a_whole_new_one(
    plan, tmp_path, monkeypatch, suffix
):
    path = prescription.write(plan, tmp_path / f"plan{suffix}")
    old = path.read_bytes()
    with pytest.raises(ValueError, match="overwrite=True"):
        prescription.write(plan[:3], path)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full_disk)
        prescription.write(plan[:3], path, overwrite=True)
    assert path.read_bytes() == old and list(tmp_path.iterdir()) == [path]
    assert len(read(prescription.write(plan[:3], path, overwrite=True))) == 3


def test_a_geopackage_that_is_being_edited_is_left_alone(plan, tmp_path):
    path = prescription.write(plan, tmp_path / "plan.gpkg")
    with closing(sqlite3.connect(path)) as editor:
        editor.executescript("PRAGMA journal_mode=WAL; CREATE TABLE notes (text)")
        with pytest.raises(ValueError, match="open in another program"):
            prescription.write(plan, path, overwrite=True)


def test_gaps_are_reported_and_can_be_filled(tmp_path):
    whole = field()
    inside, end = [13, 19, 22], [0]
    trial = replace(whole, data=whole.data.drop(inside + end))
    with pytest.warns(UserWarning, match="lacks 3 cells"):
        prescription.write(plan_for(trial), tmp_path / "holes.gpkg")

    filled, place = fields.fill_gaps(trial), ["x", "y", "row", "col"]
    assert filled.data[:-3].equals(trial.data) and filled.simulated and filled.crs == UTM
    assert_allclose(filled.data[place][-3:], whole.data.loc[inside, place], 0, 1e-6)
    assert filled.data[["crop_yield", "rate"]][-3:].isna().all().all()
    assert fields.fill_gaps(filled) is filled


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda data: data.drop(columns=["row", "col"]), "need a lattice"),
        (lambda data: data.eval("row = row * 100_000"), "limit"),
        (lambda data: data.eval("row = row ** 2"), "wrong ground"),
    ],
)
def test_gaps_need_a_sound_lattice(edit, message):
    with pytest.raises(ValueError, match=message):
        fields.fill_gaps(Trial(edit(field().data)))
