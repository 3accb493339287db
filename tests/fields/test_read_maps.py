"""Map files, archives and coordinate systems. All the numbers are made up."""

import json
import socket
import struct
import zipfile

import geopandas
import numpy as np
import pytest
import shapely
from pyproj import Geod

from ofe_teach import fields

XY = np.array([[533_000.0, 5_303_000], [533_300, 5_303_000], [533_000, 5_303_400]])
VALUES = {"Yield": [3.5, 4.25, 5.0], "Rate": [0.0, 40, 80]}
POINTS = geopandas.GeoDataFrame(VALUES, geometry=shapely.points(XY), crs=32612)


def assert_is_the_trial(path, **options):
    trial = fields.read_trial(path, **options)
    np.testing.assert_allclose(trial.data, np.c_[XY, VALUES["Yield"], VALUES["Rate"]], atol=0.01)
    assert trial.crs == "EPSG:32612" and trial.dropped.empty
    return trial


@pytest.fixture
def shapefile(tmp_path):
    (tmp_path / "in").mkdir()
    POINTS.to_file(tmp_path / "in" / "field.shp")
    return tmp_path / "in" / "field.shp"


def zipped(shapefile, *patterns, others=()):
    path = shapefile.parent.parent / "field.ZIP"
    with zipfile.ZipFile(path, "w") as archive:
        for pattern in patterns:
            for part in shapefile.parent.iterdir():
                archive.writestr(pattern + part.suffix.upper(), part.read_bytes())
        for name in others:
            archive.writestr(name, "not data")
    return path


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson", ".csv"])
@pytest.mark.parametrize("crs", [4326, 3857, 32612])
@pytest.mark.parametrize("polygons", [False, True])
def test_every_format_gives_the_same_trial_and_is_left_alone(tmp_path, suffix, crs, polygons):
    frame = (POINTS.set_geometry(POINTS.buffer(4, 2)) if polygons else POINTS).to_crs(crs)
    path = tmp_path / f"a{suffix}"
    frame.to_csv(path) if suffix == ".csv" else frame.to_file(path)
    path = path if suffix == ".shp" else path.rename(tmp_path / f"harvest! 日本{suffix.upper()}")

    def contents():
        return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in tmp_path.iterdir()}

    before = contents()
    assert_is_the_trial(path, crs=crs if suffix == ".csv" else None)
    assert contents() == before


@pytest.mark.parametrize(
    ("lon", "lat", "crs", "result"),
    [
        (-110.55, 47.88, "EPSG:2256", "EPSG:32612"),  # International feet.
        (-88.2, 40.1, "EPSG:3435", "EPSG:32616"),  # US survey feet.
        (-88.2, 40.1, "EPSG:5070", "EPSG:32616"),  # Metres, but stretched by 1%.
        (-88.2, 40.1, "EPSG:26916+5703", "EPSG:26916"),
        (-1.0, 52.0, "EPSG:27700", "EPSG:27700"),
        (175.5, -40.3, "EPSG:2193", "EPSG:2193"),  # Northing first.
        (27.1, -27.0, "EPSG:2052", "EPSG:32735"),  # Westing and southing.
        (-63.8, -33.0, "EPSG:4326", "EPSG:32720"),
        (179.999, -16.8, "EPSG:4326", "EPSG:32760"),  # Across the date line.
        (0.0, 52.0, "EPSG:4326", "EPSG:32631"),
    ],
)
def test_metres_are_true_on_the_ground(tmp_path, lon, lat, crs, result):
    lons, lats, _ = Geod(ellps="WGS84").fwd([lon] * 3, [lat] * 3, [0, 90, 0], [0, 300, 400])
    frame = geopandas.GeoDataFrame(VALUES, geometry=shapely.points(lons, lats), crs=4326)
    frame.to_crs(crs).to_file(tmp_path / "a.gpkg")
    trial = fields.read_trial(tmp_path / "a.gpkg")
    xy = trial.data[["x", "y"]].to_numpy()
    assert trial.crs == result
    np.testing.assert_allclose(np.hypot(*(xy[1:] - xy[0]).T), [300, 400], rtol=1.1e-3)
    back = geopandas.GeoSeries(shapely.points(xy), crs=trial.crs).to_crs(4326)
    np.testing.assert_allclose(back.get_coordinates(), np.c_[lons, lats], atol=1e-6)


