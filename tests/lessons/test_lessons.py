"""Run each lesson as a reader would, and then each of its folded solutions."""

import re

import nbformat
import pytest

from ofe_teach.course import _lessons, _runner

LESSONS = _lessons.find()
# Plain pytest runs lesson 00 alone.
RUNS = [
    pytest.param(path, id=path.name[:2], marks=[pytest.mark.course] * (path != LESSONS[0]))
    for path in LESSONS
]
# These lessons meet every stand-in between them, so the others wait for `-m stand_in`.
FIRST_USERS = {"00": []} | dict.fromkeys(["01", "02", "09", "11", "16"], ["course"])
STAND_IN_RUNS = [
    pytest.param(
        path,
        id=path.name[:2],
        marks=[getattr(pytest.mark, m) for m in FIRST_USERS.get(path.name[:2], ["stand_in"])],
    )
    for path in LESSONS
    if "datasets." in path.read_text(encoding="utf-8")
]


def exercises(notebook):
    """Each exercise's number, the cell to fill in, and the code of its solution."""
    for before, cell, after in zip(*(notebook.cells[k:] for k in range(3)), strict=False):
        if heading := re.search(r"^### Exercise (\d+\.\d+)", before.source, re.MULTILINE):
            solution = _lessons.SOLUTION.match(after.source)[0]
            yield heading[1], cell, re.search(r"```python\n(.*?)```", solution, re.DOTALL)[1]


def run_with_solutions(lesson):
    notebook = nbformat.read(lesson, as_version=4)
    for _, cell, solution in list(exercises(notebook)):
        call = cell.source.splitlines()[-1]
        notebook.cells.append(nbformat.v4.new_code_cell(f"{solution}\nassert {call}, {call}"))
    run = _runner.execute(notebook)
    assert run.error is None
    for number, cell, _ in exercises(notebook):
        assert f"{number}: not attempted yet" in cell.outputs[-1].data["text/plain"]
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    return run, str([o.get("text") or o.get("data", {}).get("text/plain") for o in outputs])


@pytest.mark.parametrize("lesson", RUNS)
def test_with_real_data(lesson, real_data):
    run, text = run_with_solutions(lesson)
    assert run.notices <= {"ConvergenceWarning"}
    # Another processor rounds differently and so makes other draws, which may just miss the aim
    # that the saved lesson meets. A real failure misses it by far.
    for r_hat, ess in re.findall(r"largest R-hat ([\d.]+), smallest bulk ESS ([\d,]*\d)", text):
        assert float(r_hat) < 1.03 and int(ess.replace(",", "")) > 250


@pytest.mark.parametrize("lesson", STAND_IN_RUNS)
def test_with_no_data_and_no_network(lesson, no_data):
    assert "SimulatedDataWarning" in run_with_solutions(lesson)[0].notices


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.name[:2])
def test_the_saved_lesson_is_whole(lesson):
    notebook = nbformat.read(lesson, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any("ofe_teach_notice" in o.get("metadata", {}) for c in code for o in c.outputs)

    found = list(exercises(notebook))
    numbers = [f"{int(lesson.name[:2])}.{k + 1}" for k in range(len(found))]
    assert len(found) >= 3 and [number for number, _, _ in found] == numbers
    assert all(f'check("{number}"' in cell.source for number, cell, _ in found)

    prose = "\n".join(cell.source for cell in notebook.cells)
    assert "\\$" not in prose, "JupyterLab reads even an escaped dollar sign as mathematics"
    assert set(re.findall(r"\]\((\w+\.ipynb)", prose)) <= {path.name for path in LESSONS}
    assert lesson == LESSONS[0] or f"]({lesson.name})" in LESSONS[0].read_text(encoding="utf-8")
