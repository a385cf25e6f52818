"""The step Read of the part Data, without a browser: questions, the codebook and kept work."""

import copy
import io
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("shiny")

from app_edits import assert_script_agrees, opened, run, said, tables
from pydantic import TypeAdapter

import gemspy as gp
from gemspy._app.data.state import Data
from gemspy._app.fields import Pick, fields_in
from gemspy._app.upload import Upload, example

DAYS = """id,ill_time,ill_status,dead_time,dead_status,ward
1,365.25,1,730.5,1,a
2,1461,0,1461,0,b
3,182.625,0,182.625,1,a
"""
DATED = """id,entry_date,last_seen,died,smoker,weight
1,2020-01-01,2022-01-01,1,yes,70
2,2020-01-01,2024-01-01,0,no,81
3,2020-01-01,2021-01-01,1,,66
4,2020-01-01,2024-01-01,1,yes,#DIV/0!
5,2020-01-01,2024-01-01,0,no,90
"""
FAULTY = "id,time,status\n1,4,1\n2,,1\n3,6,\n4,-1,0\n5,8,0\n"


def shown_choice(work, key):
    chosen = work.control(key)
    return chosen.options[chosen.chosen][0]


def patients(work):
    assert work.latest.error is None
    return work.latest.found("patients", gp.Histories)


def stays(work):
    """Each stay as its state, entry, exit and next state."""
    table = patients(work).stays[["state", "entry", "exit", "next"]].astype(object)
    return [tuple(row) for row in table.where(table.notna(), None).to_numpy()]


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
    run(work, "answer", answer)
    table = patients(work).stays
    table = table[np.isfinite(table["exit"])]
    assert (table["next"].count(), (table["exit"] - table["entry"]).sum()) == (events, time)
    assert read_back(work.state.studying).reading == work.state.studying.reading


def test_a_file_that_fits_no_layout_is_read_by_roles_and_codes():
    work = opened("file", "weeks to end,how,ward,x\n1,1,a,0\n2,0,b,1\n4,2,a,3\n")
    assert "“Columns and codes”" in work.mistakes()["reading"].message
    run(work, "role-0", "Time")
    assert "needs the role “Status”" in work.mistakes()["columns"].message
    run(work, "role-1", "Status", "role-3", "Left out", "column-1-code-0", "No event")
    assert work.mistakes()["column-1"].message == "Choose what is meant by 1, 2 in 'how'."
    run(work, "column-1-code-1", "A new state", "column-1-code-2", "A new state")
    run(work, "state-0", "well", "state-1", "relapse", "state-2", "death")
    assert stays(work) == [("well", 0, 1, "relapse"), ("well", 0, 2, None), ("well", 0, 4, "death")]
    assert list(patients(work).baseline) == ["ward"]
    run(work, "state-2", "Relapse")
    assert work.mistakes()["state-2"].message == "Each state needs a name of its own."


def test_several_events_are_paired_with_their_times():
    work = opened("file", "a,b,c,d\n2,y,5,x\n3,n,3,o\n4,n,4,x\n")
    run(work, "layout", "A row a person: several", "role-0", "Time", "role-1", "Status")
    run(work, "column-1-code-0", "No event", "column-1-code-1", "A new state", "state-1", "ill")
    run(work, "role-2", "Time", "role-3", "Status")
    run(work, "column-3-code-0", "No event", "column-3-code-1", "A new state", "state-2", "dead")
    assert stays(work) == [
        ("event-free", 0, 2, "ill"),
        ("ill", 2, 5, "dead"),
        ("event-free", 0, 3, None),
        ("event-free", 0, 4, "dead"),
    ]


def test_a_status_that_also_counts_death_is_no_relapse_at_death():
    work = opened("file", "ill_time,ill_status,dead_time,dead_status\n2,1,5,1\n3,1,3,1\n4,0,4,0\n")
    run(work, "column-1-includes", "dead")
    assert [stay[2:] for stay in stays(work)] == [(2, "ill"), (5, "dead"), (3, "dead"), (4, None)]


def test_columns_of_states_are_named_and_renamed():
    work = opened("file", "a,b,c,d\n1,w,s,2\n1,s,gone,5\n2,w,lost,3\n")
    run(work, "layout", "A row a stay: from", "role-0", "Person", "role-1", "State")
    run(work, "role-2", "Next state", "role-3", "Time of exit")
    assert work.latest.error is not None
    run(work, "column-2-code-0", "A new state", "column-2-code-1", "No event", "state-0", "sick")
    assert stays(work) == [("w", 0, 2, "sick"), ("sick", 2, 5, "gone"), ("w", 0, 3, None)]


def test_a_recurrent_event_stays_one_when_another_column_is_edited():
    work = opened("file", "id,start,stop,status,w\n1,0,2,1,1\n1,2,5,1,1\n1,5,6,0,1\n2,0,4,0,2\n")
    before = stays(work)
    assert before[0][0] == before[0][3]
    run(work, "role-4", "Design weight")
    assert stays(work) == before


