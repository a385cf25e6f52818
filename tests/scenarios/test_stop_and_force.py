"""Interventions that end, forced covariates, and where each scenario starts."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_share

import gemspy as gp

N = 20_000
SMOKERS = {"smoker": 1}


def smoking(**options):
    death = gp.Transition(
        "alive", "dead", gp.Exponential(0.1), hazard_ratio=lambda bl: 3.0 ** bl["smoker"]
    )
    return gp.Model(["alive", "dead"], [death], **options)


def alive(cohort, time=6):
    return cohort.transition_probabilities([time]).probabilities["alive"]


def total(cohort, rewards):
    return cohort.outcomes(x=rewards).per_person["x"].tolist()


@pytest.mark.parametrize("variables", [None, {"smoker": lambda bl: bl["smoker"]}])
@pytest.mark.parametrize(
    ("options", "years"),
    [({}, 6), ({"start": 2}, 4), ({"stop": 2}, 2), ({"start": 1, "stop": 4}, 3)],
)
def test_a_forced_covariate_reaches_hazards_cells_and_fits(variables, options, years):
    cells = [["rest", gp.Exponential(lambda bl: 0.1 * 3.0 ** bl["smoker"])], [0, 1]]
    models = [smoking(), gp.discrete_model(["alive", "dead"], cells)]
    data = models[0].simulate(200, to=9, seed=1, baseline={"smoker": np.arange(200) % 2})
    fitted = gp.fit(data, "exponential", formula="smoker").model.with_uncertainty(None)
    rates = [-np.log(alive_at_1(fitted, smoker)) for smoker in (0, 1)]
    for model, (low, high) in zip([*models, fitted], [(0.1, 0.3)] * 2 + [rates], strict=True):
        timers = [*model.transitions, *model.events]
        own = gp.Model(model.states, timers, model.parameters, variables=variables)
        cohort = own.intervene(force={"smoker": 0}, **options).simulate(
            N, to=6, seed=1, baseline=SMOKERS
        )
        assert_share(alive(cohort), np.exp(-low * years - high * (6 - years)), N)
        assert (cohort.baseline["smoker"] == 1).all()


def alive_at_1(model, smoker):
    return model.solve([1], baseline={"smoker": smoker}).probabilities["alive"].iloc[0]


def test_groups_go_by_peoples_own_values():
    quit_ = smoking().intervene(force={"smoker": 0}, who=lambda bl: 0.5 * bl["smoker"], name="quit")
    cohort = quit_.simulate(N, to=6, seed=1, baseline={"smoker": np.arange(N) % 2})
    curves = cohort.transition_probabilities([6], by="smoker")
    assert_share(curves[1].probabilities["alive"], np.exp([-0.6, -1.8]).mean(), N / 2)
    curves = cohort.transition_probabilities([6], by="quit")
    assert_share(curves[True].probabilities["alive"], np.exp(-0.6), N / 4)


@pytest.mark.parametrize(("options", "years"), [({}, 0), ({"start": 1, "stop": 4}, 3)])
def test_a_forced_covariate_reaches_rewards(options, years, tmp_path):
    model = gp.Model(["a", "b"], [gp.Transition("a", "b", gp.Fixed(6))], baseline={"smoker": True})
    model = model.intervene(force={"smoker": 0}, **options)
    cohort, cost = model.simulate(2, to=9, seed=1), gp.Rewards({"a": lambda bl: bl["smoker"]})
    cohort.save(tmp_path / "c")
    assert total(cohort, cost) == total(gp.load(tmp_path / "c", model=model), cost) == [years] * 2
    with pytest.raises(gp.GemspyError, match="forced covariate"):
        total(gp.load(tmp_path / "c"), cost)


def test_forced_text_keeps_its_order_and_fills_gaps():
    stage = pd.Categorical(["severe", None, "mild"], ["none", "mild", "severe"], ordered=True)
    delay = gp.Fixed(lambda bl: 2 if bl["stage"] > "none" else 1)
    model = gp.Model(["a", "b"], [gp.Transition("a", "b", delay)])
    for who in (None, 1.0):
        changed = model.intervene(force={"Stage": "mild"}, who=who)
        cohort = changed.simulate(3, seed=1, baseline=pd.DataFrame({"stage": stage}))
        assert cohort.time_to_state["b"].tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"force": {"smokes": 0}}, "Did you mean 'smoker'"),
        ({"force": {"smoker": "no"}}, "Code them alike"),
        ({"force": {"smoker": np.nan}}, "NaN"),
        ({"force": {"age": 40}, "start": 1}, "age at joining"),
        ({"force": {"smoker": 0}, "start": 2, "stop": 2}, "stop must be"),
    ],
)
def test_bad_interventions_are_refused(options, words):
    with pytest.raises(gp.GemspyError, match=words):
        smoking().intervene(**options).simulate(9, to=5, seed=1, baseline=SMOKERS)


@pytest.mark.parametrize("state", ["on", "cured"])
@pytest.mark.parametrize("weights", [None, "start", "end", "trapezoid"])
def test_treatment_is_paid_for_the_cycles_in_which_it_holds(state, weights):
    model = gp.discrete_model(["on", "cured"], [["rest", "p"], [0, 1]], {"p": 0, "price": 0})
    if state == "cured":
        model = model.intervene(add=gp.Transition("on", "cured", gp.Fixed(1.5)))
    drug = model.intervene(parameters={"price": 10}, start=1, stop=4, name="drug")
    cohort = drug.intervene(parameters={"p": 1e-12}).simulate(2, to=6, seed=1)
    assert not cohort.variables["drug"].any()
    for value in ("price", lambda status, t: 10 * status["drug"]):
        cost = gp.Rewards({"on": value, "cured": value}, cycle=1, weights=weights)
        assert total(cohort, cost) == [30, 30]
    years = gp.Rewards({"on": "drug", "cured": "drug"}, cycle=1, weights=weights)
    assert total(cohort, years) == [3, 3]


def test_shares_keep_scenarios_paired():
    model = gp.Model(["a", "b", "c"], [gp.Transition(["a", "b"], "c", gp.Exponential(1))])
    first = {"usual": gp.Shares({"b": 0.4, "a": 0.6}), "early": gp.Shares({1: 0.7, 2: 0.3})}
    models, options = dict.fromkeys(first, model), {"to": 1, "seed": 1, "initial_state": first}
    both = gp.compare(models, N, **options)
    usual, early = (both[name].time_to_state["a"].notna() for name in first)
    assert_share([usual.mean(), early.mean()], [0.6, 0.7], N)
    assert (early >= usual).all()
    summary = gp.summarize_comparison(models, N, times=[0], **options).transition_probabilities
    assert summary["early"].probabilities["a"].iloc[0] == early.mean()


@pytest.mark.parametrize(
    ("first", "words"),
    [
        (lambda: {"a": 1}, "nothing for the scenario 'b'"),
        (lambda: {"alive": 0.5, "dead": 0.5}, "gp.Shares"),
        (lambda: gp.Shares({"alive": 0.9}), "sum to 0.9"),
        (lambda: gp.Shares({"alive": 1.5, "dead": -0.5}), "share of 'dead'"),
        (lambda: gp.Shares({"alive": 0.5, 1: 0.5}), "twice"),
    ],
)
def test_bad_first_states_are_refused(first, words):
    with pytest.raises(gp.GemspyError, match=words):
        gp.compare(dict.fromkeys("ab", smoking()), 5, baseline=SMOKERS, initial_state=first())
