"""Histories in and out of other tools' layouts."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import censored, stays

import gemspy as gp
from gemspy._basics.fronts import unwrap

STATES = ["well", "ill", "dead"]
TRUTH = stays(
    [
        (1, "well", 0, 2, "ill"),
        (1, "ill", 2, 5, "dead"),
        (2, "well", 0, 10, None),
        (3, "well", 0, 0, "ill"),
        (3, "ill", 0, 4, None),
        (4, "well", 0, 3, "ill"),
        (4, "ill", 3, 3, "dead"),
    ]
)
TEXTS = {
    "stays": "ID,State,Entry,Exit,Next\n1,Well,0,2,ILL \n2,well,0,10,censored\n1,ill,2,5,dead\n"
    "3,ill,0,4,\n3,well,0,0,ill\n4,ill,3,3,Dead\n4,well,0,3,ill",
    "changes": "ptnum,years,state\n1,0,1\n1,1,1\n1,2,2\n1,5,3\n2,10,1\n2,0,1\n3,0,1\n3,0,2\n3,4,2\n"
    "4,0,1\n4,3,2\n4,3,3",
    "wide": "id,dead,dead.dur,ill,ill.dur\n1,1,5,1,2\n2,0,10,0,NA\n3,no,4,yes,0\n4,1,3,1,3",
    "entry_times": '"","well","ill","dead","follow_up"\n"1",0,2,5,5\n"2",0,NA,NA,10\n'
    '"3",0,0,NA,4\n"4",0,3,3,3',
    "dates": "id;start;ill_date;ill_status;dead_date;dead_status\n"
    "1;30.01.2020;01.02.2020;1;04.02.2020;1\n2;01.03.2021;;0;11.03.2021;0\n"
    "3;05.05.2019;05.05.2019;1;09.05.2019;0\n4;31.12.2020;03.01.2021;1;03.01.2021;1",
}


def read(text, *arguments, **options):
    return gp.read_histories(io.StringIO(text), *arguments, **options)


def assert_same_stays(one, other):
    columns = ["person", "state", "entry", "exit", "next"]
    first, second = (
        h.stays[columns].astype({"state": object, "next": object}) for h in (one, other)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-13, atol=0)


@pytest.mark.parametrize("name", TEXTS)
def test_each_layout_by_hand(name):
    assert_same_stays(read(TEXTS[name], states=STATES), gp.Histories(TRUTH, STATES))


def test_entry_times_of_gems_need_the_horizon():
    text = '"","State 1","State 2","State 3"\n"Patient 1",0,1.5,NA\n"Patient 2",0,NA,2.5\n'
    with pytest.raises(gp.GemspyError, match="Patient 1.*row 2.*follow_up="):
        read(text)
    assert read(text, follow_up=9).stays["exit"].tolist() == [1.5, 9, 2.5]


def test_entry_times_take_a_number_of_states():
    text = "State 1,State 2,age\n0,1.5,60\n0,NA,70\n"
    histories = read(text, states=2, follow_up=9)
    assert histories.states == ["State 1", "State 2"]
    assert list(histories.baseline) == ["age"]


def simulated(layout):
    recurs = layout in ("stays", "long", "survival", "changes")
    model = gp.models.illness_death(recovery=0.3 if recurs else None)
    first = [1, 1, 1, 2, 3] * 12
    if layout == "competing":
        model, first = gp.Model(STATES, model.transitions[:2]), 1
    people = {"age": np.linspace(40, 80, 60), "site": ["=SUM(A1)", "é;b"] * 30}
    table = censored(model.simulate(60, to=20, seed=1, baseline=people, initial_state=first)).stays
    table[["entry", "exit"]] += (table["person"] % 3 / 7).to_numpy()[:, None]
    return gp.Histories(table, STATES, pd.DataFrame(people))


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    "layout", ["stays", "long", "survival", "changes", "wide", "entry_times", "competing"]
)
def test_every_export_reads_back(layout, ending, tmp_path):
    if layout == "competing":
        table = pd.DataFrame(
            {
                "id": [4, 7, 9],
                "entry": [0, 1, 0],
                "time": [1.5, 2, 3],
                "status": [2, 0, 1],
                "site": "=SUM(A1)",
            }
        )
        histories = gp.read_histories(table, states=STATES)
    else:
        histories = simulated(layout)
    histories.export(path := tmp_path / f"out.{ending}", layout)
    again = gp.read_histories(path)
    assert unwrap(again).layout == layout
    assert set(again.states) == set(STATES)
    assert_same_stays(again, histories)
    pd.testing.assert_frame_equal(again.baseline, histories.baseline, check_dtype=False)
    if ending == "xlsx":
        cells = [cell for row in openpyxl.load_workbook(path).active for cell in row]
        assert not any(cell.data_type == "f" for cell in cells)
    elif ending != "parquet":
        assert path.read_text("utf-8").count("'=SUM") == path.read_text("utf-8").count("=SUM")
    with pytest.raises(FileExistsError, match="overwrite"):
        histories.export(path)


@pytest.mark.parametrize("layout", ["stays", "long", "survival", "changes", "wide", "entry_times"])
def test_those_who_start_absorbed_are_kept(layout):
    cohort = gp.models.illness_death().simulate(
        30, to=5, seed=1, initial_state=[1, 2, 3] * 10, elapsed=1
    )
    again = gp.read_histories(cohort.to_frame(layout), states=STATES)
    pd.testing.assert_frame_equal(again.time_to_state, cohort.time_to_state)
    assert again.stays["elapsed"].equals(cohort.stays["elapsed"])


@pytest.mark.parametrize("layout", ["wide", "entry_times", "competing"])
def test_a_layout_that_would_lose_stays_is_refused(layout):
    with pytest.raises(gp.GemspyError, match="cannot hold.*person"):
        simulated("stays").to_frame(layout)


def test_dates():
    text = "id,born,entry,time,status\n1,01/02/1960,01/02/2020,03/02/2020,1\n"
    with pytest.raises(gp.GemspyError, match="dayfirst=True"):
        read(text)
    assert [read(text, dayfirst=first).stays["exit"][0] for first in (True, False)] == [2, 60]
    assert read(text, dayfirst=True, origin="born", unit="years").stays["entry"][0] == 60
    assert read(text, dayfirst=True, origin="2020-01-31").stays["entry"][0] == 1
    stamps = pd.DataFrame(
        {"start": pd.to_datetime(["2020-01-01"]), "time": ["15 Jan 2020"], "status": 1}
    )
    assert gp.read_histories(stamps, unit="weeks").stays["exit"][0] == 2
    assert read("entry,time,status\n20200130,20200202,1").stays["exit"][0] == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,state,entry,exit,next\n\n7,a,3,2,b", r"before the entry: person 7 \(row 3\)"),
        ("id,state,entry,exit,next\n7,a,0,2,b\n7,b,1,3,", r"overlaps.*person 7 \(row 3\)"),
        ("id,time,state\n7,0,well\n7,1,dead\n7,2,well", r"leaves 'dead'.*person 7 \(row 3\)"),
        (
            "id,ill_time,ill_status,dead_time,dead_status\n7,5,1,3,1",
            r"absorbing.*person 7 \(row 2\)",
        ),
        ("id,ill_time,ill_status\n7,5,2", r"not 0 or 1: person 7"),
        ("id,ill_time,ill_status\n7,,1", r"missing: person 7"),
        ("id,from,to,Tstart,Tstop,status\n7,1,2,0,1,1\n7,1,3,0,1,1", "two moves: person 7"),
        ("id,time,status\n7,1,1\n7,2,0", "second row"),
        ("id,time,status\n7,1,1\n8,soon,0", "'time'.*row 3 is 'soon'"),
        ("id,time,status\n7,2020-01-01,1", "origin="),
        ("entry,time,status\n2020-01-01,2020-02-30,1", "Row 2.*no date"),
        ("entry,time,status\n13/01/2020,01/14/2020,1", "different orders"),
        ("a,b\n1,2", "fit no layout"),
    ],
)
def test_impossible_histories(text, message):
    with pytest.raises(gp.GemspyError, match=message):
        read(text)


def test_events_that_transitions_bar_are_counted():
    text = "id,a_time,a_status,b_time,b_status,c_time,c_status\n1,1,1,2,1,3,1"
    with pytest.warns(gp.GemspyWarning, match="1 of 'b'"):
        histories = read(text, transitions=[(1, "a"), (1, "b"), ("a", "c"), ("b", "c")])
    assert histories.paths().index[0] == "start -> a -> c"


def test_causes_as_text():
    text = "time,status\n1,relapse\n2,alive\n3,Relapse\n4,relapse"
    for histories in (read(text), read(text, censored="alive")):
        assert histories.summary()["entered"].to_dict() == {"event-free": 4, "relapse": 3}


@pytest.mark.parametrize("first", [43_000, 21_000, 17_000])
@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Date of diagnosis,Date of death,Last follow-up", "1,{0},{1},{1}\n2,{2},,{3}"),
        ("entry_date,exit_date,status", "1,{0},{1},1\n2,{2},{3},0"),
        ("diagdate,deathdate,dead", "1,{0},{1},1\n2,{2},{3},0"),
        ("dx_dt,death_dt,death_status", "1,{0},{1},1\n2,{2},{3},0"),
        ("date,state", "1,{0},well\n1,{1},dead\n2,{2},well\n2,{3},well"),
    ],
)
def test_dates_that_were_saved_as_counts_of_days(header, rows, first):
    histories = read(f"id,{header}\n" + rows.format(*(first + np.array([0, 100, 500, 700]))))
    assert histories.stays[["entry", "exit"]].to_numpy().tolist() == [[0, 100], [0, 200]]
    assert histories.unit == "days"


def test_dates_as_calendar_years_count_from_the_diagnosis():
    text = "id,diagnosis_date,death_date,last_date\n1,1995.5,1997,1997\n2,2001,,2005"
    assert read(text).stays[["entry", "exit"]].to_numpy().tolist() == [[0, 1.5], [0, 4]]


@pytest.mark.parametrize(
    "header",
    [
        *("dt", "time_to_update", "days_since_index_date", "date_diff", "datediff", "DiffDate"),
        *("gap_to_end_date", "mandate", "last_update"),
    ],
)
def test_long_durations_are_not_taken_for_dates(header):
    text = f"entry,{header},status\n2500,3000,1\n2600,4000,0"
    stays = read(text, columns={"time": header}).stays
    assert stays[["entry", "exit"]].to_numpy().tolist() == [[2500, 3000], [2600, 4000]]


def test_a_date_with_its_time_is_no_duration():
    text = "in_date_time,out_date_time,status\n43000.25,43100.75,1\n43500,43700,0"
    stays = read(text, columns={"entry": "in_date_time", "time": "out_date_time"}).stays
    assert stays[["entry", "exit"]].to_numpy().tolist() == [[0, 100.5], [0, 200]]


def test_a_year_is_no_start_for_written_dates():
    header = "id,surgery_date,diagnosis_date,death_date,death_status"
    text = f"{header}\n1,2020-01-01,2015,2020-01-11,1\n2,2020-02-01,2016,2020-02-21,0"
    assert read(text).stays["exit"].tolist() == [10, 20]


def test_numbered_dates_need_a_time_zero():
    with pytest.raises(gp.GemspyError, match="origin="):
        read("id,death_date,death_status\n1,43100,1\n2,43700,0")


def test_times_like_a_spreadsheets_dates_are_pointed_out():
    with pytest.warns(gp.GemspyWarning, match="spreadsheet's numbers"):
        read("entry,time,status\n43845,43892,1")
