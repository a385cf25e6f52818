"""Random models against a second simulator, against the solver, and against themselves.

GEMSPY_MODELS multiplies the numbers of models, for a long run.
"""

import os
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from helpers import assert_share
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_models import Intervention, Steps, models, with_timers
from reference_simulator import Endless, Life

import gemspy as gp

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*reached nobody", "ignore:An action set the time:gemspy.GemspyWarning"
)
SEED = 11


def examples(count):
    return settings(max_examples=round(count * float(os.environ.get("GEMSPY_MODELS", "1"))))


def reference_lives(model):
    """Each person's life, or no example at all if one would never end."""
    rates = [{}] * len(model.people)
    if model.draws:
        trial = replace(model, timers=(), cycle=None, interventions=()).simulate(SEED)
        drawn = trial.draws["rate"].to_numpy()
        rates = [{"rate": rate} for rate in (drawn if trial.draw is None else drawn[trial.draw])]
    try:
        return [
            Life(model, SEED, k, *own).run()
            for k, own in enumerate(zip(model.people, rates, strict=True))
        ]
    except Endless:
        assume(False)


def histories(cohort, unit=1.0, until=np.inf):
    """For each person, the moves and the variables."""
    moves = [[] for _ in range(cohort.size)]
    for row in cohort.stays.dropna(subset="next").itertuples():
        assert row.exit >= row.entry
        if row.exit / unit <= until * (1 + 1e-9):
            moves[row.person].append((row.exit / unit, row.next, row.event))
    variables = cohort.variables[["n", "on", "x", "booked"]].astype(float) / [1, 1, 1, unit]
    return list(zip(moves, variables.to_numpy().tolist(), strict=True))


def assert_same_lives(lives, found, expected, variables=True):
    for number, (life, one, other) in enumerate(zip(lives, found, expected, strict=True)):
        if not life.fragile:
            assert [move[1:] for move in one[0]] == [move[1:] for move in other[0]], number
            times = [[float(move[0]) for move in moves] for moves in (one[0], other[0])]
            assert times[0] == pytest.approx(times[1], abs=1e-9), number
            assert not variables or one[1] == pytest.approx(other[1], abs=1e-9), number


@examples(400)
@given(models())
def test_the_engine_gives_the_histories_of_the_reference(model):
    lives = reference_lives(model)
    expected = [(life.moves, [float(value) for value in life.status.values()]) for life in lives]
    assert_same_lives(lives, histories(model.simulate(SEED)), expected)


def keyed_by_time(model):
    """Such numbers are others in another unit, though they have the same distribution."""
    timers = model.ranked_timers()
    drawing = any(timer.law.is_schedule and timer.action and timer.action.draws for timer in timers)
    return drawing or model.cycle or model.order == "random"


@examples(80)
@given(
    models().filter(lambda model: not keyed_by_time(model)),
    st.sampled_from([12, 0.1, 365.25, 1 / 7]),
)
def test_the_unit_of_time_changes_nothing(model, unit):
    lives = reference_lives(model)
    other = histories(model.simulate(SEED, unit), unit)
    assert_same_lives(lives, other, histories(model.simulate(SEED)))


@examples(40)
@given(models())
def test_a_longer_horizon_changes_nothing(model):
    longer = replace(model, to=model.to + Fraction(7, 5))
    lives, shorter = reference_lives(longer), histories(model.simulate(SEED))
    assert_same_lives(lives, histories(longer.simulate(SEED), until=model.to), shorter, False)


@examples(40)
@given(models().filter(lambda model: not model.cycle))
def test_the_order_of_the_states_changes_nothing(model):
    lives, turned = reference_lives(model), model.simulate(SEED, states=model.states[::-1])
    assert_same_lives(lives, histories(turned), histories(model.simulate(SEED)))


@examples(60)
@given(
    models(),
    st.sampled_from([None, 0, Fraction(1, 2), Fraction(7, 10)]),
    st.sampled_from([None, 0.5]),
    st.sampled_from([None, Fraction(3, 4), 1]),
)
def test_an_intervention_with_no_effect_changes_nothing(model, start, who, stop):
    ratios = {timer.name: 1.0 for timer in model.timers if timer.law.has_hazard}
    # Setting a value back, after another intervention has changed it, would be an effect.
    same = (
        {}
        if any("delay" in one.parameters for one in model.interventions)
        else {"delay": model.parameters["delay"]}
    )
    assume(same or ratios)
    idle = Intervention("idle", start, who, same, ratios, stop=stop)
    lives, changed = (
        reference_lives(model),
        replace(model, interventions=(idle, *model.interventions)),
    )
    assert_same_lives(lives, histories(changed.simulate(SEED)), histories(model.simulate(SEED)))


@examples(40)
@given(
    models().filter(lambda model: any(getattr(t.law, "form", "") == "law" for t in model.timers))
)
def test_a_law_cut_into_equal_pieces_changes_nothing(model):
    def cut(timer):
        plain = isinstance(timer.law, Steps) and timer.law.form == "law"
        return replace(timer, law=replace(timer.law, form="pieces")) if plain else timer

    lives, pieces = reference_lives(model), with_timers(model, cut).simulate(SEED)
    assert_same_lives(lives, histories(pieces), histories(model.simulate(SEED)))


@examples(25)
@given(models())
def test_blocks_and_workers_change_nothing(model):
    lives, whole = reference_lives(model), histories(model.simulate(SEED))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gemspy._engine.plan.BLOCK", 2)
        assert_same_lives(lives, histories(model.simulate(SEED, workers=2)), whole)


@examples(30)
@given(models(people=1, solvable=True))
def test_the_solver_agrees(model):
    reference_lives(model)
    arguments, n = model.arguments(), 20_000
    to, times = arguments.pop("to"), [0.3, 7 / 12, 0.8, float(model.to)]
    try:
        solution = model.built().solve(times, tolerance=1e-3, **arguments)
    except gp.GemspyError as error:
        assume("cannot be solved" not in str(error))
        raise
    cohort = model.built().simulate(n, to=to, seed=SEED, **arguments)
    found, exact = cohort.transition_probabilities(times).probabilities, solution.probabilities
    assert_share(
        exact + np.sign(found - exact) * np.maximum(abs(found - exact) - 1e-3, 0), exact, n
    )
