import numpy as np
import pandas as pd
import pytest
from helpers import assert_estimates, assert_same, assert_share, deaths
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gemspy as gp
from gemspy import Event
from gemspy import Transition as Move


def counter(timing, during="alive", name="count", **options):
    return Event(name, during, timing, lambda status: {"n": status["n"] + 1}, **options)


def alive(*events, death=None, variables=None, **options):
    moves = [Move("alive", "dead", death)] if death else []
    return gp.Model(
        ["alive", "dead"], moves, events=events, variables=variables or {"n": 0}, **options
    )


def firings(event, to=10, **run):
    return alive(event).simulate(1, to=to, seed=1, **run).trace(0)["time"].tolist()[1:]


@pytest.mark.parametrize(
    ("event", "run", "times"),
    [
        (counter(gp.Every(4)), {}, [4, 8]),
        (counter(gp.Every(5, start=0)), {}, [0, 5, 10]),
        (counter(gp.Every(0.1, 0.1, 0.3)), {}, [0.1, 0.2, 0.3]),
        (counter(gp.Every(4)), {"elapsed": 1}, [3, 7]),
        (counter(gp.Every(4), clock="forward"), {"start": 5}, [8]),
        (counter(gp.Every(4)), {"start": 5}, [9]),
        (counter(gp.Every(5, 50, 75), clock="age"), {"baseline": {"age": 67.5}}, [2.5, 7.5]),
        (counter(gp.At([7, 0, 7, 11])), {}, [0, 7]),
        (counter(gp.At([60, 70]), clock="age"), {"baseline": {"age": 65}}, [5]),
        (counter(gp.At(lambda bl: bl["x"])), {"baseline": {"x": 3}}, [3]),
        (counter(gp.Every(lambda status: 1 + status["n"])), {}, [1, 3, 6, 10]),
        (counter(gp.Fixed(4)), {}, [4, 8]),
        (counter(gp.Fixed(4), clock="forward"), {}, [4]),
        (counter(gp.Every(1), when=lambda status: status["n"] < 2), {}, [1, 2]),
    ],
)
def test_when_events_fire(event, run, times):
    assert firings(event, **run) == times


def test_a_law_makes_a_renewal_or_a_poisson_process():
    n = 20_000
    renewal = alive(counter(gp.Gamma(2, 1))).simulate(n, to=5, seed=1).variables["n"]
    assert_share((renewal >= 2).mean(), stats.gamma(4).cdf(5), n)
    poisson = (
        alive(counter(gp.Weibull(2, 3), clock="forward")).simulate(n, to=6, seed=1).variables["n"]
    )
    assert_share([(poisson == k).mean() for k in range(9)], stats.poisson(4).pmf(range(9)), n)


LAWS = [
    gp.Weibull(1.5, 8),
    gp.Weibull(1.5, lambda status: 8 + status["x"]),
    gp.Hazard(lambda t, status: 0.02 * t + status["x"]),
    gp.Sampler(lambda rng, status: rng.gamma(2, 3) + status["x"]),
    gp.Cure(0.2, gp.Weibull(2, lambda status: 5 + status["x"])),
]


@pytest.mark.parametrize("timing", [gp.Every(0.7), gp.Exponential(2)])
@pytest.mark.parametrize(
    "action",
    [
        None,
        lambda: None,
        lambda status: {"x": status["x"], "y": status["y"] + 1, "state": status["state"]},
    ],
)
@pytest.mark.parametrize("law", LAWS)
def test_an_action_that_changes_nothing_changes_no_history(law, action, timing):
    def run(*events):
        moves = [
            Move(1, 2, law),
            Move(2, 1, gp.Weibull(0.8, 2)),
            Move([1, 2], 3, law, clock="forward"),
        ]
        model = gp.Model(3, moves, events=events, variables={"x": 0.0, "y": 0})
        return model.simulate(200, to=9, seed=1).stays.astype({"event": str})

    pd.testing.assert_frame_equal(
        run(Event("idle", [1, 2], timing, action)), run(), check_exact=True
    )


@pytest.mark.parametrize("timing", [gp.At(3), gp.At(lambda bl: 3.0), gp.Fixed(3)])
@pytest.mark.parametrize(
    "law",
    [
        gp.Exponential("rate"),
        gp.Hazard(lambda t, status: status["rate"] + 0 * t),
        gp.CumulativeHazard(lambda t, status: status["rate"] * t),
        gp.Gamma(1, lambda status: status["rate"]),
    ],
)
def test_a_halved_hazard_is_the_piecewise_law(law, timing):
    halve = Event(
        "halve", "alive", timing, lambda status: {"rate": status["rate"] / 2}, clock="forward"
    )
    got = alive(halve, death=law, variables={"rate": 0.2}).simulate(2000, to=400, seed=1)["dead"]
    np.testing.assert_allclose(got, deaths(gp.Piecewise([3], [0.2, 0.1]), 2000), rtol=1e-8)


