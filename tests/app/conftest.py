"""One server and one browser serve the tests of a module."""

import os
import shutil
from urllib.parse import urlsplit

import pytest
from app_driver import Tab, running


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with running(folder=tmp_path_factory.mktemp("work")) as found:
        yield found


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def tab(address, browser):
    opened = Tab(browser, address)
    yield opened
    assert opened.errors == []
    assert {urlsplit(url).netloc for url in opened.asked} <= {urlsplit(address).netloc, ""}
    opened.page.set_viewport_size({"width": 360, "height": 700})
    assert opened.page.evaluate("document.documentElement.scrollWidth") <= 360
    opened.page.close()
