"""The route of a function: declared by the user, or changed by a check of its trace."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, deaths, survival_model

import gemspy as gp

N = 400
PEOPLE = pd.DataFrame(
    {
        "age": np.linspace(30, 90, N),
        "sex": np.arange(N) % 2,
        "smoker": np.arange(N) % 3 == 0,
        "site": np.resize(["north", "south", "east"], N),
        "born": pd.date_range("1950-01-01", periods=N),
    }
)
UNIT = deaths(gp.Exponential(1), N)


def test_an_untraced_function_gets_only_pythons_own_values():
    types = set()

    def hazard(t, bl, rate):
        types.add(tuple(map(type, [t, rate, *(bl[name] for name in PEOPLE)])))
        return rate

    deaths(gp.Hazard(gp.untraced(hazard)), 3, {"rate": 0.5}, baseline=PEOPLE[:3], to=5)
    assert types == {(float, float, float, int, bool, str, pd.Timestamp)}


@pytest.mark.parametrize(
    ("declare", "route"), [(gp.untraced, "person by person"), (gp.vectorized, "vectorized")]
)
def test_a_declared_route_is_taken_without_a_warning_and_gives_the_closed_form(declare, route):
    model = survival_model(gp.Hazard(declare(lambda t, bl: t * bl["age"] / 50)))
    found = model.simulate(40, to=50, seed=1, baseline=PEOPLE[:40])["dead"]
    np.testing.assert_allclose(found, np.sqrt(100 * UNIT / PEOPLE["age"])[:40], rtol=1e-5)
    assert model.explain()["route"].tolist() == [route]


@pytest.mark.parametrize("declare", [gp.untraced, gp.vectorized])
def test_a_declared_route_keeps_each_persons_random_numbers_and_history(declare):
    def wait(bl, history, rng):
        return rng.uniform(1, 2) * bl["age"] + rng.normal() + sum(history)

    def run(function):
        moves = [gp.Transition(1, 2, gp.Weibull(2, 3)), gp.Transition(2, 3, gp.Sampler(function))]
        return gp.Model(3, moves).simulate(N, seed=1, baseline=PEOPLE).time_to_state

    pd.testing.assert_frame_equal(run(declare(wait)), run(wait), rtol=1e-12)


def test_a_vectorized_function_is_called_once_for_everybody_and_alone_for_a_sample():
    lengths = []

    @gp.vectorized
    def rate(bl):
        lengths.append(len(bl["age"]))
        return pd.Series(bl["site"]).str.len() / bl["age"]

    found = deaths(gp.Exponential(rate), N, baseline=PEOPLE)
    np.testing.assert_allclose(UNIT / found, PEOPLE["site"].str.len() / PEOPLE["age"])
    assert lengths.count(N) == 1
    assert 24 <= lengths.count(1) == len(lengths) - 1 < 50


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda bl: bl["age"] / bl["age"].max(), "among others and 1.0 alone"),
        (lambda bl: np.cumsum(bl["age"]), "must not depend on who else"),
        (lambda bl: np.minimum(bl["age"], np.quantile(bl["age"], 0.999)), "person 399"),
        (lambda bl: bl["age"][:5], r"returned the shape \(5,\) for 400 people"),
        (lambda bl: math.exp(bl["age"]), "which is vectorized, failed with TypeError"),
    ],
)
def test_a_vectorized_function_that_does_not_keep_people_apart_is_refused(function, words):
    with pytest.raises(gp.GemspyError, match=words):
        deaths(gp.Exponential(gp.vectorized(function)), N, baseline=PEOPLE)


@gp.untraced
def decade(bl):
    return bl["age"] // 10


def test_a_declared_function_can_still_be_called_and_sent_to_a_process():
    assert decade({"age": 47}) == 4
    assert pickle.loads(pickle.dumps(decade)) is decade


@pytest.mark.parametrize("declare", [gp.untraced, gp.vectorized])
def test_only_a_function_can_be_declared(declare):
    with pytest.raises(gp.GemspyError, match=f"gp.{declare.__name__} takes a function; got 0.3"):
        declare(0.3)


def misleads_its_trace(is_affected):
    """A function that gives 2 to some people, although its trace gives 1 to everybody."""

    def wait(bl):
        is_plain = bl["age"].__class__.__name__ == "float"
        return 1 + is_affected(bl) * is_plain

    return wait


@pytest.mark.parametrize(
    ("column", "value"), [("age", 5.0), ("age", 120.0), ("site", "west"), ("sex", 2)]
)
def test_a_trace_that_is_wrong_for_one_extreme_or_category_is_dropped(column, value):
    people = PEOPLE.copy()
    people.loc[123, column] = value
    model = survival_model(gp.Sampler(misleads_its_trace(lambda bl: bl[column] == value)))
    with pytest.warns(gp.GemspyWarning, match="another result than a plain call"):
        found = model.simulate(N, seed=1, baseline=people)["dead"]
    np.testing.assert_array_equal(found, 1 + (np.arange(N) == 123))
    assert model.explain()["route"].tolist() == ["person by person"]


@pytest.mark.parametrize("saved", [False, True])
def test_a_trace_that_fails_in_a_late_block_is_dropped_for_the_earlier_ones_too(
    saved, small_blocks, tmp_path
):
    """Person 5 is neither in the first block's sample nor at one of its extremes."""
    small_blocks(200)
    ages = PEOPLE["age"].tolist()
    wait = misleads_its_trace(lambda bl: (bl["age"] == ages[5]) | (bl["age"] == ages[-1]))
    out = tmp_path / "cohort" if saved else None
    with pytest.warns(gp.GemspyWarning, match="another result than a plain call"):
        found = deaths(gp.Sampler(wait), N, baseline=PEOPLE, workers=1, out=out)
    assert np.flatnonzero(found == 2).tolist() == [5, N - 1]