@pytest.mark.parametrize("prj", [None, "", "PROJCS[broken"])
def test_projected_positions_need_a_crs(shapefile, prj):
    shapefile.with_suffix(".prj").unlink()
    if prj is not None:
        shapefile.with_suffix(".prj").write_text(prj)
    with pytest.raises(ValueError, match="no coordinate system.*crs="):
        fields.read_trial(shapefile)
    assert_is_the_trial(shapefile, crs=32612)
    assert fields.read_trial(shapefile, crs="local").crs is None


def test_a_prj_saved_by_an_editor_and_one_that_is_overruled(shapefile):
    prj = shapefile.with_suffix(".prj")
    prj.write_text(prj.read_text(), "utf-16")
    assert_is_the_trial(shapefile)
    trial = fields.read_trial(shapefile, crs="EPSG:32613")
    assert trial.crs == "EPSG:32613"
    assert "Used your crs= in place of the file's own EPSG:32612." in trial.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,yield,N\n5303000,533000,1,1\n5303010,533010,1,1\n", "impossible.*swapped"),
        ("x,y,yield,N\n5e12,5e12,1,1\n", "impossible"),
        ("Easting (ft),Northing (ft),yield,N\n533000,5303000,1,1\n", "'ft'.*metre"),
    ],
)
def test_positions_that_contradict_the_crs(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        fields.read_trial(tmp_path / "a.csv", crs="EPSG:32612")


def test_a_table_with_degrees_and_metres_follows_the_crs(tmp_path):
    table = POINTS.drop(columns="geometry")
    table[["UTM_X", "UTM_Y"]] = XY
    table[["lon", "lat"]] = POINTS.to_crs(4326).get_coordinates()
    table.to_csv(tmp_path / "a.csv")
    for crs, column in ((None, "'lon'"), (32612, "'UTM_X'")):
        assert column in assert_is_the_trial(tmp_path / "a.csv", crs=crs).notes[1]


def test_archives_and_folders(shapefile, tmp_path):
    assert_is_the_trial(shapefile.parent)
    assert_is_the_trial(shapefile.with_suffix(".dbf"))
    clutter = ["__MACOSX/2024/._field.shp", "README.txt", "2024/settings.json"]
    assert_is_the_trial(zipped(shapefile, "2024/field", others=clutter))
    assert_is_the_trial(zipped(shapefile, str(tmp_path / "escaped")))
    assert not list(tmp_path.glob("escaped*"))

    both = zipped(shapefile, "a/yield", "a/applied")
    with pytest.raises(ValueError, match="layer= to one of 'a/yield.SHP', 'a/applied.SHP'"):
        fields.read_trial(both)
    assert_is_the_trial(both, layer="yield", applied=both, applied_layer="applied", max_distance=1)
    for part in list(shapefile.parent.iterdir()):
        part.rename(part.with_suffix(part.suffix.upper()))
    assert_is_the_trial(shapefile.with_suffix(".SHP"))


@pytest.mark.parametrize("suffix", [".shp", ".shx", ".dbf"])
def test_a_shapefile_with_a_part_short_or_missing(shapefile, suffix):
    part = shapefile.with_suffix(suffix)
    for length in (-9, 0):
        part.write_bytes(part.read_bytes()[:length])
        with pytest.raises(ValueError, match=f"cut short or damaged: its \\{suffix} part"):
            fields.read_trial(shapefile)
    part.unlink()
    for path in (shapefile.parent, zipped(shapefile, "field")):
        with pytest.raises(ValueError, match=f"missing its \\{suffix}"):
            fields.read_trial(path)


def test_a_shapefile_whose_rows_were_edited_apart_from_its_shapes(shapefile):
    table = shapefile.with_suffix(".dbf").read_bytes()
    shapefile.with_suffix(".dbf").write_bytes(table[:4] + struct.pack("<I", 2) + table[8:])
    with pytest.raises(ValueError, match="3 shapes but 2 rows"):
        fields.read_trial(shapefile)


def test_a_shapefile_in_another_code_page_than_it_declares(shapefile):
    POINTS.assign(crop="maïs").to_file(shapefile, encoding="cp1252")
    shapefile.with_suffix(".cpg").write_text("UTF-8")
    assert_is_the_trial(shapefile)


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".zip"])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.95])
def test_a_truncated_file(shapefile, suffix, share):
    path = zipped(shapefile, "field") if suffix == ".zip" else shapefile.with_suffix(suffix)
    if suffix != ".zip":
        POINTS.to_file(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="cut short"):
        fields.read_trial(path)


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson"])
def test_no_shapes_lines_and_a_lost_shape(tmp_path, suffix):
    POINTS[:0].to_file(tmp_path / f"none{suffix}")
    with pytest.raises(ValueError, match="empty"):
        fields.read_trial(tmp_path / f"none{suffix}")
    POINTS.set_geometry(POINTS.buffer(1).boundary).to_file(tmp_path / f"lines{suffix}")
    with pytest.raises(ValueError, match="holds lines"):
        fields.read_trial(tmp_path / f"lines{suffix}")
    POINTS.set_geometry([None, *POINTS.geometry[1:]], crs=32612).to_file(tmp_path / f"a{suffix}")
    assert fields.read_trial(tmp_path / f"a{suffix}").dropped["reason"].tolist() == ["no position"]


