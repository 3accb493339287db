"""Write the lessons that were just run as plain web pages, with a list of them."""

import copy
import html
import json
import re
from collections.abc import Sequence
from pathlib import Path

from nbconvert import HTMLExporter
from nbformat import NotebookNode

from ofe_teach.course import _lessons

_MARK = "<!-- Written by `ofe-teach run`, which replaces this file each time. -->"
_INDEX = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<title>ofe-teach</title>
<h1>The Bayesian analysis of on-farm experiments</h1>
<p>For the sliders and exercises, open the course in JupyterLab with <code>ofe-teach</code>.</p>
<ul>
{}
</ul>
</html>"""


def prepare(lessons: Sequence[Path], folder: Path) -> list[Path]:
    """Where each lesson's page will go. Refuses to replace a file that it did not write."""
    _lessons.make_folder(folder)
    pages = [folder / f"{lesson.stem}.html" for lesson in lessons]
    for page in [*pages, index(folder)]:
        if _is_foreign(page):
            raise ValueError(f"{page} was not written by ofe-teach. Move it, or change --out.")
    return pages


def index(folder: Path) -> Path:
    """``index.html``, unless the folder already has a home page of its own."""
    return folder / ("lessons.html" if _is_foreign(folder / "index.html") else "index.html")


def write(notebook: NotebookNode, page: Path, coming: Sequence[Path] = ()) -> None:
    """Links lead to the pages that exist or are ``coming``, and otherwise to the index."""
    home = index(page.parent).name

    def link(match: re.Match[str]) -> str:
        target = page.with_name(f"{match[1]}.html")
        if target in coming or target.exists():
            return f"]({target.name}{match[2]})"
        return f"]({home}#{match[1]})"

    notebook = copy.deepcopy(notebook)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"\]\((\d\d[a-z]?_\w+)\.ipynb([^)]*)\)", link, cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "application/vnd.jupyter.widget-view+json" in data:
                output.data = {"text/plain": "(Open this lesson in JupyterLab to use the sliders.)"}
            elif "image/png" in data:  # nbconvert has no way to give an output alt text.
                alt = html.escape(data.get("text/plain", "Figure"))
                image = f'<img alt="{alt}" src="data:image/png;base64,{data["image/png"].strip()}">'
                output.data = {"text/html": image}
    notebook.cells[0].source = f"[All lessons]({home})\n\n{notebook.cells[0].source}"
    title = _heading(notebook.cells[0].source, page.stem)
    _save(page, HTMLExporter().from_notebook_node(notebook, {"metadata": {"name": title}})[0])


def write_index(folder: Path) -> None:
    entries = []
    for lesson in _lessons.find():
        opening = "".join(json.loads(lesson.read_bytes())["cells"][0]["source"])
        title = html.escape(_heading(opening, lesson.stem))
        if (folder / f"{lesson.stem}.html").exists():
            title = f'<a href="{lesson.stem}.html">{title}</a>'
        else:
            title += f" (not here yet: <code>ofe-teach run {_lessons.number(lesson)}</code>)"
        entries.append(f'<li id="{lesson.stem}">{title}</li>')
    _save(index(folder), _INDEX.format("\n".join(entries)))


def _heading(markdown: str, otherwise: str) -> str:
    return next(iter(re.findall(r"^# (.*)", markdown, re.MULTILINE)), otherwise)


def _is_foreign(page: Path) -> bool:
    return page.exists() and _MARK.encode() not in page.read_bytes()


def _save(page: Path, text: str) -> None:
    page.write_text(f"{text}\n{_MARK}\n", encoding="utf-8")
