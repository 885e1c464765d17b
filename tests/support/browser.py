"""A real browser, and ways to drive the dashboard in it."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.needs import missing
from tests.support.servers import until

FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
LAPTOP = {"width": 1366, "height": 768}
PHONE = {"width": 360, "height": 740}
PATIENCE_MS = 90_000
DRAWN = """() => document.querySelector(".panel") && !document.querySelector("[aria-busy], .working")
    && [...document.querySelectorAll(".chart")].every((chart) => chart.querySelector("svg"))"""

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@contextmanager
def chromium():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        missing("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*FLAGS.split(), "--disable-sync"])


@contextmanager
def opened(browser, url, token=None, view="", **options):
    """No script may fail, break the content policy, reach another host or reload the page."""
    with browser.new_context(**{"viewport": LAPTOP, **options}) as context:
        page = context.new_page()
        faults = []
        loads = []
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: url in request.url or faults.append(request.url))
        page.on("load", loads.append)
        page.goto(f"{url}/#/{view}")
        if token:
            give_token(page, token)
        yield page
        assert (faults, len(loads)) == ([], 1)


def give_token(page, token):
    page.get_by_role("textbox", name="Token").fill(token)
    page.keyboard.press("Enter")


def visit(page, view, **query):
    page.evaluate(
        """(hash) => new Promise((resolve) => {
        addEventListener("hashchange", () => resolve(), { once: true });
        location.hash = hash;
    })""",
        f"#/{view}?{urlencode(query)}",
    )
    until(lambda: page.evaluate(DRAWN), f"view {view}")


def panel(page, title):
    return page.get_by_role("region", name=title)


def cut_off(page):
    """The tables that are wider than their panels. Only the contagion map may scroll."""
    script = "boxes => boxes.filter((box) => box.scrollWidth > box.clientWidth + 1).map((box) => box.ariaLabel)"
    return page.locator(".scroll:not(:has(.heat))").evaluate_all(script)
