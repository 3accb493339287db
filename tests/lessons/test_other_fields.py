"""Lesson 16 on other farms' files, with nothing changed but its cell of settings."""

import re

import nbformat
import numpy as np
import pytest

from ofe_teach import simulate
from ofe_teach.course import _lessons, _runner
from tests.helpers import farms
from tests.helpers.files_to_plan import judge, save_in_degrees

pytestmark = pytest.mark.course

FIELDS = {
    "Montana 2016, holes as zeros": 'reading["hole_rate"] = 0',
    "Montana 2018": """
yield_file, applied_file = datasets.montana_files(2018)
reading["rate_column"] = None
""",
    "Las Rosas 2001": """
yield_file = [datasets.fetch(f"rosas2001.{end}") for end in ("dbf", "shx", "shp")][-1]
applied_file, reading["rate_column"], plot_width = None, None, 7
yield_unit, rate_unit = "quintal/ha", "kg N/ha"
crop_price, input_price = 6.85, 0.4348
""",
    "The simulated example": """
yield_file, applied_file, reading["rate_column"] = datasets.example_file(), None, None
yield_unit, rate_unit = "t/ha", "kg N/ha"
crop_price, input_price, plot_width = 180, 1.1, 24
""",
}


VERDICTS = {
    "Montana 2016, holes as zeros": "this advice may be far out",
    "Montana 2018": "everywhere",
    "Las Rosas 2001": "found nothing better",
    "The simulated example": "Vary the rate",
}
SAVED = {"report.html", "plan.zip", "next_trial.zip", "next_trial_plots.zip"}


def run_with(settings):
    """The lesson's cells for the reader's field. Those that teach on simulated data are skipped."""
    notebook = nbformat.read(_lessons.find(["16"])[0], as_version=4)
    notebook.cells = [c for c in notebook.cells if "simulated" not in c.metadata.get("tags", [])]
    next(c for c in notebook.cells if "trial_share = None" in c.source).source += f"\n{settings}"
    run = _runner.execute(notebook)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "\n".join(o.get("text") or o.get("data", {}).get("text/plain", "") for o in outputs)
    print(f"{text}\n{run.seconds:.0f} s, {run.peak_bytes / 1e9:.2f} GB")
    assert run.error is None
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    return text


@pytest.mark.parametrize("name", FIELDS)
def test_a_field_goes_from_files_to_plan(name, real_data, tmp_path):
    text = run_with(f"{FIELDS[name]}\nname, folder = {name!r}, {str(tmp_path)!r}")
    assert VERDICTS[name] in text
    assert {path.name for path in (tmp_path / "run_1").iterdir()} == SAVED


def simulated_settings(file, folder):
    return f"""
yield_file, applied_file, reading["rate_column"] = {str(file)!r}, None, None
yield_unit, rate_unit = "t/ha", "kg N/ha"
crop_price, input_price, map_fee, usual_rate = 180, 1.1, 10, 120
plot_width, trial_rates, folder = 24, [0, 50, 100, 150, 200], {str(folder)!r}
"""


def judged_by_the_truth(raw, tmp_path):
    file = save_in_degrees(raw, tmp_path)
    text = run_with(simulated_settings(file, tmp_path))
    return judge(raw, tmp_path / "run_1" / "plan.zip"), text


def test_a_field_that_truly_varies_gets_a_map_that_earns(tmp_path):
    result, text = judged_by_the_truth(simulate.monitor_trial(), tmp_path)
    assert "Vary the rate" in text
    assert result["covered"] > 0.99 and result["captured"] >= 0.95


def test_a_field_with_one_best_rate_gets_no_map(tmp_path):
    file = save_in_degrees(simulate.monitor_trial(optimum_sd=0), tmp_path)
    text = run_with(simulated_settings(file, tmp_path))
    assert "Vary the rate" not in text and "found nothing better" in text


def test_named_treatments_on_a_small_field_get_a_comparison_and_no_traceback(tmp_path):
    rng = np.random.default_rng(1)
    cells = farms.dummy_strips(rng.normal(8, 0.2, (10, 12)), rng, width=2).data
    cells["yield"] = cells["crop_yield"] + 0.5 * (cells["treatment"] == "treated")
    cells[["x", "y", "yield", "treatment"]].to_csv(tmp_path / "strips.csv", index=False)
    settings = simulated_settings(tmp_path / "strips.csv", tmp_path)
    settings += "reading['crs'], control, plot_length = 'EPSG:32615', 'control', 200"
    text = run_with(settings)
    assert "Keep to the usual" in text and "Use shorter plots" in text
    assert float(re.search(r"^treated +(\S+) .* True$", text, re.MULTILINE)[1]) == pytest.approx(
        0.5, abs=0.15
    )
