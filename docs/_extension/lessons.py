"""Each notebook as a page, with its figures and its download beside it."""

import base64
import html
import json
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx

from . import binder, contents, links

type Json = dict[str, Any]

_SLIDERS = "(Run this cell to use the sliders.)"
_NO_SLIDERS = '<p class="no-sliders">Open this lesson in JupyterLab to use the sliders.</p>'


def pages(repository: str) -> dict[str, str]:
    return {f"notebooks/{lesson.name}": _page(lesson, repository) for lesson in contents.lessons()}


def files() -> dict[str, bytes]:
    """What the pages show and offer: the figures, and the notebooks exactly as committed."""
    found = {}
    for lesson in contents.lessons():
        original = lesson.read_bytes()
        found[f"notebooks/{lesson.name}"] = original
        for name, output in _figures(lesson, json.loads(original)):
            found[f"notebooks/{name}"] = _png(output)
    return found


def turn_pages(
    app: Sphinx, page: str, template: str, context: Json, doctree: nodes.document | None
) -> None:
    """Previous and next go by the lessons' numbers, as each lesson's own last line does."""
    order = [f"notebooks/{lesson.stem}" for lesson in contents.lessons()]
    if page not in order:
        return
    for key, step in [("prev", -1), ("next", 1)]:
        place = order.index(page) + step
        if 0 <= place < len(order) and order[place] in app.env.titles:
            title = html.escape(app.env.titles[order[place]].astext())
            context[key] = {"link": context["pathto"](order[place]), "title": title}


def _page(lesson: Path, repository: str) -> str:
    notebook = json.loads(lesson.read_bytes())
    notebook["metadata"].pop("widgets", None)  # Their script would come from another host.
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            cell["source"] = links.adapt("".join(cell["source"]), "notebooks")
    for name, output in _figures(lesson, notebook):
        output["data"] = {"text/html": _image(name, output)}
    for output in _outputs(notebook):
        if _text(output) == _SLIDERS:
            output["data"] = {"text/html": _NO_SLIDERS}
    opening = notebook["cells"][0]
    title, _, rest = opening["source"].partition("\n")
    opening["source"] = f"{title}\n\n{_buttons(lesson, repository)}\n\n{rest}"
    return json.dumps(notebook)


def _buttons(lesson: Path, repository: str) -> str:
    buttons = [f'<a href="{lesson.name}" download>Download the notebook</a>']
    if repository:
        address = html.escape(binder.address(repository, lesson.name))
        buttons.insert(0, f'<a href="{address}">Run it on Binder</a>')
    return f'<p class="actions lesson-actions">{" ".join(buttons)}</p>'


def _image(name: str, output: Json) -> str:
    """A link to the figure at full size. The package's style saves a description as its text."""
    width, height = struct.unpack(">II", _png(output)[16:24])
    description = html.escape(re.sub(r"\s+", " ", _text(output)))
    image = f'<img src="{name}" alt="{description}" width="{width}" height="{height}">'
    return f'<a class="lesson-figure" href="{name}">{image}</a>'


def _figures(lesson: Path, notebook: Json) -> Iterator[tuple[str, Json]]:
    figures = [output for output in _outputs(notebook) if "image/png" in output.get("data", {})]
    for number, output in enumerate(figures, start=1):
        yield f"figures/{lesson.stem}-{number}.png", output


def _outputs(notebook: Json) -> list[Json]:
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def _text(output: Json) -> str:
    return "".join(output.get("data", {}).get("text/plain", ""))


def _png(output: Json) -> bytes:
    return base64.b64decode("".join(output["data"]["image/png"]))
