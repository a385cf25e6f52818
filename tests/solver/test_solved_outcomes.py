"""Solved rewards, cycles, interventions and draws, against closed forms and tunnel states."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import gemspy as gp
from gemspy import Transition as Move
from gemspy._solver import population

STATES = ["well", "ill", "dead"]


def mortal(law, *arguments, **options):
    return gp.Model(["alive", "dead"], [Move("alive", "dead", law)], *arguments, **options)


def mean(solution, discount=0.0, **rewards):
    return solution.outcomes(discount=discount, **rewards).summary["estimate"].item()


def test_a_chain_by_age_and_time_in_state_is_its_tunnel_states():
    def dies(t, age):
        return 0.001 * age * (1 + t)

    matrix = [["rest", 0.2, 0], [0.3, "rest", dies], [0, 0, 1]]
    solution = gp.discrete_model(STATES, matrix).solve([8], baseline={"age": [40, 60]})
    cost = gp.Rewards(
        {"ill": lambda t, age: age / (1 + t)}, {("ill", "well"): lambda t: t}, cycle=1
    )
    total = ill = 0
    for age in (40, 60):
        well, tunnel, t = 1, np.zeros(9), np.arange(9)
        for k in range(8):
            total += tunnel @ ((age + k) / (1 + t) + 0.3 * (t + 1) / 1.05) / 1.05**k / 2
            stay = tunnel * (0.7 - dies(t, age + k))
            well, tunnel = 0.8 * well + 0.3 * tunnel.sum(), np.append(0.2 * well, stay[:-1])
        ill += tunnel.sum() / 2
    assert solution.probabilities["ill"].item() == pytest.approx(ill, rel=1e-12)
    assert mean(solution, 0.05, cost=cost) == pytest.approx(total, rel=1e-12)


def test_a_chain_given_a_state_and_checked():
    model = gp.discrete_model(STATES, [["rest", 0.2, 0], [0.3, "rest", 0.1], [0, 0, 1]])
    later = model.solve([2.5, 4], start=2.5, given="ill")
    np.testing.assert_allclose(later.probabilities, [[0, 1, 0], [0.42, 0.42, 0.16]])
    assert later.cumulative_incidence.probabilities["well"][4] == pytest.approx(0.48)
    assert mean(later, years=gp.Rewards({"ill": 1})) == pytest.approx(0.5 + 0.6)
    assert model.check([1, 5], 5000, seed=1, initial_state=gp.Shares({1: 0.5, 2: 0.5})).passed


def test_a_cell_needs_no_value_where_nobody_is():
    risks = np.array([0.1, 0.5, 1.0])
    model = gp.discrete_model(2, [["rest", lambda age: risks[int(age)]], [0, 1]])
    solution = model.solve([10], baseline={"age": [0, 1]})
    assert solution.length_of_stay["estimate"].iloc[0] == pytest.approx((2.35 + 1.5) / 2)
    with pytest.raises(gp.GemspyError, match="IndexError"):
        model.solve([10], baseline={"age": [0, 3]})


@pytest.mark.parametrize("shape", [0.7, 1.5])
def test_rewards_by_the_time_in_a_state_against_quadrature(shape):
    stay = stats.weibull_min(shape, scale=3)
    model = gp.Model(STATES, [Move(1, 2, gp.Exponential(0.3)), Move(2, 3, gp.Weibull(shape, 3))])
    rate = 0.3 + np.log(1.04)

    def exact(density):
        def of_lag(t):
            return density(t) * 1.04**-t * 0.3 / rate * -np.expm1(-rate * (10 - t))

        return integrate.quad(of_lag, 0, 10, points=[1])[0]

    solution = model.solve([10])
    flow = mean(solution, 0.04, cost=gp.Rewards({"ill": lambda t: 5 if t < 1 else 1}))
    assert flow == pytest.approx(exact(lambda t: (5 if t < 1 else 1) * stay.sf(t)), rel=1e-5)
    lump = mean(solution, 0.04, cost=gp.Rewards(on_transition={(2, 3): lambda t: t}))
    assert lump == pytest.approx(exact(lambda t: t * stay.pdf(t)), rel=1e-5)
    plain = mean(solution, 0.04, qaly=gp.Rewards({"ill": 1}))
    assert plain == pytest.approx(exact(stay.sf), rel=1e-5)


def test_an_intervention_for_some_people_and_some_time():
    changes = {"hazard_ratios": {("alive", "dead"): 0.5}, "start": 2, "stop": 5, "name": "drug"}
    model = mortal(gp.Weibull(2, 10)).intervene(**changes, who=lambda bl: bl["x"] == "b")
    solution = model.solve([8], baseline={"x": list("bab")})
    exact = (np.exp(-0.64) + 2 * np.exp(-0.64 + 0.105)) / 3
    assert solution.probabilities["alive"].item() == pytest.approx(exact, rel=1e-6)
    cost = gp.Rewards({"alive": lambda drug: 1.0 * drug})
    years = integrate.quad(lambda t: np.exp(-0.02 - t**2 / 200), 2, 5)[0]
    summary = solution.outcomes(cost=cost, by="x").summary["estimate"]
    assert summary.to_dict() == pytest.approx({("a", "cost"): 0, ("b", "cost"): years}, rel=1e-5)


@pytest.mark.parametrize("block", [5, 8192])
@pytest.mark.parametrize(
    "law",
    [
        gp.Weibull(1, "scale"),
        gp.Gamma(1, lambda scale: 1 / scale),
        gp.Piecewise([2], lambda scale: [1 / scale] * 2),
        gp.Hazard(lambda t, scale: 1 / scale + 0 * t),
    ],
)
def test_draws_and_rows_together(law, block, monkeypatch):
    monkeypatch.setattr(population, "_LARGEST_BLOCK", block)
    moves = [
        Move(1, 2, gp.Fixed(lambda bl: bl["wait"])),
        Move(2, 3, law, hazard_ratio=lambda bl: bl["x"]),
    ]
    usual = gp.Model(STATES, moves, uncertainty={"scale": stats.gamma(20, scale=0.2)})
    models = {"usual": usual, "new": usual.intervene(force={"x": 0.5})}
    rows = pd.DataFrame({"wait": [1, 1, 2, 1], "x": [1, 2, 1, 1]})
    solved = gp.solve_comparison(models, to=6, draws=4, seed=1, baseline=rows)
    table = solved.outcomes(years=gp.Rewards({"ill": 1})).per_draw
    for name, x in [("usual", rows["x"].to_numpy()), ("new", 0.5)]:
        own = table[table["scenario"] == name]
        rate = x / own[["scale"]].to_numpy()
        exact = (-np.expm1(-rate * (6 - rows["wait"].to_numpy())) / rate).mean(axis=1)
        np.testing.assert_allclose(own["years"], exact, rtol=1e-5)
    assert "solved to 6" in repr(solved)
    assert list(solved.cumulative_incidence([3])) == list(models)


@pytest.mark.parametrize(
    ("model", "reward", "words"),
    [
        (mortal(gp.Exponential(1)), gp.Rewards(before={"dead": (1, 1)}), "before"),
        (mortal(gp.Exponential(1)), gp.Rewards({"alive": lambda rng: rng.random()}), "rng"),
        (
            mortal(gp.Exponential("z"), variables={"z": lambda rng: rng.random()}),
            None,
            "variable 'z'",
        ),
        (
            mortal(gp.Exponential(1), events=gp.Event("visit", 1, gp.Every(1))),
            gp.Rewards(on_event={"visit": 1}),
            "moves nobody",
        ),
        (
            mortal(gp.Exponential("r"), {"r": 1}).intervene(parameters={"r": 2}, who=0.5),
            None,
            "at random",
        ),
        (
            mortal(gp.Exponential("r"), {"r": 1}).intervene(parameters={"r": 2}, start=1),
            gp.Rewards({"dead": "r"}),
            "were living",
        ),
        (
            mortal(gp.Fixed("r"), {"r": 1}).intervene(parameters={"r": 2}, start=0.5),
            None,
            "fixed time",
        ),
    ],
)
def test_what_cannot_be_solved_is_named(model, reward, words):
    with pytest.raises(gp.GemspyError, match=f"{words}.*Use simulate"):
        model.solve([3]).outcomes(cost=reward or gp.Rewards({"alive": 1}))
