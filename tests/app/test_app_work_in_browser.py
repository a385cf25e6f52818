"""Work is safe: it survives tabs and restarts, and downloads have the last edit."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from app_driver import Tab, running

import gemspy as gp

pytest.importorskip("shiny")
pytestmark = pytest.mark.browser

SCALE = "move-1-scale"


@pytest.fixture
def profile(browser):
    """One person's browser, whose tabs share their cookies."""
    context = browser.new_context()
    yield context
    context.close()


def scale(tab):
    return tab.page.input_value(f"#{SCALE}")


def downloaded_cohort(tab):
    return gp.read_histories(tab.download("Download the cohort"))


def test_work_survives_closing_the_tab_and_restarting_the_app(profile, browser, tmp_path):
    with running(folder=tmp_path) as address:
        tab = Tab(profile, address)
        tab.type(SCALE, 17)
        tab.page.fill("#n", "321")  # Still being typed.
        with tab.page.expect_event("close"):
            tab.page.close(run_before_unload=True)
        tab = Tab(profile, address)
        assert (scale(tab), tab.page.input_value("#n")) == ("17", "321")
        tables = tab.tables()
        tab.page.close()
    with running(folder=tmp_path) as address:
        tab = Tab(profile, address)
        assert tab.tables() == tables

        # Another browser starts afresh, and finds the work in the list.
        other = Tab(browser, address)
        assert scale(other) == "8"
        other.unfold("Earlier work")
        other.wait()
        other.page.click("#earlier-0")
        other.wait()
        assert other.tables() == tables
        other.click("Start afresh")
        assert scale(other) == "8"
    with running("simple-person", folder=tmp_path) as address:
        assert scale(Tab(profile, address)) == "90"


def test_patients_are_not_kept_but_the_work_on_them_is(profile, tmp_path):
    content = b"id,time,status\nSecretName,1.25,1\nb,2,0\nc,3,1\n"
    with running(folder=tmp_path) as address:
        tab = Tab(profile, address)
        tab.click("Data")
        tab.upload("trial.csv", content)
        tables = tab.tables()
    kept = "".join(path.read_text() for path in tmp_path.glob("*.json"))
    assert "trial.csv" in kept
    assert "SecretName" not in kept
    with running(folder=tmp_path) as address:
        tab = Tab(profile, address)
        assert "trial.csv" in tab.text("main")
        tab.upload("trial.csv", content)
        assert tab.tables() == tables


def test_the_work_of_the_first_release_opens(browser, tmp_path):
    kept = Path(__file__).parents[1] / "formats/app-work-1.json"
    shutil.copy(kept, tmp_path / f"{'0' * 16}.json")
    with running(folder=tmp_path) as address:
        tab = Tab(browser, address)
        tab.unfold("Earlier work")
        tab.page.click("#earlier-0")
        tab.wait()
        assert (scale(tab), tab.page.input_value("#cost-2")) == ("16", "4000")
        assert "gained" in tab.tables()


def test_a_duplicated_tab_has_its_own_model(profile, address):
    first = Tab(profile, address)
    first.type("n", 111)
    name = first.page.evaluate("sessionStorage.work")
    # A duplicated tab starts with a copy of the other's session storage.
    profile.add_init_script(f"sessionStorage.work ??= {json.dumps(name)}")
    second = Tab(profile, address)
    assert second.page.input_value("#n") == "111"
    second.type("n", 222)
    assert [downloaded_cohort(tab).size for tab in (first, second)] == [111, 222]
    for tab, size in ((first, "111"), (second, "222")):
        tab.page.reload()
        tab.wait()
        assert tab.page.input_value("#n") == size


def test_further_tabs_leave_the_first_alone(profile, address):
    first = Tab(profile, address)
    first.type("n", 111)
    for _ in range(12):
        Tab(profile, address).page.close()
    first.page.reload()
    first.wait()
    assert downloaded_cohort(first).size == 111


def test_a_download_includes_what_is_still_being_typed(tab):
    tab.page.fill("#n", "123")
    assert downloaded_cohort(tab).size == 123
    # The box keeps the focus here, so that the browser reports no change.
    tab.page.fill(f"#{SCALE}", "2.5")
    with tab.page.expect_download() as started:
        tab.page.dispatch_event("#save-model-box a", "click")
    assert gp.load(started.value.path()).parameters["scale_1"] == 2.5

    tab.page.fill("#n", "many")
    tab.page.click("text=Download the cohort")
    tab.wait()
    assert tab.text("#alert").startswith("Nothing was downloaded. What you entered for “People”")


def test_a_saved_model_is_opened_and_edited(tab, browser, address):
    tab.type(SCALE, 3)
    tab.unfold("States")
    tab.type("state-2", "sick")
    file = tab.download("Save the model")
    cohort = gp.load(file).simulate(5000, to=30, seed=1)
    pd.testing.assert_frame_equal(
        downloaded_cohort(tab).time_to_state, cohort.time_to_state, check_names=False
    )

    colleague = Tab(browser, address)
    colleague.upload("theirs.json", file.read_bytes(), key="open-model")
    assert colleague.tables() == tab.tables()
    for each in (tab, colleague):
        each.click("Add a transition")
        each.type(SCALE, 4)
    assert colleague.tables() == tab.tables()
    colleague.page.close()


def drag(tab, start, end):
    box = tab.page.locator(f"#{SCALE}-slider").bounding_box()
    middle = box["y"] + box["height"] / 2
    tab.page.mouse.move(box["x"] + start * box["width"], middle)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + end * box["width"], middle, steps=4)
    tab.page.mouse.up()
    tab.wait()
    return scale(tab)


def test_each_change_is_one_undo_and_one_redo(tab):
    assert tab.page.is_disabled("#undo")
    values = [scale(tab), drag(tab, 0.5, 0.7), drag(tab, 0.7, 0.9)]
    tab.type(SCALE, 5)
    tab.type(SCALE, "5.0")  # No change.
    values.append("5")
    assert len(set(values)) == 4
    for expected in reversed(values[:-1]):
        tab.click("Undo")
        assert scale(tab) == expected
    assert tab.page.is_disabled("#undo")
    for expected in values[1:]:
        tab.page.keyboard.press("Control+Shift+Z")
        tab.wait()
        assert scale(tab) == expected
    assert tab.page.is_disabled("#redo")


def test_removing_the_first_state_starts_nobody_dead(tab):
    tables = tab.tables()
    tab.unfold("States")
    tab.click("Remove well")
    assert "Everybody starts here" in tab.text("#drop-1-mistake")
    assert tab.tables() == tables
    tab.choose("first", "ill")
    tab.click("Remove well")
    assert set(downloaded_cohort(tab).stays.groupby("person")["state"].first()) == {"ill"}


def test_two_screening_programmes_are_compared_in_cost(tab):
    tab.choose("start", "Cancer by stage")
    assert tab.page.get_by_label("h3", exact=True).count() == 0
    assert tab.page.get_by_label("h4", exact=True).count() == 1
    tab.choose("start", "Screening for breast cancer")
    tab.type("n", 5000)
    tab.tick("Count costs and QALYs")
    tab.type("test-cost", 100)
    tab.type("discount", 0)
    tab.type("to", 90)
    tab.click("Pin this scenario")
    tab.type("screen-every", 1)
    tables = {
        name: [float(cell.replace(",", "")) for cell in cells]
        for name, cells in tab.tables().items()
    }
    more_tests_per_1000 = tables["screening"][-8] - tables["pinned_screening"][-8]
    assert tables["gained"][0] == pytest.approx(100 * more_tests_per_1000 / 1000, rel=2e-3)
