"""Which work a tab gets, and what is written to disk, without a browser."""

import pytest

pytest.importorskip("shiny")

from app_edits import run

import gemspy as gp
from gemspy._app.building.origins import ModelFile
from gemspy._app.store import WorkStore
from gemspy._app.tabs import Tabs
from gemspy._app.upload import Upload
from gemspy._app.workspace import State, Workspace
from gemspy._saving.files import to_bytes


def edit(tabs, work, *edits):
    for key, text in zip(edits[::2], edits[1::2], strict=True):
        run(work.workspace, key, text)
        tabs.keep(work)


def sizes_on_disk(folder):
    return sorted(work.state.building.n for work in WorkStore(folder).latest(State()))


def test_starting_from_another_model_leaves_the_edited_one_on_disk(tmp_path):
    tabs = Tabs(State(), WorkStore(tmp_path))
    work = tabs.open("", "")
    edit(tabs, work, "n", 111, "start", "Nothing", "start", "A life", "n", 222)
    assert sizes_on_disk(tmp_path) == [111, 222]


def test_opening_the_same_model_again_leaves_its_edits_on_disk(tmp_path):
    tabs = Tabs(State(), WorkStore(tmp_path))
    work = tabs.open("", "")
    file = Upload.of("model.json", to_bytes(gp.models.illness_death()))
    for scale in (3, 4):
        work.workspace.open("open-model", file)
        tabs.keep(work)
        edit(tabs, work, "move-1-scale", scale)
    kept = [one.state.building.scenario.changed for one in tabs.store.latest(State())]
    assert sorted(changed["onset_scale"] for changed in kept) == [[3], [4]]


def test_a_command_that_names_the_first_model_begins_with_it(tmp_path):
    tabs = Tabs(State(), WorkStore(tmp_path))
    work = tabs.open("", "")
    edit(tabs, work, "start", "Nothing")
    for was_named, start in ((False, "nothing"), (True, "illness_death")):
        later = Tabs(State(), WorkStore(tmp_path), was_named=was_named)
        assert later.open("", work.name).workspace.state.building.start == start


def test_work_whose_model_no_longer_opens_can_be_left():
    state = State()
    newer = '{"format": "gemspy model file", "version": 99}'
    state.building.scenario.origin = ModelFile("newer.json", newer)
    work = Workspace(state)
    assert "Upgrade gemspy" in str(run(work).error)
    assert run(work, "start", "A life").error is None


def test_two_apps_do_not_overwrite_each_others_work(tmp_path):
    first, second = (Tabs(State(), WorkStore(tmp_path)) for _ in range(2))
    work = first.open("", "")
    edit(first, work, "n", 111)
    edit(second, second.open("", work.name), "n", 222)
    edit(first, work, "n", 333)
    assert sizes_on_disk(tmp_path) == [222, 333]


def test_a_tab_that_was_closed_long_ago_comes_back_from_disk(tmp_path):
    tabs = Tabs(State(), WorkStore(tmp_path))
    work = tabs.open("", "")
    edit(tabs, work, "n", 111)
    tabs.close(work)
    for _ in range(30):
        tabs.close(tabs.open("", ""))
    assert tabs.open(work.name, "").workspace.state.building.n == 111


def test_a_damaged_file_is_passed_over_and_left_alone(tmp_path):
    damaged = tmp_path / f"{'a' * 16}.json"
    damaged.write_text('{"state": {"part"')
    tabs = Tabs(State(), WorkStore(tmp_path))
    edit(tabs, tabs.open(damaged.stem, "../elsewhere"), "n", 111)
    assert sizes_on_disk(tmp_path) == [111]
    assert damaged.read_text() == '{"state": {"part"'


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "taken").write_text("")
    tabs = Tabs(State(), WorkStore(tmp_path / "taken" / "work"))
    with pytest.raises(gp.GemspyError, match="taken is a file"):
        edit(tabs, tabs.open("", ""), "n", 111)
