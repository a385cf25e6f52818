"""Ordinary ways to write an analysis, each of which could give a wrong number unnoticed."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gemspy as gp

TABLE = gp.LifeTable([0, 60, 80], [0.003, 0.02, 0.12])
ALIVE = gp.Rewards({"alive": 1}, cycle=1)


def mortal(cell, *arguments, **options):
    return gp.discrete_model(["alive", "dead"], [["rest", cell], [0, 1]], *arguments, **options)


def test_a_life_table_reads_the_current_age_beside_a_parameter_called_age():
    years = np.arange(30)
    right = np.exp(-0.02 * years.clip(max=20) - 0.12 * (years - 20).clip(min=0)).sum()
    solution = mortal(TABLE, {"age": 60}).solve([30], baseline={"age": 60})
    assert solution.outcomes(years=ALIVE).summary["estimate"].item() == pytest.approx(right)
    with pytest.warns(gp.GemspyWarning, match="age is the parameter of that name"):
        solution.outcomes(qaly=gp.Rewards({"alive": lambda age: 1 - age / 200}, cycle=1))


def test_a_cell_that_takes_a_parameter_for_the_age_is_pointed_out():
    model = mortal(lambda age: age / 1000, {"age": 60})
    with pytest.warns(gp.GemspyWarning, match="age is the parameter of that name"):
        model.simulate(5, to=3, seed=1, baseline={"age": 60})


def test_a_life_table_in_years_is_pointed_out_in_a_model_in_months():
    with pytest.warns(gp.GemspyWarning, match="seems to be in years"):
        mortal(TABLE, unit="months").solve([12], baseline={"age": 60})
    monthly = gp.LifeTable([0, 720], [0.0003, 0.002])
    mortal(monthly, unit="months").solve([12], baseline={"age": 720})


@pytest.mark.parametrize("uncertainty", [{"p": stats.beta(2, 18)}, gp.Draws({"p": [0.1, 0.2]})])
def test_a_difference_that_the_draws_undo_is_pointed_out(uncertainty):
    models = {p: mortal("p", {"p": float(p)}, uncertainty) for p in ("0.1", "0.05")}
    with pytest.warns(gp.GemspyWarning, match="equal in every draw"):
        gp.solve_comparison(models, to=5, draws=4, seed=1)


def test_rounding_does_not_decide_dominance():
    table = pd.DataFrame({"cost": [0.1 + 0.2, 0.3, 5], "qaly": [0.1 + 0.2, 0.2, 0.3 + 1e-16]})
    ranked = gp.icer_table(table.set_axis(list("abc")))
    assert ranked["status"].to_dict() == {"a": "frontier", "b": "dominated", "c": "dominated"}


def test_a_tornado_varies_one_entry_of_a_vector():
    def model(k):
        rewards = {"cost": gp.Rewards(), "qaly": ALIVE}
        return mortal(lambda p: p[k], {"p": [0.2, 0.1]}, rewards=rewards)

    outcomes = gp.solve_comparison({"old": model(0), "new": model(1)}, to=2).outcomes()
    bar = outcomes.tornado(100, {"p[1]": (0.05, 0.3)}).loc["p[1]"]
    assert bar[["at_low", "at_high", "base"]].tolist() == pytest.approx([15, -10, 10])
    with pytest.raises(gp.GemspyError, match=r"such as 'p\[0\]'"):
        outcomes.tornado(100, {"p": (0, 1)})


def test_percentages_in_a_table_of_parameters_are_not_taken_as_they_stand():
    row = {"name": ["price"], "distribution": ["gamma"], "mean": [1500]}
    with pytest.raises(gp.GemspyError, match="is in percent"):
        gp.read_parameters(row | {"SE (%)": [20]})
    with pytest.warns(gp.GemspyWarning, match="write 300"):
        gp.read_parameters(row | {"SE": [0.2]})
    with pytest.raises(gp.GemspyError, match=r"'SE \(log\)' were not used"):
        gp.read_parameters(row | {"SE (log)": [0.2]})
    gp.read_parameters(row | {"2.5 %": [1200], "Upper 95% CI": [1850]})


@pytest.mark.parametrize("move", [("ill", "well"), ("well", "well")])
def test_a_reward_for_a_move_that_no_cycle_makes_is_pointed_out(move):
    model = gp.discrete_model(["well", "ill", "dead"], [["rest", 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]])
    with pytest.warns(gp.GemspyWarning, match="never paid"):
        model.solve([5]).outcomes(cost=gp.Rewards(on_transition={move: 1}))


def test_a_first_cycle_cost_without_a_cycle_is_pointed_out():
    model = gp.discrete_model(["well", "ill"], [["rest", 0.2], [0, 1]])
    for run in (model.simulate(100, to=10, seed=1), model.solve([10])):
        with pytest.warns(gp.GemspyWarning, match="Give the Rewards cycle="):
            run.outcomes(cost=gp.Rewards({"ill": lambda t: 1000 if t == 0 else 10}))


@pytest.mark.parametrize("rate", [lambda t: t**-0.5 / 2, lambda t: 1 / (2 * math.sqrt(t))])
def test_a_flow_needs_no_value_at_its_start(rate):
    model = gp.Model(["well", "dead"], [gp.Transition("well", "dead", gp.Fixed(4))])
    found = model.simulate(2, to=10, seed=1).outcomes(cost=gp.Rewards({"well": rate}))
    assert found.summary.loc["cost", "estimate"] == pytest.approx(2, rel=1e-3)
