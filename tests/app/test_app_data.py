"""The part Data, without a browser."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("shiny")

from app_edits import assert_script_agrees, opened, run, said, tables

import gemspy as gp
from gemspy._app.upload import example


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
    sheet = run(work, "step", "1", "unit", "years", "step", "2", "until", 3.9)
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
