"""Published models, solved to the digits that their authors print."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gemspy as gp

EXAMPLE = Path(__file__).parents[2] / "examples" / "decision_analysis.py"


def assert_printed(table, costs, qalys, icers):
    table = table.loc[["usual care", "A", "B", "AB"]]
    assert table["cost"].round().tolist() == costs
    assert table["qaly"].round(3).tolist() == qalys
    assert table["icer"].dropna().round().tolist() == icers
    assert table.loc["A", "status"] == "dominated"


@pytest.mark.long
def test_the_example_gives_the_table_of_the_introductory_tutorial(tmp_path, monkeypatch, capsys):
    """Alarid-Escudero et al., Medical Decision Making 2023; 43(1): 3-20."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [EXAMPLE.name, "1000"])
    assert_printed(
        runpy.run_path(str(EXAMPLE))["base"].icer_table(),
        [151_580, 284_805, 259_100, 378_875],
        [20.711, 21.499, 22.184, 23.137],
        [72_988, 125_764],
    )
    found = re.findall(r"([\d,]+) ± (\d+)", capsys.readouterr().out)
    worth, se = np.array([(value.replace(",", ""), se) for value, se in found], float).T
    # From a million draws in plain NumPy, with the exact conditional means.
    assert np.all(abs(worth - [10_180, 5479, 7898, 3172]) < 4 * se)
    assert (tmp_path / "decision.html").exists()
    assert (tmp_path / "decision.xlsx").exists()


@pytest.mark.parametrize(
    ("tunnel", "costs", "qalys", "icers"),
    [
        (
            False,
            [116_374, 218_789, 202_536, 296_300],
            [18.879, 19.636, 20.199, 21.097],
            [65_288, 104_461],
        ),
        (
            True,
            [103_112, 198_058, 186_262, 274_408],
            [20.005, 20.882, 21.104, 22.098],
            [75_678, 88_668],
        ),
    ],
)
def test_sick_sicker_by_age_and_by_time_sick(reference, tunnel, costs, qalys, icers):
    """The same authors, 43(1): 21-41. The second row is from a recursion over tunnel states."""
    table = pd.read_csv(reference / "economics" / "us_mortality_2015.csv")
    ages, rates = table["age"].to_numpy(float), table["rate"].to_numpy()
    weights = np.array([1 / 3, *[2 / 3, 4 / 3] * 37, 1 / 3])

    def lives(age, ratio):
        return np.exp(-ratio * np.interp(age, ages, rates))

    def moves(ratio, rate):
        return lambda age: lives(age, ratio) * (1 - np.exp(-rate))

    def dies(ratio):
        return lambda age: 1 - lives(age, ratio)

    def weighted(amount):
        return lambda time: amount * np.interp(time, np.arange(76), weights)

    def strategy(a, b):
        def worsen(age, t):
            rate = (0.08 * (t + 1)) ** 1.1 - (0.08 * t) ** 1.1 if tunnel else 0.105
            return lives(age, 3) * (1 - np.exp(-rate * 0.6**b))

        matrix = [
            ["rest", moves(1, 0.15), 0, dies(1)],
            [moves(3, 0.5), "rest", worsen, dies(3)],
            [0, 0, "rest", dies(10)],
            [0, 0, 0, 1],
        ]
        drugs, yearly = 12_000 * a + 13_000 * b, {"cycle": 1, "weights": weights}
        lumps = {(1, 2): weighted(1000)} | {(state, 4): weighted(2000) for state in (1, 2, 3)}
        rewards = {
            "cost": gp.Rewards({1: 2000, 2: 4000 + drugs, 3: 15_000 + drugs}, lumps, **yearly),
            "qaly": gp.Rewards(
                {1: 1, 2: 0.75 + 0.2 * a, 3: 0.5}, {(1, 2): weighted(-0.01)}, **yearly
            ),
        }
        return gp.discrete_model(4, matrix, rewards=rewards)

    arms = {"usual care": (0, 0), "A": (1, 0), "B": (0, 1), "AB": (1, 1)}
    models = {name: strategy(*treatments) for name, treatments in arms.items()}
    outcomes = gp.solve_comparison(models, to=75, baseline={"age": 25}).outcomes(discount=0.03)
    assert_printed(outcomes.icer_table(), costs, qalys, icers)


def test_hiv_combination_therapy():
    """Chancellor et al. (1997), as taught by Briggs, Claxton and Sculpher (2006)."""
    counts = np.array([[1251, 350, 116, 17], [0, 731, 512, 15], [0, 0, 1312, 437], [0, 0, 0, 1]])
    chances = counts / counts.sum(axis=1, keepdims=True)

    def therapy(ratio, price):
        def cell(chance):
            return lambda time: chance * np.where(time < 2, ratio, 1)

        def cost(care):
            return lambda time: care + 2278 + price * (time <= 2)

        matrix = [
            ["rest" if i == j else cell(p) if p else 0 for j, p in enumerate(row)]
            for i, row in enumerate(chances)
        ]
        yearly = {"cycle": 1, "weights": "end"}
        rewards = {
            "cost": gp.Rewards({1: cost(2756), 2: cost(3052), 3: cost(9007)}, **yearly),
            "years": gp.Rewards({1: 1, 2: 1, 3: 1}, **yearly),
        }
        return gp.discrete_model(4, matrix, rewards=rewards)

    solved = gp.solve_comparison({"one": therapy(1, 0), "two": therapy(0.509, 2086.5)}, to=20)
    table = solved.outcomes(discount={"cost": 0.06, "years": 0}).icer_table(effect="years")
    assert table["cost"].round(2).tolist() == [44_663.45, 50_601.65]
    assert table["years"].round(6).tolist() == [7.991207, 8.937389]
    assert round(table.loc["two", "icer"], 3) == 6275.956
