"""Users' functions: for arrays, for one person, and in between."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import assert_share, deaths, survival_model
from scipy import stats

import gemspy as gp

N = 300
PEOPLE = {"sex": np.arange(N) % 2, "age": np.linspace(20, 80, N), "smoker": np.arange(N) % 3 == 0}
UNIT = deaths(gp.Exponential(1), N)


def rates_of(function, parameters=None, baseline=PEOPLE):
    return UNIT / deaths(gp.Hazard(function), N, parameters, baseline=baseline, to=1e3)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda t, bl, rate: rate[bl["sex"]], 0.2 + 0.1 * PEOPLE["sex"]),
        (lambda t, bl, rate: rate[bl["smoker"]], 0.2 + 0.1 * PEOPLE["smoker"]),
        (lambda t, bl, rate: rate[bl["sex"] * 1.0], 0.2 + 0.1 * PEOPLE["sex"]),
        (lambda t, rate: np.full(len(t), rate[0]), 0.2),
        (lambda t: 0.4, 0.4),
        (lambda t, k=0.4: k, 0.4),
        (lambda bl: np.where(~bl.smoker, 0.2, 0.4), 0.2 + 0.2 * PEOPLE["smoker"]),
        (lambda bl: bl[1] / 100, PEOPLE["age"] / 100),
        (lambda bl, rate: bl[["sex", "age"]] @ rate, 0.2 * PEOPLE["sex"] + 0.3 * PEOPLE["age"]),
    ],
)
def test_array_idioms_run_without_a_note(function, expected):
    np.testing.assert_allclose(rates_of(function, {"rate": [0.2, 0.3]}), expected)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda t, bl: 0.2 if bl["age"] < 50 else 0.4, np.where(PEOPLE["age"] < 50, 0.2, 0.4)),
        (lambda t, bl: math.exp(bl["sex"] - 1), np.exp(PEOPLE["sex"] - 1)),
        (lambda bl: {0: 0.2, 1: 0.5}[bl["sex"]], 0.2 + 0.3 * PEOPLE["sex"]),
        (lambda bl: max(bl["age"], 50) / 100, np.maximum(PEOPLE["age"], 50) / 100),
    ],
)
def test_code_for_one_person_is_right_without_a_note(function, expected, small_blocks):
    small_blocks(100)
    np.testing.assert_allclose(rates_of(function), expected)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, bl: np.max(bl["age"]) / 100,
        lambda bl: (2 * bl["age"] - bl["age"].mean()) / 100,
        lambda bl: np.minimum(bl["age"], np.quantile(bl["age"], 0.99)) / 100,
    ],
)
def test_code_that_mixes_people_is_caught(function):
    with pytest.warns(gp.GemspyWarning, match="mixes people up"):
        np.testing.assert_allclose(rates_of(function), PEOPLE["age"] / 100)


def test_code_that_mixes_times_is_caught():
    with pytest.warns(gp.GemspyWarning, match="mixes people up"):
        times = deaths(gp.Hazard(lambda t: 0.1 * np.max(t)), N, to=50)
    np.testing.assert_allclose(times, np.sqrt(20 * UNIT))


def test_changing_t_in_place_harms_nothing():
    def hazard(t):
        t += 1
        return 1 / t

    np.testing.assert_allclose(np.log1p(deaths(gp.Hazard(hazard), N)), UNIT, atol=1e-6)


def test_small_integers_do_not_wrap():
    people = pd.DataFrame({"age": np.full(N, 100, np.int8)})
    np.testing.assert_allclose(rates_of(lambda bl: bl["age"] * bl["age"] / 1e4, baseline=people), 1)


def test_uncertain_vector_is_indexed_person_by_person():
    law = gp.Exponential(lambda bl, b: np.exp(b)[bl["sex"]])
    model = survival_model(law, {"b": [0, 1]}, gp.MultivariateNormal("b", np.eye(2)))
    cohort = model.simulate(N, seed=1, baseline=PEOPLE)
    drawn = cohort.draws.to_numpy()[np.arange(N), PEOPLE["sex"]]
    np.testing.assert_allclose(UNIT / cohort["dead"], np.exp(drawn))


def test_a_sampler_with_its_own_generator_is_called_for_each_person():
    generator = np.random.default_rng(0)
    with pytest.warns(gp.GemspyWarning, match="does not reproduce"):
        times = deaths(gp.Sampler(lambda: generator.exponential(2)), 2000)
    assert_share(np.mean(times > 2), np.exp(-1), 2000)


def test_rng_gives_the_same_numbers_to_both_kinds_of_code():
    def for_one(rng):
        first, second = rng.random(), rng.normal(5)
        return second if first < 0.5 else 1.0

    alone = deaths(gp.Sampler(for_one), N)
    together = deaths(gp.Sampler(lambda rng: np.where(rng.random() < 0.5, rng.normal(5), 1)), N)
    np.testing.assert_array_equal(alone, together)


def test_rng_size_gives_several_numbers_to_a_person():
    times = deaths(gp.Sampler(lambda rng: rng.exponential(size=3).sum()), 1000)
    assert stats.kstest(times, stats.gamma(3).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("random", ()),
        ("uniform", (1, 3)),
        ("integers", (2, 7)),
        ("choice", ([1, 5, 9],)),
        ("standard_normal", ()),
        ("normal", (1, 2)),
        ("lognormal", (0.3, 0.5)),
        ("logistic", (1, 2)),
        ("gumbel", (1, 2)),
        ("standard_t", (9,)),
        ("standard_exponential", ()),
        ("exponential", (2,)),
        ("weibull", (1.5,)),
        ("pareto", (5,)),
        ("standard_gamma", (2,)),
        ("gamma", (2, 3)),
        ("chisquare", (3,)),
        ("beta", (2, 5)),
        ("triangular", (0, 1, 4)),
        ("binomial", (1, 0.3)),
        ("binomial", (9, 0.3)),
        ("poisson", (2,)),
        ("geometric", (0.3,)),
        ("negative_binomial", (3, 0.4)),
    ],
)
def test_rng_matches_numpy(method, arguments):
    ours = deaths(gp.Sampler(lambda rng: 100 + getattr(rng, method)(*arguments)))
    theirs = 100 + getattr(np.random.default_rng(0), method)(*arguments, size=len(ours))
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-4


def test_rng_choice_with_probabilities():
    times = deaths(gp.Sampler(lambda rng: rng.choice([1, 2, 3], p=[0.2, 0.3, 0.5])))
    assert_share(np.bincount(times.astype(int))[1:] / len(times), [0.2, 0.3, 0.5], len(times))


@pytest.mark.parametrize("followed", [True, False])
@pytest.mark.parametrize(
    ("read", "expected"),
    [
        (lambda history: history[1, 2], 4),
        (lambda history: history["b", "a"], 3),
        (lambda history: history[1], 4),
        (lambda history: history[2], 0),
        (lambda history: sum(history), 7),
        (lambda history: np.sum(history), 7),
        (lambda history: history.sum(), 7),
        (lambda history: history.entry(2), 7),
        (lambda history: history.entry(2, first=True), 2),
        (lambda history: np.isnan(history.entry(3)), 1),
        (lambda history: history.visits("b"), 2),
        (lambda history: len(history), 3),
        (lambda history: sum(list(history)), 4),
        (lambda history: sum(k * time for k, time in enumerate(history, 1)), 4),
        (lambda history: max(history) + min(history), 4),
        (lambda history: np.sum(history == 0) + sum(history != 0), 3),
        (lambda history: len(history[1:2]) + history[2:1][1], 6),
        (lambda history: history[[3, 1]] @ [10, 1], 4),
        (lambda history: any(history > 3) and min(history[history > 0]) == 4, 1),
        (lambda history: history[gp.auxcounter(3)[1, 2]], 4),
    ],
)
@pytest.mark.filterwarnings("ignore:.*one person at a time")
def test_history_of_a_recurring_path(read, expected, followed):
    """In 1 until 2, in 2 until 5, in 1 until 7, then in 2 for the second time."""

    def wait(history):
        if history.visits("b") < 2:
            return np.inf
        return (0.1 if followed else float(f"{sum(history) / 70}")) * (1 + read(history))

    moves = [(1, 2, gp.Fixed(2)), (2, 1, gp.Fixed(3)), (2, 3, gp.Sampler(wait))]
    model = gp.Model(["a", "b", "c"], [gp.Transition(*move) for move in moves])
    np.testing.assert_allclose(model.simulate(2, to=20)["c"], 7.1 + 0.1 * expected)
    assert (model.explain()["route"][0] != "person by person") == followed


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (gp.Hazard(lambda t, bl: bl["agee"]), "Did you mean 'age'"),
        (gp.Hazard(lambda t, bl: bl["gap"]), "'gap'.* row 7"),
        (gp.Hazard(lambda t: 1 / 0), "'alive -> dead' failed .* ZeroDivisionError"),
        (gp.Hazard(lambda t: np.full(len(t), {}["key"])), "KeyError"),
        (gp.Hazard(lambda t: None), "returned None"),
        (gp.Hazard(lambda t: [1, 2, 3]), "3 values"),
        (gp.Hazard(lambda t, history: history[0]), "numbered from 1"),
        (gp.Hazard(lambda t, bl: 1 + max(bl)), "uses bl or status as a list"),
        (gp.Hazard(lambda t: 0.1 * math.expo(t)), r"AttributeError.* line \d+ of test_functions"),
        (gp.Hazard(lambda t: 0.1 * bl["age"]), "add bl to its arguments"),  # noqa: F821
        (gp.Hazard(lambda t, bl: [0.1, 0.2][int(t)] + 0 * bl["age"]), "at t = 2 with IndexError"),
        (gp.CumulativeHazard(lambda t: t * [0.1, 0.2][int(t)]), "at t = 2 with IndexError"),
        (gp.Sampler(lambda bl: bl["age"] - 30), "waiting time of .* got -10 for person 0"),
        (gp.Sampler(lambda: np.nan), "waiting time of .* got NaN"),
        (gp.Sampler(lambda rng: rng.weibul(2)), "Did you mean 'weibull'"),
        (gp.Weibull(2, lambda bl: bl["sex"]), "scale of transition .* person 0"),
    ],
)
def test_faults_in_functions(law, words):
    people = PEOPLE | {"gap": np.where(np.arange(N) == 7, np.nan, 1)}
    with pytest.raises(gp.GemspyError, match=words):
        deaths(law, N, baseline=people, to=5)


@pytest.mark.parametrize(
    "function",
    [
        lambda bl: 0.1 * 2.0 ** ((bl["x"] > 0) + (bl["y"] > 0)),
        lambda bl: 0.1 * 2.0 ** (bl["x"] + bl["y"]),
        lambda bl: 0.4 if np.all([bl["x"], bl["y"]]) else 0.2,
        lambda bl: 0.4 if bl["x"] is True and bl["y"] is True else 0.2,
        lambda bl, t: (0.2 if np.any(bl["x"] != bl["y"]) else 0.4) + 0 * t,
    ],
)
@pytest.mark.filterwarnings("ignore:.*tests the identity")
def test_one_rare_person_is_not_missed(function):
    x, y = np.arange(N) <= 77, np.arange(N) >= 77
    rates = rates_of(function, baseline={"x": x, "y": y})
    np.testing.assert_allclose(rates, 0.2 + 0.2 * (x & y))


def test_counting_thresholds_of_time():
    law = gp.Hazard(lambda t, r: r[(t > 1) + (t > 2)])
    times = deaths(law, N, {"r": [0.01, 0.02, 0.5]}, to=99)
    np.testing.assert_allclose(times, deaths(gp.Piecewise([1, 2], [0.01, 0.02, 0.5]), N), atol=1e-6)


def test_a_check_over_all_people_keeps_array_speed():
    def hazard(t, bl):
        assert np.all(t >= 0)
        return bl["age"] / 100 + 0 * t

    np.testing.assert_allclose(rates_of(hazard), PEOPLE["age"] / 100)


def test_ordered_categories_compare_by_their_order():
    levels = ["low", "medium", "high"]
    people = {"risk": pd.Categorical(levels * (N // 3), levels, ordered=True)}
    rates = rates_of(lambda bl: np.where(bl["risk"] >= "medium", 0.5, 0.1), baseline=people)
    np.testing.assert_allclose(rates[:3], [0.1, 0.5, 0.5])


def test_keywords_get_the_parameters_and_labels_are_not_dropped():
    np.testing.assert_allclose(rates_of(lambda t, **given: given.get("r", 9), {"r": 0.5}), 0.5)
    with pytest.raises(gp.GemspyError, match="indexed by position"):
        rates_of(lambda bl, r: r[bl["sex"] + 1], {"r": pd.Series({1: 0.1, 2: 0.2, 3: 0.3})})


def test_a_gap_is_no_fault_for_those_whose_path_does_not_read_it():
    people = {"treated": PEOPLE["sex"], "dose": np.where(PEOPLE["sex"], 0.5, np.nan)}
    rates = rates_of(lambda t, bl: bl["dose"] if t >= 0 and bl["treated"] else 0.2, baseline=people)
    np.testing.assert_allclose(rates, 0.2 + 0.3 * PEOPLE["sex"])


def test_a_function_that_keeps_a_state_is_called_for_each_person():
    count = [0]

    def numbered():
        count[0] += 1
        return count[0]

    with pytest.warns(gp.GemspyWarning, match="keeps a state"):
        assert len(set(deaths(gp.Sampler(numbered), 20))) == 20


def test_a_fraction_put_into_whole_numbers_is_pointed_out():
    def hazard(t):
        h = np.repeat(0, len(t))
        h[t > 1] = 0.5
        return h

    with pytest.warns(gp.GemspyWarning, match="drops any fraction"):
        deaths(gp.Hazard(hazard), 5, to=3)


def test_many_slow_functions_give_one_warning_at_the_users_line(small_blocks):
    small_blocks(10)
    slow = [gp.Sampler(lambda rng: float(f"{rng.random():.3f}")) for _ in range(8)]
    model = gp.Model(9, [gp.Transition(k, k + 1, law) for k, law in enumerate(slow, 1)])
    with pytest.warns(gp.GemspyWarning, match="and 7 more like it") as told:
        model.simulate(40, seed=1)
    assert [one.filename for one in told] == [__file__]
    assert set(model.explain()["route"]) == {"person by person"}


def test_explain_tries_what_no_run_has_reached():
    model = gp.Model(
        3,
        [
            gp.Transition(1, 2, gp.Hazard(lambda t, bl: 0.1 * np.exp(bl["age"] / 50 - t))),
            gp.Transition(1, 3, gp.Weibull(2, 3), hazard_ratio=lambda bl: 2 if bl["sex"] else 1),
            gp.Transition(2, 3, gp.Sampler(lambda rng: float(f"{rng.random():.2f}"))),
        ],
    )
    for table in (model.explain(), model.explain(PEOPLE)):
        assert table["route"].tolist() == ["arrays", "branches", "person by person"]
        assert "into text" in table["reason"][2]
        assert table["reason"].str.contains("from a trial").all()
    assert gp.models.illness_death().explain().empty