def test_a_held_timer_gathers_no_hazard():
    flip = Event("flip", "alive", gp.At([2, 5]), lambda status: {"on": ~status["on"]})
    model = gp.Model(
        ["alive", "dead"],
        [Move(1, 2, gp.Exponential(0.2), when="on"), flip],
        variables={"on": True},
    )
    np.testing.assert_allclose(
        model.simulate(500, seed=1)["dead"], deaths(gp.Piecewise([2, 5], [0.2, 0, 0.2]), 500)
    )


def clinic(book):
    return gp.Model(
        ["well", "ill", "cured"],
        [Move("well", "ill", gp.Fixed(1), action=book)],
        events=[
            Event(
                "visit",
                "ill",
                gp.At("visit"),
                lambda t, status: {"visit": t + 2, "n": status["n"] + 1},
                clock="forward",
            ),
            Event("discharge", "ill", gp.At(5), lambda: {"visit": np.inf}),
        ],
        variables={"visit": np.inf, "n": 0},
    )


def test_appointments_are_set_moved_and_cancelled():
    trace = clinic(lambda t: {"visit": t + 0.5}).simulate(3, to=20, seed=1).trace(2)
    assert trace["time"].tolist() == [0, 1, 1.5, 3.5, 5.5, 6]
    assert trace["event"].tolist() == [
        "(start)",
        "well -> ill",
        "visit",
        "visit",
        "visit",
        "discharge",
    ]
    assert trace.iloc[-1][["state", "n", "visit"]].tolist() == ["ill", 3, np.inf]


def test_an_appointment_in_the_past_is_pointed_out():
    late = Event("book", "alive", gp.At(5), lambda: {"visit": 2})
    model = alive(late, counter(gp.At("visit")), variables={"n": 0, "visit": np.inf})
    with pytest.warns(gp.GemspyWarning, match="already passed"):
        assert model.simulate(2, to=9).variables["n"].tolist() == [0, 0]


def digits(**options):
    def write(digit):
        return lambda status: {"n": status["n"] * 10 + digit}

    events = [
        Event(f"e{k}", "alive", timing, write(k))
        for k, timing in enumerate([gp.Every(1 / 12, 1), gp.At(1), gp.Fixed(1)], 1)
    ]
    return alive(*events, **options).simulate(6000, to=1, seed=1).variables["n"]


def test_order_of_events_that_are_due_together():
    assert set(digits()) == {123}
    shares = digits(order="random").value_counts(normalize=True)
    assert sorted(shares.index) == [123, 132, 213, 231, 312, 321]
    assert_share(shares, 1 / 6, 6000)


@given(st.integers(0, 99), st.sampled_from(["forward", "reset"]), st.permutations(range(5)))
def test_shared_schedules_give_what_personal_ones_do(seed, clock, order):
    def run(interval):
        def toss(rng, status):
            return {
                "x": status["x"] + rng.random(),
                "state": np.where(rng.random() < 0.3, "b", status["state"]),
            }

        timers = [
            Event("toss", ["a", "b"], gp.Every(interval), toss, clock=clock),
            Event(
                "back",
                "b",
                gp.Every(interval),
                lambda rng: {"state": np.where(rng.random() < 0.5, "a", "b")},
                clock="forward",
            ),
            Move("b", "c", gp.Weibull(2, lambda status: 9 / (1 + status["x"]))),
            Move("a", "b", gp.Fixed(1)),
            Event("noise", "a", gp.Exponential(1), lambda status: {"x": status["x"] / 2}),
        ]
        return gp.Model(["a", "b", "c"], [timers[k] for k in order], variables={"x": 0}).simulate(
            60, to=4, seed=seed
        )

    shared, personal = run(0.5), run(lambda bl: 0.5)
    assert_same(shared, personal)
    pd.testing.assert_frame_equal(shared.variables, personal.variables)


def test_blocks_change_nothing_with_events(small_blocks):
    step = Event(
        "step", "alive", gp.Every(1), lambda rng, status: {"n": status["n"] + rng.normal()}
    )
    model = alive(step, death=gp.Hazard(lambda t, status: 0.05 * t * np.exp(status["n"] / 5)))
    whole = model.simulate(300, to=9, seed=1, start=np.arange(300) / 100)
    small_blocks(70)
    assert_same(model.simulate(300, to=9, seed=1, start=np.arange(300) / 100), whole)


