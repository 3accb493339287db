"""The real JupyterLab, in headless Chromium."""

import os
import shutil
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

from ofe_teach.course import _lessons

pytestmark = pytest.mark.slow
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
WINDOW = {"width": 1100, "height": 900}
PATIENCE = 400_000  # milliseconds
# Loading JupyterLab takes three times as long as showing a lesson in it.
SHOW_WITHOUT_A_KERNEL = """async path => {
    for (const shown of [...jupyterapp.shell.widgets("main")]) shown.dispose();
    const kernelPreference = {shouldStart: false, canStart: false};
    await jupyterapp.commands.execute("docmanager:open", {path, kernelPreference});
}"""


@pytest.fixture
def open_lesson(jupyterlab):
    names = filter(None, [os.environ.get("OFE_TEACH_CHROMIUM"), "chromium", "chromium-browser"])
    if not (chromium := next(filter(None, map(shutil.which, names)), None)):
        reason = "needs chromium on the PATH, or OFE_TEACH_CHROMIUM"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    url, token = jupyterlab
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)

        def open_lesson(path):
            page = browser.new_page(viewport=WINDOW)
            page.set_default_timeout(PATIENCE)
            page.goto(f"{url}{path}?token={token}")
            page.locator(".jp-RenderedMarkdown h1").wait_for()
            return page

        yield open_lesson
        browser.close()


def choose(page, menu, item):
    page.get_by_role("menuitem", name=menu, exact=True).click()
    page.locator(".lm-Menu-itemLabel").get_by_text(item, exact=True).click()


def run_all(page):
    page.get_by_text("| Idle").wait_for()
    choose(page, "Edit", "Clear Outputs of All Cells")  # So that no saved figure can pass.
    expect(page.locator(".jp-OutputArea img")).to_have_count(0)
    choose(page, "Run", "Run All Cells")
    last = page.locator(".jp-CodeCell").last.locator(".jp-OutputArea-output")
    errors = page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')
    last.or_(errors).first.wait_for()
    assert errors.all_inner_texts() == []


def test_a_student_opens_lesson_00_runs_it_sees_the_map_and_unfolds_a_solution(open_lesson):
    page = open_lesson("")
    expect(page.locator(".jp-RenderedMarkdown h1")).to_contain_text("00 · Start here")
    run_all(page)
    the_map = page.locator(".jp-CodeCell", has_text='plan["rate_lower"]').locator("img")
    the_map.scroll_into_view_if_needed()
    assert the_map.evaluate("image => image.naturalHeight") > 400

    solution = page.locator("details").first
    expect(solution.locator("pre")).to_be_hidden()
    solution.locator("summary").click()
    expect(solution.locator("pre")).to_be_visible()
    expect(solution.locator("pre")).to_contain_text("def chance_it_pays")


def test_a_slider_redraws_its_figure(open_lesson):
    page = open_lesson(f"lab/tree/{_lessons.find(['03'])[0].name}")
    run_all(page)
    widget = page.locator(".widget-interact")
    before = widget.locator("img").get_attribute("src")
    widget.locator(".noUi-base").first.click()  # the middle of the track
    expect(widget.locator(".widget-readout").first).not_to_have_text("0.93")
    expect(widget.locator("img")).not_to_have_attribute("src", before, timeout=PATIENCE)
    expect(widget.locator("img")).to_be_visible()


def test_saved_lessons_show_their_mathematics_and_whole_figures(open_lesson):
    """Set OFE_TEACH_SCREENSHOTS to a folder, to keep a picture of each lesson."""
    lessons = _lessons.find()
    page = open_lesson(f"doc/tree/{lessons[0].name}")
    prose = page.locator(".jp-MarkdownCell .jp-RenderedMarkdown")
    for lesson in lessons:
        if lesson != lessons[0]:
            page.evaluate(SHOW_WITHOUT_A_KERNEL, lesson.name)
        prose.locator("h1", has_text=f"{_lessons.number(lesson)} · ").wait_for()
        page.get_by_role("heading", name="Key points").wait_for(state="attached")
        kinds = [cell.cell_type for cell in nbformat.read(lesson, 4).cells]
        expect(prose, lesson.name).to_have_count(kinds.count("markdown"), timeout=60_000)
        # MathJax removes the dollar signs of everything that it has typeset.
        expect(prose.locator("p, li, td, th").filter(has_text="$"), lesson.name).to_have_count(
            0, timeout=60_000
        )
        assert page.locator("mjx-merror, mjx-mtext[style*=red]").all_inner_texts() == [], lesson
        too_wide = """all => all.filter(e => e.getBoundingClientRect().right
            > e.closest(".jp-Cell").getBoundingClientRect().right + 1).map(e => e.textContent)"""
        assert page.locator(".jp-Cell img, mjx-math").evaluate_all(too_wide) == [], lesson
        if folder := os.environ.get("OFE_TEACH_SCREENSHOTS"):
            height = page.locator(".jp-WindowedPanel-outer").evaluate("e => e.scrollHeight")
            page.set_viewport_size(WINDOW | {"height": height + 200})
            page.wait_for_timeout(1500)
            page.screenshot(path=Path(folder) / f"{lesson.stem}.png")
            page.set_viewport_size(WINDOW)
