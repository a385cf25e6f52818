"""The part Learn, in Chromium."""

import pytest
from app_scripts import assert_script_gives_the_page

pytest.importorskip("shiny")
pytestmark = pytest.mark.browser


def test_learn(tab):
    tab.click("Learn")
    assert tab.page.locator("[type=range]").count() == 0
    tab.click("It stays the same")
    tab.type("try-ratio", 0.5)
    tab.click("See why")
    assert tab.text(".answer").startswith("Not quite. It rises.")
    shares = assert_script_gives_the_page(tab)["result"]["share"]
    assert shares["untreated"] < shares["treated"] < shares["1 − Kaplan–Meier, treated"]
