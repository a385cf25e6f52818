import numpy as np
import pandas as pd
import pytest
from four_people import histories
from helpers import assert_estimates, survival_model
from scipy import stats

import gemspy as gp

PEOPLE = {"age": [60, 65, 68, 50], "sex": ["f", "m", "f", "m"]}


def test_person_time_by_hand():
    h = histories(baseline=PEOPLE)
    assert h.person_time([0, 2, 10]).to_numpy().tolist() == [[5, 3], [9, 10]]
    assert h.person_time([50, 65, 70, 90], clock="age").to_numpy().tolist() == [
        [2, 5],
        [6, 1],
        [6, 7],
    ]
    assert h.person_time(by="sex").to_numpy().tolist() == [[4, 11], [10, 2]]


def test_rates_by_hand():
    h = histories(baseline=PEOPLE)
    table = h.incidence_rates("ill", [0, 2, 10], per=100)
    assert table[["events", "person_time"]].to_numpy().tolist() == [[1, 5], [2, 9]]
    assert table["estimate"].tolist() == pytest.approx([20, 200 / 9])
    # Nobody falls ill twice from time 2 on, so these limits are Poisson's.
    assert h.incidence_rates("ill", [2, 10], per=100).iloc[0, :4].tolist() == pytest.approx(
        [200 / 9, 100 * 2**0.5 / 9, *(50 / 9 * stats.chi2.ppf([0.025, 0.975], [4, 6]))]
    )
    assert h.incidence_rates(("ill", "well"))["estimate"].tolist() == [1 / 13]
    assert h.incidence_rates("dead", at_risk=["well", "ill"])["estimate"].tolist() == [2 / 27]
    assert h.incidence_rates(["ill", "dead"])["events"].tolist() == [3]
    assert h.incidence_rates("dead", [50, 65, 99], clock="age")["events"].tolist() == [1, 1]
    assert h.incidence_rates("dead", [6, 10])[["lower", "estimate"]].to_numpy().tolist() == [[0, 0]]


def test_rates_by_age_recover_the_hazard():
    model = survival_model(
        gp.Piecewise([60, 70], [0.01, 0.03, 0.1]),
        clock="age",
        name="death",
        hazard_ratio=lambda bl: 1 + bl["x"],
    )
    people = {"age": np.linspace(50, 75, 40_000), "x": np.arange(40_000) % 2}
    cohort = model.simulate(
        40_000, to=10, seed=1, baseline=people, start=lambda rng: rng.uniform(0, 5)
    )
    table = cohort.incidence_rates("death", [50, 60, 70, 90], clock="age", by="x")
    assert_estimates(table, [0.01, 0.03, 0.1, 0.02, 0.06, 0.2])


def test_rates_of_an_event_that_moves_nobody():
    model = gp.Model(
        2,
        [
            gp.Transition(1, 2, gp.Exponential(0.1)),
            gp.Event("fall", 1, gp.Exponential(lambda bl: bl["x"])),
        ],
    )
    cohort = model.simulate(9000, to=5, seed=1, baseline={"x": np.tile([1, 2], 4500)})
    assert_estimates(cohort.incidence_rates("fall", [0, 1, 5], by="x"), [1, 1, 2, 2])


def test_prevalence():
    assert histories().prevalence("ill", [0, 2, 10])["estimate"].tolist() == [3 / 8, 10 / 19]
    assert histories().prevalence("dead", among=["well", "ill"])["estimate"].tolist() == [13 / 40]
    model = gp.Model(
        2, [gp.Transition(1, 2, gp.Exponential(1)), gp.Transition(2, 1, gp.Exponential(3))]
    )
    tables = pd.concat(
        [model.simulate(200, to=8, seed=seed).prevalence(2, [4, 8]) for seed in range(200)]
    )
    assert tables["estimate"].mean() == pytest.approx(0.25, abs=4.5 * tables["estimate"].sem())
    assert tables["se"].mean() == pytest.approx(tables["estimate"].std(), rel=0.22)


def test_reports_across_draws():
    model = survival_model(gp.Exponential("rate"), None, gp.Draws({"rate": [0.1, 0.3]}))
    table = model.simulate(100_000, to=5, seed=1, draws=2).incidence_rates("dead")
    assert table[["lower", "upper"]].iloc[0].tolist() == pytest.approx([0.105, 0.295], abs=0.007)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"event": "il"}, "Did you mean 'ill'"),
        ({"bands": [3, 1]}, "increasing"),
        ({"bands": [0, 20, 30]}, "past the horizon"),
        ({"clock": "age"}, "column 'age'"),
    ],
)
def test_bad_reports(options, words):
    with pytest.raises(gp.GemspyError, match=words):
        histories().incidence_rates(**{"event": "ill", **options})
