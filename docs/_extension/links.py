"""Make the relative links of the repository's Markdown work on the site."""

import posixpath
import re
from urllib.parse import unquote

from . import api
from .contents import ROOT

_CODE = r"(?P<fence>`+).+?(?P=fence)"
_LINK = r"(?P<opening>\]\(|<img src=\")(?![a-z]+:)(?P<path>[^\s\"#)]*)(?P<anchor>#[^\s\")]+)?"
_CODE_OR_LINK = re.compile(f"{_CODE}|{_LINK}", re.DOTALL)


def adapt(markdown: str, written_in: str, shown_in: str | None = None) -> str:
    """Rewrite the links of text from one folder of the repository, for a page in another.

    A link to a public module leads to its page, and Jupyter's anchors become Sphinx's.
    """

    def replace(match: re.Match[str]) -> str:
        if match["fence"]:
            return match[0]
        path = match["path"]
        if path:
            target = _from_root(path, written_in)
            path = posixpath.relpath(_page(target), shown_in or written_in)
        anchor = re.sub(r"[^#\w-]", "", unquote(match["anchor"] or "").lower())
        return f"{match['opening']}{path}{anchor}"

    return _CODE_OR_LINK.sub(replace, markdown)


def attachments(pages: dict[str, str]) -> dict[str, bytes]:
    """The other files of the repository that these pages show or link to."""
    targets = {
        _from_root(match["path"], posixpath.dirname(name))
        for name, text in pages.items()
        for match in re.finditer(_LINK, text)
    }
    inside = [name for name in targets - pages.keys() if not name.startswith(("..", "/"))]
    return {name: (ROOT / name).read_bytes() for name in inside if (ROOT / name).is_file()}


def _from_root(path: str, folder: str) -> str:
    return posixpath.normpath(posixpath.join(folder, path))


def _page(target: str) -> str:
    module = target.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    if module in api.modules():
        return api.page(module)
    return "index.md" if target == "docs/index.md" else target
