"""Run a student's notebook, and record what the judges say of its answers."""

import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from nbformat.v4 import new_code_cell, new_notebook

from ofe_teach.course import _handed_in, _runner

MOST_MEMORY = 4_000_000_000  # bytes, for a kernel and its children
LARGEST_FOLDER = 200_000_000  # bytes of a student's other files
NOT_CHECKED = "not checked"
_LONGEST_ERROR = 200


@dataclass(frozen=True)
class Marks:
    """One notebook's row of the table."""

    notebook: Path  # from the class's folder
    status: str
    lesson: str = ""
    verdicts: dict[str, str] = field(default_factory=dict)
    note: str = ""

    @property
    def student(self) -> str:
        """The name of the student's own folder, or else of the file."""
        return self.notebook.parts[0] if len(self.notebook.parts) > 1 else self.notebook.stem

    @property
    def correct(self) -> int:
        return list(self.verdicts.values()).count("correct")


def mark(path: Path, folder: Path, seconds: float) -> Marks:
    """Run the notebook at ``path``, under the class's ``folder``, for at most ``seconds``."""
    name = path.relative_to(folder)
    try:
        work = _handed_in.read(path)
    except _handed_in.Unmarkable as problem:
        return Marks(name, problem.status, note=str(problem))

    notes = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        log = Path(scratch, "verdicts")
        log.touch()
        desk = Path(scratch, "desk")
        desk.mkdir()
        # Loose files in the class's folder could be anyone's, and must not reach everyone.
        if path.parent != folder:
            notes += _copy_beside(path, desk)
        status, remarks = _run(work.code, desk, log, seconds)
        found = _verdicts(log)

    today = _handed_in.read(work.lesson).exercises
    if absent := sorted(today - work.exercises - found.keys()):
        notes.append(f"This copy has no check of {', '.join(absent)}.")
    verdicts = dict.fromkeys(today | work.exercises, NOT_CHECKED) | found
    return Marks(name, status, work.lesson.stem, verdicts, " ".join(remarks + notes))


def _copy_beside(notebook: Path, desk: Path) -> list[str]:
    """Give the run its own copy of the student's data and modules. Returns any remarks."""
    others = [
        file
        for file in _handed_in.files(notebook.parent)
        if not _handed_in.is_notebook(file) and not file.is_symlink()
    ]
    try:
        if sum(file.stat().st_size for file in others) > LARGEST_FOLDER:
            return [f"The files beside it are over {LARGEST_FOLDER / 1e6:.0f} MB, and were left."]
        for file in others:
            target = desk / file.relative_to(notebook.parent)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
    except OSError as error:
        return [f"Not every file beside it could be copied: {error}."]
    return []


def _run(code: list[str], desk: Path, log: Path, seconds: float) -> tuple[str, list[str]]:
    """The status of the run, and remarks on it."""
    listen = f"__import__('ofe_teach.course').course._check.record_in({str(log)!r})"
    try:
        notebook = new_notebook(cells=[new_code_cell(source) for source in [listen, *code]])
        run = _runner.execute_for_marks(notebook, desk, seconds, MOST_MEMORY)
    except Exception as error:  # Whatever one notebook does, the rest of the class is marked.
        return "could not run", [f"{_shortened(f'{type(error).__name__}: {error}')}."]

    remarks = []
    if run.stopped:
        how = {
            "timed out": f"Stopped after {seconds:g} s",
            "out of memory": f"Stopped on passing {MOST_MEMORY / 1e9:g} GB",
            "kernel died": "Python ended",
        }
        begun = [k for k, cell in enumerate(notebook.cells) if cell.metadata.get("execution")]
        last = max([1, *begun])
        remarks.append(f"{how[run.stopped]}, in code cell {last} of {len(code)}.")
    errors = [
        f"code cell {number}, {output.ename}: {output.evalue}"
        for number, cell in enumerate(notebook.cells)
        for output in cell.outputs
        if output.output_type == "error"
    ]
    if errors:
        remarks.append(f"Errors: {len(errors)}. The first is in {_shortened(errors[0])}.")
    if "SimulatedDataWarning" in run.notices:
        remarks.append("It used SIMULATED data; `ofe-teach data` fetches the real data.")
    return run.stopped or ("errors" if errors else "ran"), remarks


def _shortened(text: str) -> str:
    return " ".join(text[:_LONGEST_ERROR].split()).rstrip(".")


def _verdicts(log: Path) -> dict[str, str]:
    """Each exercise's last verdict. A blank cell left below an answer does not undo it."""
    found: dict[str, str] = {}
    for line in log.read_text("utf-8", errors="replace").splitlines():
        label, _, status = line.partition(" ")
        if status in ("correct", "wrong"):
            found[label] = status
        elif status == "blank":
            found.setdefault(label, status)
    return found
