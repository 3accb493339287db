"""The Sphinx extension that makes the course site.

Sphinx reads one folder, but the site's pages lie all over the repository. So each build gathers
them in a temporary folder with the repository's layout, where their relative links still hold,
and reads that. It leaves nothing in the checkout, and no record of this machine in the site.
"""

import atexit
import shutil
import tempfile
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.errors import SphinxError
from sphinx.util.typing import ExtensionMetadata

from . import api, command, home, lessons, links, manual, mathjax, mentions


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_config_value("repository", "", "env", types=[str])
    app.connect("config-inited", _gather, priority=100)
    app.connect("builder-inited", _keep_notebook_copies_out_of_the_checkout, priority=900)
    app.connect("autodoc-process-signature", api.mend_signature)
    app.connect("doctree-read", api.omit_source_links, priority=100)
    app.connect("doctree-resolved", mentions.link)
    app.connect("html-page-context", lessons.turn_pages)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _gather(app: Sphinx, config: Config) -> None:
    work = Path(tempfile.mkdtemp(prefix="ofe-teach-site-")).resolve()
    atexit.register(shutil.rmtree, work, ignore_errors=True)
    source = work / "source"
    verbatim = work / "verbatim"

    try:
        mathjax.unpack(verbatim / "_static" / "mathjax")
        pages = manual.pages() | lessons.pages(config.repository) | home.pages()
    except SphinxError as error:
        raise SystemExit(str(error)) from None  # Sphinx would bury the remedy in a crash report.
    _write(source, links.attachments(pages))
    _write(source, pages | api.pages() | command.pages())
    _write(verbatim, lessons.files())

    app.srcdir = source
    app.doctreedir = work / "doctrees"
    config.html_extra_path = [*config.html_extra_path, str(verbatim)]


def _keep_notebook_copies_out_of_the_checkout(app: Sphinx) -> None:
    """myst-nb would write them beside the site."""
    settings = app.env.mystnb_config  # type: ignore[attr-defined]
    folder = str(app.doctreedir / "notebooks")
    app.env.mystnb_config = settings.copy(output_folder=folder)  # type: ignore[attr-defined]


def _write(folder: Path, files: dict[str, str] | dict[str, bytes]) -> None:
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
