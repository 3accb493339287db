"""Find a class's notebooks, and say which lesson each is, without running any."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ofe_teach.course import _check, _lessons

LARGEST_NOTEBOOK = 50_000_000  # bytes
_NOT_WORK = {"__MACOSX", "__pycache__", "ofe_teach"}
_CHECK = re.compile(r"""\bcheck\(\s*(?:exercise\s*=\s*)?["'](\w{1,4}\.\w{1,2})["']""")
_TITLE = re.compile(r"^# (\d\d[a-z]?) · ", re.MULTILINE)


class Unmarkable(Exception):
    """The file is not to be run. ``status`` says why in a word or two."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True)
class Work:
    lesson: Path
    code: list[str]  # the source of each code cell
    exercises: set[str]  # those of the lesson that this copy has


def files(folder: Path) -> Iterator[Path]:
    """Every file under ``folder``, but for hidden ones and Jupyter's checkpoints."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(filter(is_work, folders))
        yield from (Path(parent, name) for name in sorted(filter(is_work, names)))


def is_work(name: str) -> bool:
    return not name.startswith(".") and name not in _NOT_WORK


def is_notebook(path: Path) -> bool:
    return path.suffix.lower() == ".ipynb"


def read(path: Path) -> Work:
    """A renamed copy, or one of an earlier release, is known by its title or its exercises."""
    code, prose = _cells(path)
    labels = {_check.spelling(label) for label in _CHECK.findall("\n".join(code))}
    labels = set(filter(_check.has_judge, labels))
    lessons = {_lessons.number(lesson): lesson for lesson in _lessons.find()}
    by_exercises = Counter(map(lesson_of, sorted(labels))).most_common()
    guesses = [*_TITLE.findall("\n".join(prose)), *(number for number, _ in by_exercises)]
    number = next((guess for guess in guesses if guess in lessons), None)
    if number is None or not any("ofe_teach" in cell for cell in code):
        raise Unmarkable("not a lesson", "This is not a lesson of the course, so it was not run.")
    return Work(lessons[number], code, {label for label in labels if lesson_of(label) == number})


def lesson_of(label: str) -> str:
    """Exercise 1b.A belongs to lesson 01b."""
    return re.sub(r"^\d(?!\d)", r"0\g<0>", label.partition(".")[0])


def _cells(path: Path) -> tuple[list[str], list[str]]:
    """The code and the prose. Saved outputs are never looked at."""
    again = "Ask for the .ipynb file again, as JupyterLab saves it."
    try:
        if not path.is_file():
            raise Unmarkable("unreadable", f"This is not an ordinary file. {again}")
        if path.stat().st_size > LARGEST_NOTEBOOK:
            raise Unmarkable(
                "unreadable",
                f"The file is over {LARGEST_NOTEBOOK / 1e6:.0f} MB. Clear its outputs and save it.",
            )
        cells = json.loads(path.read_bytes())["cells"]
        sources = [(cell["cell_type"], "".join(cell["source"])) for cell in cells]
    except OSError as error:
        raise Unmarkable("unreadable", f"{error.strerror}. Check its permissions.") from error
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        reason = f"The file is damaged, or is not a notebook. {again}"
        raise Unmarkable("unreadable", reason) from error
    code = [source for kind, source in sources if kind == "code"]
    prose = [source for kind, source in sources if kind == "markdown"]
    return code, prose
