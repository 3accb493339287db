"""From a file in longitude and latitude to an exported plan, judged by a simulation's truth."""

import io

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from ofe_teach import datasets, fields, prescription, simulate
from tests.helpers.files_to_plan import as_points, cells_from_file, files_to_plan, judge
from tools.make_example import example_text


@pytest.mark.slow
def test_a_plan_from_svc_captures_most_of_the_profit_of_a_perfect_one(tmp_path):
    result, fit = files_to_plan(simulate.monitor_trial(), tmp_path)
    assert fit.converged
    assert result["covered"] > 0.99
    # This route gets 94–97%. The aim of 95% is asserted for lesson 16's, in test_other_fields.py.
    assert result["captured"] >= 0.92


def test_the_exported_cells_lie_over_the_ground_that_had_their_rates(tmp_path):
    raw = simulate.monitor_trial(576, 384, bearing=143)
    cells = cells_from_file(raw, tmp_path)
    plan = cells.data[["x", "y", "row", "col", "rate"]].fillna(999)
    path = prescription.write(plan, tmp_path / "as_applied.geojson", trial=cells)

    result = judge(raw, path)
    assert result["covered"] > 0.99
    assert result["hectares"] == pytest.approx(0.75 * 576 * 384 / 10_000, rel=0.01)
    points = as_points(raw.data.query("fault == ''"), raw.crs)
    both = points.sjoin(gpd.read_file(path).to_crs(raw.crs)).query("rate_right != 999")
    assert np.mean(both["rate_left"] == both["rate_right"]) > 0.98
    assert both["simulated"].all()


def test_the_example_file_is_the_simulators_and_says_so():
    path = datasets.example_file()
    made = pd.read_csv(io.StringIO(example_text()), comment="#")
    pd.testing.assert_frame_equal(pd.read_csv(path, comment="#"), made, rtol=0, atol=2e-6)
    assert path.read_text().startswith("# SIMULATED")
    trial = fields.read_trial(path, quiet=True)
    assert (trial.simulated, trial.yield_unit, trial.rate_unit) == (True, "t/ha", "kg N/ha")


def check_montana(files, year, rows=None):
    raw = fields.read_trial(*files, rate_column="rate__mass" if year == 2016 else None, quiet=True)
    cells = fields.to_lattice(fields.clean(raw))
    total = len(raw.data) + len(raw.dropped)
    assert cells.data["points"].sum() + len(cells.dropped) == total == (rows or total)
    assert np.prod(cells.shape) < 2_500
    assert np.diff(np.unique(cells.data["col"])).max() > 5  # two parcels
    assert ("in a hole in the as-applied map" in set(cells.dropped["reason"])) == (year == 2016)
    return cells


@pytest.mark.slow
@pytest.mark.parametrize(("year", "rows"), [(2016, 21_551), (2018, 31_276)])
def test_every_montana_point_is_used_or_has_a_reason(year, rows, real_data):
    cells = check_montana(datasets.montana_files(year), year, rows)
    assert not cells.simulated
    assert cells.data["crop_yield"].dropna().between(5, 100).all()


@pytest.mark.slow
@pytest.mark.parametrize("year", [2016, 2018])
def test_the_montana_stand_in_is_labelled_and_takes_the_same_path(year, no_data):
    with pytest.warns(datasets.SimulatedDataWarning, match=f"Montana {year}"):
        files = datasets.montana_files(year)
    assert check_montana(files, year).simulated


def test_montana_has_two_years():
    with pytest.raises(ValueError, match="year must be 2016 or 2018"):
        datasets.montana_files(2017)
