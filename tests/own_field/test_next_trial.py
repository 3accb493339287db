from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest

from ofe_teach import fields, own_field, prescription, simulate
from ofe_teach.fields import Trial
from tests.helpers import farms
from tests.helpers.advice import same_everywhere, varying

RATES = [0, 70, 140, 210]


def ragged_harvest():
    """A turned field with a bite out of it, and no trial."""
    cells = farms.cells_of(np.full((50, 30), 8.0)).query("(row - 50) ** 2 + col**2 > 300")
    place = 10 * (cells["row"] + 1j * cells["col"]).to_numpy() * np.exp(0.5j)
    return Trial(cells.assign(x=500_000 + place.real, y=4_500_000 + place.imag), crs="EPSG:32615")


def test_plots_of_the_machines_width_cover_the_field_and_are_marked_in_the_file(tmp_path):
    harvest = ragged_harvest()
    layout = own_field.next_trial(harvest, RATES, 55, 18, usual_rate=100)
    plots = gpd.read_file(prescription.write(layout, tmp_path / "next.zip"))
    sides = np.linalg.norm(np.diff(plots.geometry[0].exterior.coords, axis=0), axis=1)
    np.testing.assert_allclose(sorted(sides), [18, 18, 55, 55], atol=0.01)
    cells = gpd.points_from_xy(harvest.data["x"], harvest.data["y"])
    assert cells.within(plots.union_all()).all()

    in_trial = plots["in_trial"].astype(bool)
    assert (plots["rate"][~in_trial] == 100).all()
    blocks = plots[in_trial].groupby("block")["rate"].agg(sorted)
    assert len(blocks) >= 6 and all(block == RATES for block in blocks)
    assert plots[in_trial].within(cells.buffer(7.1).union_all()).all()


def test_the_layout_answers_the_open_question():
    unproven = own_field.advise(varying().fit, 200, 1, 50, varying().options["mean"].iloc[-1] - 1)
    untrusted = own_field.advise(varying().fit, 200, 1, 500)
    cases = {"place to place": unproven, "single rate": untrusted, "season": varying()}
    plots = {}
    for words, advice in cases.items():
        rates = [0, 100, 600] if advice is untrusted else RATES[:3]
        layout = own_field.next_trial(advice, rates, 20, 10)
        assert words in layout.attrs["question"]
        plots[words] = layout["in_trial"].sum()
    assert plots["place to place"] > plots["season"] > plots["single rate"]
    assert "season" in own_field.next_trial(same_everywhere(), RATES, 20, 10).attrs["question"]


def test_the_cost_is_what_the_true_curve_loses():
    layout = own_field.next_trial(same_everywhere(), RATES, 20, 10)
    lost = 0.02 * ((layout["rate"] - 100) ** 2).mean()
    assert layout.attrs["cost"]["mean"] == pytest.approx(lost, rel=0.1)


def test_rates_on_one_side_of_the_plan_get_a_notice():
    with pytest.warns(UserWarning, match="both sides"):
        own_field.next_trial(same_everywhere(), [0, 30, 60], 20, 10)


@pytest.mark.parametrize("bend", [0, 30])
def test_curved_passes_are_covered_and_get_a_notice(bend, tmp_path, recwarn):
    raw = simulate.harvest(300, 2, artefacts=[], bearing=0)
    points = fields.clean(replace(raw, data=raw.data.eval(f"x = x + {bend} * sin(y / 80)")))
    layout = own_field.next_trial(points, RATES, usual_rate=100)
    assert any("straight cells and plots" in str(w.message) for w in recwarn) == bool(bend)
    plots = gpd.read_file(prescription.write(layout, tmp_path / "next.gpkg"))
    harvested = gpd.points_from_xy(raw.data["x"] + bend * np.sin(raw.data["y"] / 80), raw.data["y"])
    assert harvested.within(plots.union_all()).mean() > 0.99


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rates": [50, 50]}, "different rates"),
        ({"plot_length": 400, "plot_width": 100}, "shorter plots"),
        ({"plot_length": 0.1}, "in metres"),
        ({"share": 25}, "at most 1"),
        ({"usual_rate": None}, "usual_rate"),
    ],
)
def test_a_layout_that_cannot_be_made_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        own_field.next_trial(ragged_harvest(), **{"rates": RATES, "usual_rate": 100} | settings)
