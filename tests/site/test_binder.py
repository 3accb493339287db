"""A lesson links to Binder if, and only if, the repository's address is given."""

import pytest
from bs4 import BeautifulSoup

from ofe_teach.course import _lessons

pytestmark = pytest.mark.slow


def test_with_no_address_no_lesson_links_to_binder(extension):
    pages = extension.lessons.pages("")
    assert len(pages) == len(_lessons.find())
    assert not any("mybinder.org/v2" in page for page in pages.values())


def test_with_an_address_each_lesson_opens_its_own_notebook(extension):
    pages = extension.lessons.pages("https://example.org/owner/course")
    for lesson in _lessons.find():
        assert f"urlpath=lab/tree/notebooks/{lesson.name}" in pages[f"notebooks/{lesson.name}"]


def test_the_setting_reaches_the_page(build, tmp_path):
    two_pages = "include_patterns=index.md,notebooks/00*"
    build(tmp_path, "-D", two_pages, repository="https://example.org/owner/course")
    page = (tmp_path / "notebooks" / "00_start_here.html").read_text("utf-8")
    button = BeautifulSoup(page, "html.parser").find("a", string="Run it on Binder")
    assert button["href"] == (
        "https://mybinder.org/v2/git/https%3A%2F%2Fexample.org%2Fowner%2Fcourse/HEAD"
        "?urlpath=lab/tree/notebooks/00_start_here.ipynb"
    )


@pytest.mark.parametrize("ending", ["", "/", ".git"])
def test_github_has_its_own_form(extension, ending):
    assert extension.lessons.binder.address(
        f"https://github.com/OWNER/NAME{ending}", "a.ipynb"
    ) == ("https://mybinder.org/v2/gh/OWNER/NAME/HEAD?urlpath=lab/tree/notebooks/a.ipynb")


@pytest.mark.parametrize(
    "address",
    [
        "owner/course",
        "git@example.org:owner/course.git",
        "https://example.org",
        "https://me:secret@example.org/owner/course",
        "https://:secret@example.org/owner/course",
        "https://github.com/OWNER/NAME/tree/main",
    ],
)
def test_an_address_that_cannot_be_published_is_refused(extension, address):
    binder = extension.lessons.binder
    with pytest.raises(binder.ConfigError, match="https://HOST/OWNER/NAME") as refusal:
        binder.address(address, "a.ipynb")
    assert "secret" not in str(refusal.value)
