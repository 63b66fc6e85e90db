"""Headless Chromium, for the tests of pages.

Import the ``browser`` fixture into a test module, and open pages with ``visit``.
"""

import base64
import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from conftest import require

NAMES = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, NAMES)), None)
    require(executable, "chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=executable, args=QUIET)
        yield launched
        launched.close()


@contextmanager
def visit(browser, target, strict=True):
    """The page at a path or a loopback address. Requests to anywhere else are blocked.

    If ``strict``, leaving the block fails on any such request, console error, uncaught error or dialog.
    """
    address = target.resolve().as_uri() if isinstance(target, Path) else target
    origin = urlsplit(address).netloc
    faults = []

    def screen_request(route):
        url = route.request.url
        if url == address or (origin and urlsplit(url).netloc == origin):
            route.continue_()
        else:
            faults.append(f"outside request: {url}")
            route.abort()

    def note_dialog(dialog):
        faults.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.route("**/*", screen_request)
    page.on("console", lambda line: faults.append(f"console: {line.text}") if line.type == "error" else None)
    page.on("pageerror", lambda error: faults.append(f"uncaught: {error}"))
    page.on("dialog", note_dialog)
    try:
        page.goto(address)
        yield page
    finally:
        page.close()
    assert not (strict and faults), faults


def figures_of(page):
    """The SVG of each figure in a study's report."""
    found = re.findall(r"data:image/svg\+xml;base64,([^\"]+)", page.read_text("utf-8"))
    return [base64.b64decode(one).decode() for one in found]
