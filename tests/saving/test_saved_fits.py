"""A reopened fit gives the same tables and people, and its file has no person's row."""

import functools
import json
import random
import re

import numpy as np
import pandas as pd
import pytest
from round_trips import assert_same_people, reopened

import gemspy as gp
from gemspy._fitting.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")

N = 500


@functools.cache
def covariates():
    rng = np.random.default_rng(1)
    dose = rng.gamma(4, 1, N)
    return pd.DataFrame(
        {
            "age": rng.uniform(40, 80, N),
            "sex": rng.choice(["F", "M"], N),
            "stage": rng.integers(1, 4, N),
            "smokes": rng.random(N) < 0.4,
            "grade": pd.Categorical(rng.choice(["low", "high"], N), ["low", "high"], ordered=True),
            "dose (mg)": dose,
            "band": pd.cut(dose, [0, 3, 5, 100]),
            "year": rng.integers(2000, 2003, N),
        }
    )


@functools.cache
def cohort(late=False):
    start = np.linspace(0.5, 2, N) if late else None
    model = gp.models.illness_death()
    return model.simulate(N, to=15, seed=1, baseline=covariates(), start=start)


def assert_same_fit(fit, baseline=None):
    again = reopened(fit)
    for name in ("estimates", "ratios", "transitions"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(fit, name), check_exact=True)
        assert getattr(again, name).attrs == getattr(fit, name).attrs
    assert (again.aic, again.log_likelihood) == (fit.aic, fit.log_likelihood)
    for ours, theirs in zip(again.model.uncertainty, fit.model.uncertainty, strict=True):
        np.testing.assert_array_equal(ours.covariance, theirs.covariance)
    # Other people than those of the fit, so that a mean or a knot found anew would differ.
    people = covariates().head(60) if baseline is None else baseline
    assert_same_people(again.model, fit.model, len(people), baseline=people, draws=6)
    return again


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("family", [*FAMILIES, "cox"])
def test_each_family(family, late):
    assert_same_fit(gp.fit(cohort(late), family, "forward", "age + sex"))


