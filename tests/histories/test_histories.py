import numpy as np
import pandas as pd
import pytest
from four_people import ROWS, STATES, histories
from hypothesis import given
from hypothesis import strategies as st

import gemspy as gp


@given(st.permutations(ROWS))
def test_curves_worked_by_hand_in_any_order_of_rows(rows):
    h = histories(rows)
    counts = 4 * h.transition_probabilities([0, 1, 2, 3, 4, 5, 10]).probabilities.to_numpy()
    assert counts.tolist() == [
        [3, 1, 0],
        [2, 2, 0],
        [1, 2, 1],
        [2, 1, 1],
        [1, 2, 1],
        [1, 1, 2],
        [1, 1, 2],
    ]
    ever = 4 * h.cumulative_incidence([4.5, 0, 4.5]).probabilities.to_numpy()
    assert ever.tolist() == [[3, 3, 1], [3, 1, 0], [3, 3, 1]]
    assert (4 * h.length_of_stay()["estimate"]).tolist() == [14, 13, 13]
    assert (4 * h.length_of_stay(3)["estimate"]).tolist() == [6, 5, 1]
    np.testing.assert_equal(h.time_to_state.loc["C"].tolist(), [0, 1, np.nan])


def test_errors_worked_by_hand():
    curves = histories().transition_probabilities([2])
    assert curves.se["ill"][2] == 0.25
    assert [curves.lower["ill"][2], curves.upper["ill"][2]] == pytest.approx(
        [0.150039, 0.849961], abs=1e-6
    )
    assert histories().length_of_stay()["se"]["well"] == pytest.approx(
        np.std([2, 10, 2, 0], ddof=1) / 2
    )
    assert list(curves.to_frame()) == ["time", "state", "estimate", "se", "lower", "upper"]
    assert curves.to_frame().loc[1].tolist()[:3] == [2, "ill", 0.5]
    assert "sampling error" in curves.interval
    assert curves.head().equals(curves.tail())


def test_summary():
    table = histories().summary()
    assert table.iloc[:, :3].to_numpy().tolist() == [[3, 3, 1], [1, 3, 1], [0, 2, 2]]
    assert table["mean_entry"].tolist() == [0, 1, 3.5]


@pytest.mark.parametrize(
    "times", [np.arange(0, 4.1, 0.1), np.linspace(0, 3, 31), [0.1, 0.3, 0.7, 3]]
)
def test_a_move_at_exactly_a_time_counts_despite_rounding(times):
    moves = [
        gp.Transition(k + 1, k + 2, gp.Fixed(wait)) for k, wait in enumerate([0.1, 0.2, 0.4, 2.3])
    ]
    cohort = gp.Model(5, moves).simulate(1, to=round(max(times), 9))
    state = cohort.transition_probabilities(times).probabilities.to_numpy().argmax(axis=1)
    np.testing.assert_array_equal(
        state, np.searchsorted([0.1, 0.3, 0.7, 3], np.round(times, 9), "right")
    )


def test_even_and_uneven_grids_agree():
    cohort = gp.models.illness_death().simulate(5000, to=30, seed=1)
    even = np.linspace(2, 30, 57)
    uneven = cohort.transition_probabilities([*even, 0.1]).probabilities.iloc[:-1]
    pd.testing.assert_frame_equal(cohort.transition_probabilities(even).probabilities, uneven)


def test_a_cohort_is_its_stays():
    people = pd.DataFrame({"x": np.arange(300)})
    cohort = gp.models.illness_death(recovery=0.3).simulate(
        300, to=9, seed=1, baseline=people, elapsed=people["x"] / 99
    )
    again = gp.Histories(cohort.stays.sample(frac=1, random_state=1), baseline=people)
    pd.testing.assert_frame_equal(again.stays, cohort.stays, check_categorical=False)
    pd.testing.assert_frame_equal(
        again.cumulative_incidence([4, 9]).se, cohort.cumulative_incidence([4, 9]).se
    )
    assert again.baseline["x"].tolist() == list(range(300))


def test_baseline_is_matched_by_person():
    for baseline in (
        pd.DataFrame({"x": [4, 3, 2, 1]}, index=list("DCBA")),
        {"person": list("DCBA"), "x": [4, 3, 2, 1]},
        {"x": [1, 2, 3, 4]},
    ):
        assert histories(baseline=baseline).baseline["x"].to_dict() == {
            "A": 1,
            "B": 2,
            "C": 3,
            "D": 4,
        }
    with pytest.raises(gp.GemspyError, match="which row of baseline"):
        histories([(2, "well", 0, 1, None), (1, "well", 0, 1, None)], baseline={"x": [1, 2]})


