"""The app's states, forms and scripts, without a browser."""

import ast
import io
import pickle
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from app_scripts import run_script
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("shiny")

import gemspy as gp
from gemspy._app import serve
from gemspy._app.fields import Pick, fields_in
from gemspy._app.lessons import LESSONS
from gemspy._app.markup import results
from gemspy._app.scenario import LAWS, STARTS
from gemspy._app.sheet import Note, Sheet, Table, filled
from gemspy._app.terms import node_of
from gemspy._app.upload import Upload, example
from gemspy._app.workspace import State, Workspace
from gemspy._cli.library import library
from gemspy._cli.main import main


class Numbers(Sheet):
    """Pictures take nearly all the time, and the browser's tests draw them."""

    def picture(self, *_, **__):
        pass


def run(work, *edits, kind=Numbers):
    """Enter keys and texts, with an option by its label, and give the last sheet."""
    for key, text in zip(edits[::2], edits[1::2], strict=True):
        controls = {one.key: one for own in work.controls().values() for one in fields_in(own)}
        if isinstance(control := controls[key], Pick):
            text = next(n for n, (label, _) in enumerate(control.options) if label.startswith(text))
        work.enter(key, str(text))
    work.keep(filled(work.view(), kind()))
    return work.latest


def opened(name, content):
    work = Workspace(State())
    work.open(Upload(name, content if isinstance(content, bytes) else content.encode()))
    run(work)
    return work


def tables(sheet):
    assert sheet.error is None
    return {one.name: one.frame for one in sheet.items if isinstance(one, Table) and one.name}


def said(sheet):
    return " ".join(one.text for one in sheet.items if isinstance(one, Note))


def assert_script_agrees(sheet):
    names = run_script(sheet.script)
    assert tables(sheet)
    for name, frame in tables(sheet).items():
        pd.testing.assert_frame_equal(names[name], frame, check_exact=True)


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
    assert {name.replace("-", "_") for name in library()} == STARTS.keys() - {"nothing"}
    for name in ("illness_death", "simple_person"):
        models = node_of(STARTS[name].make().term()).compute(), getattr(gp.models, name)()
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
    edits = "start", "Nothing", "add-move", "", "move-1-law", LAWS[law][0], "move-1-never", 0.25
    alive = tables(run(Workspace(State()), *edits))["shares"].loc["alive"]
    survival = getattr(gp, law)(*(one.value for one in LAWS[law][1])).survival([10])[0]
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
    draft = work.state.building.scenario
    assert [*map(draft.title, draft.moves)] == ["alive → dead", "alive → state 3", "state 3 → dead"]


def test_a_fast_cycle_is_refused():
    edits = "start", "Nothing", "add-move", "", "add-move", "", "move-1-rate", 5, "move-2-rate", 5
    assert "5,000,000 in all" in str(run(Workspace(State()), *edits, "n", 200_000).error)


def workbook():
    file = io.BytesIO()
    with pd.ExcelWriter(file) as book:
        for name, times in {"old": [1, 2], "new": [3, 9]}.items():
            pd.DataFrame({"time": times, "status": 1}).to_excel(book, sheet_name=name, index=False)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "answer", "events", "time"),
    [
        ("time,status\n1,1\n2,2\n4,2\n", "2", 1, 7),
        ("time,status\n1,1\n2,2\n4,2\n", "None", 3, 7),
        ("time,censor\n1,1\n2,0\n4,0\n", "The person was censored", 2, 7),
        ("id,start,stop,status\n1,01/02/2020,03/02/2020,1\n", "The day", 1, 2),
        ("id,start,stop,status\n1,01/02/2020,03/02/2020,1\n", "The month", 1, 60),
        ("time\tstatus\n1,500\t1\n2,500\t0\n", "A comma", 1, 4),
        ("time,death,relapse\n1,1,0\n2,0,1\n4,1,0\n", "death", 2, 7),
        (workbook, "new", 2, 12),
    ],
)
def test_an_ambiguous_file_is_a_question(content, answer, events, time):
    work = opened("file", content() if callable(content) else content)
    assert "=" not in work.latest.error.question
    assert pickle.loads(pickle.dumps(work.latest.error)).choices == work.latest.error.choices
    stays = run(work, "answer", answer).found("patients", gp.Histories).stays
    stays = stays[np.isfinite(stays["exit"])]
    assert (stays["next"].count(), (stays["exit"] - stays["entry"]).sum()) == (events, time)