def test_codes_can_be_swapped_and_merged():
    work = opened("file", "time,status\n1,0\n2,1\n4,2\n")
    first, second = patients(work).states[1:]
    run(work, "column-1-code-2", f"Enters {first}", "column-1-code-1", "No event")
    assert [stay[3] for stay in stays(work)] == [None, None, first]
    assert second not in patients(work).states


def test_days_are_converted_and_not_relabelled():
    work = opened("days.csv", DAYS)
    assert work.control("unit").disabled
    run(work, "file-unit", "days")
    assert [stay[2] for stay in stays(work)] == [365.25, 730.5, 1461, 182.625]
    sheet = run(work, "unit", "years")
    assert [stay[2] for stay in stays(work)] == [1, 2, 4, 0.5]
    assert "Times are in years" in said(sheet)
    assert shown_choice(work, "file-unit") == "days"
    assert_script_agrees_in_folder(sheet, "days.csv", DAYS)
    run(work, "file-unit", "months")
    assert stays(work)[2][2] == pytest.approx(1461 / 12)


def assert_script_agrees_in_folder(sheet, name, content):
    Path(name).write_text(content)
    assert_script_agrees(sheet)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_column_that_takes_over_as_the_time_is_in_the_files_unit():
    work = opened("file", "time,status,other\n12,1,24\n24,0,30\n")
    run(work, "file-unit", "months", "unit", "years", "role-0", "Left out", "role-2", "Time")
    assert [stay[2] for stay in stays(work)] == [2, 2.5]


def test_a_codebook_that_names_only_one_unit_is_converted_too():
    work = opened("file", "time,status,elapsed\n24,1,6\n36,0,18\n")
    columns = {"time": "time", "elapsed": "elapsed"}
    columns["status"] = {"role": "status", "codes": {1: "dead"}, "censored": [0]}
    codebook = gp.Codebook("competing", columns, states=["alive", "dead"], unit="months")
    work.open("open-codebook", Upload.of("a.toml", repr(codebook).encode()))
    run(work, "unit", "years")
    assert patients(work).stays[["exit", "elapsed"]].to_numpy().tolist() == [[2, 0.5], [3, 1.5]]


def test_entry_times_get_their_end_of_follow_up_in_any_unit():
    work = opened("gems.csv", "well,ill,dead\n0,2,5\n0,NA,NA\n")
    run(work, "follow-up", 24, "file-unit", "months")
    assert patients(work).stays["exit"].max() == 24
    run(work, "unit", "years")
    assert patients(work).stays["exit"].max() == 2


def test_dates_are_converted_and_so_are_typed_times():
    work = opened("dated.csv", DATED)
    assert "Times are in days" in said(work.latest)
    assert "change over time" not in said(work.latest)
    run(work, "step", "2", "until", 730.5)
    sheet = run(work, "step", "1", "unit", "years", "step", "2")
    assert "Who is where at 2 years" in [getattr(one, "title", "") for one in sheet.items]
    run(work, "until", 5)
    assert work.mistakes()["until"].message == "The most is 4."


def test_a_word_among_numbers_is_pointed_out_and_can_be_made_missing():
    work = opened("dated.csv", DATED)
    assert "'weight' is mostly numbers, but also holds '#DIV/0!'" in said(work.latest)
    run(work, "column-5-missing", "#DIV/0!; 90")
    assert patients(work).baseline["weight"].dropna().tolist() == [70, 81, 66]


@pytest.mark.parametrize(
    ("rows", "caution"),
    [
        ("1,1900,2000,1\n2,1800,2000,0", "Nobody is seen before time 1800"),
        ("1,43000,43100,1\n2,43500,43700,0", "look like dates"),
    ],
)
@pytest.mark.parametrize("origin", ["entry", "Each person's entry"])
def test_dates_that_were_saved_as_numbers(rows, caution, origin):
    work = opened("serial.csv", f"id,entry,exit,status\n{rows}\n")
    assert caution in said(work.latest)
    sheet = run(work, "origin", origin)
    assert [stay[2] for stay in stays(work)] == [100, 200]
    assert "Time 0" not in said(sheet)


def test_the_order_in_dates_is_asked_for_under_an_edited_codebook_too():
    work = opened("file", "a,b,c\n01/02/2020,03/02/2020,x\n")
    run(work, "role-0", "Time 0", "role-1", "Time", "role-2", "Status", "column-2-code-0", "A new")
    run(work, "answer", "The month")
    assert stays(work)[0][2] == 60
    run(work, "dayfirst", "The day")
    assert stays(work)[0][2] == 2
    assert patients(work).to_frame(codebook=patients(work).codebook)["b"][0] == "03/02/2020"


