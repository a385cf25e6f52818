"""Tables that follow the conventions of survival data read without options, or are asked about."""

import ast
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gemspy as gp


def read(text, **options):
    return gp.read_histories(io.StringIO(text.replace("|", "\n")), **options)


def moves(histories):
    """The times of the moves into each state."""
    stays = histories.stays.dropna(subset="next")
    return {state: sorted(rows["exit"]) for state, rows in stays.groupby("next", observed=True)}


def time_seen(histories):
    return (histories.stays["exit"] - histories.stays["entry"]).sum()


def offered(error, argument):
    """The values that an error offers for an argument, as they would be pasted."""
    values = []
    for match in re.finditer(rf"{argument}=", str(error.value)):
        rest = str(error.value)[match.end() :]
        for stop in range(1, len(rest) + 1):
            try:
                values.append(ast.literal_eval(rest[:stop]))
                break
            except (SyntaxError, ValueError):
                pass
    return values


ONE_EVENT = [
    "time,status|3,1|8,0|5,1|9,0",
    "futime,fustat|3,1|8,0|5,1|9,0",
    "T,E|3,1|8,0|5,1|9,0",
    "duration,observed|3,True|8,False|5,True|9,False",
    "time,delta|3,1|8,0|5,1|9,0",
    "week,arrest|3,1|8,0|5,1|9,0",
    "survtime,died|3,yes|8,no|5,Yes|9,No",
    "OS_MONTHS,OS_STATUS|3,1:DECEASED|8,0:LIVING|5,1:DECEASED|9,0:LIVING",
    "Survival months,Vital status|3,Dead|8,Alive|5,Dead|9,Alive",
    "followup_days,outcome|3,died|8,lost to follow-up|5,died|9,still alive",
    "time,censored|3,0|8,1|5,0|9,1",
    "time,alive|3,0|8,1|5,0|9,1",
    "USUBJID,AVAL,CNSR|a,3,0|b,8,1|c,5,0|d,9,2",
    "_t0,_t,_d|0,3,1|0,8,0|0,5,1|0,9,0",
    "id,start,stop,event|1,0,3,1|2,0,4,0|2,4,8,0|3,0,5,1|4,0,9,0",
    "id,time1,time2,death|1,0,3,1|2,0,4,0|2,4,8,0|3,0,5,1|4,0,2,0|4,2,9,0",
    "id,from,to,time|1,0,1,3|2,0,cens,8|3,0,1,5|4,0,cens,9",
    "id,tstart,tstop,istate,event|1,0,3,a,b|2,0,8,a,no event|3,0,5,a,b|4,0,9,a,no event",
    "Survival months,Vital status recode (study cutoff used)|3,Dead|8,Alive|5,Dead|9,Alive",
    "fu_months,status|3,DOD|8,NED|5,DOD|9,AWD",
    "age_at_entry,age_at_exit,died|0,3,1|0,8,0|0,5,1|0,9,0",
    "days,died,_d,_t,_t0|90,1,1,3,0|240,0,0,8,0|150,1,1,5,0|270,0,0,9,0",
    "id,futime,death_time|1,3,3|2,8,|3,5,5|4,9,",
    "randomised,last_seen,died|2020-01-01,2020-01-04,1|2020-02-01,2020-02-09,0"
    "|2020-03-01,2020-03-06,1|2021-01-01,2021-01-10,0",
]


@pytest.mark.parametrize("text", ONE_EVENT, ids=[text.split("|")[0] for text in ONE_EVENT])
def test_one_event_in_many_spellings(text):
    histories = read(text)
    assert list(moves(histories).values()) == [[3, 5]]
    assert (len(histories), time_seen(histories)) == (4, 25)
    assert histories.baseline.shape[1] == 0


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("time,status|3,2|8,1|5,2", [{"cause 2": [3, 5]}, {"cause 1": [8], "cause 2": [3, 5]}]),
        ("time,cens|3,1|8,0|5,1", [{"event": [3, 5]}, {"event": [8]}]),
    ],
)
def test_two_readings_come_with_arguments_to_paste(text, readings):
    with pytest.raises(gp.GemspyError, match="two ways") as error:
        read(text)
    assert [moves(read(text, censored=one)) for one in offered(error, "censored")] == readings


def test_cens_is_an_event_only_if_the_study_plainly_ends_with_its_zeros():
    time = np.minimum(np.random.default_rng(1).exponential(5, 100), 8)
    with pytest.warns(gp.GemspyWarning, match="1 is taken for an event"):
        histories = gp.read_histories({"time": time, "cens": 1 * (time < 8)})
    assert moves(histories) == {"event": sorted(time[time < 8])}
    with pytest.raises(gp.GemspyError, match="two ways"):
        gp.read_histories({"time": time, "cens": 1 * (time == 8)})


