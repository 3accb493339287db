"""Several files, makers' exports and boundaries. All the numbers are made up."""

import json
import shutil

import geopandas
import numpy as np
import pytest
import shapely

from ofe_teach import fields
from tests.helpers.farm_files import ORIGIN, PASS, RATE, XY, YIELD, harvest, save, strips

WHOLE = harvest(rate=RATE)


def assert_is_whole(trial):
    data = trial.data.round(2).sort_values(["x", "y"])[["x", "y", "crop_yield", "rate"]]
    expected = np.column_stack([XY, YIELD, RATE])
    np.testing.assert_allclose(data, expected[np.lexsort(XY.T[::-1])], atol=0.011)


@pytest.mark.parametrize(
    "first", [PASS < 4, PASS % 2 == 0, PASS == 3], ids=["days", "combines", "one"]
)
def test_the_parts_of_a_harvest_as_a_list_a_folder_or_a_zip(tmp_path, first):
    folder = tmp_path / "harvest"
    other = WHOLE[~first].rename(columns=str.upper).iloc[:, ::-1]
    files = [
        save(folder / "a.csv", WHOLE[first]),
        save(folder / "b.csv", other, sep=";", decimal=","),
    ]
    for paths in files, folder, folder.glob("*"), shutil.make_archive(folder, "zip", folder):
        trial = fields.read_trial(paths)
        assert_is_whole(trial)
        assert trial.data["source"].tolist() == ["a.csv"] * first.sum() + ["b.csv"] * (~first).sum()
    assert len(fields.read_trial(folder, layer="a").data) == first.sum()


def test_parts_in_other_formats_and_systems(tmp_path):
    west = save(tmp_path / "a.xlsx", WHOLE[PASS < 4])
    east = save(tmp_path / "b.gpkg", WHOLE[PASS >= 4].assign(simulated=True), crs=3857)
    trial = fields.read_trial([west, east])
    assert_is_whole(trial)
    assert trial.simulated
    applied = [
        strips(tmp_path / "west.shp", range(4), rate=RATE),
        strips(tmp_path / "east.gpkg", range(4, 8), crs=3857, rate=RATE),
    ]
    assert_is_whole(fields.read_trial(save(tmp_path / "c.csv", harvest()), applied))


def test_a_refusal_names_the_part_and_its_own_row(tmp_path):
    east = WHOLE[PASS >= 4].astype({"yield": object})
    east.iloc[1, 2] = "7.O"
    files = [save(tmp_path / "a.csv", WHOLE[PASS < 4]), save(tmp_path / "b.csv", east)]
    with pytest.raises(ValueError, match="'b.csv': Column 'yield' has '7.O' in row 3"):
        fields.read_trial(files)


