import json

import numpy as np
import pandas as pd
import pytest
from helpers import Z, assert_estimates, assert_same
from scipy.special import expit

import gemspy as gp

N = 1_000_000


@pytest.fixture(scope="module")
def expected(reference):
    return json.loads((reference / "stroke" / "expected.json").read_text())[
        "our_continuous_time_run"
    ]


@pytest.fixture(scope="module")
def people(reference):
    tables = {
        name: reference / "stroke" / f"{name}.csv" for name in ("age_structure", "risk_factors")
    }
    return gp.models.stroke_population(N, seed=1, **tables)


@pytest.fixture(scope="module")
def cohort(people):
    return gp.models.stroke_diabetes().simulate(N, to=10, seed=1, baseline=people)


def had(cohort, event, by=np.inf):
    stays = cohort.stays
    people = stays["person"][(stays["event"] == event) & (stays["exit"] <= by)]
    return np.bincount(people, minlength=cohort.size) > 0


def agrees(values, pair, scale=1):
    se = np.hypot(scale * np.std(values) / len(values) ** 0.5, pair[1])
    assert abs(scale * np.mean(values) - pair[0]) <= Z * se, (scale * np.mean(values), pair)


def test_the_population(people, expected):
    for name in ("age", "bmi", "waist", "hdl", "sbp"):
        agrees(people[name], expected["baseline"][f"mean_{name}"])
    for name in ("earlier_stroke", "diabetes", "smoking"):
        agrees(people[name], expected["baseline"][f"{name}_pct"], 100)
    assert people["sbp"].between(78, 252).all()
    assert (people["age"] - people["years_since_stroke"]).min() >= 30


def test_incidence_and_deaths(people, cohort, expected):
    want, died = expected["variant_paper"], cohort.time_to_state["dead"].to_numpy()
    fatal = had(cohort, "fatal stroke")
    agrees(
        had(cohort, "stroke")[~people["earlier_stroke"]],
        want["ten_years"]["incidence_all_eligible"],
        1e4,
    )
    agrees(
        had(cohort, "diabetes onset")[people["diabetes"] == 0],
        want["ten_years"]["new_diabetes_pct_of_nondiabetic"],
        100,
    )
    for period, end in (("ten_years", 10), ("days_364", 364 / 365)):
        agrees(died <= end, want[period]["dead_pct"], 100)
        agrees(fatal[died <= end], want[period]["fatal_stroke_pct_of_deaths"], 100)
    rate, se = want["ten_years"]["rate_per_100000_stroke_free_years"]
    ours = cohort.incidence_rates("stroke", per=1e5)
    assert_estimates(ours.assign(se=np.hypot(ours["se"], se)), rate)


@pytest.mark.parametrize("sex", [0, 1])
def test_odds_ratios(people, cohort, expected, sex):
    api = pytest.importorskip("statsmodels.api")
    want = expected["variant_paper"]["odds_ratios_all_eligible"][["men", "women"][sex]]
    chosen = ~people["earlier_stroke"] & (people["sex"] == sex)
    fit = api.Logit(
        had(cohort, "stroke")[chosen], api.add_constant(people.loc[chosen, list(want)])
    ).fit(disp=0)
    for name, (ratio, se) in want.items():
        assert abs(np.exp(fit.params[name]) - ratio) <= Z * np.hypot(se, ratio * fit.bse[name]), (
            name
        )


@pytest.mark.long
def test_salt_is_paired_by_person(people, cohort, expected):
    changes = {
        "industry": {"force": {"sbp": lambda bl: bl["sbp"] - 0.97}},
        "advice": {
            "force": {"sbp": lambda bl: bl["sbp"] - 2},
            "who": lambda bl: 0.5 * (bl["sbp"] >= 140),
        },
    }
    for name, change in changes.items():
        lower = cohort.model.intervene(**change).simulate(N, to=10, seed=1, baseline=people)
        averted = 1 * had(cohort, "stroke") - had(lower, "stroke")
        assert averted.min() == 0
        agrees(averted, expected["variant_paper_salt_paired"][f"averted_by_{name}"], 3.6e6)


def test_the_shipped_parameters_give_nearly_the_same_incidence():
    cohort = gp.models.stroke_diabetes().simulate(N, to=10, seed=2)
    eligible = ~cohort.baseline["earlier_stroke"]
    assert 1e4 * had(cohort, "stroke")[eligible].mean() == pytest.approx(735.2, rel=0.02)
    few = gp.models.stroke_population(500, seed=2)
    assert_same(
        cohort.model.simulate(500, to=10, seed=2),
        cohort.model.simulate(500, to=10, seed=2, baseline=few),
    )