def test_every_pair_is_an_event_however_it_is_spelt():
    histories = read("age,rtime,recur,dtime,death|50,2,1,7,1|60,4,0,4,1|70,3,1,9,0|80,6,0,6,0")
    assert moves(histories) == {"recur": [2, 3], "death": [4, 7]}
    assert list(histories.baseline) == ["age"]
    assert histories.reading["role"].to_dict() == {
        "age": "covariate",
        "rtime": "time of 'recur'",
        "recur": "status of 'recur'",
        "dtime": "time of 'death'",
        "death": "status of 'death'",
    }


def test_a_death_that_ends_progression_free_survival_is_no_progression():
    histories = read("pfs_time,pfs_event,os_time,os_event|2,1,7,1|4,1,4,1|3,1,9,0|6,0,6,0")
    assert moves(histories) == {"pfs": [2, 3], "os": [4, 7]}


def test_a_flag_with_a_time_for_just_those_flagged_is_an_event():
    histories = read("futime,death,transplant,wait_time|9,1,1,2|4,1,0,|8,0,1,5|6,0,0,")
    assert moves(histories) == {"death": [4, 9], "transplant": [2, 5]}
    assert histories.baseline.shape[1] == 0


def test_an_endpoint_made_of_two_others_is_left_out():
    histories = read(
        "a_time,a_status,b_time,b_status,both_time,both_status,os_time,os_status"
        "|1,1,2,1,2,1,9,1|4,1,3,1,4,1,8,0|5,1,7,0,7,0,7,0"
    )
    assert moves(histories) == {"a": [1, 4, 5], "b": [2, 3], "os": [9]}
    assert histories.reading.loc["both_time", "role"] == "follows from 'a' and 'b'"


def test_a_time_that_may_be_a_covariate_is_asked_about():
    text = "futime,death,relapse_time|9,1,2|4,1,3|8,0,5"
    with pytest.raises(gp.GemspyError, match="'relapse_time' looks like") as error:
        read(text)
    ([events], [covariates]) = offered(error, "events"), offered(error, "covariates")
    assert moves(read(text, events=events)) == {"death": [4, 9], "relapse": [2, 3, 5]}
    assert list(read(text, covariates=covariates).baseline) == ["relapse_time"]


def test_covariates_that_only_sound_like_times_stay_covariates():
    histories = read(
        "time,status,protime,diagtime,smoking_years,smoking_status,visit_date"
        "|30,1,12.2,7,0,0,25/11/63|8,0,10.6,50,21,1,01/02/64|5,1,11,3,0,0,03/04/65"
    )
    assert moves(histories) == {"cause 1": [5, 30]}
    assert histories.baseline.shape[1] == 5


def test_a_second_status_that_disagrees_is_asked_about():
    text = "time,status,died|3,1,0|8,0,1|5,1,1"
    with pytest.raises(gp.GemspyError, match="'died' looks like a status") as error:
        read(text)
    assert moves(read(text, columns=offered(error, "columns")[0], covariates=[])) == {
        "died": [5, 8]
    }


def test_what_repeats_the_outcome_is_no_covariate():
    histories = read("days,years,status,died,age|730,2,1,yes,50|365,1,0,no,60|1461,4,1,yes,70")
    assert list(histories.baseline) == ["age"]


def test_the_endpoints_of_a_cdisc_table_are_not_mixed():
    text = "USUBJID,PARAMCD,AVAL,CNSR,EVNTDESC|a,OS,9,0,Death|a,PFS,4,0,PD|b,OS,7,1,Alive"
    with pytest.raises(gp.GemspyError, match=r"table\['PARAMCD'\] == 'OS'"):
        read(text)
    table = gp.read_table(io.StringIO(text.replace("|", "\n")))
    histories = gp.read_histories(table[table["PARAMCD"] == "OS"])
    assert moves(histories) == {"event": [9]}
    assert "EVNTDESC" not in histories.baseline


def test_recurrent_events_are_moves_within_one_state():
    histories = read("id,start,stop,status|1,0,2,1|1,2,5,1|1,5,9,0|2,0,4,0|2,4,6,1")
    assert moves(histories) == {"at risk": [2, 5, 6]}
    assert histories.stays["entry"].tolist() == [0, 2, 5, 0, 6]


def test_a_state_of_residence_is_a_covariate():
    histories = read("id,start,stop,status,state|1,0,2,0,Ohio|1,2,5,1,Ohio|2,0,4,0,Utah")
    assert histories.baseline["state (covariate)"].tolist() == ["Ohio", "Utah"]


