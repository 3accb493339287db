"""Save a file whole or not at all, and never over another unless asked to."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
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
    with _draft(content, target) as draft:
        check_target(path, overwrite)  # A file may have appeared in the meantime.
        try:
            draft.replace(target)
        except PermissionError as error:
            raise PermissionError(
                f"'{path}' is open in another program, or is not yours to replace, and was left "
                "as it is. Close it, or choose another name."
            ) from error


@contextmanager
def _draft(content: bytes, target: Path) -> Iterator[Path]:
    # What `tempfile` makes is for its owner alone, and would stay so after the rename.
    draft = target.with_name(f".ofe-teach-{secrets.token_hex(8)}.part")
    try:
        file = draft.open("xb")
    except PermissionError as error:
        raise PermissionError(
            f"You may not write in the folder '{target.parent}'. Choose another."
        ) from error
    try:
        with file:
            # On Windows the mode is only a read-only mark, which would stop the draft's removal.
            if os.name == "posix" and target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        draft.unlink(missing_ok=True)
