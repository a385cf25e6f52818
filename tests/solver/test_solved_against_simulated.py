"""On generated models with generated rewards, each route is the check of the other."""

import os
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gemspy as gp

EXAMPLES = int(os.environ.get("GEMSPY_EXAMPLES", "14"))
STATES, TO, N = ["a", "b", "c", "dead"], 6, 24_000
PARAMETERS = {"p": 0.2, "scale": 3.0, "price": 7.0}
ROWS = {"age": [60, 61.5, 60, 67], "x": [0, 1, 1, 0]}
TABLE = gp.LifeTable([0, 62, 65], [0.02, 0.1, 0.25])
one_of = st.sampled_from

CELLS = one_of(
    [
        *(0, 0.1, 0.25, "p", TABLE, gp.Weibull(0.8, 9), gp.LogNormal(2, 1)),
        lambda t: 0.3 if t < 1 else 0.05,
        lambda time, p: p * np.exp(-0.2 * time),
        lambda age, t, bl: 0.004 * age * (1 + bl["x"]) / (2 + t),
        lambda status: 0.1 + 0.2 * status["smokes"],
        lambda history: 0.3 / (1 + sum(history) ** 2),
    ]
)
LAWS = one_of(
    [
        *(gp.Exponential(0.3), gp.Exponential("p"), gp.Weibull(1.6, "scale"), gp.Weibull(0.7, 5)),
        *(gp.Piecewise([1.2], [0.5, 0.1]), gp.Cure(0.4, gp.Gamma(2, 1)), gp.Fixed(1.5)),
        gp.Hazard(lambda t, p: p * (1 + (t > 1))),
        gp.Exponential(lambda bl, status: 0.1 + 0.2 * bl["x"] + 0.2 * status["smokes"]),
    ]
)
AMOUNTS = one_of(
    [
        *(1.0, -2.0, "price", "smokes"),
        lambda t: 5 * (t < 0.8) + 1,
        lambda t, price: price * t,
        lambda time: 3.0 if time <= 2.5 else 1.0,
        lambda age, bl: np.floor(age) - 55 + bl["x"],
        lambda t, time, p: p * (t > 1) * time,
        lambda status: 1 + 4 * (status["state"] == "b"),
    ]
)
CHANGES = one_of(
    [{"parameters": {"p": 0.05, "price": 20.0}}, {"force": {"smokes": 0.0}}, {"force": {"x": 1}}]
)
WHEN = one_of(
    [{}, {"start": 2}, {"stop": 3}, {"start": 1.5, "stop": 4.25}, {"who": lambda bl: bl["x"] == 0}]
)
OPTIONS = st.fixed_dictionaries(
    {
        "initial_state": one_of(["a", "a", gp.Shares({"a": 0.5, "b": 0.3, "dead": 0.2})]),
        "elapsed": one_of([0, 0, 0.7, 1]),
        "start": one_of([0, 0, 0, 1, 0.5, 0.8]),
    }
)
VARIABLES = {"smokes": lambda bl: 1.0 * (bl["age"] < 61)}


@st.composite
def discrete_models(draw):
    matrix = [["rest" if i == j else draw(CELLS) for j in range(4)] for i in range(3)]
    matrix[0][1] = matrix[0][1] or 0.2
    cycle, moves_at = draw(one_of([1, 0.5, 0.75])), draw(one_of([1, 1, 0.5]))
    options = {"cycle": cycle, "moves_at": moves_at, "variables": VARIABLES}
    return gp.discrete_model(STATES, [*matrix, [0, 0, 0, 1]], PARAMETERS, **options)


@st.composite
def continuous_models(draw):
    pairs = [(i, j) for i in STATES[:3] for j in STATES if i != j]
    moves = [gp.Transition("a", "b", draw(LAWS), name="first")]
    for pair in draw(st.lists(one_of(pairs), min_size=1, max_size=4)):
        moves.append(gp.Transition(*pair, draw(LAWS), clock=draw(one_of(["reset", "forward"]))))
    moves += [gp.Transition(STATES[:3], "dead", TABLE, clock="age")] * draw(st.booleans())
    return gp.Model(STATES, moves, PARAMETERS, variables=VARIABLES)


@st.composite
def rewards(draw, event):
    def some(keys):
        return draw(st.dictionaries(one_of(keys), AMOUNTS, max_size=2))

    cycle = draw(one_of([None, None, 1, 0.5, 1.5]))
    rules = [None, "start", "end", "trapezoid", "simpson"]
    return gp.Rewards(
        {"b": draw(AMOUNTS)} | some(STATES),
        some([("a", "b")]),
        some([event]),
        on_entry=some(STATES),
        cycle=cycle,
        weights=cycle and draw(one_of(rules)),
    )


def assert_agreement(model, data, event):
    if data.draw(st.booleans()):
        model = model.intervene(**data.draw(CHANGES), **data.draw(WHEN))
    options, outcomes = data.draw(OPTIONS), {k: data.draw(rewards(event)) for k in ("u", "v")}
    outcomes["discount"] = data.draw(one_of([0, 0.1, gp.Piecewise([2.2], [0.2, 0.05])]))
    times = [1, 2.7, 4.5, TO]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.GemspyWarning)
        try:
            solution = model.solve(times, baseline=ROWS, tolerance=1e-3, **options)
            solved = solution.outcomes(**outcomes)
        except gp.GemspyError as error:
            assume("cannot be solved" not in str(error) and "must sum to 1" not in str(error))
            raise
        people = {name: np.tile(column, N // 4) for name, column in ROWS.items()}
        cohort = model.simulate(N, to=TO, seed=1, baseline=people, **options)
        simulated = cohort.outcomes(**outcomes)
        pairs = [(simulated.summary, solved.summary)]
        pairs.append((simulated.breakdown([0, 2, TO]), solved.breakdown([0, 2, TO])))
    for seen, exact in pairs:
        gaps = abs(seen["estimate"] - exact["estimate"]) - 1e-3 * abs(exact["estimate"])
        # What next to nobody gets may have no standard error.
        wrong = seen[["estimate", "se"]].assign(solved=exact["estimate"])
        wrong = wrong[~(gaps <= 4.5 * seen["se"] + 100 / N)]
        assert wrong.empty, wrong.to_string()
    for seen, exact in [
        (cohort.transition_probabilities(times), solution),
        (cohort.cumulative_incidence(times), solution.cumulative_incidence),
    ]:
        p = exact.probabilities.to_numpy()
        gaps = abs(seen.probabilities.to_numpy() - p)
        assert np.all(gaps <= 4.5 * np.sqrt(p * (1 - p) / N) + 1e-3)


@settings(max_examples=EXAMPLES)
@given(discrete_models(), st.data())
@pytest.mark.long
def test_discrete_models(model, data):
    assert_agreement(model, data, "cycle")


@settings(max_examples=EXAMPLES // 2)
@given(continuous_models(), st.data())
@pytest.mark.long
def test_continuous_models(model, data):
    assert_agreement(model, data, "first")