def test_actions_for_one_person():
    def action(status, bl):
        if bl["x"] > 1:
            return {"state": "dead", "label": "a long word"}
        return {"n": status["n"] + 0.5} if bl["x"] else None

    model = alive(Event("e", "alive", gp.Every(1), action), variables={"n": 0, "label": "a"})
    cohort = model.simulate(3, to=3, baseline={"x": [0, 1, 2]})
    assert cohort.variables.to_numpy().tolist() == [[0, "a"], [1.5, "a"], [0, "a long word"]]
    np.testing.assert_equal(cohort["dead"].to_numpy(), [np.nan, np.nan, 1])


def test_a_transitions_action_may_redirect_or_cancel_the_move():
    move = Move("a", "b", gp.Fixed(2), action=lambda bl: {"state": bl["goes"]})
    cohort = gp.Model(["a", "b", "c"], [move]).simulate(3, to=5, baseline={"goes": ["a", "", "c"]})
    assert cohort.stays["next"].tolist()[1:] == ["b", "c"]
    assert cohort.stays["exit"].tolist() == [5, 2, 2]


def test_daily_steps_keep_no_rows():
    cohort = alive(counter(gp.Every(1 / 365))).simulate(50, to=3, seed=1)
    assert len(cohort.stays) == 50
    assert set(cohort.variables["n"]) == {3 * 365}


def test_recording():
    model = alive(
        counter(gp.Every(1)),
        death=gp.Fixed(lambda bl: bl["life"]),
        variables={"n": lambda bl: 10 * bl["life"]},
    )
    cohort = model.simulate(3, to=4, start=[0, 0, 3], baseline={"life": [1.5, 9, 9]})
    table = cohort.variables_at([0, 2, 4])
    assert table["n"].to_dict() == {
        (0, 0): 15,
        (0, 2): 16,
        (0, 4): 16,
        (1, 0): 90,
        (1, 2): 92,
        (1, 4): 94,
        (2, 4): 91,
    }
    assert table["state"].tolist()[:2] == ["alive", "dead"]
    means = cohort.mean_variables([0, 2, 4], {"n": "n", "old": lambda t, status: status["n"] > 92})
    assert means["estimate"].tolist() == [52.5, 0, 92, 0, 92.5, 0.5]
    assert means["people"].tolist() == [2, 2, 1, 1, 2, 2]
    assert cohort.mean_variables([4], by="life")["estimate"].to_dict() == {(9, 4, "n"): 92.5}


def test_a_model_that_has_changed_is_not_replayed():
    wait = [1.0]
    cohort = alive(death=gp.Fixed(lambda: wait[0])).simulate(2, to=5)
    wait[0] = 2
    with pytest.raises(gp.GemspyError, match="other histories"):
        cohort.trace(0)


def test_open_population():
    starts = gp.arrivals(5000, to=10, seed=1)
    assert abs(len(starts) - 50_000) < 4.5 * np.sqrt(50_000)
    cohort = alive(death=gp.Exponential(0.5)).simulate(len(starts), to=10, seed=1, start=starts)
    assert_estimates(
        cohort.transition_probabilities([2, 10]).to_frame().query("state == 'alive'"),
        -np.expm1([-1, -5]) / [1, 5],
    )
    with pytest.warns(gp.GemspyWarning, match="Nobody has joined"):
        cohort.cumulative_incidence([0, 1])
    rising = gp.arrivals(lambda t: 200 * t, start=2, to=10, seed=1)
    assert stats.kstest(rising, lambda t: (t**2 - 4) / 96).pvalue > 1e-4
    assert len(gp.arrivals(0, to=1)) == 0


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: {"nn": 1}, "Unknown variable 'nn' in the action of event 'e'. Did you mean 'n'"),
        (lambda: {"state": "ded"}, "Unknown state 'ded' in the action of event 'e'"),
        (lambda: {"n": [1, 2]}, "event 'e'.* for 'n' it returned 2 values"),
        (lambda: 3, "must return a dict"),
        (lambda: {"n": np.nan}, "NaN for the variable 'n'"),
        (lambda: {"n": "many"}, "mixes text and numbers"),
        (lambda status: {"n": status["m"]}, "Unknown variable 'm'"),
        (lambda rate: {}, "Unknown parameter 'rate'"),
    ],
)
def test_bad_actions(action, words):
    with pytest.raises(gp.GemspyError, match=words):
        alive(Event("e", "alive", gp.Every(1), action)).simulate(5, to=2)


def test_a_schedule_in_the_wrong_unit_is_refused():
    with pytest.raises(gp.GemspyError, match="would fire"):
        alive(counter(gp.Every(1e-9))).simulate(5, to=2)


def test_first_values_of_text_are_kept_however_many_differ():
    names = np.array(list("aabcdefghihgfa"))
    model = gp.Model(2, variables={"name": lambda bl: names[bl["k"]], "same": "x"})
    variables = model.simulate(14, seed=1, baseline={"k": np.arange(14)}).variables
    assert variables.to_dict("list") == {"name": names.tolist(), "same": ["x"] * 14}