def test_faulty_people_are_listed_and_left_out_only_by_choice():
    work = opened("faulty.csv", FAULTY)
    assert "“Leave out faulty people”" in work.mistakes()["faulty"].message
    listed = next(one for one in work.latest.items if getattr(one, "title", "") != "").frame
    assert listed["reason"].to_dict().keys() == {2, 3, 4}
    assert listed.loc[3].tolist() == [4, "The status is missing"]
    sheet = run(work, "leave-out", "true")
    assert [stay[2] for stay in stays(work)] == [4, 8]
    assert tables(sheet)["excluded"].equals(listed)
    assert_script_agrees_in_folder(sheet, "faulty.csv", FAULTY)
    assert "People were left out." in run(work, "step", "2").warnings[0]


def test_the_saved_codebook_is_the_librarys_and_opens_again():
    content = DAYS.replace("ward", "the `ward`")
    work = opened("days.csv", content)
    run(work, "file-unit", "days", "unit", "years", "state-1", "relapse", "role-0", "Left out")
    Path("days.toml").write_bytes(work.control("save-codebook").content())
    histories = gp.read_histories(io.StringIO(content), codebook="days.toml")
    pd.testing.assert_frame_equal(histories.stays, patients(work).stays)
    assert (histories.unit, histories.stays["exit"].max()) == ("years", 4)

    next_year = opened("later.csv", content.replace("1461", "2922"))
    next_year.open("open-codebook", Upload.of("days.toml", Path("days.toml").read_bytes()))
    run(next_year)
    assert stays(next_year)[1:3] == [("relapse", 1, 2, "dead"), (histories.states[0], 0, 8, None)]


def test_a_codebook_of_another_table_names_what_is_lacking():
    work = opened("days.csv", DAYS)
    saved = work.control("save-codebook").content().replace(b'"ward"', b'"clinic"')
    work.open("open-codebook", Upload.of("days.csv", DAYS.encode()))
    assert "days.csv is not valid TOML" in work.mistakes()["open-codebook"].message
    work.open("open-codebook", Upload.of("days.toml", saved))
    run(work)
    assert "no column 'clinic'" in work.mistakes()["column-6"].message
    run(work, "role-6", "Left out", "role-5", "Covariate")
    assert patients(work).baseline["ward"].tolist() == ["a", "b", "a"]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_after_any_edits_the_saved_codebook_reads_as_the_page_does(seed):
    survival = "id,start,stop,status,w\n1,0,2,1,1\n1,2,5,2,1\n2,0,4,0,2\n"
    by_stay = "id,from,to,entry,exit\n1,a,b,0,2\n1,b,c,2,3\n2,a,cens,0,4\n"
    content = [DAYS, DATED, survival, by_stay][seed % 4]
    rng = np.random.default_rng(seed)
    work = opened("file.csv", content)
    n_read = 0
    for _ in range(40):
        picks = [one for one in fields_in(work.controls()["form"]) if isinstance(one, Pick)]
        edited = rng.choice([one for one in picks if one.key != "encoding"])
        work.enter(edited.key, str(rng.integers(len(edited.options))))
        sheet = run(work)
        messages = [one.message for one in work.mistakes().values()] + sheet.warnings
        assert not any(re.search(r"\w ?=|gp\.", message) for message in messages), messages
        if sheet.error is not None:
            if rng.random() < 0.8:
                run(work, "undo", "")
            continue
        Path("saved.toml").write_bytes(work.control("save-codebook").content())
        with warnings.catch_warnings(action="ignore"):
            again = gp.read_histories(io.StringIO(content), codebook="saved.toml")
        pd.testing.assert_frame_equal(again.stays, patients(work).stays)
        assert again.unit == patients(work).unit
        n_read += 1
    assert n_read


def read_back(data):
    """The part's state after a restart."""
    adapter = TypeAdapter(Data)
    return adapter.validate_json(adapter.dump_json(data))


def test_work_comes_back_with_the_same_file_and_holds_no_row():
    content = "t,s,name,flag,dose\n1.25,1,Ada,True,1\n2.75,0,Bob,False,2\n4.5,1,Cyd,True,2\n"
    work = opened("secret.csv", content)
    run(work, "role-0", "Time", "role-1", "Status", "column-1-code-0", "No event")
    run(work, "column-1-code-1", "A new state", "role-3", "Covariate", "step", "2")
    run(work, "by", "dose", "reference", "2", "step", "4", "family", "Exponential")
    run(work, "terms-1", "true", "patient-1", "False", "ahead", 2)
    before = copy.deepcopy(work.state.studying)
    assert not re.search(r"Ada|Bob|1\.25|2\.75", TypeAdapter(Data).dump_json(before).decode())

    work.state.studying = read_back(before)
    assert "Choose secret.csv again" in said(run(work))
    work.open("upload", Upload.of("secret.csv", content.encode()))
    assert repr(work.state.studying) == repr(before)  # Unlike ==, this tells 2 from 2.0.
    run(work, "step", "1")
    work.open("upload", Upload.of("secret.csv", content.encode() + b"5,0,Di,True,1\n"))
    assert work.state.studying.reading.codebook is None


def test_the_example_comes_back_by_itself():
    assert read_back(Data(example())).file.content == example().content