def test_states_may_be_inferred_numbered_or_coded():
    assert histories(states=None).states == STATES
    assert histories([(1, 1, 0, 2, 3)], STATES).stays["next"].tolist() == ["dead"]
    assert histories([(1, 0, 0, 2, 9)], {0: "well", 9: "dead"}).stays["next"].tolist() == ["dead"]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("E", "well", 3, 2, None), r"exit is before the entry: person 'E' \(row 8\)"),
        (("B", "well", 9, 12, None), r"overlaps .* 'B' \(row 8\)"),
        (("A", "dead", 5, 6, "well"), r"leaves 'dead'.* 'A' \(row 8\)"),
        (("A", "ill", 6, 7, None), "follows arrival in an absorbing state"),
        (("B", "ill", 10, 12, None), "not in the state in which the one before ended"),
        (("E", "wel", 0, 1, None), "Did you mean 'well'"),
        (("E", "well", 0, None, None), "exit is missing"),
        (("E", "well", "x", 1, None), "entry is not a number"),
    ],
)
def test_impossible_histories(row, words):
    with pytest.raises(gp.GemspyError, match=words):
        histories([*ROWS, row])


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([11], "horizon to=10"),
        ([-1], "not negative"),
        ([np.nan], "finite"),
        ([], "non-empty"),
        ("5", "numeric"),
    ],
)
def test_bad_times(times, words):
    with pytest.raises(gp.GemspyError, match=words):
        histories().transition_probabilities(times)


def test_landmarking_by_hand():
    h = histories()
    assert h.transition_probabilities(
        [2, 3, 5], start=2, given="ill"
    ).probabilities.to_numpy().tolist() == [[0, 1, 0], [0.5, 0.5, 0], [0, 0.5, 0.5]]
    assert h.cumulative_incidence([5], start=2, given="ill").probabilities.loc[5].tolist() == [
        0.5,
        1,
        0.5,
    ]
    assert h.length_of_stay(start=2, given="ill")["estimate"].tolist() == [0.5, 5, 2.5]
    assert h.transition_probabilities([10], start=10, given=["well", "ill"]).probabilities.loc[
        10
    ].tolist() == [0.5, 0.5, 0]
    with pytest.raises(gp.GemspyError, match="Nobody is in 'dead' at time 1"):
        h.transition_probabilities([2], start=1, given="dead")
    with pytest.raises(gp.GemspyError, match="before start=3"):
        h.transition_probabilities([2], start=3)


def test_by_equals_each_group_alone(small_blocks):
    small_blocks(300)
    group = pd.Categorical(np.repeat(["young", "old"], [400, 600]), ["young", "old"])
    cohort = gp.models.illness_death(recovery=0.3).simulate(
        1000, to=9, seed=1, baseline={"group": group}
    )
    old = gp.Histories(cohort.stays.query("person >= 400"), cohort.states)
    for method in ("transition_probabilities", "cumulative_incidence"):
        curves = getattr(cohort, method)([3, 9], by="group")
        assert list(curves) == ["young", "old"]
        pd.testing.assert_frame_equal(
            curves["old"].to_frame(), getattr(old, method)([3, 9]).to_frame()
        )
    for method in ("length_of_stay", "sojourn_times", "paths"):
        pd.testing.assert_frame_equal(
            getattr(cohort, method)(by="group").loc["old"],
            getattr(old, method)(),
            check_names=False,
        )
    assert curves.to_frame()["group"].tolist() == ["young"] * 6 + ["old"] * 6
    assert [len(ax.lines) for ax in curves.plot(ci=True)] == [2, 2, 2]
    assert cohort.plot([0, 999], by="group").get_yticklabels()[1].get_text() == "999 (old)"
    with pytest.raises(gp.GemspyError, match="Did you mean 'group'"):
        cohort.length_of_stay(by="grop")


def test_sojourn_quantiles_allow_for_unfinished_stays():
    cohort = gp.models.illness_death().simulate(50_000, to=8, seed=1, elapsed=np.arange(50_000) % 2)
    table = cohort.sojourn_times([0.25, 0.5, 0.99]).loc["ill"]
    exact = 4 * (-np.log([0.75, 0.5])) ** 1.25
    assert np.all(abs(table["estimate"].iloc[:2] - exact) < 4.5 * table["se"].iloc[:2])
    assert table["estimate"].iloc[2] == np.inf
    assert histories().sojourn_times(0.5)["estimate"].tolist() == [1, 2]


def test_paths():
    table = histories([*ROWS, ("E", "well", 0, 10, None)]).paths(2)
    assert table["people"].to_dict() == {"well": 2, "well -> ill -> well -> ill": 1}
    assert table["estimate"].tolist() == [0.4, 0.2]


@pytest.mark.parametrize("unit", ["", " ", 5])
def test_a_unit_must_be_a_word(unit):
    stays = pd.DataFrame({"person": [1], "state": "a", "entry": 0, "exit": 2, "next": "b"})
    assert gp.Histories(stays, unit="months").unit == "months"
    with pytest.raises(gp.GemspyError, match="unit must be a word"):
        gp.Histories(stays, unit=unit)
