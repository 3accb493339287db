"""A read-only install and home. A file stands where a folder should, which stops even root."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from jupyter_core import paths

from ofe_teach import _environment, _resources
from ofe_teach.course._cli import main


@pytest.fixture
def environ(monkeypatch, tmp_path):
    """A bare environment, with a writable home and a read-only package."""
    (tmp_path / "locked").write_text("")
    variables = dict.fromkeys(["HOME", "USERPROFILE"], str(tmp_path))
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(_environment, "_PACKAGE", tmp_path / "locked")
    return variables


def lock_home(environ):
    environ["HOME"] = environ["USERPROFILE"] = str(Path(environ["HOME"], "locked"))


def test_a_writable_home_changes_nothing(environ, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    _environment.move_caches()
    _environment.prepare_jupyter()
    assert set(environ) <= {"HOME", "USERPROFILE", "PYTEST_CURRENT_TEST"}


def test_a_read_only_home_moves_what_the_user_has_not_placed(environ):
    lock_home(environ)
    environ |= {"MPLCONFIGDIR": "mine", "PYTENSOR_FLAGS": "floatX=float64"}
    _environment.move_caches()
    once = dict(environ)
    _environment.move_caches()
    assert environ == once and environ["MPLCONFIGDIR"] == "mine"
    assert Path(environ["NUMBA_CACHE_DIR"]).parent == _environment.spare_folder()
    assert environ["PYTENSOR_FLAGS"].startswith("base_compiledir=")
    assert environ["PYTENSOR_FLAGS"].endswith(",floatX=float64")


def test_jupyter_gets_a_folder_and_still_reads_the_homes_settings(environ):
    lock_home(environ)
    _environment.prepare_jupyter()
    assert Path(paths.jupyter_config_dir()).is_dir() and Path(paths.jupyter_data_dir()).is_dir()
    assert str(Path(environ["HOME"], ".jupyter")) in paths.jupyter_config_path()


def test_a_writable_package_keeps_its_compiled_code(environ, monkeypatch, tmp_path):
    lock_home(environ)
    monkeypatch.setattr(_environment, "_PACKAGE", tmp_path)
    _environment.move_caches()
    assert "NUMBA_CACHE_DIR" not in environ and "PYTENSOR_FLAGS" in environ


@pytest.mark.skipif(os.name != "posix", reason="sets POSIX permissions")
def test_a_spare_folder_that_others_may_write_in_is_not_used(environ):
    first = _environment.spare_folder()
    assert _environment.spare_folder() == first
    first.chmod(0o777)
    second = _environment.spare_folder()
    assert second != first and second.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(("compiler", "flags"), [(None, "cxx=''"), ("g++.exe", None)])
def test_windows_is_not_told_to_install_a_compiler(environ, monkeypatch, compiler, flags):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(shutil, "which", lambda name: compiler)
    _environment.prepare_jupyter()
    assert environ.get("PYTENSOR_FLAGS") == flags


@pytest.mark.parametrize("read_only", [False, True])
def test_a_read_only_clone_opens_a_copy_of_the_lessons(monkeypatch, tmp_path, read_only):
    settings = []
    monkeypatch.setitem(sys.modules, "jupyterlab.labapp", SimpleNamespace(main=settings.extend))
    monkeypatch.setattr(sys, "argv", ["ofe-teach"])
    monkeypatch.setattr(os, "access", lambda path, _: path != _resources.NOTEBOOKS or not read_only)
    monkeypatch.chdir(tmp_path)
    assert main([]) == 0
    folder = tmp_path / "ofe-teach-course" if read_only else _resources.NOTEBOOKS
    assert f"--ServerApp.root_dir={folder}" in settings and list(folder.glob("00_*"))


@pytest.mark.slow
def test_the_libraries_accept_the_moved_caches(tmp_path):
    package = tmp_path / "ofe_teach"
    shutil.copytree(_environment._PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").write_text("")
    (temporary := tmp_path / "it's a, folder").mkdir()
    ours = ("NUMBA_", "PYTENSOR", "XDG_", "MPL", "PYTHONPATH")
    variables = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    variables |= {"HOME": str(package / "__pycache__"), "TMPDIR": str(temporary)}
    script = "import numba, ofe_teach.layered, matplotlib.pyplot, pytensor.link.numba.cache"
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert list(temporary.glob("*/pytensor/numba")) and list(temporary.glob("*/numba*/_engine*"))