FORMULAS = [
    None,
    "age + smokes",
    "center(age) * sex + scale(`dose (mg)` * 2)",
    "bs(age, df=4) + C(stage, contr.treatment(2))",
    "bs(age, knots=[55, 65], degree=2, extrapolation='clip') + grade",
    "cr(age, df=3, constraints='center') + band",
    "cc(age, df=3, constraints='center') + C(stage, contr.sum)",
    "poly(age, 2) + poly(stage, 2, raw=True)",
    "I((age - np.mean(age)) / np.std(age)) + I(age > np.quantile(age, 0.3))",
    "standardize(np.log(age - np.min(age) + 1)) + I(stage^2)",
    "C(np.digitize(age, np.quantile(age, [0.3, 0.6]))) + sex:smokes",
    "np.where(age > 60, 'old', 'young') + I((sex == 'F') & smokes) + I(age ** -0.5)",
    "(age + sex + smokes)**2",
    "C(stage, levels=[3, 1, 2]) + C(smokes) + I(grade > 'low')",
    "year + I(age / 10)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_each_kind_of_term(formula):
    assert_same_fit(gp.fit(cohort(), "exponential", formula=formula))


TABLE = gp.LifeTable([0, 60, 100], {"female": [1e-3, 5e-3, 0.3], "male": [2e-3, 7e-3, 0.4]})
DEATHS = ["well -> dead", "ill -> dead"]
OPTIONS = [
    {"family": "cox", "formula": "age", "strata": "stage"},
    {"family": "cox", "formula": "age", "strata": "band", "clock": "forward"},
    {"family": "cox", "formula": "age + sex", "proportional": [DEATHS], "clock": "forward"},
    {"family": "cox", "formula": "sex", "proportional": [DEATHS], "strata": "smokes"},
    {"family": "cox", "formula": "age + sex", "shared": {"sex": DEATHS}, "cluster": "year"},
    {"family": "cox", "formula": {"ill -> dead": "center(entry) + sex"}, "robust": True},
    {"family": "cox", "clock": "age"},
    {"family": "exponential", "cure": {"ill -> dead": True}, "formula": "sex"},
    {"family": "exponential", "background": TABLE},
    {"family": "piecewise", "cuts": [1e-6, 4]},
]


@pytest.mark.parametrize("options", OPTIONS, ids=range(len(OPTIONS)))
def test_each_option(options):
    assert_same_fit(gp.fit(cohort(), **options))


@pytest.mark.parametrize(
    "seeds", [range(3), pytest.param(range(3, 15), marks=pytest.mark.long)], ids=["few", "many"]
)
def test_random_fits_and_what_is_made_of_them(seeds):
    names = ["well -> ill", *DEATHS]
    people = covariates().tail(50)
    n_compared = 0
    for seed in seeds:
        rng = random.Random(seed)
        options = {
            "family": {name: rng.choice([*FAMILIES, "cox", "cox"]) for name in names},
            "clock": {name: rng.choice(["reset", "forward"]) for name in names},
            "formula": {name: rng.choice(FORMULAS[:-1]) for name in names},
        }
        try:
            fit = gp.fit(cohort(late=rng.random() < 0.5), **options)
        except gp.GemspyError:  # The data do not identify it.
            continue
        again = assert_same_fit(fit)

        def treated(model):
            other = gp.Transition(["well", "ill"], "other", TABLE, clock="age")
            model = model.extend([other], states="other", rewards={"ly": gp.Rewards({"ill": 1})})
            return model.intervene(hazard_ratios={names[0]: 0.5}, force={"sex": "M"}, start=1)

        assert_same_people(treated(again.model), treated(fit.model), 50, baseline=people)
        assert_same_people(reopened(treated(fit.model)), treated(fit.model), 50, baseline=people)
        n_compared += 1
    assert n_compared > len(seeds) / 2


def test_a_background_table_that_was_converted_to_months():
    stays = cohort().stays.assign(entry=lambda t: 12 * t.entry, exit=lambda t: 12 * t.exit)
    table = stays.drop(columns="event").join(covariates()[["age", "sex"]], on="person")
    fit = gp.fit(gp.read_histories(table, unit="months"), "exponential", background=TABLE)
    assert "converted from years to months" in repr(assert_same_fit(fit).model)


def test_a_covariate_that_changes_over_time():
    rng = np.random.default_rng(2)
    change = rng.uniform(0.1, 1, 200)
    first = pd.DataFrame({"id": range(200), "start": 0.0, "stop": change, "event": 0, "dose": 1.0})
    second = first.assign(start=change, stop=change + rng.exponential(2, 200), event=1)
    second["dose"] = rng.uniform(1.1, 3, 200)
    fit = gp.fit(gp.read_histories(pd.concat([first, second])), "cox", "forward", "center(dose)")
    people = pd.DataFrame({"dose": np.linspace(1, 3, 60)})
    again = assert_same_fit(fit, people)
    assert "dose" in again.model.variables
    assert "person by person" not in again.model.explain(people)["route"].tolist()


@functools.cache
def visits():
    return cohort().observe(gp.study.visits(range(0, 15, 2)), seed=1).visits


MOVES = [("well", "ill"), ("well", "dead"), ("ill", "dead")]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"formula": "center(age) + sex", "cuts": [5]},
        {"misclassification": [("well", "ill")]},
        {"formula": "I(age + 1e6)"},
    ],
)
def test_a_panel_fit(options):
    table = visits().copy()
    if "misclassification" in options:
        is_later_well = (table["state"] == "well") & (table["time"] > 0)
        table.loc[table.index[is_later_well][::15], "state"] = "ill"
    fit = gp.fit_panel(table, MOVES, exact="dead", **options)
    again = assert_same_fit(fit)
    pd.testing.assert_frame_equal(again.rates, fit.rates, check_exact=True)
    pd.testing.assert_frame_equal(again.errors, fit.errors, check_exact=True)
    assert again.follow_up == fit.follow_up


