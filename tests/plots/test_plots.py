import matplotlib.pyplot as plt
import numpy as np
import pytest

from ofe_teach import plots, simulate
from ofe_teach.fields import Trial


@pytest.fixture
def trial():
    yield simulate.svc_trial(8, 6, missing=0.1, cell_size=5)
    plt.close("all")


def test_each_cell_is_drawn_in_its_place_in_metres(trial):
    shuffled = Trial(trial.data.sample(frac=1, random_state=1))
    ax = plots.field_map(shuffled)
    drawn = ax.images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(drawn[trial.data.col, trial.data.row], trial.data.crop_yield)
    assert list(ax.images[0].get_extent()) == [0, 40, 0, 30] and ax.get_aspect() == 1


def test_simulated_data_are_marked_and_titles_stay_text(trial):
    ax = plots.field_map(trial, title=r"$\nonsense$ a hectare")
    ax.figure.canvas.draw()
    assert ax.get_title(plt.rcParams["axes.titlelocation"]).endswith("(SIMULATED)")


def test_colour_scales(trial):
    first, second = plots.field_maps(trial, 2)
    plots.field_map(trial, np.linspace(-1, 4, 48), diverging=True, ax=first)
    assert first.images[0].get_clim() == (-4, 4)
    plots.field_map(trial, trial.data["rate"].gt(99).map({True: "high", False: "low"}), ax=second)
    labels = second.images[0].colorbar.ax.get_yticklabels()
    assert [label.get_text() for label in labels] == ["high", "low"]


def test_a_place_is_marked_at_the_middle_of_its_cell(trial):
    ax = plots.field_map(trial)
    plots.mark(ax, trial, {"Gate": trial.data.query("row == 3 and col == 1").index[0]})
    assert ax.texts[0].get_text() == "Gate" and ax.texts[0].xy == (17.5, 7.5)
    with pytest.raises(ValueError, match="cell from 0 to 47"):
        plots.mark(ax, trial, {"Gate": 48})
