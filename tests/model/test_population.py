import numpy as np
import pandas as pd
import pytest
from helpers import Z, assert_same, assert_share, survival_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gemspy as gp

N = 40_000
PEOPLE = gp.Population(
    {
        "sex": {"f": 3, "m": 1},
        "age": stats.uniform(40, 30),
        "bmi": stats.lognorm(0.2, scale=26),
        "sbp": lambda bl: stats.norm(100 + bl["age"] / 2, 10),
        "_u": stats.norm(),
        "smoker": lambda bl, rng: rng.random() < np.where(bl["sex"] == "m", 0.4, 0.1),
        "visits": stats.poisson(2),
        "site": "north",
    },
    correlation={("bmi", "sbp"): 0.6},
)


def test_columns_have_their_laws_and_correlation():
    table = PEOPLE.sample(N, seed=1)
    assert list(table) == ["sex", "age", "bmi", "sbp", "smoker", "visits", "site"]
    assert_share([(table["sex"] == "m").mean(), table["smoker"].mean()], [0.25, 0.175], N)
    assert_share((table["visits"] == 0).mean(), np.exp(-2), N)
    scores = np.log(table["bmi"] / 26) / 0.2, (table["sbp"] - 100 - table["age"] / 2) / 10
    assert min(stats.kstest(score, "norm").pvalue for score in scores) > 1e-4
    assert np.corrcoef(scores)[0, 1] == pytest.approx(0.6, abs=Z * 0.64 / N**0.5)
    assert abs(np.corrcoef(table["age"], scores[0])[0, 1]) < Z / N**0.5
    assert "Correlated: bmi, sbp" in repr(PEOPLE)


@given(st.integers(1, 300), st.integers(0, 2**40))
def test_the_first_people_do_not_depend_on_the_number(n, seed):
    assert PEOPLE.sample(n, seed=seed).equals(PEOPLE.sample(300, seed=seed)[:n])


def test_as_a_baseline_it_equals_its_sample(small_blocks):
    small_blocks(500)
    model = survival_model(gp.Exponential(0.1), hazard_ratio=lambda bl: 1 + bl["smoker"])
    table = PEOPLE.sample(3000, seed=4)
    cohort = model.simulate(3000, to=9, seed=4, baseline=PEOPLE)
    assert_same(cohort, model.simulate(3000, to=9, seed=4, baseline=table))
    pd.testing.assert_frame_equal(cohort.baseline, table)
    assert_same(cohort, model.simulate(100, to=9, seed=4, baseline=PEOPLE).update(3000))
    with pytest.raises(gp.GemspyError, match="population.sample"):
        model.solve([1], baseline=PEOPLE)


def test_resampling_keeps_rows_whole(tmp_path):
    real = pd.DataFrame({"a": [1, 2, 3], "b": pd.Categorical([*"zxy"], [*"zyx"]), "n": [1, 0, 3]})
    table = gp.Population({"c": lambda bl: 2 * bl["a"]}, resample=real, weights="n").sample(
        N, seed=1
    )
    assert set(map(tuple, table.to_numpy())) == {(1, "z", 2), (3, "y", 6)}
    assert list(table["b"].cat.categories) == [*"zyx"]
    assert_share((table["a"] == 1).mean(), 0.25, N)
    real.to_csv(tmp_path / "real.csv", sep=";")
    assert_share(
        (gp.Population(resample=tmp_path / "real.csv").sample(N, seed=1)["a"] == 2).mean(), 1 / 3, N
    )


def test_a_function_for_one_person():
    one = gp.Population({"x": stats.norm(), "y": lambda bl: stats.norm(5 if bl["x"] > 0 else 0)})
    many = gp.Population({"x": stats.norm(), "y": lambda bl: stats.norm(5 * (bl["x"] > 0))})
    pd.testing.assert_frame_equal(one.sample(50, seed=1), many.sample(50, seed=1))


NORMALS = dict.fromkeys("abc", stats.norm())


@pytest.mark.parametrize(
    ("columns", "correlation", "message"),
    [
        ({"a": [1, 2]}, None, "resample="),
        ({"a": stats.norm}, None, "frozen"),
        ({"a": {"x": -1, "y": 2}}, None, "frequencies of 'a'"),
        ({"a": lambda bl: bl["b"], "b": 1}, None, "'b'"),
        ({"a": 1, "b": lambda a: a}, None, "asks for 'a'"),
        ({"a": lambda: stats.norm(0, -1)}, None, "'a' is NaN"),
        (NORMALS, {("a", "d"): 0.1}, "Unknown column 'd'"),
        (NORMALS, {("a", "b"): 1.1}, "between -1 and 1"),
        (NORMALS, {("a", "b"): 0.9, ("a", "c"): 0.9}, "cannot all hold"),
        (NORMALS | {"d": lambda rng: rng.random()}, {("a", "d"): 0.5}, "must return a frozen"),
    ],
)
def test_mistakes(columns, correlation, message):
    with pytest.raises(gp.GemspyError, match=message):
        gp.Population(columns, correlation=correlation).sample(5, seed=1)


def test_a_column_of_data_is_not_taken_for_frequencies():
    table = pd.DataFrame({"years": [50, 50, 50, 60]})
    for data in (table["years"], table["years"].iloc[[0, 1, 3]], pd.Series([50, 60])):
        with pytest.raises(gp.GemspyError, match="resample="):
            gp.Population({"age": data})
    drawn = gp.Population({"age": table["years"].value_counts()}).sample(100, seed=1)
    assert set(drawn["age"]) == {50, 60}


def test_the_sign_of_a_correlation_does_not_follow_the_order_of_frequencies():
    people = gp.Population({"z": stats.norm(), "b": {1: 1, 0: 1}}, correlation={("z", "b"): 0.6})
    r = people.sample(40_000, seed=1).corr()["z"]["b"]
    assert r == pytest.approx(0.6 * np.sqrt(2 / np.pi), abs=4.5 / 200)
