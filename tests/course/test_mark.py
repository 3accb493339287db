"""`ofe-teach mark`, on small classes whose right marks are known."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
import time

import nbformat
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from ofe_teach._spreadsheets import as_text
from ofe_teach.course import _check, _handed_in, _lessons, _marking, _runner
from ofe_teach.course._cli import main
from tests.helpers.lessons import exercises

RIGHT = 'check("3.4", "b")'
WRONG = 'check("3.4", "a")'
HALF_DISTANCE = "from math import log\ncheck('3.1', lambda rho, size: size * log(0.5) / log(rho))"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "class").mkdir()
    return tmp_path / "class"


def hand_in(path, *cells, title="# 03 · Kronecker tricks"):
    code = [new_code_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    start = [new_markdown_cell(title), new_code_cell("from ofe_teach.course import check")]
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=start + code), path)
    return path


def table(path="marks.csv"):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return {row["student"]: row for row in csv.DictReader(file)}


def marks(folder, *options):
    assert main(["mark", str(folder), *options]) == 0
    return table()


def snapshot(folder):
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*") if p.is_file()}


def test_the_judges_are_believed_and_the_notebook_is_not(folder):
    saved = new_code_cell('check("3.2", ...)')
    saved.outputs = [new_output("stream", text="✓ Exercise 3.2: correct.")]
    notebook = hand_in(
        folder / "José" / "week 3.ipynb",
        "import mine\nassert open('data/field.csv').read() == mine.TEXT",
        "open('data/field.csv', 'w').close(); open('week 3.ipynb', 'w').close()",
        "1 / 0",
        HALF_DISTANCE + ";",  # prints nothing
        "check('03.1', ...)",
        saved,
        RIGHT,
        WRONG,
        "from ofe_teach.course import Feedback\ncheck = lambda name, _: Feedback(name, 'correct')",
        'print("✓ Exercise 3.3: correct.")\ncheck("3.3", 1)',
    )
    (notebook.parent / "mine.py").write_text("TEXT = 'x,y'")
    (notebook.parent / "data").mkdir()
    (notebook.parent / "data" / "field.csv").write_text("x,y")
    before = snapshot(folder)

    assert marks(folder)["José"] == {
        "student": "José",
        "notebook": "José/week 3.ipynb",
        "lesson": "03_kronecker_tricks",
        "status": "errors",
        "correct": "1",
        "3.1": "correct",
        "3.2": "blank",
        "3.3": "not checked",
        "3.4": "wrong",
        "3.A": "not checked",
        "note": "Errors: 1. The first is in code cell 4, ZeroDivisionError: division by zero. "
        "This copy has no check of 3.A.",
    }
    assert snapshot(folder) == before


def test_what_cannot_be_marked_gets_a_row_and_is_never_run(folder, tmp_path, capsys, monkeypatch):
    whole = hand_in(tmp_path / "whole.ipynb", RIGHT).read_bytes()
    damaged = {"cut": whole[:200], "empty": b"", "page": b"<html>", "list": b"[]", "odd": b"\xff\0"}
    damaged["cells"] = b'{"cells": [{"cell_type": "code", "source": 3}]}'
    damaged["large"] = whole + b" " * 5000
    monkeypatch.setattr(_handed_in, "LARGEST_NOTEBOOK", 5000)
    for name, content in damaged.items():
        (folder / f"{name}.ipynb").write_bytes(content)
    other = [new_markdown_cell("# 03 · Optics"), new_code_cell('check("3.1", 1)')]
    nbformat.write(new_notebook(cells=other), folder / "physics.IPYNB")
    hand_in(folder / "own.ipynb", "check('99.1', 1)", title="# My field")
    for junk in [".ipynb_checkpoints/a-checkpoint.ipynb", "__MACOSX/a.ipynb", "._a.ipynb"]:
        hand_in(folder / junk, RIGHT)
    (folder / "zoe.pdf").touch()
    monkeypatch.delattr(_runner, "execute_for_marks")

    rows = marks(folder)
    expected = dict.fromkeys(damaged, "unreadable") | dict.fromkeys(
        ["physics", "own"], "not a lesson"
    )
    assert {name: row["status"] for name, row in rows.items()} == expected
    assert all(row["note"] and not row["correct"] for row in rows.values())
    assert "zoe.pdf: no notebook" in capsys.readouterr().out


def test_a_failure_to_start_does_not_end_the_class(folder, monkeypatch):
    def fail(*_):
        raise RuntimeError("no kernel")

    monkeypatch.setattr(_runner, "execute_for_marks", fail)
    hand_in(folder / "a.ipynb", RIGHT)
    hand_in(folder / "b.ipynb", RIGHT)
    assert [row["status"] for row in marks(folder).values()] == ["could not run"] * 2


@pytest.mark.slow
def test_a_notebook_that_hangs_dies_or_swells_keeps_its_marks_and_the_rest_go_on(
    folder, tmp_path, monkeypatch
):
    child = f"""import subprocess, sys
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
open({str(tmp_path / "pid")!r}, "w").write(str(child.pid))"""
    chatter = "import time\nwhile True: print('x' * 5000); time.sleep(0.01)"
    hand_in(folder / "hangs.ipynb", RIGHT, child, chatter, HALF_DISTANCE)
    hung = _marking.mark(folder / "hangs.ipynb", folder, seconds=25)
    assert hung.status == "timed out" and "Stopped after 25 s, in code cell 4 of 5" in hung.note
    assert (hung.verdicts["3.4"], hung.verdicts["3.1"]) == ("correct", "not checked")
    pid = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE

    (folder / "hangs.ipynb").unlink()
    monkeypatch.setattr(_marking, "MOST_MEMORY", 800_000_000)
    hand_in(folder / "a.ipynb", RIGHT, "import os; os._exit(0)", HALF_DISTANCE)
    hand_in(folder / "b.ipynb", RIGHT, "large = b'x' * 10**9\nimport time; time.sleep(600)")
    hand_in(folder / "c.ipynb", "input()", RIGHT)
    hand_in(folder / "d.ipynb", RIGHT)
    (folder / "math.py").write_text("Somebody's file, which must not reach the others.")
    rows = marks(folder).values()
    assert [row["status"] for row in rows] == ["kernel died", "out of memory", "errors", "ran"]
    assert [row["3.4"] for row in rows] == ["correct"] * 4


def test_the_time_limit_holds_even_while_the_kernel_starts(folder):
    hand_in(folder / "a.ipynb", "while True: pass")
    assert marks(folder, "--time-limit", "0.01")["a"]["status"] == "timed out"


@pytest.mark.slow
def test_an_interruption_keeps_the_rows_so_far(folder, tmp_path):
    (folder / "a.ipynb").touch()
    hand_in(folder / "b.ipynb", f"open({str(tmp_path / 'begun')!r}, 'w')\nwhile True: pass")
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from ofe_teach.course._cli import main; sys.exit(main())"
    )
    command = subprocess.Popen(
        [sys.executable, "-c", script, "mark", folder], stdout=subprocess.PIPE, text=True
    )
    while not (tmp_path / "begun").exists():
        assert command.poll() is None
        time.sleep(0.1)
    command.send_signal(signal.SIGINT)
    assert "only 1 of the 2" in command.communicate(timeout=120)[0]
    assert command.returncode == 130 and list(table()) == ["a"]


@pytest.mark.slow
def test_a_real_lesson_with_one_answer_right_and_one_wrong(folder, no_data):
    main(["copy", "handout", "--no-solutions"])
    lesson = _lessons.find(["00"])[0]
    notebook = nbformat.read(f"handout/{lesson.name}", 4)
    _, blank, solution = next(exercises(nbformat.read(lesson, 4)))
    for cell in notebook.cells:
        if cell.source == blank.source:
            cell.source = f"{solution}\n{blank.source.splitlines()[-1]}"
        cell.source = cell.source.replace('check("0.3", answer)', 'check("0.3", "z")')
    nbformat.write(notebook, folder / "ana (1).ipynb")
    row = marks(folder)["ana (1)"]
    assert [row[key] for key in ("status", "0.A", "0.B", "0.3")] == [
        "ran",
        "correct",
        "blank",
        "wrong",
    ]
    assert "SIMULATED" in row["note"]


@pytest.mark.parametrize("lesson", _lessons.find(), ids=_lessons.number)
def test_a_lesson_is_known_without_its_name_or_its_title(lesson, tmp_path):
    notebook = json.loads(lesson.read_bytes())
    labels = {label for label, _, _ in exercises(nbformat.read(lesson, 4))}
    del notebook["cells"][0]
    (tmp_path / "Untitled.ipynb").write_text(json.dumps(notebook), encoding="utf-8-sig")
    work = _handed_in.read(tmp_path / "Untitled.ipynb")
    assert (work.lesson, work.exercises) == (lesson, labels)


def test_an_exercise_that_has_left_its_lesson_is_still_marked(tmp_path):
    assert "0.1" not in _handed_in.read(_lessons.find(["00"])[0]).exercises
    old = hand_in(tmp_path / "old.ipynb", 'check("0.1", 1)', title="# 00 · Start here")
    assert _handed_in.read(old).exercises == {"0.1"}


def test_a_label_has_one_spelling():
    spelt = [_check.spelling(label) for label in ["01B.a", "00.3", "0.a", "10.1"]]
    assert spelt == ["1b.A", "0.3", "0.A", "10.1"]


def test_a_file_name_never_becomes_a_formula(folder):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "a;=1+1"]
    for name in names:
        (folder / f"{name}.ipynb").touch()
    rows = marks(folder)
    assert set(rows) == {"'=1+1", "'+1", "'-1", "'@SUM(A1)", "' =1", "a;'=1+1"}
    assert all(row["notebook"] == f"{name}.ipynb" for name, row in rows.items())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_name_from_a_badly_unpacked_archive_gets_its_row(folder):
    (folder / os.fsdecode(b"Jos\xe9\x1b.ipynb")).touch()
    assert [row["status"] for row in marks(folder).values()] == ["unreadable"]


@given(st.text(alphabet="=+-@;'\" \ta1"))
def test_no_piece_of_text_starts_a_formula_and_nothing_is_lost(text):
    assert not any(re.match(r"\s*[=+\-@]", piece) for piece in as_text(text).split(";"))
    assert as_text(text).replace("'", "") == text.replace("'", "")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere"], "not a folder"),
        (["empty"], "no .ipynb file"),
        (["class", "--time-limit", "0"], "positive"),
        (["class", "--time-limit", "nan"], "positive"),
        (["class", "--out", "class/a.ipynb"], "CSV"),
        (["class", "--out", "edited.csv"], "exists, and was left alone"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_touched(folder, tmp_path, capsys, arguments, words):
    hand_in(folder / "a.ipynb", RIGHT)
    (tmp_path / "empty").mkdir()
    (tmp_path / "edited.csv").write_text("my comments")
    before = snapshot(tmp_path)
    assert main(["mark", *arguments]) == 2
    assert words in capsys.readouterr().err and snapshot(tmp_path) == before
