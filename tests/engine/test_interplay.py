"""Features used together: interventions, cycles, reports, rewards and the solver."""

import numpy as np
import pytest
from helpers import assert_estimates, assert_share, survival_model
from numpy.testing import assert_allclose

import gemspy as gp

CHAIN = gp.Model(
    ["a", "b", "c"],
    [gp.Transition("a", "b", gp.Exponential(0.1)), gp.Transition("b", "c", gp.Exponential(0.1))],
)
CYCLES = gp.discrete_model(["alive", "dead"], [["rest", "p"], [0, 1]], {"p": 0.2})
N = 20_000


@pytest.mark.parametrize(
    "change",
    [
        {"hazard_ratios": {"a -> b": 1}, "start": 5},
        {"add": gp.Event("visit", "a", gp.Every(1), lambda: None)},
    ],
)
def test_an_action_that_moves_nobody_puts_nobody_at_risk(change):
    rates = CHAIN.intervene(**change).simulate(N, to=20, seed=1).incidence_rates("c")
    assert_estimates(rates, 0.1)


def test_an_action_that_moves_people_puts_them_at_risk():
    jump = gp.Event("jump", "a", gp.Exponential(0.1), lambda: {"state": "c"})
    cohort = CHAIN.intervene(add=jump).simulate(N, to=20, seed=1)
    rates = cohort.incidence_rates("c")
    assert_estimates(rates, 0.1)
    assert rates["person_time"].item() == pytest.approx(cohort.person_time().to_numpy().sum())


def test_the_solver_refuses_what_it_would_get_wrong():
    worse = gp.Transition(
        ["a", "b"],
        "c",
        gp.Exponential(0.1),
        hazard_ratio=lambda status: 1 + (status["state"] == "b"),
    )
    again = gp.Transition(["a", "b"], "b", gp.Weibull(2, 2))
    for timers in ([CHAIN.transitions[0], worse], [again, CHAIN.transitions[1]]):
        with pytest.raises(gp.GemspyError, match="cannot be solved"):
            gp.Model(CHAIN.states, timers).solve([3])


def test_an_intervention_starts_after_the_cycle_that_ends_then():
    cohort = CYCLES.intervene(parameters={"p": 0}, start=2).simulate(N, to=4, seed=1)
    assert_share(cohort.transition_probabilities([4]).probabilities["alive"], 0.64, N)


def test_a_cycles_moves_count_in_its_own_band():
    cohort = CYCLES.simulate(N, to=4, seed=1)
    assert_estimates(cohort.incidence_rates("dead", range(5)), 0.2)
    deaths = cohort.outcomes(n=gp.Rewards(on_transition={("alive", "dead"): 1}))
    assert_estimates(deaths.breakdown(range(5)), 0.2 * 0.8 ** np.arange(4))


@pytest.mark.parametrize("start", [0.25, 1])
def test_joining_during_a_cycle_brings_that_share_of_its_risk(start):
    shares = CYCLES.simulate(N, to=2, seed=1, start=start).transition_probabilities([1])
    assert_share(shares.probabilities["dead"], 0.2 * (1 - start), N)


def test_t_in_a_cycle_is_the_time_in_the_state():
    matrix = [[0.5, 0.5, 0], [0, "rest", lambda t: np.where(t < 1, 0.4, 0)], [0, 0, 1]]
    cohort = gp.discrete_model(CHAIN.states, matrix).simulate(N, to=30, seed=1)
    assert_share(cohort.transition_probabilities([30]).probabilities["c"], 0.4, N)


def test_removing_the_last_exit_leaves_people_alive():
    models = [CHAIN.intervene(remove="b -> c", start=start) for start in (None, 0)]
    now, timed = (m.simulate(1000, to=20, seed=1).prevalence("a")["estimate"] for m in models)
    assert_allclose(now, timed)
    assert now.item() < 0.5


def test_rewards_in_short_windows():
    cohort = survival_model(gp.Exponential(0)).simulate(2, to=50, seed=1)
    outcomes = cohort.outcomes(
        monthly=gp.Rewards({"alive": lambda t: np.where(t % 1 < 1 / 12, 12, 0)}),
        once=gp.Rewards({"alive": lambda t: 1000 * (abs(t - 3) < 0.0005)}, resolution=0.001),
    )
    assert_allclose(outcomes.summary["estimate"], [50, 1], rtol=1e-4)


def test_an_endless_reward_that_reads_the_time_is_refused():
    with pytest.raises(gp.GemspyError, match="infinite"):
        CHAIN.simulate(9, seed=1).outcomes(x=gp.Rewards({"c": lambda t: 1 + 0 * t}))


def test_enrolment_cannot_carry_a_cost():
    model = CHAIN.intervene(hazard_ratios={"a -> b": 0.5}, start=4, who=0.5, name="jab")
    with pytest.raises(gp.GemspyError, match="add="):
        model.simulate(9, to=9, seed=1).outcomes(cost=gp.Rewards(on_event={"jab": 50}))


def test_draws_pair_whatever_else_is_uncertain():
    model = survival_model(gp.Exponential("r"), {"r": 0.1, "hr": 1})
    one, other = (
        model.with_uncertainty(gp.MultivariateNormal(names, 0.1 * np.eye(len(names)), scale="log"))
        .simulate(50, seed=1)
        .draws["r"]
        for names in (["r"], ["hr", "r"])
    )
    assert_allclose(one, other)


def test_first_values_follow_what_is_forced_at_the_start():
    variables = {"bmi": 30.0, "sbp": lambda status, mu: mu + status["bmi"]}
    model = gp.Model(CHAIN.states, CHAIN.transitions, {"mu": 100}, variables=variables)

    def sbp(**change):
        return set(model.intervene(**change).simulate(50, to=9, seed=1).variables["sbp"])

    assert sbp(force={"bmi": 20}) == sbp(force={"bmi": lambda: 20}) == {120}
    assert sbp(parameters={"mu": 90}, start=5) == {130}
    assert sbp(parameters={"mu": 90}, who=0.5) == {120, 130}
