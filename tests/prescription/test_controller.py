from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest

from ofe_teach import design, prescription
from tests.helpers import farms

TRIAL = farms.small_trial()
PLAN = TRIAL.data[["x", "y", "row", "col"]].assign(
    rate=np.where(TRIAL.data["row"].between(8, 15), 92.0, 46.0), regret=1.0
)


@pytest.mark.parametrize("name", ["plan.zip", "plan.gpkg", "plan.geojson"])
def test_a_controllers_file_has_merged_zones_in_degrees_and_one_column(name, tmp_path):
    zones = gpd.read_file(prescription.write(PLAN, tmp_path / name, trial=TRIAL, controller=True))
    assert list(zones) == ["rate", "geometry"] and zones.crs.to_epsg() == 4326
    assert sorted(zones["rate"]) == [46, 46, 92] and set(zones.geom_type) == {"Polygon"}
    zones = zones.to_crs(TRIAL.crs)
    np.testing.assert_allclose(zones.area, 12_000, rtol=1e-3)
    cells = gpd.GeoDataFrame(geometry=gpd.points_from_xy(PLAN["x"], PLAN["y"]), crs=TRIAL.crs)
    assert cells.sjoin(zones)["rate"].sort_index().tolist() == PLAN["rate"].tolist()


def test_cells_of_a_turned_lattice_merge_without_slivers(tmp_path):
    place = 7.3 * (PLAN["row"] + 1j * PLAN["col"]).to_numpy() * np.exp(0.4j)
    cells = TRIAL.data.assign(x=500_000 + place.real, y=4_500_000 + place.imag)
    layout = np.full(len(cells), 60.0)
    path = design.write(layout, replace(TRIAL, data=cells), tmp_path / "a.zip", controller=True)
    zones = gpd.read_file(path)
    assert len(zones) == 1 and not zones.geometry[0].interiors


def test_rates_can_be_written_as_product(tmp_path):
    options = {"controller": True, "nutrient_share": 0.46}
    plan = prescription.write(PLAN, tmp_path / "plan.zip", trial=TRIAL, **options)
    layout = design.write(PLAN["rate"], TRIAL, tmp_path / "trial.zip", **options)
    for path in plan, layout:
        np.testing.assert_allclose(sorted(gpd.read_file(path)["rate"]), [100, 100, 200])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("plan.csv", {"controller": True}, "needs shapes"),
        ("plan.zip", {"controller": True, "to_crs": "EPSG:32615"}, "always in WGS84"),
        ("plan.zip", {"controller": True, "nutrient_share": 46}, "0.46 for urea"),
        ("plan.zip", {"nutrient_share": 0.46}, "controller=True"),
    ],
)
def test_what_no_controller_could_use_is_refused(name, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        prescription.write(PLAN, tmp_path / name, trial=TRIAL, **options)
    assert not list(tmp_path.iterdir())