def test_a_hazard_whose_trace_is_wrong_in_a_later_piece_is_dropped():
    def hazard(t):
        is_plain = t.__class__.__name__ == "float"
        return 0.1 + 0.9 * (t > 3) * is_plain

    with pytest.warns(gp.GemspyWarning, match="another result than a plain call"):
        found = deaths(gp.Hazard(hazard), 20, to=50)
    np.testing.assert_allclose(found, deaths(gp.Piecewise([3], [0.1, 1]), 20), atol=1e-4)


def test_the_solver_begins_again_when_a_trace_is_dropped():
    def hazard(t, bl):
        is_plain = t.__class__.__name__ == "float"
        return 0.1 + 0.2 * bl["sex"] * (t > 3) * is_plain

    model = survival_model(gp.Hazard(hazard))
    with pytest.warns(gp.GemspyWarning, match="another result than a plain call"):
        alive = model.solve([5], baseline=PEOPLE[:2]).probabilities["alive"]
    np.testing.assert_allclose(alive, (np.exp(-0.5) + np.exp(-0.9)) / 2, atol=1e-4)


def by_year_of_age(bl):
    for year in range(30, 91):
        if bl["age"] < year:
            return year
    return 91


def test_explain_gives_the_time_that_went_on_tracing_each_function():
    moves = [
        gp.Transition(1, 2, gp.Sampler(by_year_of_age)),
        gp.Transition(2, 3, gp.Sampler(gp.vectorized(lambda bl: bl["age"]))),
    ]
    model = gp.Model(3, moves)
    model.simulate(N, seed=1, baseline=PEOPLE)
    traced, vectorized = model.explain()["tracing_seconds"]
    assert traced > 0
    assert vectorized == 0


@pytest.mark.parametrize(("seconds", "run_seconds", "warns"), [(6, 8, 1), (6, 20, 0), (4, 5, 0)])
def test_a_run_warns_only_if_tracing_was_both_long_and_most_of_it(
    seconds, run_seconds, warns, monkeypatch, recwarn
):
    """The clocks are simulated: a run of the given length, with the given time on tracing."""
    from gemspy._expressions.routes import FunctionReports

    emit = FunctionReports.emit

    def emit_after_a_long_run(reports):
        reports.seconds.update(dict.fromkeys(reports, seconds))
        reports._began -= run_seconds
        emit(reports)

    model = survival_model(gp.Sampler(lambda bl: bl["age"]))
    expected = model.simulate(N, seed=1, baseline=PEOPLE)
    monkeypatch.setattr(FunctionReports, "emit", emit_after_a_long_run)
    assert_same(model.simulate(N, seed=1, baseline=PEOPLE), expected)
    told = [str(one.message) for one in recwarn if one.category is gp.GemspyWarning]
    assert len(told) == warns
    assert all("6 seconds, went on tracing" in text and "'alive -> dead'" in text for text in told)
    assert model.explain()["tracing_seconds"].tolist() == [seconds]
