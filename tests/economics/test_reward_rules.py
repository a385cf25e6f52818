"""Counts once a cycle, entries, the time before a state, and discounts in steps."""

import json
import math
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import gemspy as gp
from gemspy import Rewards
from gemspy._model.counting import CycleTiming
from gemspy._storage.manifest import restore_outline

STATES = ["well", "ill", "dead"]
STEPS = gp.Piecewise([1.25, 3], [0.2, 0, 0.05])
OPENING = {"start": [1, 1], "end": [0, 0], "trapezoid": [0.5, 0.5], "simpson": [1 / 3, 2 / 3]}


def worth(t):
    return 1.2 ** -min(t, 1.25) * 1.05 ** -max(t - 3, 0)


def life(ill=2, dead=5, to=8, **options):
    moves = [
        gp.Transition("well", "ill", gp.Fixed(ill)),
        gp.Transition("ill", "dead", gp.Fixed(dead - ill)),
    ]
    return gp.Model(STATES, moves).simulate(2, to=to, seed=1, baseline={"age": 60}, **options)


def chain(cycle=1.0, **options):
    rows = [["rest", 0.4, 0.05], [0.3, "rest", 0.2], [0, 0, 1]]
    return gp.discrete_model(STATES, rows, cycle=cycle, **options)


def values(cohort, rewards, discount=0.0):
    return cohort.outcomes(x=rewards, discount=discount).per_person["x"].to_numpy()


def counted_by_hand(stays, start, weights, reward):
    """Six half-year cycles, one at a time, in exact fractions."""
    path = [(start, "well")]
    path += [(F(t).limit_denominator(1000), s) for t, s in stays if isinstance(s, str)]

    def read(time):
        entered, state = [step for step in path if step[0] <= time][-1]
        return reward(state, float(time - entered), 60 + float(time - start))

    total = 0
    for k in range(math.floor(2 * start), 6):
        began, ends, opening = max(F(k, 2), start), F(k + 1, 2), OPENING[weights][k % 2]
        parts = opening * worth(k / 2) * read(began) + (1 - opening) * worth(ends) * read(ends)
        total += float(ends - began) * parts
    return total


@settings(max_examples=40)
@given(
    st.sampled_from(list(OPENING)),
    st.lists(st.sampled_from([F(0), F(1, 2), F(4, 5), F(11, 4)]), min_size=6, max_size=6),
    st.sampled_from([1, 12, 365.25, 1 / 7]),
    st.sampled_from(["numbers", "clocks", "status"]),
)
def test_counts_agree_with_a_walk_through_the_cycles(weights, starts, unit, kind):
    def reward(state, t, age):
        level = 1 + STATES.index(state)
        return level if kind == "numbers" else level * age + 100 * (t == 0) + t

    def function(state):
        if kind == "status":
            return lambda t, age, status: reward(state, t / unit, age / unit) / unit
        return lambda t, age: reward(state, t / unit, age / unit) / unit

    cohort = chain(unit / 2).simulate(
        6, to=3 * unit, seed=2, start=np.array(starts, float) * unit, baseline={"age": 60 * unit}
    )
    amounts = {s: reward(s, 0, 0) / unit if kind == "numbers" else function(s) for s in STATES}
    # The yearly rates would pass 100% in a unit of seven years.
    rates = np.minimum(np.array([1.2, 1, 1.05]) ** (1 / unit) - 1, 0.99)
    if unit < 1:
        years = Rewards(dict.fromkeys(STATES, 1 / unit), cycle=unit / 2, weights=weights)
        np.testing.assert_allclose(values(cohort, years), 3 - np.array(starts, float))
        return
    outcomes = cohort.outcomes(
        x=Rewards(amounts, cycle=unit / 2, weights=weights),
        discount=gp.Piecewise(np.array([1.25, 3]) * unit, rates),
    )
    exact = [
        counted_by_hand(zip(own.exit / unit, own.next, strict=True), start, weights, reward)
        for (_, own), start in zip(cohort.stays.groupby("person"), starts, strict=True)
    ]
    np.testing.assert_allclose(outcomes.per_person["x"], exact, rtol=1e-9)
    parts = outcomes.breakdown(np.array([0, 1, 1.7, 3]) * unit)["estimate"]
    assert parts.sum() == pytest.approx(np.mean(exact), rel=1e-9)


