"""Which column holds what was tried. All the numbers are made up."""

from ofe_teach import fields


def test_labels_are_read_with_a_blank_rate(tmp_path):
    rows = [f"9,50.000{n},7,{label}" for n, label in enumerate(["none", "Spray", "spray ", ""])]
    (tmp_path / "a.csv").write_text("\n".join(["lon,lat,yield,what", *rows]))
    trial = fields.read_trial(tmp_path / "a.csv", treatment_column="what")
    assert trial.data["treatment"].tolist() == ["none", "Spray", "Spray"]
    assert trial.data["rate"].isna().all() and len(trial.dropped) == 1
