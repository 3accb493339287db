"""Test the course with each library at the lowest version that pyproject.toml allows.

It fails if a bound cannot be installed, or if a test fails there. Arguments go to pytest, in place
of the short list below: `check_floors.py tests` runs all that plain pytest does. It needs uv.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).resolve().parents[1]
UV = os.environ.get("UV", "uv")  # `uv run` says where it is.

# Between them: lesson 00, a Bambi and a PyMC fit, gwr, each kind of file, downloads and JupyterLab.
SHORT_LIST = [
    "tests/lessons/test_lessons.py::test_with_real_data[00]",
    "tests/test_sampling.py::test_a_bambi_model_gets_the_intercept_of_least_squares[False-True]",
    "tests/test_sampling.py::test_sample_gives_notice_of_divergences",
    "tests/test_covariance.py",
    "tests/gwr/test_fit.py::test_standard_errors_and_significance_match_mgwr",
    "tests/fields/test_read_maps.py",
    "tests/fields/test_read_tables.py",
    "tests/prescription/test_write.py",
    "tests/datasets/test_downloads.py",
    "tests/datasets/test_paired_strips.py",
    "tests/course/test_cli.py::test_run_writes_a_page_and_says_when_data_are_simulated",
    "tests/course/test_cli.py::test_with_no_action_jupyterlab_serves_the_lessons",
]


def uv(*arguments: str | Path) -> str:
    return subprocess.check_output([UV, "--quiet", *arguments], cwd=ROOT, text=True)


def floors() -> dict[str, Version]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    return {
        library.name: Version(bound.version)
        for library in map(Requirement, project["dependencies"] + extras)
        for bound in library.specifier
        if bound.operator == ">="
    }


def unreachable(pins: str) -> list[str]:
    chosen = dict(line.split("==") for line in pins.split())
    return [
        f"{name}>={floor} cannot be reached: the lowest that installs is {chosen[name]}."
        for name, floor in floors().items()
        if Version(chosen[name]) != floor
    ]


def run_tests(pins: str, folder: Path, arguments: list[str]) -> int:
    (folder / "pins.txt").write_text(pins)
    uv("venv", folder / "venv", "--python", sys.executable)
    python = folder / "venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = ["--requirement", str(folder / "pins.txt"), "--group", "dev", "--editable", "."]
    uv("pip", "install", "--python", python, "--no-compile-bytecode", *wanted)
    caches = {
        "PYTHONDONTWRITEBYTECODE": "",  # Or each kernel would compile the libraries afresh.
        # Code compiled by another Numba would take the place of the usual environment's.
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={shlex.quote(str(folder / 'pytensor'))}",
    }
    command = [str(python), "-m", "pytest", "-n0", "-p", "no:cacheprovider", *arguments]
    return subprocess.call(command, cwd=ROOT, env=os.environ | caches)


def main() -> int:
    lowest = ["--all-extras", "--resolution=lowest-direct", "--only-binary=:all:"]
    bare = ["--no-annotate", "--no-header"]
    pins = uv("pip", "compile", "pyproject.toml", "--python", sys.executable, *lowest, *bare)
    if faults := unreachable(pins):
        print("\n".join(faults), file=sys.stderr)
        return 1
    arguments = sys.argv[1:] or ["-m", "", *SHORT_LIST]  # whatever their markers
    with tempfile.TemporaryDirectory(prefix="ofe-teach-floors-") as folder:
        return run_tests(pins, Path(folder), arguments)


if __name__ == "__main__":
    sys.exit(main())