@pytest.mark.parametrize("moves_at", [1, 0.5])
def test_a_first_cycle_cost_is_paid_once_for_each_entry(moves_at):
    cohort = chain(1 / 12, moves_at=moves_at).simulate(200, to=1, seed=1)
    first = Rewards({"ill": lambda t: 12 * (t == 0)}, cycle=1 / 12)
    entries = cohort.stays.query("next == 'ill'")
    shares = np.where(entries.exit > 11.1 / 12, 1 - moves_at, 1)
    np.testing.assert_allclose(values(cohort, first), np.bincount(entries.person, shares, 200))


@pytest.mark.parametrize(("moves_at", "to"), [(1, 4), (1, 3.6), (0.5, 4), (0.5, 3.7), (0.5, 3.2)])
def test_without_weights_a_constant_is_paid_for_the_time_in_the_state(moves_at, to):
    cohort = chain(moves_at=moves_at).simulate(50, to=to, seed=1)
    stays, exact = cohort.stays.query("state == 'ill'"), np.zeros(50)
    for k in range(4):
        inside = np.clip(stays.exit, k, k + 1) - np.clip(stays.entry, k, k + 1)
        exact += worth(k) * np.bincount(stays.person, inside, 50)
    np.testing.assert_allclose(values(cohort, Rewards({"ill": 1}, cycle=1), STEPS), exact)


def test_weights_count_people_who_move_within_a_cycle():
    cohort = life(1.5, 3.5, to=4)
    for weights, years in [("start", 2), ("trapezoid", 2), ([0, 0, 3, 5, 7], 8)]:
        assert values(cohort, Rewards({"ill": 1}, cycle=1, weights=weights))[0] == years


def test_a_first_cycle_cost_that_a_flow_cannot_pay_is_pointed_out():
    with pytest.warns(gp.GemspyWarning, match="weights"):
        values(life(), Rewards({"ill": lambda t: 5 + 100 * (t == 0)}, cycle=1))


def test_a_breakdown_puts_each_count_in_its_own_cycle():
    rewards = Rewards({"well": 1}, cycle=1, weights="end")
    parts = life(3, 5).outcomes(x=rewards).breakdown([0, 1, 2, 8])
    assert parts["estimate"].tolist() == [1, 1, 0]


def test_counts_without_a_horizon():
    cohort = life(to=np.inf)
    assert values(cohort, Rewards({"ill": 1}, cycle=1, weights="trapezoid"))[0] == 3
    assert values(cohort, Rewards({"dead": lambda t: t == 0}, cycle=1, weights="end"))[0] == 1
    for_ever = Rewards({"dead": 1}, cycle=1, weights="start")
    assert values(cohort, for_ever, 0.1)[0] == pytest.approx(11 * 1.1**-5)
    with pytest.raises(gp.GemspyError, match="infinite"):
        values(cohort, for_ever)


@pytest.mark.parametrize("replayed", [False, True])
def test_entries_and_the_time_before_a_state(replayed):
    two = (lambda status: 2) if replayed else 2
    cohort = life(start=0.5)  # Ill at 2.5, and dead at 5.5.
    entries = Rewards(on_entry={"well": two, "ill": lambda age: age})
    assert values(cohort, entries, STEPS)[0] == pytest.approx(2 * worth(0.5) + 62 * worth(2.5))
    bands = Rewards(before={"dead": [(9, lambda time: time), (1, two)]})
    exact = integrate.quad(
        lambda t: worth(t) * (2 if t > 4.5 else t), 0.5, 5.5, points=[1.25, 3, 4.5]
    )[0]
    outcomes = cohort.outcomes(x=bands, discount=STEPS)
    assert outcomes.per_person["x"][0] == pytest.approx(exact, rel=1e-7)
    sources = outcomes.breakdown().index.get_level_values("source")
    assert list(sources) == ["0 to 1 before dead", "1 to 9 before dead"]


