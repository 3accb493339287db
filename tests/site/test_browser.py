"""The built site in headless Chromium, which is refused every other host."""

import contextlib
import functools
import os
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect, sync_playwright

from ofe_teach.course import _lessons

pytestmark = pytest.mark.slow
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
ALONE = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
PATIENCE = 60_000  # milliseconds
PHONE = 375
# What sticks out of the window, with no box around it that scrolls. The theme clips such things,
# so the page's own width would not show them.
OUT_OF_REACH = """() => {
    const sticksOut = e => e.getBoundingClientRect().right > innerWidth + 1;
    const scrolls = e => /auto|scroll/.test(getComputedStyle(e).overflowX) && !sticksOut(e);
    const isHeld = e => e.tagName != "ARTICLE" && (scrolls(e) || isHeld(e.parentElement));
    const all = document.querySelectorAll("article *:not(mjx-container *, pre *)");
    const isCut = e => e.matches(".math, p, pre, li") && !scrolls(e)
        && e.scrollWidth > e.clientWidth + 4 && e.clientWidth > 0;
    return [...all].filter(e => (sticksOut(e) || isCut(e)) && !isHeld(e))
        .map(e => e.outerHTML.slice(0, 120));
}"""


@pytest.fixture(scope="module")
def address(site):
    """The site on loopback, and not at the server's root."""
    handler = functools.partial(SimpleHTTPRequestHandler, directory=site.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{site.name}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    names = filter(None, [os.environ.get("OFE_TEACH_CHROMIUM"), "chromium", "chromium-browser"])
    if not (chromium := next(filter(None, map(shutil.which, names)), None)):
        reason = "needs chromium on the PATH, or OFE_TEACH_CHROMIUM"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET + ALONE)
        yield browser
        browser.close()


@contextlib.contextmanager
def reader(browser, home, width=1280, **settings):
    """A window on the site, which must meet no error and ask for nothing from elsewhere."""
    faults = []

    def count(request):
        if not request.url.startswith((home, "data:")):
            faults.append(f"asked for {request.url}")

    page = browser.new_page(base_url=home, viewport={"width": width, "height": 800}, **settings)
    page.set_default_timeout(PATIENCE)
    page.on("request", count)
    page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))
    page.on("response", lambda reply: reply.status >= 400 and faults.append(f"no {reply.url}"))
    try:
        yield page
    finally:
        page.close()
    assert faults == []


def visit(page, name):
    page.goto(name)
    page.evaluate(
        "async () => { await window.MathJax?.startup.promise; await document.fonts.ready }"
    )


def test_search_finds_a_lesson_and_a_function(browser, address):
    with reader(browser, address) as page:
        visit(page, "index.html")
        page.get_by_role("button", name="Search").first.click()
        page.keyboard.type("variogram")
        page.keyboard.press("Enter")
        page.wait_for_url("**/search.html?q=variogram")
        excerpt = page.locator("#search-results .context").first.inner_text()
        assert "variogram" in excerpt.lower() and "On this page" not in excerpt
        page.locator("#search-results").get_by_role("link", name="Meet the field").first.click()
        expect(page.locator("article h1")).to_contain_text("01 · Meet the field", timeout=PATIENCE)

        page.goto("search.html?q=optimal_rates")
        page.get_by_role("link", name="ofe_teach.prescription.optimal_rates").wait_for()


@pytest.mark.parametrize("lesson", _lessons.find(), ids=_lessons.number)
def test_a_lesson_is_typeset_and_fits_a_phone(browser, address, lesson):
    with reader(browser, address, PHONE) as page:
        visit(page, f"notebooks/{lesson.stem}.html")
        page.locator("article details").evaluate_all("all => all.forEach(e => e.open = true)")
        assert page.locator("article .math:not(:has(mjx-math))").all_text_contents() == []
        assert page.locator("mjx-merror, mjx-mtext[style*=red]").all_text_contents() == []
        assert page.locator(".cell mjx-container, code mjx-container").count() == 0
        prose = page.locator("article :is(p, td, th):not(.cell *)")
        assert prose.filter(has_text="$").all_text_contents() == []
        assert page.evaluate(OUT_OF_REACH) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE


def test_every_other_page_fits_a_phone(browser, address, site):
    names = [path.relative_to(site).as_posix() for path in sorted(site.rglob("*.html"))]
    names = [name for name in names if not name.startswith(("notebooks/", "_"))]
    with reader(browser, address, PHONE) as page:
        for name in [*names, "_modules/ofe_teach/svc/_fit.html"]:
            visit(page, name)
            assert page.evaluate(OUT_OF_REACH) == [], name
            assert page.evaluate("document.documentElement.scrollWidth") <= PHONE, name


def test_too_wide_a_page_and_another_host_are_noticed(browser, address):
    elsewhere = address.replace("127.0.0.1", "localhost")
    with pytest.raises(AssertionError, match="asked for"), reader(browser, address, PHONE) as page:
        visit(page, "index.html")
        page.locator("article h1").evaluate("e => e.style.width = '500px'")
        found = page.evaluate(OUT_OF_REACH)
        attempt = "url => fetch(url, {mode: 'no-cors'}).then(() => true, () => false)"
        got_through = page.evaluate(attempt, elsewhere)
    assert found[0].startswith("<h1")
    assert not got_through


def test_the_menu_opens_on_a_phone(browser, address):
    with reader(browser, address, PHONE) as page:
        visit(page, "index.html")
        page.locator(".primary-toggle:visible").click()
        page.locator("nav.bd-links").get_by_role("link", name="Glossary").click()
        page.wait_for_url("**/docs/glossary.html")


def test_a_solution_unfolds_and_the_download_is_the_notebook(browser, address):
    (lesson,) = _lessons.find(["00"])
    with reader(browser, address, permissions=["clipboard-read", "clipboard-write"]) as page:
        visit(page, f"notebooks/{lesson.stem}.html")
        solution = page.locator("article details").first
        expect(solution.locator("pre")).to_be_hidden()
        solution.locator("summary").click()
        expect(solution.locator("pre")).to_be_visible()
        solution.get_by_role("button", name="Copy").click()
        solution.get_by_role("button", name="Copied").wait_for()
        assert page.evaluate("navigator.clipboard.readText()").startswith("def chance_it_pays")

        with page.expect_download() as download:
            page.get_by_role("link", name="Download the notebook").click()
        assert download.value.suggested_filename == lesson.name
        assert download.value.path().read_bytes() == lesson.read_bytes()


def test_maths_and_search_work_from_a_plain_folder(browser, site):
    with reader(browser, f"{site.as_uri()}/", color_scheme="dark") as page:
        visit(page, "notebooks/03_kronecker_tricks.html")
        expect(page.locator("div.math mjx-math").first).to_be_visible()
        fonts = page.evaluate(
            "[...document.fonts].filter(f => f.status == 'loaded').map(f => f.family)"
        )
        assert "MJXTEX-I" in fonts
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        expect(page.locator("article img").first).to_have_css(
            "background-color", "rgb(255, 255, 255)"
        )

        page.goto("search.html?q=variogram")
        page.get_by_role("link", name="The variogram").wait_for()
