"""Write an executed lesson as a web page."""

import copy
import re
from collections.abc import Sequence
from pathlib import Path

from nbconvert import HTMLExporter
from nbformat import NotebookNode

from ofe_teach.course._lessons import make_folder

_MARK = "<!-- Written by `ofe-teach run`, which replaces this file each time. -->"


def prepare(lessons: Sequence[Path], folder: Path) -> list[Path]:
    """Where each lesson's page will go. Refuses to replace a file that it did not write."""
    make_folder(folder)
    pages = [folder / f"{lesson.stem}.html" for lesson in lessons]
    for page in pages:
        if page.exists() and _MARK.encode() not in page.read_bytes():
            raise ValueError(f"{page} was not written by ofe-teach. Move it, or change --out.")
    return pages


def write(notebook: NotebookNode, page: Path) -> None:
    notebook = copy.deepcopy(notebook)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"(\]\(\d\d_\w+)\.ipynb", r"\1.html", cell.source)
        for output in cell.get("outputs", []):
            if "application/vnd.jupyter.widget-view+json" in output.get("data", {}):
                output.data = {"text/plain": "(Open this lesson in JupyterLab to use the sliders.)"}
    html, _ = HTMLExporter().from_notebook_node(notebook, {"metadata": {"name": page.stem}})
    page.write_text(f"{html}\n{_MARK}\n", encoding="utf-8")