def daily_model():
    """The published form, written anew: time is in days."""

    def risk(score):
        return -np.expm1(-np.logaddexp(0, score) / 3650)

    def stroke(t, bl, status, rng):
        age, diabetes = bl["age"] + t / 365, status["diabetes"]
        score = status["finrisk"] + np.where(
            bl["sex"], 0.0633 * age + 1.2383 * diabetes, 0.1153 * age + 0.879 * diabetes
        )
        hit = rng.random() < risk(score)
        return {"state": np.where(hit, 2, 1), "struck": np.where(hit, t, np.inf)}

    def diabetes(t, bl, status, rng):
        age = bl["age"] + t / 365
        chance = (age >= 45) * risk(status["findrisc"] + np.where(age < 54, 0.628, 0.892))
        return {"diabetes": status["diabetes"] | (rng.random() < chance)}

    def other_death(t, bl, rng):
        chance = -np.expm1(-(((bl["age"] + t / 365) / 161.1278) ** 13.51056))
        return {"state": np.where(rng.random() < chance, 3, 1)}

    def after_stroke(t, status, rng):
        days = t - status["struck"]
        odds = np.where(
            days < 28, 5.41859, 8.17473693 - 2.4755359 * np.exp(-0.01651868 * (days - 27))
        )
        return {"state": np.where(rng.random() > expit(odds), 3, 2)}

    def finrisk(bl):
        x = np.array([bl["smoking"], bl["sbp"], bl["hdl"], bl["parental_stroke"]]).T
        return np.where(
            bl["sex"],
            x @ [0.4163, 0.00893, -0.7636, 0.547] - 7.966,
            x @ [0.4981, 0.0149, -0.4406, 0.2933] - 11.699,
        )

    def findrisc(bl):
        wide = [bl["waist"] >= np.where(bl["sex"], w, m) for m, w in ((94, 80), (102, 88))]
        body = (
            0.165 * (bl["bmi"] > 25) + 0.931 * (bl["bmi"] > 30) + 0.857 * wide[0] + 0.493 * wide[1]
        )
        return body + 2.139 * bl["high_glucose"] - 5.514

    during = {after_stroke: 2, stroke: 1, other_death: 1, diabetes: [1, 2]}
    return gp.Model(
        ["free", "struck", "dead"],
        events=[
            gp.Event(f.__name__, s, gp.Every(1), f, clock="forward") for f, s in during.items()
        ],
        variables={
            "diabetes": lambda bl: bl["diabetes"] == 1,
            "struck": lambda bl: -365 * bl["years_since_stroke"],
            "finrisk": finrisk,
            "findrisc": findrisc,
        },
        initial_state=lambda bl: 1 + 1 * bl["earlier_stroke"],
    )


@pytest.mark.long
def test_daily_events_agree_with_continuous_time():
    old = gp.models.stroke_population(120_000, seed=3).query("age >= 70")
    daily = daily_model().simulate(len(old), to=3 * 365, seed=3, baseline=old)
    many = pd.concat([old] * 10)
    smooth = gp.models.stroke_diabetes().simulate(len(many), to=3, seed=4, baseline=many)
    pairs = [
        (had(daily, "stroke"), had(smooth, "stroke")),
        (had(daily, "other_death"), had(smooth, "other death")),
        (had(daily, "after_stroke"), had(smooth, "fatal stroke") | had(smooth, "later death")),
        (daily.variables["diabetes"].to_numpy() > old["diabetes"], had(smooth, "diabetes onset")),
    ]
    for stepped, continuous in pairs:
        agrees(stepped, (continuous.mean(), continuous.std() / len(many) ** 0.5))


def test_a_faulty_table_is_refused(reference):
    table = pd.read_csv(reference / "stroke" / "risk_factors.csv")
    for faulty, message in (
        (table[1:], "one row for each"),
        (table.assign(mu_sbp=130), "logarithms"),
    ):
        with pytest.raises(gp.GemspyError, match=message):
            gp.models.stroke_population(5, risk_factors=faulty)


def test_text_is_not_taken_for_true():
    people = gp.models.stroke_population(20, seed=1).assign(earlier_stroke="no")
    with pytest.raises(gp.GemspyError, match="'earlier_stroke' must hold 0 and 1"):
        gp.models.stroke_diabetes().simulate(20, to=1, seed=1, baseline=people)
