"""Run lessons in a fresh kernel and save their outputs in place: `refresh_lessons.py 01 04`."""

import sys
from pathlib import Path

import nbformat

from ofe_teach.course import _lessons, _runner

WIDGET = "application/vnd.jupyter.widget-view+json"


def refresh(lesson: Path) -> None:
    notebook = nbformat.read(lesson, as_version=4)
    run = _runner.execute(notebook)
    if run.error or run.notices:
        sys.exit(f"{lesson.name} was not saved: {run.error or ', '.join(sorted(run.notices))}")

    # Without its kernel a saved widget shows as an error, and timings would change every line.
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        for output in cell.get("outputs", []):
            if WIDGET in output.get("data", {}):
                output.data = {"text/plain": "(Run this cell to use the sliders.)"}
    nbformat.write(notebook, lesson)
    print(f"{lesson.name}: {run.seconds:.0f} s, peak memory {run.peak_bytes / 1e9:.2f} GB")


if __name__ == "__main__":
    for lesson in _lessons.find(sys.argv[1:]):
        refresh(lesson)
