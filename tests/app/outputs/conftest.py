import os
import shutil

import pytest

from mslbm_jax.app.outputs.page import render


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the page's tests need Chromium on PATH")
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(offline=True, has_touch=True)


@pytest.fixture
def show(tab, tmp_path):
    """Open a result's page. The test fails if the page logs an error or asks for anything but itself."""
    requests, errors, opened = [], [], []
    listeners = {
        "request": lambda request: requests.append(request.url.partition("#")[0]),
        "pageerror": lambda error: errors.append(str(error)),
        "console": lambda message: errors.append(message.text) if message.type == "error" else None,
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(result, focus=None, width=1280, at=""):
        path = tmp_path / f"report{len(opened)}.html"
        path.write_text(render(result, focus), encoding="utf-8")
        opened.append(path.as_uri())
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(opened[-1] + at)
        return tab

    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert errors == []
    assert requests == opened
