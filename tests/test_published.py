import pandas as pd
import pytest

from ofe_teach import datasets, published

OURS = pd.DataFrame({"mean": [4.1321 + 0.5503, 78.7361], "sd": [1.0, 2.0]}, index=["nu", "b0"])


@pytest.mark.parametrize("name", published.names())
def test_every_table_loads_and_is_described(name):
    assert not published.table(name).select_dtypes("number").empty
    assert f"{name}.csv" in (published._FOLDER / "README.md").read_text(encoding="utf-8")


def test_rows_are_matched_by_name_and_differences_use_the_papers_sd():
    difference = published.compare("cao_table5", OURS, simulated=False)["difference in SDs"]
    assert difference.dropna().to_dict() == pytest.approx({"b0": 0, "nu": 1})
    assert len(difference) == 13


def test_simulated_results_are_not_compared():
    with pytest.warns(datasets.SimulatedDataWarning):
        shown = published.compare("cao_table5", OURS, simulated=True)
    assert list(shown) == ["simulated mean", "simulated sd"]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="Choose from: cao_table3"):
        published.table("cao_table9")
    with pytest.raises(ValueError, match="needs columns"):
        published.compare("cao_table3", OURS, simulated=False)
    with pytest.raises(ValueError, match="paper's names"):
        published.compare("cao_table5", OURS.set_axis(["a", "b"]), simulated=False)
