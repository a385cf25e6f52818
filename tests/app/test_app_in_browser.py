"""The app as a person uses it: one server and one browser serve all of these."""

import http.client
import math
import os
import shutil
import socket
from urllib.parse import urlsplit

import psutil
import pytest
from app_driver import Tab, running
from app_scripts import run_script

import gemspy as gp
from gemspy._app.limits import MOST_UPLOAD

pytest.importorskip("shiny")
pytestmark = pytest.mark.browser

ODD = "<img src=x onerror=alert(1)> \"$x_1$\" & 'y'"


@pytest.fixture(scope="module")
def address():
    with running() as found:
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


def assert_script_gives_the_page(tab):
    names, tables = run_script(tab.text("#script")), tab.tables()
    assert tables
    for name, cells in tables.items():
        values = names[name].to_numpy(object).ravel()
        for cell, value in zip(cells, values, strict=True):
            if isinstance(value, float):
                shown = float(cell.replace(",", "") or "nan")
                last = 0 if "e" in cell else 0.5001 * 10.0 ** -len(cell.partition(".")[2])
                assert shown == pytest.approx(
                    value, rel=5e-4 * ("e" in cell), abs=last, nan_ok=True
                )
            else:
                assert cell.replace(",", "") == str(value).replace(",", "")
    return names


def test_build(tab):
    tab.choose("start", "Nothing: two states")
    tab.click("Add a transition")
    tab.type("state-2", ODD)
    assert ODD in tab.text("#table-stay")
    assert tab.page.locator("img:not([src^='data:'])").count() == 0

    tab.type("move-1-rate", "-1")
    assert tab.text("#move-1-rate-box .mistake") == "Enter a number above 0."
    assert tab.page.input_value("#move-1-rate") == "-1"
    tab.click("Pin this scenario")
    tab.page.focus("#move-1-rate-slider")
    tab.page.keyboard.press("PageUp")
    tab.wait()
    assert tab.page.evaluate("document.activeElement.id") == "move-1-rate-slider"
    rate = float(tab.page.input_value("#move-1-rate"))
    assert rate > 0.1

    names = assert_script_gives_the_page(tab)
    change = names["change"].loc["alive"]
    assert abs(change["estimate"] - (math.exp(-10 * rate) - math.exp(-1))) < 4.5 * change["se"]
    saved = gp.read_histories(tab.download("Download the cohort"))
    assert saved.states == ["alive", ODD]
    assert saved.stays["exit"].sum() == pytest.approx(names["cohort"].stays["exit"].sum())

    tables = tab.tables()
    tab.page.reload()
    tab.wait()
    assert tab.tables() == tables


def test_data(tab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tab.click("Data")
    (tmp_path / "large.csv").write_bytes(bytes(MOST_UPLOAD + 1))
    tab.page.set_input_files("#upload", tmp_path / "large.csv")
    assert "over 20 MB" in tab.text("#upload-message")
    tab.upload("<b>bad.xlsx", b"PK\x03\x04 not a workbook")
    assert "<b>bad.xlsx is damaged" in tab.text("#reading-mistake")

    tab.upload("trial.csv", b"time,status\n1,1\n2,2\n3,1\n4,2\n5,2\n")
    assert "ended without an event" in tab.text("#question-box")
    tab.click("1")
    assert tab.tables()["counts"][4] == "3"

    tab.click("Take the example")
    shutil.copy(tab.download("Download the example"), "patients.csv")
    tab.click("2. Curves")
    tab.choose("by", "sex")
    assert_script_gives_the_page(tab)
    tab.click("3. Fit")
    tab.tick("age")
    assert "age" in tab.text("#table-ratios")
    tab.click("4. Predict")
    tab.type("patient-0", 75)
    assert 'baseline={"age": 75.0}' in tab.text("#script")
    assert_script_gives_the_page(tab)
    tab.click("5. Synthesise")
    assert "not anonymous" in tab.text("#results")
    assert gp.read_histories(tab.download("Download the synthetic cohort")).size == 2000


def test_learn(tab):
    tab.click("Learn")
    assert tab.page.locator("[type=range]").count() == 0
    tab.click("It stays the same")
    tab.type("try-ratio", 0.5)
    tab.click("See why")
    assert tab.text(".answer").startswith("Not quite. It rises.")
    shares = assert_script_gives_the_page(tab)["result"]["share"]
    assert shares["untreated"] < shares["treated"] < shares["1 − Kaplan–Meier, treated"]


def status(address, method="GET", path="/", **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=10)
    try:
        connection.request(method, path, None, {k.replace("_", "-"): v for k, v in headers.items()})
        return connection.getresponse().status
    finally:
        connection.close()


def test_only_its_own_page_is_answered(address):
    own, port = address.rstrip("/"), urlsplit(address).port
    assert status(address) == status(address, Host=f"localhost:{port}") == 200
    assert status(address, Host=f"other.example:{port}") == 403
    assert status(address, path="/static/app.js", Sec_Fetch_Site="cross-site") == 403

    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec_WebSocket_Version": "13"}
    upgrade |= {"Sec_WebSocket_Key": "A" * 22 + "==", "path": "/websocket/"}
    upload = {"method": "POST", "path": "/session/1/upload/1"}
    assert status(address, Origin=own, **upgrade) == 101
    assert status(address, Origin=own, **upload) == 404
    assert status(address, Origin=own, Content_Length=str(MOST_UPLOAD + 1), **upload) == 413
    for request in (upgrade, upload):
        assert status(address, **request) == 403
        for origin in ("http://other.example", f"http://127.0.0.1:{port + 1}", "null"):
            assert status(address, Origin=origin, **request) == 403
        rebound = f"other.example:{port}"
        assert status(address, Host=rebound, Origin=f"http://{rebound}", **request) == 403


def test_it_listens_on_loopback_only(address):
    (server,) = (one for one in psutil.Process().children() if "--no-browser" in one.cmdline())
    listening = [one for one in server.net_connections() if one.status == psutil.CONN_LISTEN]
    assert [(one.family, *one.laddr) for one in listening] == [
        (socket.AF_INET, "127.0.0.1", urlsplit(address).port)
    ]
