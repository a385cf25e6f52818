"""Models whose people move in lumps, at the times of some data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import gemspy as gp
from gemspy._laws.steps import Steps


def steps(times, jumps):
    return Steps(np.array(times, float), np.array(jumps, float), (0.0, 100.0))


def lumps(times, jumps):
    return -np.diff(np.exp(-np.cumsum(jumps)), prepend=1)


@pytest.mark.parametrize("whole", [True, False])
def test_three_stays_in_series_add_up_their_lumps(whole):
    """With whole days, many sums tie with the times that are asked for."""
    rng = np.random.default_rng(1)
    days = [np.sort(rng.choice(np.arange(1, 90), 40, replace=False)) for _ in range(3)]
    times = [(one + (0 if whole else rng.random(40))) / 365.25 * 12 for one in days]
    jumps = rng.random((3, 40)) / 15
    laws = [steps(*pair) for pair in zip(times, jumps, strict=True)]
    model = gp.Model(4, [gp.Transition(k + 1, k + 2, law) for k, law in enumerate(laws)])
    wanted = np.array([40, 75, 120]) / 365.25 * 12
    total = np.add.outer(np.add.outer(times[0], times[1]), times[2])
    mass = np.einsum("i,j,k->ijk", *map(lumps, times, jumps))
    solution = model.solve(wanted)
    exact = [mass[total <= time + 1e-9].sum() for time in wanted]
    np.testing.assert_allclose(
        solution.probabilities["State 4"], exact, atol=1e-9 if whole else 2e-5
    )
    cost = solution.outcomes(cost=gp.Rewards(on_entry={4: 1}), discount=0.1).summary["estimate"]
    exact = (mass * 1.1**-total)[total <= wanted[-1] + 1e-9].sum()
    assert cost.item() == pytest.approx(exact, rel=2e-5)


def test_whoever_arrives_at_a_jump_is_not_at_risk_of_it():
    there, back = steps([1, 2, 3], [0.5, 0.4, 0.3]), steps([1, 2, 3], [0.9, 0.8, 0.7])
    moves = [
        gp.Transition(1, 2, there, clock="forward"),
        gp.Transition(2, 1, back, clock="forward"),
    ]
    solution, shares = gp.Model(2, moves).solve([1, 2, 3]), np.array([1.0, 0])
    for time, a, b in zip(
        [1, 2, 3], -np.expm1([-0.5, -0.4, -0.3]), -np.expm1([-0.9, -0.8, -0.7]), strict=True
    ):
        shares = shares @ [[1 - a, a], [b, 1 - b]]
        np.testing.assert_allclose(solution.probabilities.loc[time], shares, atol=1e-6)


def test_a_rival_on_the_age_clock():
    moves = [
        gp.Transition(1, 2, gp.Exponential(0.5)),
        gp.Transition(2, 3, steps([1, np.e], [0.3, 0.6])),
        gp.Transition(2, 4, gp.Gompertz(0.1, 0.001), clock="age"),
    ]
    solution = gp.Model(4, moves).solve([5], baseline={"age": 50})

    def after(lag):
        def spared(u):
            return 0.5 * np.exp(-0.5 * u - 0.01 * np.exp(5 + 0.1 * u) * np.expm1(0.1 * lag))

        return integrate.quad(spared, 0, 5 - lag)[0]

    exact = lumps([1, np.e], [0.3, 0.6]) @ [after(1), after(np.e)]
    assert solution.probabilities["State 3"].item() == pytest.approx(exact, abs=1e-5)


def fitted(clock, n=600, rounded=False):
    truth = gp.models.illness_death(recovery=0.3)
    stays = truth.simulate(n, to=10, seed=1, baseline={"x": np.arange(n) % 2})
    if rounded:
        table = stays.to_frame()
        table[["entry", "exit"]] = np.ceil(table[["entry", "exit"]] * 4) / 4
        lost = table.loc[table["entry"] == table["exit"], "person"]
        stays = gp.read_histories(table[~table["person"].isin(lost)])
        return gp.fit(stays, "cox", clock=clock).model
    return gp.fit(stays, "cox", formula="x", clock=clock).model


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_fitted_models_with_recovery_agree_with_their_simulation(clock, rounded):
    model = fitted(clock, rounded=rounded).with_uncertainty(None)
    options = {"baseline": {"x": 1}}
    cohort = model.simulate(100_000, to=4, seed=1, **options)
    solution = model.solve([1, 2.5, 4], tolerance=1e-4, **options)
    later = model.solve([4], start=2, given="ill", tolerance=1e-4, **options)
    for seen, exact in [
        (cohort.transition_probabilities([1, 2.5, 4]), solution),
        (cohort.cumulative_incidence([1, 2.5, 4]), solution.cumulative_incidence),
        (cohort.transition_probabilities([4], start=2, given="ill"), later),
    ]:
        assert np.all(abs(seen.probabilities - exact.probabilities) <= 4.5 * seen.se + 1e-4)
    rewards = {"q": gp.Rewards({"well": 1, "ill": 0.5}, on_entry={"ill": -1}), "discount": 0.1}
    seen, exact = (one.outcomes(**rewards).summary.loc["q"] for one in (cohort, solution))
    assert abs(seen["estimate"] - exact["estimate"]) < 4.5 * seen["se"]


def test_draws_of_a_cox_model_are_those_of_single_solves():
    model = fitted("forward", 200)
    together = model.solve([4], baseline={"x": 1}, draws=3, seed=1)
    for draw, row in together.draws.iterrows():
        values = {
            name: row.filter(regex=rf"^{name}(\[|$)").to_numpy().reshape(np.shape(value))
            for name, value in model.parameters.items()
        }
        alone = model.with_parameters(values).solve([4], baseline={"x": 1}).probabilities
        pd.testing.assert_frame_equal(together.per_draw.loc[draw], alone, check_names=False)


def test_solving_past_the_data_is_pointed_out():
    model = fitted("forward", 200)
    with pytest.warns(gp.GemspyWarning, match="beyond the data"):
        model.solve([12], baseline={"x": 1})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.solve([10], baseline={"x": 1})


def test_what_no_method_can_follow_is_refused():
    law = steps([1, 2], [0.5, 0.5])
    model = gp.Model(4, [gp.Transition(k, k + 1, law) for k in (1, 2, 3)])
    with pytest.raises(gp.GemspyError, match="Cox model between later states.*reads t"):
        model.solve([5]).outcomes(cost=gp.Rewards({2: lambda t: t}))
