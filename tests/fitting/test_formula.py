"""A fitted model makes the same terms of new people as it made of its data."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gemspy as gp

N = 300
RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "time": RNG.exponential(5, N),
        "status": RNG.random(N) < 0.8,
        "age": RNG.uniform(40, 80, N).round(),
        "ph.ecog": RNG.integers(0, 3, N) * 1.0,
        "blood pressure": RNG.normal(120, 10, N),
        "smoker": RNG.random(N) < 0.4,
        "sex": RNG.choice(["male", "female"], N),
        "grade": pd.Categorical(RNG.integers(1, 4, N), [3, 1, 2, 7]),
        "risk": pd.Categorical(
            RNG.choice(["low", "medium", "high"], N), ["low", "medium", "high"], ordered=True
        ),
    }
)
HISTORIES = gp.read_histories(TABLE)
TERMS = [
    *("age", "center(age)", "scale(age)", "bs(age, df=4)", "poly(age, 2)", "np.log(age)"),
    *("I(age - np.mean(age))", "I(age / age.std())", "I(age > np.median(age))"),
    "C(np.digitize(age, np.quantile(age, [0.3, 0.6])))",
    "I(age - age[sex == 'male'].mean())",
]
OTHERS = [
    *("ph.ecog", "C(ph.ecog)", "C(`ph.ecog`)", "I(ph.ecog - ph.ecog.mean())", "`blood pressure`"),
    *("np.log(`blood pressure`)", "smoker", "I(~smoker)", "sex", "sex * smoker", "grade"),
    *("C(grade, contr.sum)", "C(sex, contr.treatment('male'))", "I(risk >= 'medium')", "risk"),
]


def rate_of(model, person):
    """The hazard, from when the first of two twins dies."""
    plain = gp.Model(model.states, [gp.Transition(1, 2, gp.Exponential(1))])
    one, unit = (m.simulate(1, seed=1, baseline=person).stays["exit"][0] for m in (model, plain))
    return unit / one


@settings(max_examples=25)
@given(st.sampled_from(TERMS), st.sampled_from(OTHERS))
def test_each_person_alone_has_the_hazard_that_was_fitted(term, other):
    fitted = gp.fit(HISTORIES, "exponential", formula=f"{term} + {other}")
    model = pickle.loads(cloudpickle.dumps(fitted.model.with_uncertainty(None)))
    people = TABLE.drop(columns=["time", "status"])
    plain = gp.Model(model.states, [gp.Transition(1, 2, gp.Exponential(1))])
    waits = [m.simulate(N, seed=1, baseline=people).stays["exit"] for m in (plain, model)]
    rates = waits[0] / waits[1]
    likelihood = np.sum(TABLE["status"] * np.log(rates) - rates * TABLE["time"])
    assert likelihood == pytest.approx(fitted.log_likelihood, rel=1e-9)
    # Plain values, which know nothing of the levels or of the others.
    person = people.astype(object).iloc[7].to_dict()
    assert rate_of(model, person) == pytest.approx(rates[7], rel=1e-9)


def test_terms_are_named_as_they_were_written():
    formula = "C(ph.ecog) + sex + I(age - np.mean(age)) + `blood pressure` + grade"
    assert list(gp.fit(HISTORIES, formula=formula).ratios.index.get_level_values(1)) == [
        *("C(ph.ecog)[T.1.0]", "C(ph.ecog)[T.2.0]", "sex[T.male]", "I(age - np.mean(age))"),
        *("blood pressure", "grade[T.1]", "grade[T.2]"),
    ]


@pytest.mark.parametrize("term", ["I(age.rank())", "np.cumsum(age)", "I(age.shift().fillna(0))"])
def test_a_term_that_depends_on_the_other_people_is_refused(term):
    with pytest.raises(gp.GemspyError, match="who else"):
        gp.fit(HISTORIES, formula=term)


@pytest.mark.parametrize(
    ("formula", "person", "message"),
    [
        ("C(ph.ecog)", {"ph.ecog": 4}, "is 4, but.*0.0, 1.0, 2.0"),
        ("grade", {"grade": 7}, "is 7, but"),
        ("I(sex == 'male')", {"sex": "M"}, "'M', but.*'female', 'male'"),
        ("age", {"age": "old"}, "must be a number"),
        ("I(~smoker)", {"smoker": 2}, "is 2, but"),
    ],
)
def test_a_value_that_the_fit_never_saw_is_refused(formula, person, message):
    model = gp.fit(HISTORIES, formula=formula).model
    with pytest.raises(gp.GemspyError, match=message):
        model.simulate(2, seed=1, baseline=person)


def test_a_covariate_may_have_the_name_of_a_parameter():
    fitted = gp.fit(gp.read_histories(TABLE.assign(scale=TABLE["age"])), formula="scale")
    assert list(fitted.ratios.index) == [("event-free -> cause 1", "scale (covariate)")]
