"""Every link of the built site leads somewhere, and nothing is loaded from another host."""

import posixpath
import re
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest

pytestmark = pytest.mark.slow


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.anchors = set()
        self.links = set()
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        for name, value in attributes:
            if name == "id":
                self.anchors.add(value)
            elif name in ("href", "src", "action"):
                self.links.add((tag, value))


def faults(site):
    files = {path.relative_to(site).as_posix() for path in site.rglob("*") if path.is_file()}
    # The theme leaves a template among its static files.
    names = [name for name in files if name.endswith(".html") and not name.startswith("_static")]
    pages = {name: Page((site / name).read_text("utf-8")) for name in names}
    found = []
    for name, page in pages.items():
        for tag, link in page.links:
            url = urlsplit(link)
            target = posixpath.join(posixpath.dirname(name), unquote(url.path))
            target = posixpath.normpath(target) if url.path else name
            if url.scheme or url.netloc:
                if tag != "a":
                    found.append(f"{name} loads {link}")
            elif target not in files:
                found.append(f"{name}: no file {link}")
            elif url.fragment and unquote(url.fragment) not in pages.get(target, Page("")).anchors:
                found.append(f"{name}: no anchor {link}")
    return sorted(found)


def test_no_link_or_anchor_is_broken(site):
    assert faults(site) == []


@pytest.mark.parametrize(
    ("markup", "fault"),
    [
        ('<a href="../index.html#top">', None),
        ('<a href="https://example.org/paper">', None),
        ('<a href="../Index.html">', "no file"),
        ('<a href="/index.html">', "no file"),
        ('<img src="figure.png">', "no file"),
        ('<a href="../index.html#bottom">', "no anchor"),
        ('<a href="#top">', "no anchor"),
        ('<script src="//example.org/maths.js"></script>', "loads"),
    ],
)
def test_a_fault_is_noticed(tmp_path, markup, fault):
    (tmp_path / "index.html").write_text('<h1 id="top">')
    (tmp_path / "lessons").mkdir()
    (tmp_path / "lessons" / "one.html").write_text(markup)
    assert [fault in found for found in faults(tmp_path)] == ([True] if fault else [])


def test_no_file_names_a_folder_of_this_machine(site, request):
    folders = [request.config.rootpath, request.config.rootpath.home() / ".cache", site]
    words = [f"{folder}/" for folder in folders] + ["ofe-teach-site-", "site-packages/"]
    pattern = re.compile("|".join(r"(?<![\w.])" + re.escape(word) for word in words).encode())
    files = [path for path in site.rglob("*") if path.is_file() and path.suffix != ".png"]
    contents = ((path.name, path.read_bytes()) for path in files)
    suspects = (pair for pair in contents if any(word.encode() in pair[1] for word in words))
    assert [name for name, content in suspects if pattern.search(content)] == []
