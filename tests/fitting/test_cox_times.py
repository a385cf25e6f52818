"""The moves of a Cox model fall exactly on the observed times, and their ties keep an order."""

import numpy as np
import pandas as pd
import pytest

import gemspy as gp
from gemspy._laws.steps import Steps

pytestmark = pytest.mark.filterwarnings("ignore:People are followed beyond")


def steps(times, jumps):
    return Steps(np.array(times, float), np.array(jumps, float), (0.0, 100.0))


def assert_share(happened, expected):
    assert abs(happened.mean() - expected) <= 4 * np.sqrt(expected * (1 - expected) / len(happened))


def patients(per_year):
    """Illness and death, with times rounded up to a whole number of units."""
    cohort = gp.models.illness_death().simulate(400, to=15, seed=1)
    stays = cohort.stays[["person", "state", "entry", "exit", "next"]].copy()
    stays[["entry", "exit"]] = np.ceil(stays[["entry", "exit"]] * per_year)
    baseline = pd.DataFrame({"x": np.arange(400) % 2})
    return stays, gp.Histories(stays, ["well", "ill", "dead"], baseline)


def moves_with_readings(stays, clock):
    moves = stays[stays["next"].notna()]
    readings = moves["exit"] - moves["entry"] * (clock == "reset")
    return set(zip(moves["state"], moves["next"], readings, strict=True))


@pytest.mark.parametrize("per_year", [1, 365])
@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_every_simulated_move_is_at_a_time_at_which_it_was_observed(clock, per_year):
    """With whole years, many stays have no length."""
    stays, histories = patients(per_year)
    model = gp.fit(histories, "cox", clock, formula="x").model
    cohort = model.simulate(5000, to=15 * per_year, seed=1, baseline={"x": 1})
    simulated = moves_with_readings(cohort.stays, clock)
    assert len(simulated) > 30
    assert simulated <= moves_with_readings(stays, clock)


@pytest.mark.parametrize(
    "options", [{}, {"hazard_ratio": 2}, {"hazard_ratio": lambda t: 1 + t}, {"clock": "age"}]
)
def test_times_that_are_no_round_numbers_are_exact_too(options):
    times = [0.1 + 0.2, np.e, np.pi]
    model = gp.Model(2, [gp.Transition(1, 2, gp.Cure(0.2, steps(times, [0.3] * 3)), **options)])
    stays = model.simulate(200, to=4, seed=1, baseline={"age": 0}).stays
    assert set(stays["exit"]) == {*times, 4}


def test_quantiles_and_dropout_are_at_the_jumps():
    law = gp.Cure(0, steps([3, 945], [0.5, 0.5]))
    assert law.quantile([0.1, 0.5, 0.9]).tolist() == [3, 945, np.inf]
    cohort = gp.Model(2, [gp.Transition(1, 2, gp.Fixed(2000))]).simulate(100, to=1000, seed=1)
    assert set(cohort.observe(gp.study.dropout(law), seed=1).stays["exit"]) == {3, 945, 1000}


def test_tied_causes_share_people_by_their_jumps_and_come_before_a_fixed_time():
    moves = [
        gp.Transition(1, 4, gp.Fixed(5)),
        gp.Transition(1, 2, steps([5], [0.1])),
        gp.Transition(1, 3, steps([5], [0.3])),
    ]
    model = gp.Model(4, moves)
    stays = model.simulate(400_000, to=5, seed=1).stays
    solved = model.solve([5]).probabilities.iloc[0]
    assert (stays["exit"] == 5).all()
    expected = [-np.expm1(-0.4) / 4, -np.expm1(-0.4) * 3 / 4, np.exp(-0.4)]
    for state, share in zip(["State 2", "State 3", "State 4"], expected, strict=True):
        assert_share(stays["next"] == state, share)
        assert solved[state] == pytest.approx(share, abs=1e-6)


@pytest.mark.parametrize("first", [0, 2])
def test_whoever_arrives_at_a_jump_waits_for_the_next(first):
    law = steps([first, 7], [0.7, 0.4])
    model = gp.Model(3, [gp.Transition(k, k + 1, law, clock="forward") for k in (1, 2)])
    stays = model.simulate(20_000, to=8, seed=1).stays
    second = stays[(stays["state"] == "State 2") & (stays["entry"] == first)]
    assert set(second["exit"]) == {7, 8}
    assert_share(second["exit"] == 7, -np.expm1(-0.4))


def test_a_change_at_the_time_of_a_jump_acts_only_on_later_jumps():
    law = steps([2, 7], [0.7, 0.4])
    model = gp.Model(
        2,
        [gp.Transition(1, 2, law, hazard_ratio=lambda treated: 1 - treated / 2)],
        events=[gp.Event("treat", 1, steps([2], [3]), lambda: {"treated": 1}, clock="forward")],
        variables={"treated": 0},
    )
    exits = model.simulate(50_000, to=8, seed=1).stays["exit"]
    assert_share(exits == 2, -np.expm1(-0.7))
    later = -np.expm1(-0.2) * -np.expm1(-3) - np.expm1(-0.4) * np.exp(-3)
    assert_share(exits[exits > 2] == 7, later)


def test_batches_of_drawn_parameters_give_the_same_people(monkeypatch):
    seen = gp.models.illness_death().simulate(300, to=10, seed=1).observe(gp.study.censor(9))
    model = gp.fit(seen, "cox").model
    whole = model.simulate(1000, to=5, seed=1)
    monkeypatch.setattr("gemspy._engine.plan._MOST_DRAWN_NUMBERS", 1500)
    in_batches = model.simulate(1000, to=5, seed=1)
    assert whole.stays.equals(in_batches.stays)
    assert whole.time_to_state.equals(in_batches.time_to_state)


@pytest.mark.parametrize("last_seen", [5, 6])
def test_somebody_who_arrives_as_another_leaves_is_not_yet_at_risk(last_seen):
    table = {
        "ill_time": [1, 1, 1, 5],
        "ill_status": [1, 1, 1, 1],
        "dead_time": [5, 7, 9, last_seen],
        "dead_status": [1, 1, 0, 0],
    }
    model = gp.fit(gp.read_histories(table), "cox", "forward").model
    solved = model.solve([5], initial_state="ill", start=2)
    assert solved.probabilities["dead"].iloc[0] == pytest.approx(1 - np.exp(-1 / 3))
