"""The site, built once for all of these tests."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

DOCS = Path(__file__).resolve().parents[2] / "docs"


def go_without(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def extension():
    if not all(map(importlib.util.find_spec, ["sphinx", "myst_nb", "sphinx_book_theme"])):
        go_without("needs the docs group: use `uv run --group docs pytest`")
    return importlib.import_module("docs._extension")


@pytest.fixture(scope="session")
def build(extension):
    """Runs Sphinx, once MathJax is in the cache, since tests never download."""
    try:
        extension.mathjax.archive()
    except extension.mathjax.ExtensionError:
        go_without("needs MathJax: run `uv run --group docs sphinx-build -W docs site` once")

    def build(folder, *options, repository=""):
        command = [sys.executable, "-m", "sphinx", "-q", *options, DOCS, folder]
        environment = os.environ | {"OFE_TEACH_REPOSITORY": repository}
        run = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr

    return build


@pytest.fixture(scope="session")
def site(request, tmp_path_factory, worker_id):
    """The folder in OFE_TEACH_SITE, or else a new build that the workers share."""
    if built := os.environ.get("OFE_TEACH_SITE"):
        assert Path(built, "index.html").exists(), f"OFE_TEACH_SITE: no site in {built}"
        return Path(built).resolve()
    build = request.getfixturevalue("build")
    own = tmp_path_factory.getbasetemp()
    shared = own if worker_id == "master" else own.parent
    with FileLock(shared / "site.lock"):
        if not (shared / "site").exists():
            build(shared / "unfinished-site", "-W")
            (shared / "unfinished-site").rename(shared / "site")
    return shared / "site"
