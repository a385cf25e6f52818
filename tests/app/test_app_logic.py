"""The app's states, forms and scripts, without a browser."""

import ast
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("shiny")

from app_edits import assert_script_agrees, run, said, tables

import gemspy as gp
from gemspy._app import serve
from gemspy._app.building.laws import LAWS
from gemspy._app.building.starts import STARTS
from gemspy._app.markup.results import results
from gemspy._app.sheet import Sheet, Table
from gemspy._app.terms import node_of
from gemspy._app.upload import example
from gemspy._app.workspace import State, Workspace
from gemspy._cli.library import library
from gemspy._cli.main import main


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | st.text(),
        lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner),
        max_leaves=8,
    )
)
@pytest.mark.long
def test_data_reach_the_script_only_as_literals(value):
    node = node_of(value)
    assert ast.literal_eval(node.code.wrapped()) == node.compute() == value


def test_the_starts_are_the_library():
    assert {name.replace("-", "_") for name in library()} == STARTS.keys() - {
        "nothing",
        "sick_sicker_treated",
    }
    for name in ("illness_death", "simple_person"):
        models = node_of(STARTS[name].scenario.term()).compute(), getattr(gp.models, name)()
        pd.testing.assert_frame_equal(*(one.simulate(200, seed=1).stays for one in models))
    assert example().content == (Path(__file__).parents[2] / "docs/data/patients.csv").read_bytes()


@pytest.mark.parametrize("name", list(STARTS)[3:])
def test_a_ready_model_has_sliders(name):
    work = Workspace(State())
    before = tables(run(work, "start", STARTS[name].title, "n", 500))["stay"]
    sheet = run(work, "parameter-0-0", "@30")
    assert not tables(sheet)["stay"].equals(before)
    assert_script_agrees(sheet)


@pytest.mark.parametrize("law", LAWS)
def test_each_law(law):
    edits = "start", "Nothing", "add-move", "", "move-1-law", LAWS[law].label, "move-1-never", 0.25
    alive = tables(run(Workspace(State()), *edits))["shares"].loc["alive"]
    survival = getattr(gp, law)(*(one.value for one in LAWS[law].arguments)).survival([10])[0]
    assert abs(alive["estimate"] - 0.25 - 0.75 * survival) < 4.5 * alive["se"]


def test_uncertainty_gives_the_band_of_the_log_normal_rate():
    sheet = run(Workspace(State()), "start", "Nothing", "add-move", "", "uncertain", "true")
    rates = sheet.found("cohort", gp.ArtCohort).draws["rate_1"]
    assert np.log(rates).std() == pytest.approx(0.2, rel=4.5 / np.sqrt(2 * 50))
    alive = tables(sheet)["shares"].loc["alive"]
    assert alive["upper"] - alive["lower"] == pytest.approx(0.28, abs=0.1)


def test_a_mistake_is_beside_its_field_and_loses_no_work():
    work = Workspace(State())
    run(work, "move-1-scale", 5)
    state = repr(work.state)
    for key, text in [("n", 200_001), ("to", "nan"), ("state-2", "dead"), ("move-1-shape", "1+1")]:
        run(work, key, text)
        assert work.mistakes()[key].typed == str(text)
        assert repr(work.state) == state
    good = work.latest
    run(work, "move-1-clock", "Age")
    assert "enter the age" in work.mistakes()["age"].message
    assert work.shown() is good
    run(work, "start", "Nothing")
    run(work, "undo", "")
    run(work, "undo", "")
    assert repr(work.state) == state


def test_new_transitions_make_an_illness_death_model():
    work = Workspace(State())
    run(work, "start", "Nothing", "add-state", "", *["add-move", ""] * 3)
    draft = work.state.building.scenario.draft
    assert [*map(draft.title, draft.moves)] == ["alive → dead", "alive → state 3", "state 3 → dead"]


