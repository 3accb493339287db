"""Programs and notebooks written for a release still work, by the record in tests/released.

This sees names, arguments and labels. tools/run_released_lessons.py runs the notebooks themselves.
"""

from pathlib import Path

import pytest

from ofe_teach import check, design, kronecker
from ofe_teach.course import _cli, _lessons
from tests.helpers import released, released_program


def record(name):
    lines = (Path(__file__).parent / "released" / name).read_text("utf-8").splitlines()
    return [line for line in lines if not line.startswith("#")]


def breaks():
    today = released.signatures()
    return [each for line in record("names.txt") for each in released.signature_breaks(line, today)]


def lost_labels(part):
    today = released_program.run(part)
    then = dict(line.split(": ", 1) for line in record("labels.txt") if line.split()[0] == part)
    assert then.keys() == today.keys()
    return [
        f"{name} has lost {label}"
        for name, labels in then.items()
        for label in labels.split("; ")
        if label not in today[name]
    ]


def test_every_released_call_is_still_allowed():
    assert breaks() == []


def test_a_removed_name_is_noticed(monkeypatch):
    monkeypatch.delattr(kronecker, "matvec")
    monkeypatch.delattr(design.seasons.Study, "npv")
    assert breaks() == ["design.seasons.Study.npv is gone", "kronecker.matvec is gone"]


@pytest.mark.parametrize(
    ("maximin", "found"),
    [
        (lambda points, count: 0, "has lost seed"),
        (lambda points, size, seed=1: 0, "has lost count"),
        (lambda count, points, seed=1: 0, "in that order"),
        (lambda points, count, effort=1, seed=1: 0, "in that order"),
        (lambda points, count, *, seed=1: 0, "in that order"),
        (lambda points, count, seed: 0, "now requires seed"),
        (lambda points, count, seed=1, *, effort: 0, "now requires effort"),
        (3, "can no longer be called"),
    ],
)
def test_a_changed_signature_is_noticed(monkeypatch, maximin, found):
    monkeypatch.setattr(design, "maximin", maximin)
    assert found in breaks()[0]


def test_a_signature_may_grow(monkeypatch):
    monkeypatch.setattr(design, "maximin", lambda points, count=2, seed=1, effort=1, *, warn=0: 0)
    assert breaks() == []


@pytest.mark.parametrize("part", released_program.PARTS)
def test_old_arguments_give_results_with_the_old_labels(part):
    assert lost_labels(part) == []


def test_a_renamed_column_is_noticed(monkeypatch):
    average = design.seasons.average

    def renamed(by_farm):
        return average(by_farm).rename(columns={"error": "se"})

    monkeypatch.setattr(design.seasons, "average", renamed)
    assert lost_labels("seasons") == ["seasons average has lost error"]


@pytest.mark.parametrize("line", record("lessons.txt"), ids=lambda line: line.partition("_")[0])
def test_a_lesson_keeps_its_file_name_and_its_judges(line):
    file, exercises = line.split(": ")
    assert [path.name for path in _lessons.find([file])] == [file]
    assert {check(exercise, ...).status for exercise in exercises.split()} == {"blank"}


@pytest.mark.parametrize(
    "command",
    [
        "copy here --no-solutions",
        "run 04 05 --out here",
        "data --to here",
        "mark here --out marks.csv --time-limit 60",
    ],
)
def test_the_command_keeps_its_flags(command):
    assert _cli._parser().parse_args(command.split()).action == command.split()[0]
