"""The part Data, in Chromium."""

import shutil

import pytest
from app_scripts import assert_script_gives_the_page

import gemspy as gp
from gemspy._app.limits import MOST_UPLOAD

pytest.importorskip("shiny")
pytestmark = pytest.mark.browser


def test_data(tab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tab.click("Data")
    (tmp_path / "large.csv").write_bytes(bytes(MOST_UPLOAD + 1))
    tab.page.set_input_files("#upload", tmp_path / "large.csv")
    assert "over 20 MB" in tab.text("#alert")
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