def test_a_fine_gray_fit_keeps_only_the_times_of_its_events(tmp_path):
    fit = gp.fine_gray(cohort(), "ill", "bs(age, df=3) + sex")
    again = reopened(fit)
    times, people = np.linspace(0, 15, 200), covariates().head(9)
    pd.testing.assert_frame_equal(again.ratios, fit.ratios, check_exact=True)
    assert again.predict(times, people).equals(fit.predict(times, people))
    fit.save(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())["fit"]["times"]
    assert saved == [*np.sort(cohort().time_to_state["ill"].dropna()), 15]


def test_predictions_and_comparisons_are_the_same():
    fit = gp.fit(cohort(), "cox", "forward", "age + sex")
    again = reopened(fit)
    person = {"age": 61, "sex": "M"}
    ours, theirs = (
        one.model.solve([2, 9], baseline=person, draws=20, seed=1) for one in (again, fit)
    )
    assert ours.lower.equals(theirs.lower)
    # Scenarios share their parameter draws if they rest on one fit, wherever it came from.
    both = gp.compare(
        {"a": fit.model, "b": again.model}, 60, to=9, draws=6, seed=1, baseline=person
    )
    assert both["a"].stays.equals(both["b"].stays)


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.contrast("sex", [5]),
        lambda fit: fit.proportional_hazards_test(),
        lambda fit: fit.synthesize(),
        lambda fit: fit.plot(),
        lambda fit: fit.plot("residuals"),
    ],
)
def test_what_needs_the_rows_says_so(use):
    with pytest.raises(gp.GemspyError, match="needs the people's rows"):
        use(reopened(gp.fit(cohort(), "cox", formula="sex")))


def test_the_ratios_of_a_reopened_fit_are_drawn_with_their_reference_levels():
    (ax,) = reopened(gp.fit(cohort(), "cox", formula="sex")).plot("ratios").flat[:1]
    assert any("M vs F" in label.get_text() for label in ax.get_yticklabels())


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_of_the_data_a_file_shows_only_event_times_under_cox(family, tmp_path):
    stays = cohort().stays.drop(columns="event").join(covariates()[["age"]], on="person")
    stays["person"] = "patient" + stays["person"].astype(str)
    gp.fit(gp.read_histories(stays), family, "forward", "age").save(tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text()
    numbers = {float(number) for number in re.findall(r"\d+\.\d+(?:e-?\d+)?", text)}
    event_times = set(stays["exit"][stays["next"].notna()])
    assert "patient" not in text
    assert numbers.isdisjoint(stays["age"])
    shown = len(numbers & event_times) / len(event_times)
    assert shown > 0.99 if family == "cox" else shown == 0


def test_laws_from_lifelines(tmp_path):
    lifelines = pytest.importorskip("lifelines")
    table = covariates()[["age", "stage"]].assign(time=covariates()["dose (mg)"], died=1)

    def model_of(fitter):
        return gp.Model(["alive", "dead"], gp.Transition("alive", "dead", fitter))

    for fitter in (
        lifelines.KaplanMeierFitter().fit(table["time"]),
        lifelines.WeibullFitter().fit(table["time"]),
        lifelines.CoxPHFitter().fit(table, "time", "died"),
        lifelines.LogNormalAFTFitter().fit(table, "time", "died"),
    ):
        assert_same_people(reopened(model_of(fitter)), model_of(fitter), N, baseline=table)
    with_formula = lifelines.CoxPHFitter().fit(table, "time", "died", formula="C(stage)")
    with pytest.raises(gp.GemspyError, match="'alive -> dead' has a formula of lifelines"):
        model_of(with_formula).save(tmp_path / "model.json")
