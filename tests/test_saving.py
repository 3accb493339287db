import os
import stat
from pathlib import Path

import pytest

from ofe_teach._saving import save


@pytest.mark.skipif(os.name != "posix", reason="reads POSIX permissions")
def test_a_new_file_has_the_usual_permissions_and_an_old_one_keeps_its_own(tmp_path):
    usual, plan = tmp_path / "usual", tmp_path / "plan"
    usual.write_text("")
    save(b"old", plan, overwrite=False)
    assert plan.stat().st_mode == usual.stat().st_mode
    plan.chmod(0o640)
    save(b"new", plan, overwrite=True)
    assert stat.S_IMODE(plan.stat().st_mode) == 0o640 and plan.read_bytes() == b"new"


def test_a_locked_file_is_named_and_kept(tmp_path, monkeypatch):
    plan = tmp_path / "plan.csv"
    plan.write_text("old")
    drafts = []

    def as_on_windows(draft, target):
        drafts.append(draft)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", as_on_windows)
    for _ in range(2):
        with pytest.raises(PermissionError, match="plan.csv' is open in another program"):
            save(b"new", plan, overwrite=True)
    assert plan.read_text() == "old" and list(tmp_path.iterdir()) == [plan]
    # On Windows a file takes its permissions from the folder in which it was made.
    assert drafts[0].parent == tmp_path.resolve() and drafts[0] != drafts[1]


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_named(tmp_path):
    tmp_path.chmod(0o500)
    with pytest.raises(PermissionError, match="may not write in the folder"):
        save(b"new", tmp_path / "plan.csv", overwrite=False)
