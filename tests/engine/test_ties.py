"""Equal times, the order of what is due together, and what can happen: cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, assert_share, survival_model
from scipy import stats

import gemspy as gp

N = 20_000
STATES = ["well", "ill", "dead"]
CLOSED = np.array([[0.9, 0.1, 0], [0, 1, 0], [0, 0, 1]])
OPEN = np.array([[0.9, 0.1, 0], [0, 0.6, 0.4], [0, 0, 1]])
Move = gp.Transition


def count(status):
    return {"n": status["n"] + 1}


def share(cohort, state):
    return cohort[state].notna().mean()


def test_a_timer_draws_anew_after_a_spell_outside_its_sources():
    moves = [Move(1, 2, gp.Fixed(2)), Move(2, 3, gp.Fixed(1)), Move([1, 3], 4, gp.Exponential(0.2))]
    assert_share(
        share(gp.Model(4, moves).simulate(N, to=5, seed=1), "State 4"), 1 - np.exp(-0.8), N
    )


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 12, 1 / 365.25])
def test_delays_meet_a_schedule_in_any_unit(unit):
    moves = [Move(1, 2, gp.Fixed(unit)), Move(2, 3, gp.Fixed(2 * unit))]
    visits = [gp.Event("visit", 3, gp.Every(unit, stop=7 * unit), count, clock="forward")]
    model = gp.Model(3, moves, events=visits, variables={"n": 0})
    assert model.simulate(2, to=7 * unit).variables["n"].tolist() == [5, 5]
    assert model.simulate(2, to=9 * unit, start=[0, 3 * unit]).variables["n"].tolist() == [5, 2]


def test_functions_see_whole_ages_and_cycles():
    def look(t, age):
        return {"years": np.floor(age), "cycles": int(t / 0.1)}

    birthday = gp.Event("birthday", 1, gp.At(70), look, clock="age")
    model = gp.Model(1, events=[birthday], variables={"years": 0.0, "cycles": 0})
    ages = 70 - np.arange(1, 200) / 10
    variables = model.simulate(199, to=30, baseline={"age": ages}, start=0.3).variables
    assert set(variables["years"]) == {70}
    assert variables["cycles"].tolist() == list(range(4, 203))


def test_who_joins_at_the_first_age_of_screening_is_screened():
    model = gp.Model(3, [Move(1, 2, gp.Exponential(0)), Move(2, 3, gp.Exponential(1))])
    plan = gp.Screening(gp.ScreeningTest(0.8), start=55, stop=61, every=1.2, detect={2: 3})
    run = {"to": 30, "baseline": {"age": 55}, "start": np.linspace(0, 7, 300), "seed": 1}
    variables = plan.add_to(model).simulate(300, **run).variables
    assert set(variables["screen_tests"] + variables["confirm_tests"]) == {5}
    with pytest.warns(gp.GemspyWarning, match="from 55 to 61 tested nobody"):
        plan.add_to(model).simulate(9, to=30, baseline={"age": 10})


def test_a_summary_warns_of_the_tested_whom_it_leaves_out():
    moves = [Move(k, k + 1, gp.Exponential(rate)) for k, rate in enumerate([0.03, 0.4, 0.1], 1)]
    plan = gp.Screening(gp.ScreeningTest(0.8), start=0, stop=9, every=3, detect={2: 3})
    screened = plan.apply(gp.Model(4, moves).simulate(2000, seed=1))
    with pytest.warns(gp.GemspyWarning, match="were tested, but are left out.*from_age=40"):
        screened.summary()
    assert screened.summary(from_age=0)["estimate"]["screen_detected_per_1000"] > 30


def test_a_law_that_has_ended_does_not_fire_again_when_it_is_revised():
    events = [
        gp.Event(
            "once", 1, gp.Fixed(1), count, clock="forward", when=lambda status: status["x"] < 9
        ),
        gp.Event("drift", 1, gp.Every(0.7), lambda status: {"x": status["x"] + 1}),
    ]
    model = gp.Model(1, events=events, variables={"n": 0, "x": 0})
    assert model.simulate(1, to=5).variables["n"].tolist() == [1]


def test_a_cure_keeps_its_fixed_time_through_a_change_at_that_time():
    law = gp.Cure(lambda status: 0.3 + 0 * status["n"], gp.Fixed(2))
    timers = [gp.Event("visit", 1, gp.Every(1), count), Move(1, 2, law)]
    cohort = gp.Model(2, timers, variables={"n": 0}).simulate(N, to=5, seed=1)
    assert_share(share(cohort, "State 2"), 0.7, N)


def test_the_solver_keeps_a_fixed_age_sharp_and_refuses_an_instant_loop():
    moves = [Move(1, 3, gp.Fixed(65), clock="age"), Move(1, 2, gp.Weibull(2, 1))]
    solution = gp.Model(3, moves).solve([1], baseline={"age": 64.5})
    assert solution[0, 3] == pytest.approx(np.exp(-0.25), abs=1e-6)
    loop = [Move(1, 2, gp.Fixed(1), clock="forward"), Move(2, 1, gp.Fixed(2), clock="forward")]
    with pytest.raises(gp.GemspyError, match="back to it at once"):
        gp.Model(2, loop).solve([3])


def test_rng_in_a_condition_is_drawn_anew_in_each_spell():
    visit = gp.Event("visit", 2, gp.At(0.5), count, when=lambda rng: rng.random() < 0.3)
    model = gp.Model(
        2, [Move(1, 2, gp.Fixed(1)), Move(2, 1, gp.Fixed(1))], events=[visit], variables={"n": 0}
    )
    visits = np.bincount(model.simulate(N, to=6, seed=1).variables["n"])
    assert_share(visits / N, stats.binom(3, 0.3).pmf(range(4)), N)


@pytest.mark.parametrize(
    ("opened", "exact"),
    [
        (lambda model: model.with_parameters(P=OPEN), np.linalg.matrix_power(OPEN, 4)),
        (
            lambda model: model.intervene(parameters={"P": OPEN}, start=3),
            np.linalg.matrix_power(CLOSED, 3) @ OPEN,
        ),
        (
            lambda model: model.with_uncertainty(
                gp.Draws(
                    pd.DataFrame([CLOSED.ravel(), OPEN.ravel()]).rename(columns="P[{}]".format)
                )
            ),
            np.linalg.matrix_power(OPEN, 4) / 2,
        ),
    ],
)
def test_another_matrix_opens_a_state(opened, exact):
    cohort = opened(gp.discrete_model(STATES, "P", {"P": CLOSED})).simulate(N, to=4, seed=1)
    assert_share(share(cohort, "dead"), exact[0, 2], N)


def whole_matrix(p, bl):
    return [[0.9, 0.1, 0], [0, 1 - p * bl["x"], p * bl["x"]], [0, 0, 1]]


@pytest.mark.parametrize(
    "matrix", [whole_matrix, [["rest", 0.1, 0], ["rest", 0.6, 0.4], ["rest", 0, 1]]]
)
def test_the_dead_of_a_discrete_model_are_known(matrix):
    def prevalence(matrix):
        model = gp.discrete_model(STATES, matrix, {"p": 0.4})
        return model.simulate(500, to=9, seed=1, baseline={"x": 1}).prevalence("ill")

    pd.testing.assert_frame_equal(prevalence(matrix), prevalence(OPEN))


def test_a_function_with_branches_is_asked_for_its_absorbing_states():
    model = gp.discrete_model(STATES, lambda time: OPEN if time > 2 else CLOSED)
    with pytest.warns(gp.GemspyWarning, match=r"absorbing=\['dead'\]") as told:
        model.simulate(200, to=9, seed=1)
    assert len(told) == 1


def test_the_half_cycle_correction_leaves_the_chain_as_it_is():
    def dies(t, time):
        return 0.6 / (1 + t) + 0.02 * time

    def dead(moves_at):
        rows = [["rest", 0.4, 0], [0, "rest", dies], [0, 0, 1]]
        model = gp.discrete_model(STATES, rows, moves_at=moves_at)
        return share(
            model.simulate(N, to=4, seed=1, start=np.tile([0, 0.3, 0.8, 1], N // 4)), "dead"
        )

    assert abs(dead(0.5) - dead(1)) < 4.5 * np.sqrt(0.5 / N)


def pressure():
    return gp.Model(
        STATES,
        [Move([1, 2], 3, gp.Exponential("rate"), hazard_ratio=lambda status: 1 + status["high"])],
        {"rate": 0.1, "p": 0.5},
        variables={"sbp": 160.0, "high": lambda status: status["sbp"] > 140},
        initial_state=lambda rng, p: "ill" if rng.random() < p else "well",
    )


@pytest.mark.parametrize("who", [None, 0.5])
def test_start_zero_is_no_start(who):
    changes = {
        "parameters": {"p": 0.1},
        "force": {"sbp": lambda rng: rng.uniform(110, 130)},
        "who": who,
    }
    one, other = (
        pressure().intervene(**changes, start=s).simulate(N, to=2, seed=1) for s in (None, 0)
    )
    assert_same(one, other)
    reached = who or 1
    assert_share(share(one, "ill"), 0.5 - 0.4 * reached, N)
    assert_share(one.variables["high"].mean(), 1 - reached, N)


def test_interventions_act_by_their_start_and_then_by_their_call():
    def dose(model, value, start):
        return model.intervene(parameters={"mg": value}, force={"set": value}, start=start)

    taken = gp.Event("take", 1, gp.At(7), lambda mg: {"taken": mg}, clock="forward")
    model = gp.Model(
        1, [], {"mg": 0}, events=[taken], variables={"set": 0, "taken": 0}, order="random"
    )
    for chain in ([(1, 5), (2, 5)], [(2, 5), (1, 3)], [(1, 3), (2, 7)], [(2, 5), (1, None)]):
        changed = dose(dose(model, *chain[0]), *chain[1])
        variables = changed.simulate(3, to=9, seed=1, start=[0, 4, 7]).variables
        assert variables[["set", "taken"]].to_numpy().tolist() == [[2, 2]] * 3


def test_uncertainty_does_not_undo_an_intervention():
    treated = survival_model(gp.Exponential("rate"), {"rate": 0.3}).intervene(
        parameters={"rate": 0.1}
    )
    uncertain = treated.with_uncertainty({"rate": stats.gamma(30, scale=0.01)})
    assert_same(uncertain.simulate(200, to=5, seed=1), treated.simulate(200, to=5, seed=1))
    assert treated.parameters["rate"] == 0.1
    assert treated.with_parameters(rate=0.2).with_uncertainty(None).parameters["rate"] == 0.2


def test_an_intervention_that_reaches_nobody_is_pointed_out(small_blocks):
    small_blocks(10)
    model = survival_model(gp.Exponential(0.1))
    late, rare = (
        model.intervene(hazard_ratios={(1, 2): 0.5}, **how)
        for how in ({"start": 60}, {"who": lambda bl: bl["x"]})
    )
    people = {"x": np.arange(50) == 49}
    rare.simulate(50, to=30, seed=1, baseline=people)
    with pytest.warns(gp.GemspyWarning, match="reached nobody.*start=60") as told:
        gp.compare({"rare": rare, "late": late}, 50, to=30, seed=1, baseline=people)
    assert len(told) == 1


def test_groups_are_those_at_joining():
    quits = gp.Event("quit", 1, gp.At(1), lambda: {"smoker": 0, "n": 1})
    variables = {"smoker": lambda rng: rng.binomial(1, 0.5), "n": 0}
    model = gp.Model(2, [Move(1, 2, gp.Exponential(0.2))], events=[quits], variables=variables)
    cohort = model.intervene(hazard_ratios={(1, 2): 1}, start=2, who=0.5, name="drug").simulate(
        N, to=4, seed=1
    )
    for by in ("smoker", "drug"):
        assert_share(cohort.cumulative_incidence([4], by=by)[1][0, 2], 1 - np.exp(-0.8), N // 2)
    with pytest.raises(gp.GemspyError, match="'n' tells people apart only after"):
        cohort.cumulative_incidence([4], by="n")


UNITS = [1, 0.1, 1 / 12, 7 / 365.25]


def dies_at(time):
    return gp.Model(["alive", "dead"], [gp.Transition(1, 2, gp.Fixed(time))])


@pytest.mark.parametrize("unit", UNITS)
def test_who_is_censored_at_the_time_of_a_move_is_at_risk_and_who_enters_then_is_not(unit):
    people = {"dies": np.array([3, 150, 150]) * unit, "age": np.array([500, 501, 400]) * unit}
    cohort = dies_at(lambda bl: bl["dies"]).simulate(3, to=200 * unit, seed=1, baseline=people)
    censored = cohort.observe(gp.study.censor(504 * unit, clock="age"))
    late = cohort.observe(gp.study.enter(403 * unit, clock="age"))
    for seen, share in [(censored, 1 / 3), (late, 1 / 2)]:
        assert seen.transition_probabilities([3 * unit])[0, "dead"] == pytest.approx(share)
        assert seen.cumulative_hazard([3 * unit])["estimate"].item() == pytest.approx(share)


def test_times_in_a_table_tie_though_they_are_no_simple_fractions():
    time = np.pi
    rows = [(1, "a", 0, time * (1 + 1e-14), "d"), (2, "a", 0, time, None), (3, "a", 0, 9, None)]
    seen = gp.Histories(pd.DataFrame(rows, columns=["person", "state", "entry", "exit", "next"]))
    assert seen.transition_probabilities([4])[0, "d"] == pytest.approx(1 / 3)
    assert seen.cumulative_hazard([4])["estimate"].item() == pytest.approx(1 / 3)


def test_a_study_keeps_the_moves_of_a_cycle_in_its_band(tmp_path):
    cohort = gp.discrete_model(2, [["rest", 0.2], [0, 1]]).simulate(500, to=5, seed=1)
    cohort.observe().save(tmp_path / "seen")
    exact = cohort.incidence_rates(2, range(6))["events"].tolist()
    assert exact[0] == (cohort[:, 2] == 1).sum() > 0
    for seen in (cohort.observe(), gp.load(tmp_path / "seen")):
        assert seen.incidence_rates(2, range(6))["events"].tolist() == exact


def test_the_last_period_of_a_breakdown_holds_the_horizon():
    outcomes = dies_at(0.3).simulate(2, to=3 * 0.1, seed=1).outcomes(x=gp.Rewards({}, {(1, 2): 1}))
    assert outcomes.breakdown([0, 0.1, 0.2, 0.3])["estimate"].tolist() == [0, 0, 1]


def test_rounding_leaves_no_person_time_in_an_empty_band():
    cohort = dies_at(0.2).simulate(10, to=20, seed=1, baseline={"age": 50.1})
    rates = cohort.incidence_rates("dead", [40, 50.3, 70], clock="age")
    assert rates["person_time"].tolist() == [pytest.approx(2), 0]
    assert np.isnan(rates["estimate"].iloc[1])


@pytest.mark.parametrize("unit", UNITS)
def test_times_in_the_history_follow_the_rule(unit):
    def wait(history):
        return unit * (int(sum(history) / unit) + 10 * (history[1, 2] > 3 * unit))

    moves = [gp.Transition(1, 2, gp.Fixed(0.3 * unit * 10)), gp.Transition(2, 3, gp.Fixed(wait))]
    assert gp.Model(3, moves).simulate(2, seed=1)[0, 3] == pytest.approx(6 * unit)


def test_start_0_is_no_start_also_when_parameters_change():
    model = gp.Model(2, [gp.Transition(1, 2, gp.Exponential("rate"))], {"rate": 0.1})
    for start in (None, 0):
        changed = model.intervene(parameters={"rate": 0.3}, start=start)
        assert changed.parameters["rate"] == 0.3
        assert changed.with_parameters(rate=0.05).solve([10])[0, 1] == pytest.approx(np.exp(-0.5))


def test_a_fixed_age_does_not_fire_again_when_an_action_sends_somebody_straight_back():
    back = gp.Event("back", "b", gp.Fixed(0.5), lambda: {"state": "a"}, clock="forward")
    model = gp.Model(["a", "b"], [gp.Transition("a", "b", gp.Fixed(40), clock="age"), back])
    cohort = model.simulate(1, to=3, seed=1, baseline={"age": 39})
    assert cohort.stays["state"].tolist() == ["a", "b", "a"]
