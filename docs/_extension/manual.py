"""The manual's pages, as written, and a list of those on methods."""

import posixpath
import re

from . import links
from .contents import ROOT

_PATTERNS = ["README.md", "docs/**/*.md", "data/**/README.md"]


def pages() -> dict[str, str]:
    found = {}
    for path in sorted(path for pattern in _PATTERNS for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT).as_posix()
        found[name] = links.adapt(path.read_text("utf-8"), posixpath.dirname(name) or ".")
    del found["docs/index.md"]
    found["README.md"] = re.sub(r"# .*", "# About the course", found["README.md"], count=1)
    found["docs/methods/index.md"] = (
        "# Methods\n\nThe priors, algorithm and tests behind each family of models.\n\n"
        "```{toctree}\n:glob:\n:maxdepth: 1\n\n*\n```\n"
    )
    return found