def test_columns_are_corrected():
    work = opened("file", "weeks to end,how,ward,x\n1,1,a,0\n2,0,b,1\n4,2,a,3\n")
    assert "reading" in work.mistakes()
    edits = "role-0", "The time", "role-1", "The status", "role-3", "Leave it out"
    patients = run(work, *edits, "states", "1=relapse, 2=death").found("patients", gp.Histories)
    assert patients.states[1:] == ["relapse", "death"]
    assert list(patients.baseline) == ["ward"]


def test_any_name_of_a_column_is_only_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(io.BytesIO(example().content))
    truth = gp.fit(gp.read_histories(table), formula="age + sex").ratios.to_numpy()
    names = {"age": "x` + open('made', 'w').close() + `y", "sex": '"it\'s" {1/0} ~ \\'}
    Path("it's.csv").write_text(table.rename(columns=names).to_csv(index=False))
    work = opened("it's.csv", Path("it's.csv").read_bytes())
    sheet = run(work, "step", "3", "terms-0", "true", "terms-1", "true")
    np.testing.assert_allclose(tables(sheet)["ratios"], truth)
    assert_script_agrees(sheet)
    assert_script_agrees(run(work, "step", "5"))
    halves = tables(run(work, "step", "2", "by", "x'"))["stay"]
    assert set(halves.index.get_level_values(0)) == {"up to 62", "over 62"}
    assert not Path("made").exists()


def test_the_prediction_is_that_of_the_fit():
    work = opened("patients.csv", example().content)
    edits = "step", "4", "family", "Exponential", "now-state", "ill", "now", 2, "ahead", 3
    stays = work.latest.found("patients", gp.Histories).stays.query("state == 'ill'")
    rate = stays["next"].count() / (stays["exit"] - stays["entry"]).sum()
    ill = tables(run(work, *edits))["chances"].loc["ill"]
    assert ill["estimate"] == pytest.approx(np.exp(-3 * rate), abs=0.01)


def test_somebody_still_in_the_first_state_has_been_there_all_along():
    work = opened("patients.csv", example().content)
    sheet = run(work, "step", "4", "now", 6, "ahead", 2)
    estimates = sheet.found("fitted", object).estimates["estimate"]
    laws = [gp.Weibull(*estimates[f"well -> {to}"]) for to in ("ill", "dead")]
    then, later = np.prod([law.survival([6, 8]) for law in laws], axis=0)
    assert tables(sheet)["chances"]["estimate"]["well"] == pytest.approx(later / then, abs=0.01)
    assert "already spent in that state is 6" in said(sheet)
    run(work, "elapsed", 3)
    assert "only just entered" in said(run(work, "now-state", "ill"))
    run(work, "family", "Exponential", "clock", "Age", "terms-0", "true")
    assert "both the clock and a covariate" in work.mistakes()["now"].message


DATED = """id,entry_date,last_seen,died,smoker,weight
1,2020-01-01,2022-01-01,1,yes,70
2,2020-01-01,2024-01-01,0,no,81
3,2020-01-01,2021-01-01,1,,66
4,2020-01-01,2024-01-01,1,yes,#DIV/0!
5,2020-01-01,2024-01-01,0,no,90
"""


def test_a_unit_is_given_only_if_it_is_chosen_and_no_time_outlives_it():
    work = opened("dated.csv", DATED)
    assert "unit=" not in work.latest.script
    assert "Times are in days" in said(work.latest)
    assert "change over time" not in said(work.latest)
    run(work, "step", "2", "until", 500)
    sheet = run(work, "step", "1", "unit", "years", "step", "2")
    assert 'unit="years"' in sheet.script
    assert "The shares at 3.9 years" in [one.title for one in sheet.items]
    run(work, "until", 5)
    assert work.mistakes()["until"].message == "The most is 4."
    assert "unit=" not in run(work, "step", "1", "unit", "As in").script


