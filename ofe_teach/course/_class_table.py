"""``ofe-teach mark``: go through a class's folder, and keep its table of marks up to date."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from ofe_teach._spreadsheets import as_text
from ofe_teach.course import _handed_in, _lessons, _marking


def mark_class(folder: Path, out: Path, seconds: float) -> None:
    """The table is saved after each notebook, so an interruption loses one row at most."""
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder. Name the folder that holds the notebooks.")
    if not seconds > 0:
        raise ValueError(f"--time-limit must be a positive number of seconds, not {seconds:g}.")
    if out.suffix.lower() != ".csv":
        raise ValueError(f"The table is a CSV file. End --out with .csv, unlike {out.name}.")
    notebooks = sorted(filter(_handed_in.is_notebook, _handed_in.files(folder)))
    if not notebooks:
        raise ValueError(f"There is no .ipynb file under {folder}. Unpack any archives first.")

    with _create(out) as file:
        _list_the_rest(folder, notebooks, out)
        rows = []
        try:
            for path in notebooks:
                print(f"{_printable(path.relative_to(folder))}: ", end="", flush=True)
                row = _marking.mark(path, folder, seconds)
                rows.append(row)
                _write(rows, file)
                score = f", {row.correct} of {len(row.verdicts)} correct" if row.lesson else ""
                print(_printable(f"{row.status}{score}. {row.note}".strip()))
        except KeyboardInterrupt:
            print(f"\n{out} has only {len(rows)} of the {len(notebooks)} notebooks.", end="")
            raise
    clean = sum(row.status == "ran" for row in rows)
    print(f"{clean} of {len(rows)} notebooks ran without trouble. The marks are in {out}")


def _create(out: Path) -> TextIO:
    _lessons.make_folder(out.parent)
    try:
        # The byte-order mark lets Excel read names with accents.
        return out.open("x", encoding="utf-8-sig", errors="backslashreplace", newline="")
    except FileExistsError:
        raise ValueError(f"{out} exists, and was left alone. Move it, or change --out.") from None


def _list_the_rest(folder: Path, notebooks: Sequence[Path], out: Path) -> None:
    """Name what will get no row, so that a student who sent a PDF is not overlooked."""
    marked = {path.relative_to(folder).parts[0] for path in notebooks}
    for path in sorted(folder.iterdir()):
        if _handed_in.is_work(path.name) and path.name not in marked and path.name != out.name:
            print(f"{_printable(path.name)}: no notebook could be found, so it has no row.")


def _write(rows: Sequence[_marking.Marks], file: TextIO) -> None:
    labels = {label for row in rows for label in row.verdicts}
    exercises = sorted(labels, key=lambda label: (_handed_in.lesson_of(label), label))
    file.seek(0)
    file.truncate()
    table = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    header = ["student", "notebook", "lesson", "status", "correct", *exercises, "note"]
    table.writerow(map(as_text, header))
    for row in rows:
        names = [as_text(row.student), as_text(row.notebook.as_posix())]
        correct = row.correct if row.lesson else ""
        verdicts = [row.verdicts.get(label, "") for label in exercises]
        table.writerow([*names, row.lesson, row.status, correct, *verdicts, as_text(row.note)])
    file.flush()


def _printable(text: object) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in str(text))
