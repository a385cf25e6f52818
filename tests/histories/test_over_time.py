"""Rows that split a stay, gaps in follow-up, and covariates that change."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from four_people import COLUMNS, STATES
from pandas.testing import assert_frame_equal

import gemspy as gp
from gemspy._basics.fronts import unwrap

DOSED = [
    ("A", "well", 0, 2, "ill", 10, "f"),
    ("A", "ill", 2, 5, None, 10, "f"),
    ("A", "ill", 5, 9, "dead", 20, "f"),
    ("B", "well", 0, 5, None, None, "m"),
    ("B", "well", 5, 7, "ill", 30, None),
]


def made(rows, *others, **options):
    return gp.Histories(pd.DataFrame(rows, columns=[*COLUMNS, *others]), STATES, **options)


def dosed():
    return made(DOSED, "dose", "sex", absorbing="dead")


def cells(table):
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def random_rows(seed):
    """Lives with splits, gaps, moves to the same state and instants; and their whole stays."""
    rng, rows, whole = np.random.default_rng(seed), [], []
    for person in range(25):
        state, now, begun = "well", int(rng.integers(2)), None
        for step in range(count := rng.integers(1, 7)):
            # Rows of one instant that come first have nothing to order them by.
            end = now + int(rng.choice([0, 1, 2, 3] if step else [1, 2]))
            target = rng.choice([None, None, None, "well", "ill", "dead"])
            rows.append((person, state, now, end, target, int(rng.integers(3))))
            begun, gap = now if begun is None else begun, end > now and rng.random() < 0.1
            if target or gap or step == count - 1:
                whole.append([person, state, begun, end, target])
                begun = None
            if target == "dead":
                break
            if target and (gap or step == count - 1):
                whole.append([person, target, end, end, None])
            state, now = target or state, end + gap
    return rows, whole


@pytest.mark.parametrize("seed", range(30))
def test_split_rows_are_joined_and_split_again(seed):
    rows, whole = random_rows(seed)
    histories = made(rows, "dose", absorbing="dead")
    assert cells(histories.stays) == whole
    lasting = [[p, a, b, dose] for p, _, a, b, _, dose in rows if b > a]
    assert cells(histories.variables_over_time.query("exit > entry")) == lasting
    table = histories.to_frame()
    assert cells(table.query("exit > entry")[["person", "entry", "exit", "dose"]]) == lasting
    again = gp.Histories(table, STATES, absorbing="dead")
    assert_frame_equal(again.stays, histories.stays)
    assert_frame_equal(again.variables_over_time, histories.variables_over_time)


@pytest.mark.parametrize("kind", [int, float, str, "category", "sparse"])
def test_rows_may_be_in_any_order(kind):
    stays = gp.models.illness_death(recovery=0.5).simulate(400, to=30, seed=1).stays
    # One far time leaves the others too near to be told apart by a rounded key.
    stays.loc[stays["person"] == 399, ["entry", "exit"]] += 1e9
    table = stays.sample(frac=1, random_state=1).assign(number=lambda t: t["person"])
    table["person"] = table["person"] * 10**15 if kind == "sparse" else table["person"].astype(kind)
    histories = gp.Histories(table, STATES)
    found = histories.stays
    found["person"] = histories.baseline["number"].loc[found["person"]].to_numpy()
    assert cells(found.sort_values("person", kind="stable")) == cells(stays)


def test_splitting_does_not_reorder_the_states():
    rows = [(1, "a", 0, 8, None), (1, "a", 8, 9, "z"), (2, "a", 0, 1, "b"), (2, "b", 1, 2, "z")]
    assert gp.Histories(pd.DataFrame(rows[::-1], columns=COLUMNS)).states == ["a", "b", "z"]


def test_the_clock_runs_on_through_a_gap_in_one_state(tmp_path):
    rows = [(1, "well", 0, 1, "ill"), (1, "ill", 1, 2, None), (1, "ill", 4, 7, "dead")]
    histories = made([*rows, (2, "ill", 0, 3, None), (3, "ill", 0, 8, None)])
    histories.save(tmp_path / "a")
    late = histories.observe(gp.study.enter(lambda: 5), seed=1)
    for one, hazard in ((histories, 0.5), (gp.load(tmp_path / "a"), 0.5), (late, 0.5)):
        table = one.cumulative_hazard([5.9, 6], clock="reset")["estimate"]
        assert table.tolist()[-2:] == [0, hazard]
    assert cells(late.stays) == [[1, "ill", 5, 7, "dead", 4], [3, "ill", 5, 8, None, 5]]


def test_changing_columns_are_not_in_the_baseline():
    histories = dosed()
    assert histories.baseline.to_dict("list") == {"sex": ["f", "m"]}
    assert cells(histories.variables_over_time) == [[r[0], *r[2:4], r[5]] for r in DOSED]
    for call in (histories.person_time, histories.sojourn_times, histories.plot):
        with pytest.raises(gp.GemspyError, match="'dose' changes within a person"):
            call(by="dose")
    for plain in (made([r[:5] for r in DOSED[:3]]), gp.models.illness_death().simulate(2, to=1)):
        assert list(plain.variables_over_time) == ["person", "entry", "exit"]
        assert plain.variables_over_time.empty


def test_a_value_that_comes_later_is_not_moved_to_the_start():
    rows = [(1, "well", 0, 1, "ill", None), (1, "ill", 1, 2, None, "IV")]
    with pytest.warns(gp.GemspyWarning, match="'stage' are missing at first.*person 1"):
        histories = made(rows, "stage")
    assert not list(histories.baseline)
    assert cells(histories.variables_over_time[["stage"]]) == [[None], ["IV"]]
    at_once = [(1, "well", 0, 0, "ill", None), (1, "ill", 0, 2, None, "IV")]
    assert made(at_once, "stage").baseline["stage"].tolist() == ["IV"]


def test_cut_stays_keep_their_clock():
    part, values = unwrap(dosed()).parts[0].split()
    assert part.entered().tolist() == [0, 2, 2, 0, 0, 7]
    assert part.target.tolist() == [1, -1, 2, -1, 1, -1]
    assert cells(values) == [[10], [10], [20], [None], [30], [30]]


@pytest.mark.parametrize("layout", ["stays", "survival", "long"])
def test_changing_columns_read_back(layout, tmp_path):
    histories = dosed()
    histories.export(tmp_path / "out.csv", layout)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The columns 'dose' change")
        again = gp.read_histories(tmp_path / "out.csv", states=STATES, absorbing="dead")
    for name in ("stays", "baseline", "variables_over_time"):
        assert cells(getattr(again, name)) == cells(getattr(histories, name))


def test_the_layout_of_changes_has_a_row_for_each_new_value():
    table = dosed().to_frame("changes").query("id == 'A'")
    assert cells(table[["time", "state", "dose"]]) == [
        [0, 1, 10],
        [2, 2, 10],
        [5, 2, 20],
        [9, 3, 20],
    ]


@pytest.mark.parametrize("layout", ["wide", "entry_times"])
def test_a_layout_of_one_row_says_what_it_leaves_out(layout):
    with pytest.warns(gp.GemspyWarning, match="leaves out 'dose'"):
        assert len(dosed().to_frame(layout)) == 2


def test_only_cohorts_that_need_it_are_saved_in_version_2(tmp_path):
    table = pd.DataFrame(DOSED, columns=[*COLUMNS, "dose", "sex"]).assign(
        grade=pd.Categorical(list("baabb"), ["b", "a"], ordered=True),
        ward=["x", "y", None, "x", "x"],
        claim=pd.array([2**60 + 1, None, 3, 4, 5], "Int64"),
        family=pd.array([2**60 + 1] * 3 + [None] * 2, "Int64"),
    )
    for version, source in ((2, table), (1, table[[*COLUMNS, "family"]])):
        histories = gp.Histories(source, absorbing="dead")
        histories.save(tmp_path / "a", overwrite=True)
        assert json.loads((tmp_path / "a/manifest.json").read_text())["format_version"] == version
        assert (tmp_path / "a/variables_over_time").exists() == (version == 2)
        for name in ("stays", "baseline", "variables_over_time"):
            again = getattr(gp.load(tmp_path / "a"), name)
            assert_frame_equal(again, getattr(histories, name), check_exact=True)


def test_format_version_2_opens_whole():
    saved = gp.load(Path(__file__).parents[1] / "formats" / "cohort-2")
    for name in ("stays", "baseline", "variables_over_time"):
        assert cells(getattr(saved, name)) == cells(getattr(dosed(), name))
    assert saved.reading["role"].to_dict() == {"id": "person", "dose": "changing covariate"}


def test_a_study_sees_the_values_within_its_follow_up():
    study, histories = gp.study, dosed()
    seen = histories.observe(study.enter(3), study.censor(6), seed=1)
    assert cells(seen.variables_over_time) == [
        ["A", 3, 5, 10],
        ["A", 5, 6, 20],
        ["B", 3, 5, None],
        ["B", 5, 6, 30],
    ]
    men = histories.observe(study.eligible(lambda bl: bl["sex"] == "m"), study.censor(5), seed=1)
    assert cells(men.variables_over_time) == [["B", 0, 5, None]]


def test_visits_see_the_values_of_their_own_times():
    seen = dosed().observe(gp.study.visits([3, 6, 9]), seed=1)
    assert cells(seen.visits.query("person == 'A'")[["time", "dose"]])[:3] == [
        [0, 10],
        [3, 10],
        [6, 20],
    ]
    periods = [["A", 0, 3, 10], ["A", 3, 6, 10], ["A", 6, 9, 20]]
    assert cells(seen.variables_over_time.query("person == 'A'")) == periods
    assert_frame_equal(gp.Histories(seen.to_frame(), STATES, absorbing="dead").stays, seen.stays)
