"""The built site holds the whole course, manual and package."""

import functools
import pkgutil
import re

import nbformat
import pytest
from bs4 import BeautifulSoup, SoupStrainer

import ofe_teach
from ofe_teach.course import _cli, _lessons
from tests.helpers.released import public_things

pytestmark = pytest.mark.slow


@functools.cache
def read(page, tag="article"):
    return BeautifulSoup(page.read_text("utf-8"), "html.parser", parse_only=SoupStrainer(tag))


def page_of(site, lesson):
    return site / "notebooks" / f"{lesson.stem}.html"


def test_the_menu_reaches_every_lesson_and_every_page_of_the_manual(site, request):
    root = request.config.rootpath
    written = [root / "README.md", *root.glob("docs/**/*.md"), *root.glob("data/**/*.md")]
    written.remove(root / "docs" / "index.md")
    pages = {path.relative_to(root).with_suffix(".html").as_posix() for path in written}
    pages |= {f"notebooks/{lesson.stem}.html" for lesson in _lessons.find()}
    assert pages <= {link["href"] for link in read(site / "index.html", "nav").select("a")}


def test_the_home_page_gives_each_lesson_its_question_and_time(site):
    cards = read(site / "index.html").select(".lesson-cards li")
    assert len(cards) == len(_lessons.find())
    for card in cards:
        title, question, time = (paragraph.text for paragraph in card.select("p"))
        assert " · " in title and question.startswith("“") and time.startswith("About")


def test_a_lesson_keeps_its_cells_figures_and_solutions(site):
    for lesson in _lessons.find():
        cells = nbformat.read(lesson, 4).cells
        page = read(page_of(site, lesson))
        code = [cell for cell in cells if cell.cell_type == "code"]
        shown = [block.text.strip() for block in page.select(".cell_input pre")]
        assert shown == [cell.source.strip() for cell in code], lesson.name

        figures = [o for cell in code for o in cell.outputs if "image/png" in o.get("data", {})]
        descriptions = [image["alt"] for image in page.select("img")]
        assert len(descriptions) == len(figures)
        assert all(text.startswith("Figure. ") for text in descriptions), lesson.name

        solutions = [cell for cell in cells if _lessons.SOLUTION.match(cell.source)]
        folded = page.select("details:not([open]):has(.highlight-python)")
        assert len(folded) == len(solutions) > 0, lesson.name
        assert page.select("details h2, details h3, details .cell") == [], lesson.name

        has_sliders = any(re.search(r"\binteract\(", cell.source) for cell in code)
        assert bool(page.select(".no-sliders")) == has_sliders, lesson.name
        assert (site / "notebooks" / lesson.name).read_bytes() == lesson.read_bytes()


def test_the_next_button_agrees_with_the_lesson(site):
    for lesson in _lessons.find()[:-1]:
        page = page_of(site, lesson)
        last_link = read(page).select("a.reference")[-1]
        assert last_link.parent.text.startswith("Next")
        assert read(page, "footer").select_one("a.right-next")["href"] == last_link["href"]


def test_the_reference_has_every_public_name(site):
    pages = [read(page) for page in site.glob("api/*.html")]
    entries = {entry["id"]: entry for page in pages for entry in page.select("dt.sig[id]")}
    missing = []
    for path, thing in public_things():
        owner, _, name = path.rpartition(".")
        owner = owner.replace(".model.", ".") if owner not in entries else owner
        shown = [path, path.replace(".model.", "."), path.replace(".", ".course.", 1)]
        is_module = (site / "api" / f"{path.removeprefix('ofe_teach.')}.html").exists()
        is_field = owner in entries and not callable(thing) and name in entries[owner].parent.text
        if not (is_module or is_field or entries.keys() & shown):
            missing.append(path)
    assert missing == []
    assert "errors: Literal['student', 'normal'] = 'student'" in entries["ofe_teach.svc.fit"].text
    assert "notes: tuple[str, ...] = ()" in entries["ofe_teach.fields.Trial"].text


def test_the_reference_opens_with_a_link_to_every_module(site):
    links = read(site / "api" / "index.html").select("table.modules td:first-child a")
    modules = [each.name for each in pkgutil.iter_modules(ofe_teach.__path__)]
    assert {link.text for link in links} == {name for name in modules if name[0] != "_"}


def test_the_manual_leads_to_a_model_and_its_source(site):
    links = [link["href"] for link in read(site / "docs" / "reference.html").select("a")]
    assert "../api/svc.model.html" in links
    assert "def pymc_model(" in read(site / "api" / "svc.model.html").text


def test_the_command_has_its_usage(site):
    text = read(site / "api" / "command.html").text
    actions = re.search(r"\{(.*)\}", _cli._parser().format_usage())[1].split(",")
    assert all(f"usage: ofe-teach {action}" in text for action in actions)
    assert "--no-solutions" in text