def test_time_before_repeated_entries_counts_once():
    moves = [gp.Transition("a", "b", gp.Fixed(1)), gp.Transition("b", "a", gp.Fixed(1))]
    cohort = gp.Model(["a", "b"], moves).simulate(2, to=5.5, seed=1)
    assert values(cohort, Rewards(before={"b": (3, 1)})).tolist() == [5, 5]
    assert values(cohort, Rewards(before={"b": (0.5, 1)})).tolist() == [1.5, 1.5]


@pytest.mark.parametrize("value", [1, lambda t: 1 + 0 * t])
def test_steps_of_discount_with_and_without_cycles(value):
    cohort = life(0.5, 5)
    exact = integrate.quad(worth, 0.5, 5, points=[1.25, 3])[0]
    assert values(cohort, Rewards({"ill": value}), STEPS)[0] == pytest.approx(exact, rel=1e-7)
    held = 0.5 + sum(map(worth, range(1, 5)))
    assert values(cohort, Rewards({"ill": value}, cycle=1), STEPS)[0] == pytest.approx(held)


def test_saved_and_summarised_cohorts_give_the_same(tmp_path):
    rewards = {
        "cost": Rewards({"ill": 3}, on_entry={2: 5}, cycle=0.5, weights=[1, 0, 2, 1, 1]),
        "qaly": Rewards({"well": 1}, before={"dead": [(0.5, -1), (np.inf, -0.1)]}, cycle=0.5),
    }
    model, options = chain(0.5, rewards=rewards), {"to": 2, "seed": 1}
    first = {"first": Rewards({"ill": lambda t: t == 0}, cycle=0.5)}
    cohort = model.simulate(300, **options)
    cohort.save(tmp_path / "c")
    for given_ in ({}, first):

        def report(cohort, given_=given_):
            return cohort.outcomes(discount=STEPS, **given_).summary

        summary = model.summarize(300, reports={"x": report}, **options)["x"]
        for found in (summary, report(gp.load(tmp_path / "c"))):
            pd.testing.assert_frame_equal(found, report(cohort))


def test_the_cycles_of_a_cohort_that_an_earlier_release_saved(tmp_path):
    cohort = chain(1 / 12, moves_at=0.5).simulate(3, to=1, seed=1)
    cohort.save(tmp_path / "c")
    manifest = json.loads((tmp_path / "c" / "manifest.json").read_text())
    del manifest["chain"]
    assert restore_outline(cohort._inner.outline, manifest).chain == CycleTiming(1 / 12, 0.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": "end"}, "cycle="),
        ({"cycle": 1, "weights": "middle"}, "Unknown weights"),
        ({"cycle": 1, "weights": [1, np.nan]}, "finite"),
        ({"cycle": 1, "weights": [1, 1]}, "8 cycles need 9"),
        ({"cycle": 3, "weights": "end"}, "whole number of cycles"),
        ({"cycle": 8, "weights": "simpson"}, "even"),
        ({"before": {"dead": 3}}, "length, value"),
        ({"before": {"dead": [(1, 2), (1, 3)]}}, "differ"),
        ({"on_entry": {"gone": 1}}, "Unknown state"),
    ],
)
def test_bad_rewards_are_refused(options, words):
    with pytest.raises(gp.GemspyError, match=words):
        values(life(), Rewards({"ill": 1}, **options))


@pytest.mark.parametrize("rates", [[3.5, 3], "rates"])
def test_bad_steps_are_refused(rates):
    with pytest.raises(gp.GemspyError, match="discount"):
        values(life(), Rewards({"ill": 1}), gp.Piecewise([30], rates))
