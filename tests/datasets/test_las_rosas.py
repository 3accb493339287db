import numpy as np
import pytest

from ofe_teach import datasets


@pytest.mark.parametrize(
    ("year", "cells", "shape", "spacing", "gaps"),
    [(1999, 1738, (97, 18), 6.75, 8), (2001, 1705, (99, 18), 7.1, 3)],
)
def test_true_lattice(real_data, year, cells, shape, spacing, gaps):
    trial = datasets.las_rosas(year)
    data = trial.data
    assert (len(data), trial.shape, trial.simulated) == (cells, shape, False)
    position = trial.to_grid("x") + 1j * trial.to_grid("y")
    for axis in (0, 1):
        assert np.nanmax(abs(abs(np.diff(position, axis=axis)) - spacing)) < spacing / 4
    strips = data.groupby("col")
    assert (strips["rate"].nunique() == 1).all()
    assert (strips["row"].max() - strips["row"].min() + 1 - strips.size()).sum() == gaps
    assert data["row"].corr(data["x"]) > 0.9


def test_the_first_records_keep_their_places(real_data):
    first = datasets.las_rosas(1999, records=486).data
    assert first.groupby("col").size().tolist() == [85, 97, 97, 97, 97, 13]
    assert len(first.merge(datasets.las_rosas(1999).data)) == 486
    with pytest.raises(ValueError, match="records must be a whole number"):
        datasets.las_rosas(1999, records=-1)


def test_paper_grid(real_data):
    trial = datasets.las_rosas_paper_grid()
    assert (trial.shape, len(trial.data)) == ((93, 18), 93 * 18)
    assert trial.data["crop_yield"].mean() == pytest.approx(75.319026, abs=1e-6)
    assert trial.to_grid("rate")[0, :6].tolist() == [124.6, 75.4, 99.8, 0, 50.6, 39]


@pytest.mark.parametrize(("year", "cells"), [(1999, 1738), (2001, 1705)])
def test_stand_in_says_so_and_has_the_broad_pattern(no_data, year, cells):
    with pytest.warns(datasets.SimulatedDataWarning, match="SIMULATED.*ofe-teach data"):
        trial = datasets.las_rosas(year)
    assert trial.simulated and "SIMULATED" in repr(trial)
    assert len(trial.data) == cells
    assert trial.data.groupby("zone")["crop_yield"].mean().idxmin() == "Hilltop"
    assert (trial.data.groupby("col")["rate"].nunique() == 1).all()


def test_stand_in_has_the_real_columns(real_data, request):
    real = datasets.las_rosas_paper_grid()
    request.getfixturevalue("no_data")
    with pytest.warns(datasets.SimulatedDataWarning):
        stand_in = datasets.las_rosas_paper_grid()
    assert stand_in.simulated and stand_in.shape == real.shape
    assert stand_in.data.dtypes.equals(real.data.dtypes)


def test_a_corrupt_file_is_an_error_and_not_a_stand_in(no_data, monkeypatch, tmp_path):
    damaged = tmp_path / "lasrosas.corn.txt"
    damaged.write_text("year\tlat\n")
    monkeypatch.setenv("OFE_TEACH_DATA", str(tmp_path))
    with pytest.raises(ValueError, match="lasrosas.corn.txt is damaged.*ofe-teach data"):
        datasets.las_rosas(2001)
    assert damaged.read_text() == "year\tlat\n"


def test_unknown_year_and_file():
    with pytest.raises(ValueError, match="year must be 1999 or 2001"):
        datasets.las_rosas(2000)
    with pytest.raises(ValueError, match="Choose from: lasrosas"):
        datasets.fetch("../secret")
