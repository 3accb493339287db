"""Fill the home page from the README and from each lesson's opening."""

import json
import re
from pathlib import Path

from . import contents, links
from .contents import ROOT


def pages() -> dict[str, str]:
    readme = links.adapt((ROOT / "README.md").read_text("utf-8"), ".")
    paragraphs = readme.split("\n\n")
    pieces = {
        "introduction": paragraphs[1],
        "picture": next((text for text in paragraphs if text.startswith(("<img", "!["))), ""),
        "lessons": "\n\n".join(_part(*part) for part in contents.parts().items()),
        "contents": _sidebar(),
    }
    page = links.adapt((ROOT / "docs" / "index.md").read_text("utf-8"), "docs", ".")
    return {"index.md": re.sub(r"<!-- (\w+) -->", lambda match: pieces[match[1]], page)}


def _part(name: str, lessons: list[Path]) -> str:
    return "\n".join([f"## {name}\n", "{.lesson-cards}", *map(_card, lessons)])


def _card(lesson: Path) -> str:
    """The lesson's title, the farmer's question, and the time that it takes."""
    opening = "".join(json.loads(lesson.read_bytes())["cells"][0]["source"])
    lines = [f"[](notebooks/{lesson.name})"]
    lines += re.findall(r"^> \*([^*].*)\*$", opening, re.MULTILINE)[:1]
    times = re.findall(r"\*\*Time:\*\* about (\w+ (?:minutes|hours?))", opening)
    lines += [f"*About {time}*" for time in times]
    return "- " + "\n\n  ".join(lines)


def _sidebar() -> str:
    groups = {
        part: [f"notebooks/{lesson.name}" for lesson in lessons]
        for part, lessons in contents.parts().items()
    }
    return "\n\n".join(
        "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"])
        for caption, pages in (groups | contents.sections()).items()
    )
