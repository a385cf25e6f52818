"""A number means one state from a table to its fitted model, or is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gemspy as gp


def two_visits(first, second, gap=1):
    n = len(first)
    return pd.DataFrame(
        {"id": np.tile(np.arange(n), 2), "time": np.repeat([0, gap], n), "state": [*first, *second]}
    )


COUNTS = [70, 18, 12, 30, 20]
VISITS = two_visits(np.repeat([1, 1, 1, 3, 3], COUNTS), np.repeat([1, 3, 4, 3, 4], COUNTS))


@pytest.mark.parametrize("names", [None, {1: "well", 3: "ill", 4: "dead"}])
def test_a_code_that_is_the_place_of_another_state_is_refused(names):
    fitted = gp.fit_panel(VISITS, [(1, 3), (1, 4), (3, 4)], states=names)
    model = pickle.loads(pickle.dumps(fitted.model)).with_uncertainty(None)
    _, ill, dead = model.states
    with pytest.raises(gp.GemspyError, match=f"3 in initial_state could .*{ill}.*{dead}"):
        model.solve([1], initial_state=3)
    with pytest.raises(gp.GemspyError, match="could name two states"):
        model.simulate(20, to=5, seed=1).transition_probabilities([2], start=1, given=3)
    # No state has the place 4, so that number can only be the code.
    assert model.solve([1], initial_state=4).probabilities[dead][1] == 1
    assert model.solve([1], initial_state=ill).probabilities[ill][1] == pytest.approx(0.6, abs=1e-4)
    assert len(fitted.synthesize(30, seed=1).baseline) == 30


def test_codes_from_0_travel_from_a_table_of_stays_into_its_fit():
    stays = gp.models.illness_death().simulate(200, to=10, seed=1).stays
    code = {"well": 0, "ill": 1, "dead": 2}
    table = stays[["person", "entry", "exit"]].assign(
        state=stays["state"].astype(object).map(code), next=stays["next"].astype(object).map(code)
    )
    histories = gp.read_histories(table, states={0: "well", 1: "ill", 2: "dead"})
    with pytest.raises(gp.GemspyError, match="could name two states"):
        gp.fit(histories, {(1, 2): "exponential"})
    fitted = gp.fit(histories)
    with pytest.raises(gp.GemspyError, match="could name two states"):
        fitted.model.simulate(5, initial_state=1)
    assert fitted.synthesize(seed=1).states == histories.states


def test_a_model_whose_states_are_named_by_other_numbers_works_by_name():
    moves = [gp.Transition("0", "1", gp.Exponential(1)), gp.Transition("1", "2", gp.Fixed(9))]
    model = gp.Model(["0", "1", "2"], moves).intervene(hazard_ratios={("0", "1"): 2}, start=1)
    assert (model.simulate(5, seed=1).time_to_state["0"] == 0).all()
    chain = gp.discrete_model(["0", "1"], [[0.5, 0.5], [0, 1]])
    assert chain.solve([2]).probabilities["0"][2] == pytest.approx(0.25)
    with pytest.raises(gp.GemspyError, match="could name two states"):
        gp.Model(["0", "1", "2"], [gp.Transition(1, 2, gp.Exponential(1))])


def test_a_number_in_a_group_is_refused_if_the_scenarios_list_their_states_differently():
    death = gp.Transition("alive", "dead", gp.Exponential(1))
    models = {
        "a": gp.Model(["alive", "dead"], [death]),
        "b": gp.Model(["dead", "alive"], [death], initial_state="alive"),
    }
    with pytest.raises(gp.GemspyError, match="could name two"):
        gp.solve_comparison(models, to=1).transition_probabilities([1], states={"first": [1]})


@pytest.mark.parametrize("censored", [{99: [1, 2]}, {98: [3], "99": ["State 1", "State 2"]}])
def test_a_code_of_censoring_may_stand_for_some_of_the_states(censored):
    # The model is saturated: 100 of 170 are in state 1 or 2, and 30 of the 50 known are in 1.
    visits = two_visits([1] * 170, np.repeat([1, 2, 99, 3, 4], [30, 20, 50, 40, 30]), gap=2)
    fitted = gp.fit_panel(visits, [(1, 2), (2, 3), (3, 4)], censored=censored)
    assert fitted.rates.iloc[0, 1] == pytest.approx(-np.log(100 / 170 * 30 / 50) / 2, rel=1e-4)
    with pytest.raises(gp.GemspyError, match="7 in censored"):
        gp.fit_panel(visits, [(1, 2), (2, 3), (3, 4)], censored={99: [1, 7]})
