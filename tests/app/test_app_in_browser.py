"""The app as a person uses it: one server and one browser serve all of these."""

import base64
import http.client
import math
import re
import socket
from urllib.parse import urlsplit

import psutil
import pytest
from app_scripts import assert_script_gives_the_page

import gemspy as gp

pytest.importorskip("shiny")
pytestmark = pytest.mark.browser

ODD = "<img src=x onerror=alert(1)> \"$x_1$\" & 'y'"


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


def lines_of(tab, title):
    """The colour and the width of each line in a picture, in the order of drawing."""
    source = tab.page.get_attribute(f"img[alt='Plot: {title}']", "src")
    svg = base64.b64decode(source.partition(",")[2]).decode()
    styles = re.findall(r'clip-path="[^"]*" style="fill: none;([^"]*)"', svg)
    pattern = r"stroke: (#\w+);.*stroke-width: ([\d.]+)"
    lines = [re.search(pattern, style).groups() for style in styles]
    return [(colour, float(width)) for colour, width in lines if float(width) > 1]


def test_states_keep_their_colours_and_equal_hazards_all_show(tab):
    tab.choose("start", "Nothing: two states")
    tab.click("Add a state")
    for _ in range(3):
        tab.click("Add a transition")
    _, dead, third = (colour for colour, _ in lines_of(tab, "Who is where"))
    assert lines_of(tab, "Hazards") == [(dead, 12), (third, 7), (dead, 2)]

    # With one state and two scenarios, both lines are on one pair of axes, in the state's colour.
    tab.click("Pin this scenario")
    tab.type("move-1-rate", 0.3)
    tab.unfold("Curves and tables")
    for name in ("alive", "state 3"):
        tab.page.locator("#shown-states-box").get_by_label(name).uncheck()
        tab.wait()
    for title in ("Who is where", "Who has ever entered"):
        assert [colour for colour, _ in lines_of(tab, title)] == [dead, dead]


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
    assert status(address, Origin=own, **upload) == 405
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