WEST = WHOLE.assign(crop="corn", date="2024-10-01", field="North")[PASS < 4]
EAST = WHOLE.assign(crop="Corn", date="2024-10-02", field="North")[PASS >= 4]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (harvest(shift=1, rate=RATE), "same ground"),
        (harvest(shift=9000, rate=RATE), "m apart"),
        (EAST.assign(crop="soy"), "'corn', 'soy'"),
        (EAST.drop(columns="rate"), "only one of .* has 'rate'"),
        (EAST.rename(columns={"yield": "yield (bu/ac)"}), "only one of"),
        (EAST.assign(**{"yield": 130}), "in one unit"),
        (EAST.assign(date="2023-10-02"), "not one season"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_do_not_belong_together(tmp_path, other, message):
    files = [save(tmp_path / "a.csv", WEST), save(tmp_path / "b.csv", other)]
    for paths in files, tmp_path:
        with pytest.raises(ValueError, match=message):
            fields.read_trial(paths)


@pytest.mark.parametrize("other", [EAST.assign(field="South"), harvest(shift=400, rate=RATE)])
def test_two_fields_are_put_together_only_if_they_are_listed(tmp_path, other):
    files = [save(tmp_path / "a.csv", WEST), save(tmp_path / "b.csv", other)]
    with pytest.raises(ValueError, match="layer= to one of 'a.csv', 'b.csv'.*pass a list"):
        fields.read_trial(tmp_path)
    assert len(fields.read_trial(files).data) == len(WEST) + len(other)
    for paths in [], [files[0], files[0]]:
        with pytest.raises(ValueError, match="each of them once"):
            fields.read_trial(paths)


def describe(shapefile, **units):
    attributes = [{"Name": name, "Unit": unit} for name, unit in units.items()]
    metadata = shapefile.with_name(f"{shapefile.stem}-Deere-Metadata.json")
    metadata.write_text(json.dumps({"DataAttributes": [{"Name": "Time"}, *attributes]}))
    return metadata


def test_a_deere_export_of_two_products(tmp_path):
    (folder := tmp_path / "doc").mkdir()
    describe(strips(folder / "urea.shp", AppliedRat=RATE), AppliedRate="lb1ac-1")
    describe(strips(folder / "spray.shp", AppliedRat=RATE / 9), AppliedRate="gal1ac-1")
    files = save(tmp_path / "a.csv", harvest()), shutil.make_archive(folder, "zip", tmp_path, "doc")
    with pytest.raises(ValueError, match=r"applied_layer= to one of '[^']*shp', '[^']*shp'\. "):
        fields.read_trial(*files)
    trial = fields.read_trial(*files, applied_layer="urea")
    assert_is_whole(trial)
    assert trial.rate_unit == "lb/ac"


def test_a_folder_of_deere_harvests(tmp_path):
    table = WHOLE.rename(columns={"yield": "VRYIELDVOL"}).assign(SWATHWIDTH=15)
    for day, rows in ("a", PASS < 4), ("b", PASS >= 4):
        shapefile = save(tmp_path / day / "harvest.shp", table[rows])
        metadata = describe(shapefile, VRYIELDVOL="bu1ac-1", SWATHWIDTH="ft")
        shutil.make_archive(tmp_path / "zips" / day, "zip", shapefile.parent)
    trial = fields.read_trial(tmp_path / "zips")
    assert_is_whole(trial)
    assert trial.yield_unit == "bu/ac" and trial.data["width"].mean() == pytest.approx(4.572)
    metadata.write_text("{")
    with pytest.warns(UserWarning, match="header_width="):
        assert any("metadata could not" in note for note in fields.read_trial(shapefile).notes)


@pytest.mark.parametrize(("name", "crs"), [("b.geojson", 4326), ("b.gpkg", 3857), ("b.shp", None)])
def test_a_boundary_drops_what_lies_outside_it(tmp_path, name, crs):
    outline = shapely.box(*ORIGIN, *(ORIGIN + (63, 60))) - shapely.box(*ORIGIN, *(ORIGIN + 9))
    geopandas.GeoSeries([outline], crs=32631).to_crs(crs or 4326).to_file(tmp_path / name)
    (tmp_path / "b.prj").unlink(missing_ok=True)
    trial = fields.read_trial(save(tmp_path / "a.csv", WHOLE), boundary=tmp_path / name)
    assert trial.dropped["reason"].tolist() == ["outside the boundary"] * 23
    assert (trial.boundary ^ outline).area < 0.5


def test_a_boundary_that_cannot_be_the_fields(tmp_path):
    path = save(tmp_path / "a.csv", WHOLE)
    with pytest.raises(ValueError, match="'b.shp': It holds no polygon"):
        fields.read_trial(path, boundary=save(tmp_path / "b.shp", WHOLE))
    geopandas.GeoSeries([shapely.box(4, 45, 4.01, 45.01)], crs=4326).to_file(tmp_path / "c.shp")
    with pytest.raises(ValueError, match="'c.shp': No yield point lies inside"):
        fields.read_trial(path, boundary=tmp_path / "c.shp")
