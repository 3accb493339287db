"""Run each lesson as a reader would, and then each folded solution and each wrong model."""

import ast
import re

import nbformat
import pytest

from ofe_teach.course import _lessons, _runner
from tests.helpers.lessons import answers, exercises, stale_names, variants, verdicts

LESSONS = _lessons.find()
# Plain pytest runs lesson 00 alone, on the stand-in, which every machine has.
# These lessons meet every stand-in between them, so the others wait for `-m stand_in`.
FIRST_USERS = {"00": []} | dict.fromkeys(["01", "01b", "02", "09", "11", "16", "17"], ["course"])
STAND_IN_RUNS = [
    pytest.param(
        path,
        id=_lessons.number(path),
        marks=[
            getattr(pytest.mark, m) for m in FIRST_USERS.get(_lessons.number(path), ["stand_in"])
        ],
    )
    for path in LESSONS
    if "datasets." in path.read_text(encoding="utf-8")
]
# The lessons in which the reader builds something.
BUILDERS = [p for p in LESSONS if re.search(r"Exercise \w+\.[A-Z]", p.read_text(encoding="utf-8"))]


def run_with_solutions(lesson):
    notebook = nbformat.read(lesson, as_version=4)
    own, tries = list(notebook.cells), list(answers(lesson, notebook))
    added = [nbformat.v4.new_code_cell(code) for code, _, _ in tries]
    notebook.cells += added
    run = _runner.execute(notebook)
    assert run.error is None
    for label, cell, _ in exercises(notebook):
        assert f"{label}: not attempted yet" in cell.outputs[-1].data["text/plain"]
    for cell, (_, verdict, hint) in zip(added, tries, strict=True):
        feedback = cell.outputs[-1].data["text/plain"]
        assert feedback.startswith(verdict) and hint in feedback, f"{cell.source}\n{feedback}"
        if verdict.startswith("✓"):
            own.append(cell)
    outputs = [output for cell in own for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    return run, own


@pytest.mark.course
@pytest.mark.parametrize("lesson", LESSONS, ids=_lessons.number)
def test_with_real_data(lesson, real_data):
    run, cells = run_with_solutions(lesson)
    assert run.notices <= {"ConvergenceWarning"}  # A wrong model may have one, but no other cell.
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert [output for output in outputs if "ofe_teach_notice" in output.get("metadata", {})] == []
    assert len(verdicts(cells)) >= len(verdicts(nbformat.read(lesson, as_version=4).cells))
    # PyMC's own sampler does not go on by itself. Another processor rounds differently and so makes
    # other draws, which may just miss the aim that the saved lesson meets.
    for r_hat, ess in verdicts(cells):
        assert r_hat < 1.03 and ess > 250


@pytest.mark.parametrize("lesson", STAND_IN_RUNS)
def test_with_no_data_and_no_network(lesson, no_data):
    assert "SimulatedDataWarning" in run_with_solutions(lesson)[0].notices


@pytest.mark.parametrize("lesson", LESSONS, ids=_lessons.number)
def test_the_saved_lesson_is_whole(lesson):
    notebook = nbformat.read(lesson, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any("ofe_teach_notice" in o.get("metadata", {}) for c in code for o in c.outputs)

    found = list(exercises(notebook))
    labels = [label for label, _, _ in found]
    own = re.sub("^0", "", _lessons.number(lesson))
    assert len(set(labels)) == len(labels) >= 3
    assert all(label.startswith(f"{own}.") for label in labels)
    assert all(f'check("{label}"' in cell.source for label, cell, _ in found)

    prose = "\n".join(cell.source for cell in notebook.cells)
    assert "\\$" not in prose, "JupyterLab reads even an escaped dollar sign as mathematics"
    assert set(re.findall(r"\]\((\w+\.ipynb)", prose)) <= {path.name for path in LESSONS}
    assert lesson == LESSONS[0] or f"]({lesson.name})" in LESSONS[0].read_text(encoding="utf-8")


@pytest.mark.parametrize("lesson", BUILDERS, ids=_lessons.number)
def test_the_saved_fits_meet_the_aim(lesson):
    notebook = nbformat.read(lesson, as_version=4)
    found = verdicts(notebook.cells)
    samples = any(
        "pm.sample(" in cell.source for cell in notebook.cells if cell.cell_type == "code"
    )
    assert found or not samples
    assert all(r_hat <= 1.01 and ess >= 400 for r_hat, ess in found)


@pytest.mark.parametrize("lesson", BUILDERS, ids=_lessons.number)
def test_each_lettered_exercise_has_two_wrong_models(lesson):
    notebook = nbformat.read(lesson, as_version=4)
    lettered = {label for label, _, _ in exercises(notebook) if label[-1].isalpha()}
    wrong = [label for label, _, hint in variants(lesson, "WRONG_MODELS") if hint]
    assert set(wrong) == lettered and all(wrong.count(label) >= 2 for label in lettered)
    for code, _, _ in answers(lesson, notebook):
        ast.parse(code)


def test_a_stale_name_is_noticed():
    assert stale_names(["fit = 1", "print(fit)", "fit = 2"]) == {"fit"}
    assert stale_names(["data = 1", "data = data + 1"]) == {"data"}
    assert stale_names(["fit = 1", "print(fit)"], ["fit = 2"]) == {"fit"}
    assert not stale_names(["ax = 1\nprint(ax)", "for ax in []:\n  [ax + k for k in ax]", "k = 1"])
    assert not stale_names(["{k: k for k in []}", "k = 1"])


@pytest.mark.parametrize("lesson", [LESSONS[0], *BUILDERS], ids=_lessons.number)
def test_every_cell_can_be_run_again(lesson):
    notebook = nbformat.read(lesson, as_version=4)
    cells = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    assert stale_names(cells, [solution for _, _, solution in exercises(notebook)]) == set()
