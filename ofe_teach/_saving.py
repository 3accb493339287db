"""Save a file whole or not at all, and never over another unless asked to."""

import os
import shutil
import tempfile
from pathlib import Path


def check_target(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder '{path.parent}'. Make it first.")
    if path.is_dir():
        raise ValueError(f"'{path}' is a folder. Choose another name.")
    if path.exists() and overwrite is not True:
        raise ValueError(f"{path.name!r} exists. Choose another name, or pass overwrite=True.")
    # SQLite would apply the old file's unfinished changes to the new one.
    if any(Path(f"{path.resolve()}-{log}").exists() for log in ("wal", "journal")):
        raise ValueError(f"'{path}' is open in another program. Close it, or choose another name.")


def save(content: bytes, path: Path, overwrite: bool) -> None:
    """Write beside the target and then rename, which within one disk is all or nothing."""
    target = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".plan-", dir=target.parent) as folder:
        draft = Path(folder, "draft")
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        check_target(path, overwrite)  # A file may have appeared in the meantime.
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
