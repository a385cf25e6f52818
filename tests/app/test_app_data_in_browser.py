"""The part Data, in Chromium."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from app_driver import Tab, running
from app_scripts import assert_script_gives_the_page

import gemspy as gp
from gemspy._app.limits import MOST_UPLOAD

pytest.importorskip("shiny")
pytestmark = pytest.mark.browser

#: Times in days. The status is 1 for censored and 2 for dead, and person 5 has no time.
TRIAL = b"id,time,status\n1,365.25,1\n2,730.5,2\n3,1461,2\n4,1461,1\n5,,2\n"


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_no_python_in_messages(tab):
    messages = tab.page.locator(".mistake, .caution, .question").all_text_contents()
    assert messages
    assert not re.search(r"\w=|gp\.|\.\w+\(| --\w", " ".join(messages))


def test_files_that_cannot_be_opened(tab):
    tab.click("Data")
    Path("large.csv").write_bytes(bytes(MOST_UPLOAD + 1))
    tab.page.set_input_files("#upload", "large.csv")
    assert "over 20 MB" in tab.text("#alert")
    tab.upload("<b>bad.xlsx", b"PK\x03\x04 not a workbook")
    assert "<b>bad.xlsx is damaged" in tab.text("#reading-mistake")


def test_a_codebook_is_edited_saved_and_opened(tab):
    Path("trial.csv").write_bytes(TRIAL)
    tab.click("Data")
    tab.upload("trial.csv", TRIAL)
    assert "ended without an event" in tab.text("#question-box")
    tab.click("1")
    assert "missing" in tab.text("#results td.words")
    assert_no_python_in_messages(tab)
    tab.tick("Leave out faulty people")
    assert_no_python_in_messages(tab)
    assert tab.tables()["excluded"][0] == "6"

    tab.type("state-1", "<i>dead</i>")
    tab.choose("file-unit", "days")
    tab.choose("unit", "years")
    assert "'<i>dead</i>'. Times are in years." in tab.text("#results")
    assert_script_gives_the_page(tab)
    saved = Path(tab.download("Save the codebook"))
    with pytest.warns(gp.GemspyWarning, match="left out"):
        histories = gp.read_histories("trial.csv", codebook=saved, invalid="drop")
    assert histories.stays["exit"].tolist() == [1, 2, 4, 4]

    tab.upload("later.csv", TRIAL.replace(b"5,,2", b"5,365.25,2"))
    tab.upload("trial.toml", saved.read_bytes(), key="open-codebook")
    tab.click("2. Curves")
    tab.type("until", 2)
    # One of 5 dies at 1 year, and one of the 3 who are left at 2 years.
    assert float(tab.tables()["shares"][0]) == pytest.approx(4 / 5 * 2 / 3, abs=0.005)


def test_the_steps_with_the_example(tab):
    tab.click("Data")
    tab.click("Take the example")
    shutil.copy(tab.download("Download the example"), "patients.csv")
    tab.choose("file-unit", "days")
    tab.click("2. Curves")
    tab.choose("by", "sex")
    difference = float(tab.tables()["contrasts"][0])
    tab.choose("reference", "male")
    assert float(tab.tables()["contrasts"][0]) == -difference != 0
    assert_script_gives_the_page(tab)

    tab.click("3. Fit")
    tab.tick("age")
    tab.tick("sex")
    assert "female" in tab.tables()["ratios"]
    assert len(gp.load(shutil.copy(tab.download("Save the fit"), "fit.json")).ratios) == 6

    tab.click("4. Predict")
    tab.type("patient-0", 75)
    assert '"age": 75.0' in tab.text("#script")
    assert_script_gives_the_page(tab)
    tab.choose("now-state", "ill")
    tab.type("now", 100)
    tab.type("elapsed", 700)
    assert "Nobody can have spent 700 days" in tab.text("#elapsed-mistake")
    assert not tab.tables()

    tab.click("5. Synthesise")
    assert "no formal guarantee of privacy" in tab.text("#results")
    assert_script_gives_the_page(tab)
    synthetic = pd.read_csv(tab.download("Download the synthetic cohort"))
    assert (list(synthetic), len(synthetic)) == (list(pd.read_csv("patients.csv")), 400)
    assert "Verdicts" in Path(tab.download("Download the report")).read_text("utf-8")


def test_after_a_restart_the_same_file_brings_the_work_back(browser, tmp_path):
    context = browser.new_context()
    with running(folder=tmp_path / "work") as address:
        tab = Tab(context, address)
        tab.click("Data")
        tab.upload("trial.csv", TRIAL)
        tab.click("1")
        tab.tick("Leave out faulty people")
        tab.choose("file-unit", "days")
        tab.choose("unit", "years")
        tab.click("2. Curves")
        before = tab.tables()
        tab.page.close()
    kept = b"".join(path.read_bytes() for path in (tmp_path / "work").rglob("*") if path.is_file())
    assert b"trial.csv" in kept
    assert b"730.5" not in kept
    with running(folder=tmp_path / "work") as address:
        tab = Tab(context, address)
        assert "Choose trial.csv again" in tab.text("#results")
        tab.upload("trial.csv", TRIAL)
        assert tab.tables() == before != {}
    context.close()
