import matplotlib.pyplot as plt
import numpy as np
import pytest

from ofe_teach import fields, plots, simulate


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_turned_field_is_drawn_level_and_points_with_no_rate_are_marked():
    raw = simulate.harvest(600, 1, artefacts=[], bearing=35)
    raw.data.loc[:9, "rate"] = np.nan
    yields, rates = plots.point_maps(raw)
    dots = yields.collections[0].get_offsets()
    assert len(dots) == len(raw.data)
    np.testing.assert_allclose(np.ptp(dots, axis=0), [600, 126], atol=3)
    assert len(rates.collections[1].get_offsets()) == 10
    assert "SIMULATED" in yields.figure.get_suptitle()


def test_each_reason_gets_a_panel_with_its_own_points():
    tidy = fields.clean(simulate.harvest(200, 2, artefacts=["headlands", "glitches"]), warn=False)
    counts = tidy.dropped["reason"].value_counts()
    axes = plots.cleaning_maps(tidy, least=30)
    drawn = [len(ax.collections[1].get_offsets()) for ax in axes]
    assert drawn == [*counts[counts >= 30], len(tidy.data)] and counts.min() < 30
    assert axes[0].get_title("left") + axes[0].get_title() == f"Headland: {counts['headland']:,}"