def test_a_fast_cycle_is_refused():
    edits = "start", "Nothing", "add-move", "", "add-move", "", "move-1-rate", 5, "move-2-rate", 5
    assert "5,000,000 in all" in str(run(Workspace(State()), *edits, "n", 200_000).error)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("n", "10,000", 10_000),
        ("n", "10 000", 10_000),
        ("n", "10.000", None),
        ("to", "2,5", 2.5),
        ("to", "0,125", 0.125),
        ("to", "1,500", None),
    ],
)
def test_numbers_are_taken_as_people_write_them(key, text, value):
    work = Workspace(State())
    work.enter(key, text)
    assert (None if work.mistakes() else getattr(work.state.building, key)) == value


def test_a_table_shows_the_figures_that_count():
    estimates = pd.DataFrame([[5.85, 0.059, 5.734, 5.966], [20.78, 0.5, 19.8, 21.76]])
    estimates.columns, sheet = ["estimate", "se", "lower", "upper"], Sheet()
    sheet.items.append(Table("", "stay", estimates, wide=False))
    sheet.preview("", pd.DataFrame({"id": [100234], "time": [1.22535]}))
    page = results(sheet, "", stale=False)
    assert all(f">{cell}<" in page for cell in ("5.850", "19.800", "100234", "1.22535"))


def started(monkeypatch, *arguments):
    states = []
    monkeypatch.setattr(serve, "serve", lambda state, *_, **__: states.append(state))
    assert main(["app", *arguments]) == 0
    return Workspace(*states)


def test_the_command_takes_what_simulate_takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = (
        "import gemspy as gp\ndef make(clock):\n    return gp.models.illness_death(clock=clock)\n"
    )
    Path("mine.py").write_text(code)
    truth = gp.models.illness_death(clock="age").with_parameters(onset_scale=5)
    truth = truth.simulate(300, to=9, seed=4, baseline={"age": 3}).length_of_stay()
    Path("people.csv").write_text("age\n" + "3\n" * 300)
    options = ["--set", "clock=age", "--set", "onset_scale=5", "--to", "9", "--seed", "4"]
    for more in (
        ["mine.py:make", "-n", "300", "--age", "3"],
        ["illness-death", "--baseline", "people.csv"],
    ):
        sheet = run(started(monkeypatch, *more, *options))
        np.testing.assert_allclose(tables(sheet)["stay"], truth)
        assert_script_agrees(sheet)
    Path("patients.csv").write_bytes(example().content)
    assert_script_agrees(run(started(monkeypatch, "patients.csv")))


def test_a_model_in_months_is_discounted_by_the_year(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("monthly.py").write_text(
        "import gemspy as gp\n"
        "move = gp.Transition('a', 'b', gp.Fixed(12))\n"
        "rewards = {'cost': gp.Rewards(on_entry={'b': 103})}\n"
        "model = gp.Model(['a', 'b'], [move], rewards=rewards, unit='months')\n"
    )
    sheet = run(started(monkeypatch, "monthly.py:model", "-n", "10"))
    assert tables(sheet)["outcomes"]["estimate"]["cost"] == pytest.approx(100)
    assert "No hazards are drawn" in said(sheet)


def test_the_command_names_its_mistakes(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["app", "--no-browser", "--port", str(taken.getsockname()[1])]) == 2
    assert main(["app", "ilness-death"]) == main(["app", "-n", "1e6"]) == 2
    said = capsys.readouterr().err
    for expected in ("another --port", "Did you mean 'illness-death'?", "up to 200,000 people"):
        assert expected in said


def test_the_command_opens_a_model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = gp.models.illness_death()
    model.save("mine.json")
    work = started(monkeypatch, "mine.json", "--set", "onset_scale=5", "-n", "300", "--to", "9")
    truth = model.with_parameters(onset_scale=5).simulate(300, to=9, seed=1).length_of_stay()
    np.testing.assert_allclose(tables(run(work))["stay"], truth)
    assert work.control("move-1-scale").value == 5
