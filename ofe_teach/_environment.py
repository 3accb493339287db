"""Tell the libraries where to write, when their usual places are read-only.

They are told through environment variables, which a lesson's kernel inherits. A variable that the
user has set is left alone, and on a machine with a writable home no folder is moved.
"""

import os
import shlex
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_PACKAGE = Path(__file__).parent


def writable(folder: Path) -> bool:
    """Whether files can be put in this folder, after making it if need be."""
    folder = folder.absolute()
    nearest = next((path for path in [folder, *folder.parents] if os.path.exists(path)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def spare_folder() -> Path:
    """A folder of this user's alone, which lasts as long as the system's temporary files."""
    user = os.getuid() if hasattr(os, "getuid") else 0  # Windows has a TEMP for each user.
    folder = Path(tempfile.gettempdir(), f"ofe-teach-cache-{user}")
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    # Compiled code is loaded from here, so a folder that another user could fill will not do.
    found = folder.lstat()
    private = found.st_uid == user and stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o022
    if private or os.name == "nt":
        return folder
    return Path(tempfile.mkdtemp(prefix="ofe-teach-cache-"))


def move_caches() -> None:
    """Numba and PyTensor fail on import if they have nowhere to write, and Matplotlib warns."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or _home() / ".cache")
    with suppress(OSError):  # With no temporary folder either, each library has its own message.
        if not writable(_PACKAGE / "__pycache__") and not writable(user_cache):
            _move("NUMBA_CACHE_DIR")
        if not writable(_home()):
            _move("MPLCONFIGDIR")
            _pytensor_default("base_compiledir", str(spare_folder() / "pytensor"))


def prepare_jupyter() -> None:
    """Settings for the servers and kernels that the ``ofe-teach`` command starts."""
    if not writable(_home()):
        _move("IPYTHONDIR")
        _move("JUPYTER_DATA_DIR")
        _move("JUPYTERLAB_SETTINGS_DIR")
        _move("JUPYTERLAB_WORKSPACES_DIR")
        _move_jupyter_settings()
    # Or PyTensor would tell the reader to install a compiler, which the course does not need.
    if sys.platform == "win32" and not shutil.which("g++"):
        _pytensor_default("cxx", "")


def _home() -> Path:
    return Path(os.path.expanduser("~"))


def _move(variable: str) -> None:
    if not os.environ.get(variable):
        folder = spare_folder() / variable.lower()
        folder.mkdir(exist_ok=True)
        os.environ[variable] = str(folder)


def _move_jupyter_settings() -> None:
    """Jupyter writes beside its settings as it starts. Those in the home must still be read."""
    if not os.environ.get("JUPYTER_CONFIG_DIR"):
        _move("JUPYTER_CONFIG_DIR")
        searched = [os.environ.get("JUPYTER_CONFIG_PATH"), str(_home() / ".jupyter")]
        os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(filter(None, searched))


def _pytensor_default(name: str, value: str) -> None:
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    own_files = [_home() / ".pytensorrc", _home() / ".pytensorrc.txt"]
    if f"{name}=" in flags or "PYTENSORRC" in os.environ or any(map(os.path.exists, own_files)):
        return
    os.environ["PYTENSOR_FLAGS"] = f"{name}={shlex.quote(value)},{flags}".removesuffix(",")