def test_geopackage_layers(tmp_path):
    path = tmp_path / "farm.gpkg"
    POINTS[["geometry"]].to_file(path, layer="boundary")
    POINTS.drop(columns="Rate").to_file(path, layer="harvest")
    POINTS.drop(columns="Yield").to_file(path, layer="spreading")
    assert_is_the_trial(path, applied=path, max_distance=1)
    POINTS.to_file(path, layer="both")
    with pytest.raises(ValueError, match="layer= to one of .*'harvest'"):
        fields.read_trial(path)
    assert_is_the_trial(path, layer="both")


def test_geojson_as_other_programs_write_it(tmp_path):
    path, document = tmp_path / "a.json", json.loads(POINTS.to_json())
    first, second, third = document["features"]
    first["type"], second["properties"]["Yield"], third["properties"]["N"] = "feature", "4,25", 1
    path.write_text(json.dumps(document), "utf-16")
    assert_is_the_trial(path)

    document["crs"] = {"type": "link", "properties": {"href": "field.prj"}}
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="no coordinate system"):
        fields.read_trial(path)
    del document["crs"]
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="impossible in degrees.*crs="):
        fields.read_trial(path)
    assert_is_the_trial(path, crs=32612)
    path.write_text('[{"yield": 1}]')
    with pytest.raises(ValueError, match="not a GeoJSON"):
        fields.read_trial(path)


def test_geojson_is_not_silently_misread(tmp_path):
    path, document = tmp_path / "a.geojson", json.loads(POINTS.to_json())
    document["features"][1]["properties"]["Yield"] = True
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="'True' in row 2, which is not a number"):
        fields.read_trial(path)
    document["features"][1] = None
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="every feature has a geometry"):
        fields.read_trial(path)


def test_a_linked_crs_is_not_fetched(tmp_path):
    path, document = tmp_path / "a.geojson", json.loads(POINTS.to_json())
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/field.prj"
        document["crs"] = {"type": "link", "properties": {"href": address}}
        document["features"][0]["geometry"]["crs"] = document["crs"]
        path.write_text(json.dumps(document))
        assert_is_the_trial(path, crs=32612)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):  # Nobody has called.
            server.accept()


def test_geojson_with_no_shapes_may_have_positions_in_columns(tmp_path):
    table = POINTS.assign(x=XY[:, 0], y=XY[:, 1]).set_geometry([None] * 3, crs=32612)
    table.to_file(tmp_path / "a.geojson")
    assert_is_the_trial(tmp_path / "a.geojson")
