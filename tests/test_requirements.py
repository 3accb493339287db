import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def read(name):
    lines = (ROOT / "binder" / name).read_text("utf-8").splitlines()
    return [line for line in lines if not line.startswith("#")]


def unmet(requirements):
    pins = dict(line.split("==") for line in read("requirements.txt"))
    return [
        str(wanted)
        for wanted in map(Requirement, requirements)
        if wanted.name not in pins or pins[wanted.name] not in wanted.specifier
    ]


def test_binders_pins_satisfy_the_project():
    assert unmet(PROJECT["dependencies"] + read("requirements.in")) == []
    assert unmet(["numpy<1", "no-such-library"]) == ["numpy<1", "no-such-library"]


def test_binder_runs_the_projects_python():
    assert read("runtime.txt") == [f"python-{(ROOT / '.python-version').read_text().strip()}"]


def test_every_library_has_a_lower_bound():
    assert [line for line in PROJECT["dependencies"] if ">=" not in line] == []
