"""Intervals that depend on the person."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gemspy as gp

BLIND = gp.ScreeningTest(0.0)
STOOL = gp.ScreeningTest({"lesion": 0.4, "cancer": 0.9}, 0.84)
SCOPE = gp.ScreeningTest({"lesion": 0.75, "cancer": 0.99})


def healthy(**options):
    """Nobody falls ill or dies before 200."""
    moves = [("well", "hidden", 200), ("hidden", "found", 1), ("found", "dead", 1)]
    transitions = [gp.Transition(a, b, gp.Fixed(time)) for a, b, time in moves]
    return gp.Model(["well", "hidden", "found", "dead"], transitions, **options)


def ages_tested(every, people, model=None, test=BLIND, **options):
    strategy = gp.Screening(
        test, start=50, stop=61, every=every, detect={"hidden": "found"}, **options
    )
    people = pd.DataFrame(people)
    cohort = strategy.add_to(model or healthy()).simulate(
        len(people), to=70, seed=1, baseline=people
    )
    traces = [cohort.trace(person).query("event == 'screening test'") for person in people.index]
    ages = [
        (trace["time"] + age).tolist() for trace, age in zip(traces, people["age"], strict=True)
    ]
    counts = cohort.variables["confirm_tests"]
    assert counts.tolist() == list(map(len, ages))
    return ages


def test_by_risk_group_with_late_joiners():
    people = {"age": [40, 40, 53, 53, 40, 51], "risk": ["high", "low", "high", "low", "no", "no"]}
    ages = ages_tested(lambda bl: {"high": 2, "low": 5, "no": np.inf}[bl["risk"]], people)
    assert ages == [[50, 52, 54, 56, 58, 60], [50, 55, 60], [54, 56, 58, 60], [55, 60], [50], []]


def test_by_age():
    ages = ages_tested(lambda age: 1 if age < 52 else 4, {"age": [40, 51, 53]})
    assert ages == [[50, 51, 52, 56, 60], [51, 52, 56, 60], [56, 60]]


def test_a_changed_variable_counts_from_the_next_test():
    onset = gp.Event("onset", "well", gp.At(13), lambda: {"diabetic": True}, clock="forward")
    model = healthy(events=[onset], variables={"diabetic": False})
    ages = ages_tested(lambda status: 2 if status["diabetic"] else 5, {"age": [40]}, model)
    assert ages == [[50, 55, 57, 59]]


def test_it_sees_the_result_of_the_test_just_done():
    always_alarms = gp.ScreeningTest(0.0, specificity=0.0)
    ages = ages_tested(
        lambda status: 1 + status["false_positives"], {"age": [40]}, test=always_alarms
    )
    assert ages == [[50, 52, 55, 59]]


def test_missed_invitations_are_repeated_at_the_own_interval():
    people = {"age": [40, 40], "every": [2, 3]}
    ages = ages_tested(lambda bl: bl["every"], people, attendance=lambda age: age > 55)
    assert ages == [[56, 58, 60], [56, 59]]


def test_a_parameter():
    assert ages_tested("gap", {"age": [40]}, healthy(parameters={"gap": 4})) == [[50, 54, 58]]


@pytest.mark.parametrize("reads_status", [False, True])
@pytest.mark.parametrize("confirm", [SCOPE, None])
def test_each_group_lives_as_under_its_own_fixed_interval(confirm, reads_status):
    model, n = gp.models.cancer(), 4000
    people = pd.DataFrame({"age": 0, "sex": "female", "high": np.arange(n) % 2 == 0})

    def by_baseline(bl):
        return 1.5 if bl["high"] else 4

    every = (lambda bl, status: by_baseline(bl)) if reads_status else by_baseline
    strategy = gp.Screening(
        STOOL, confirm, start=50, stop=75, every=every, attendance=0.7, surveillance={2: 3}
    )
    mixed = strategy.add_to(model).simulate(n, seed=3, baseline=people)
    for high, interval in [(True, 1.5), (False, 4)]:
        fixed = replace(strategy, every=interval).add_to(model).simulate(n, seed=3, baseline=people)
        for table in ("time_to_state", "variables"):
            one, other = (getattr(c, table)[people["high"] == high] for c in (mixed, fixed))
            pd.testing.assert_frame_equal(one, other)


@pytest.mark.parametrize("value", [0, -1, np.nan])
def test_a_bad_interval_is_named(value):
    with pytest.raises(gp.GemspyError, match="every of .* must be a positive length of time"):
        ages_tested(lambda bl: value * bl["age"], {"age": [40]})


def test_an_unknown_name_is_refused():
    with pytest.raises(gp.GemspyError, match="Unknown parameter 'risk'"):
        ages_tested(lambda risk: 2, {"age": [40]})
