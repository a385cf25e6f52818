"""Risk sets, and errors when one person gives many stays."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import stays
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gemspy as gp

STATES = ["well", "sick", "dead"]


def relapsing(seed, n=12):
    """Whole-numbered times, with ties, late entry, censoring and moves to the same state."""
    rng, rows = np.random.default_rng(seed), []
    for person in range(n):
        state, now = STATES[person % 2], 0 if person < n - 3 else int(rng.integers(1, 3))
        for stay in range(5):
            after = rng.choice([*STATES, None], p=[0.4, 0.4, 0.1, 0.1])
            after = "sick" if person < 2 else after
            rows.append((person, state, now, now := now + int(rng.integers(1, 4)), after))
            if (state := after) in ("dead", None) or stay == 4:
                break
    return stays(rows)


def read(table):
    return gp.Histories(table, STATES, absorbing=["dead"])


ESTIMATES = {
    "hazard": lambda seen: seen.cumulative_hazard([5, 2]).loc["sick -> sick"],
    "reset": lambda seen: seen.cumulative_hazard([1, 2], clock="reset").loc["sick -> sick"],
    "occupancy": lambda seen: seen.transition_probabilities([6, 0, 2.5]).to_frame(),
    "incidence": lambda seen: seen.cumulative_incidence([4, 6], start=2).to_frame(),
    "stay": lambda seen: seen.length_of_stay(5.5),
    "later": lambda seen: seen.length_of_stay(5.5, start=1.5),
    "landmark": lambda seen: seen.length_of_stay(6, start=2, given=STATES[:2], markov=False),
    "markov": lambda seen: seen.length_of_stay(6, start=2, given="sick"),
    "rate": lambda seen: seen.incidence_rates(("sick", "sick"), [0, 3, 6]),
}


@pytest.mark.parametrize("name", ESTIMATES)
def test_errors_are_the_derivatives_by_each_persons_weight(name, monkeypatch):
    # Its errors go unread.
    monkeypatch.setattr("gemspy._estimators.aalen_johansen._JACKKNIFE_GROUPS", 2)
    table, estimate, step = relapsing(1, 9), ESTIMATES[name], 1e-6
    result = estimate(read(table))
    nudged = [
        estimate(read(table.assign(design_weight=1 + step * (table["person"] == k))))["estimate"]
        for k in range(9)
    ]
    slopes = (np.array(nudged) - result["estimate"].to_numpy()) / step
    assert_allclose(result["se"], np.sqrt((slopes**2).sum(axis=0)), atol=1e-5)
    assert "clustered by person" in result.attrs["interval"]


def test_errors_match_survfit(reference):
    right = json.loads((reference / "estimation" / "expected.json").read_text())["relapses"]
    seen = gp.Histories(pd.read_csv(reference / "estimation" / "relapses.csv"), STATES[:2])
    for name, row in (
        ("hazard_at_8", seen.cumulative_hazard([8]).loc["well -> sick"].iloc[0]),
        ("time_sick_to_8", seen.length_of_stay(8).loc["sick"]),
    ):
        assert row[["estimate", "se"]].to_dict() == pytest.approx(right[name], rel=1e-6)


def test_copies_of_a_stay_do_not_narrow_the_limits_of_its_length():
    lengths = np.arange(1.0, 41)
    once = read(stays([(k, "well", 0, t, "well") for k, t in enumerate(lengths)]))
    rows = [(k, "well", j * t, j * t + t, "well") for k, t in enumerate(lengths) for j in range(4)]
    plain, clustered = once.sojourn_times(), read(stays(rows)).sojourn_times()
    assert_allclose(clustered, plain)
    assert ["clustered" in t.attrs["interval"] for t in (plain, clustered)] == [False, True]


@pytest.mark.parametrize(
    ("clock", "time"), [("forward", 0), ("forward", 0.1 + 0.2), ("age", 0.1 + 0.2)]
)
@pytest.mark.parametrize("events", [1, 3])
def test_a_person_is_at_risk_once_at_an_instant(clock, time, events):
    rows = [(1, "well", time * (k > 0), time, "well") for k in range(events)]
    seen = read(stays([*rows, (2, "well", 0, 0.3, None)]).assign(age=50))
    table = seen.cumulative_hazard([50.3 if clock == "age" else 0.3], clock=clock)
    assert table["estimate"].item() == pytest.approx(events / 2)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([None, False]))
def test_a_later_start_alone_changes_no_share(seed, markov):
    table = relapsing(seed)
    seen = read(table[table["person"] < 9])
    whole = seen.transition_probabilities([3, 5])
    later = seen.transition_probabilities([3, 5], start=3, markov=markov)
    assert_allclose(later.probabilities, whole.probabilities, atol=1e-12)
    assert_allclose(later.se, whole.se, atol=1e-9)
    assert_allclose(
        seen.length_of_stay(5, start=3, markov=markov)["estimate"],
        seen.length_of_stay(5)["estimate"] - seen.length_of_stay(3)["estimate"],
        atol=1e-12,
    )


def test_incidence_from_a_later_start_by_hand():
    rows = [(1, "well", 0, 1, "dead"), (2, "well", 0, 1.5, None), (3, "well", 0, 3, "sick")]
    rows += [(4, "sick", 0, 1.7, "well"), (4, "well", 1.7, 5, None), (3, "sick", 3, 5, None)]
    seen = read(stays(rows))
    shares = seen.cumulative_incidence([2, 4], start=2).probabilities
    assert_allclose(shares, [[0.75, 0, 0.25], [0.75, 0.375, 0.25]])
    with pytest.raises(gp.GemspyError, match="given= lists an absorbing state"):
        seen.transition_probabilities([4], start=2, given=["well", "dead"])


def test_equal_lengths_are_tied_however_late_the_stays_begin():
    """In calendar years, a day's length depends on the rounding of its two ends."""
    begins, rows = 2000 + np.arange(40) / 365.25, []
    for k, begin in enumerate(begins):
        end = 2000 + (k + 1) / 365.25
        rows += [(k, "well", 1999, begin, "sick"), (k, "sick", begin, end, [None, "dead"][k % 2])]
    table = read(stays(rows)).cumulative_hazard([0.01], clock="reset")
    assert table.loc["sick -> dead", "estimate"].item() == pytest.approx(1 / 2)