def test_repeated_ids_can_be_units_of_their_own():
    text = "id,eye,time,status|1,left,3,1|1,right,8,0"
    with pytest.raises(gp.GemspyError, match="second row") as error:
        read(text)
    histories = read(text, columns=offered(error, "columns")[0])
    assert histories.baseline["id"].tolist() == [1, 1]


def test_value_labels_name_the_causes():
    table = pd.DataFrame({"time": [1, 2, 3], "status": ["in study", "moved", "relapse"]})
    table.attrs["value_labels"] = {"status": {0: "in study", 1: "relapse", 2: "moved"}}
    assert gp.read_histories(table).states == ["event-free", "relapse", "moved"]


def test_covariates_chooses_and_the_rest_is_left_out():
    histories = read("time,status,age,sex|3,1,50,f|8,0,60,m", covariates="Age")
    assert histories.reading["role"].tolist() == ["time", "status", "covariate", "left out"]
    assert "left out" in repr(histories)
    with pytest.raises(gp.GemspyError, match="'bmi'"):
        read("time,status,age|3,1,50", covariates=["bmi"])


@pytest.mark.parametrize("mark", [1, 1.0, [np.float64(1)], "1"])
def test_a_mark_of_censoring_may_be_any_kind_of_number(mark):
    assert moves(read("time,status|3,2|8,1", censored=mark)) == {"cause 2": [3]}


def test_deaths_beside_recurrent_events_are_kept():
    histories = read("id,start,stop,event,death|1,0,2,1,0|1,2,5,1,0|1,5,9,0,1|2,0,4,0,1|3,0,7,0,0")
    assert moves(histories) == {"cause 1": [2, 5], "death": [4, 9]}


@pytest.mark.parametrize("pair", ["prior_mi,prior_mi_time", "hypertension,hypertension_duration"])
def test_medical_history_is_no_move(pair):
    histories = read(f"{pair},futime,death|1,4,10,1|0,,20,0|1,2,15,0")
    assert moves(histories) == {"death": [10]}
    assert list(histories.baseline) == pair.split(",")


def test_a_flag_and_a_time_that_is_censored_with_the_follow_up_are_a_pair():
    histories = read("DEATH,STROKE,TIMESTRK,TIMEDTH|1,1,10,15|0,0,20,20|1,0,7,7|0,1,3,30")
    assert moves(histories) == {"STROKE": [3, 10], "death": [7, 15]}


def test_the_first_of_three_endpoints_adds_no_move():
    histories = read(
        "mi,mi_days,stroke,stroke_days,death,death_days,mace,mace_days"
        "|1,10,0,15,1,15,1,10|0,30,0,30,1,30,1,30|0,9,1,4,0,9,1,4|0,8,0,8,0,8,0,8"
    )
    assert moves(histories) == {"mi": [10], "stroke": [4], "death": [15, 30]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,start,stop,status|1,0,3,1|1,3,8,1|2,0,4,0|2,4,6,0", "same in all"),
        ("time,status,count|3,1,12|8,0,4", "how many people"),
        ("time,dead|3,1|8,0|5,9", "stands for unknown"),
    ],
)
def test_what_would_change_the_counts_is_asked_about(text, message):
    with pytest.raises(gp.GemspyError, match=message):
        read(text)


def test_a_total_under_the_table_is_left_out_and_shown():
    histories = read("id,time,status|1,3,1|2,8,0|3,5,1|Total,16,2")
    assert len(histories) == 3
    assert "Line 5 was left out" in repr(histories)


HEADERS = (
    "id time status futime death start stop event from to state AVAL CNSR rtime recur age cause "
    "entry exit tx_date follow_up os pfs pfs_event cens"
).split()
CELLS = [
    [0, 1],
    [0, 1, 2],
    [0.5, 2.0, 7.25, None],
    [1, 2, 3, 4, 5, 6],
    ["alive", "dead", "ill", None],
    ["2020-01-05", "2021-03-02", None],
    [True, False],
    [None],
    [-1, 0, np.inf],
]


@st.composite
def tables(draw):
    rows = draw(st.integers(1, 5))
    names = draw(st.lists(st.sampled_from(HEADERS), min_size=1, max_size=7, unique=True))
    cells = [st.sampled_from(draw(st.sampled_from(CELLS))) for _ in names]
    values = [draw(st.lists(one, min_size=rows, max_size=rows)) for one in cells]
    return pd.DataFrame(dict(zip(names, values, strict=True)))


@settings(max_examples=400, derandomize=True, deadline=None)
@given(tables())
@pytest.mark.long
def test_any_table_is_accounted_for_or_refused(table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.GemspyWarning)
        try:
            histories = gp.read_histories(table)
        except gp.GemspyError:
            return
    assert list(histories.reading.index) == list(table)
    assert (histories.stays["exit"] >= histories.stays["entry"]).all()