def test_the_gaps_in_a_spreadsheet():
    work = opened("dated.csv", DATED)
    assert "'weight' is mostly numbers, but also holds '#DIV/0!'" in said(work.latest)
    shares = tables(run(work, "step", "2", "by", "smoker"))["shares"]["estimate"]
    assert shares.xs("died", level="state").to_dict() == {"missing": 1, "no": 0, "yes": 0.5}
    run(work, "step", "3", "terms-0", "true")
    assert "“Leave out people who lack a covariate”" in work.mistakes()["fitting"].message


def test_a_group_that_left_early_is_pointed_out():
    work = opened("arms.csv", "time,status,arm\n1,1,a\n2,0,a\n5,1,b\n10,0,b\n")
    assert "'a' was last seen at 2" in run(work, "step", "2", "by", "arm").warnings[0]
    assert not run(work, "until", 2).warnings


def test_late_entry_is_allowed_for_unless_stays_began_then():
    work = opened("late.csv", "id,entry,exit,status\n1,1,4,1\n2,2,9,1\n3,3,5,1\n4,1,8,0\n")
    assert list(tables(run(work, "step", "3"))["transitions"]["clock"]) == ["forward"]
    sheet = run(work, "clock", "Time in the state, counted")
    assert list(tables(sheet)["transitions"]["clock"]) == ["reset"]


def test_entry_times_get_their_end_of_follow_up():
    work = opened("gems.csv", "well,ill,dead\n0,2,5\n0,NA,NA\n")
    assert run(work, "follow-up", 10).found("patients", gp.Histories).stays["exit"].max() == 10


@pytest.mark.parametrize(
    ("header", "rows", "doubt"),
    [
        ("entry,exit,status", "1,1900,2000,1\n2,1800,2000,0", "Nobody is seen before time 1800"),
        ("entry,exit,status", "1,43000,43100,1\n2,43500,43700,0", "look like dates"),
    ],
)
def test_dates_that_were_saved_as_numbers(header, rows, doubt):
    work = opened("serial.csv", f"id,{header}\n{rows}\n")
    assert doubt in said(work.latest)
    sheet = run(work, "origin", header.partition(",")[0])
    assert list(sheet.found("patients", gp.Histories).stays["exit"]) == [100, 200]
    assert "Time 0" not in said(sheet)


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
    page = results(sheet, "", "", stale=False)
    assert all(f">{cell}<" in page for cell in ("5.850", "19.800", "100234", "1.22535"))


def lesson(number, name, value):
    work = Workspace(State("learn"))
    before = tables(run(work, "lesson", str(number)))["result"]
    one = LESSONS[number - 1]
    sheet = run(work, "prediction", one.options[one.answer], f"try-{name}", value, "why", "")
    assert sheet.items[0].text.startswith("You were right.")
    assert_script_agrees(sheet)
    return before, tables(sheet)["result"]


def test_the_lessons_show_what_they_claim():
    before, after = lesson(2, "years", 4)
    survival = gp.Weibull(0.6, 4).survival([4, 5, 9, 10])
    assert before["chance"]["reset clock"] == pytest.approx(survival[1], abs=1e-3)
    assert after["chance"]["reset clock"] == pytest.approx(survival[2] / survival[0], abs=1e-3)
    assert after["chance"]["forward clock"] == pytest.approx(survival[3] / survival[1], abs=1e-3)

    before, after = lesson(3, "n", 75_000)
    assert list(before["width"] / after["width"]) == pytest.approx([5, 1], rel=0.2)

    _, after = lesson(4, "n", 30_000)
    assert after["lower"]["study"] < after["estimate"]["truth"] < after["lower"]["synthetic"]

    _, after = lesson(5, "years", 25)
    gain = after["screened"] - after["not screened"]
    assert list(np.sign(gain.round(9))) == [1, 1, 1, 0, 0]

    before, after = lesson(6, "price", 6000)
    assert after["ICER"]["treatment"] == pytest.approx(before["ICER"]["treatment"] / 2)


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
