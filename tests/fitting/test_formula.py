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


def likelihood_of(formula, family="exponential", **columns):
    return gp.fit(
        gp.read_histories(TABLE.assign(**columns)), family, formula=formula
    ).log_likelihood


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("I(age^2 + age)", TABLE["age"] ** 2 + TABLE["age"]),
        ("I(smoker + (age > 60))", TABLE["smoker"] * 1 + (TABLE["age"] > 60)),
        ("I(smoker - (age > 60))", TABLE["smoker"] * 1 - (TABLE["age"] > 60)),
        ("I(small * small)", TABLE["age"] ** 2),
        ("np.square(small)", TABLE["age"] ** 2),
        ("np.log(small)", np.log(TABLE["age"])),
        ("I(large**3)", TABLE["age"] ** 3),
    ],
)
def test_arithmetic_in_a_formula_is_that_of_real_numbers(formula, column):
    whole = {"small": TABLE["age"].astype("int8"), "large": TABLE["age"].astype(int) * 10**6}
    assert likelihood_of(formula, **whole) == pytest.approx(likelihood_of("x", x=column), abs=1e-7)


@pytest.mark.parametrize("formula", ["age + age^2", "age + np.log(age)**2"])
def test_a_power_that_the_formula_would_drop_is_refused(formula):
    with pytest.raises(gp.GemspyError, match="Outside I"):
        likelihood_of(formula)


@pytest.mark.parametrize("family", ["cox", "weibull", "gompertz", "piecewise", "royston_parmar"])
def test_a_calendar_year_and_its_square_give_the_model_of_the_centred_year(family):
    histories = gp.read_histories(TABLE.assign(year=TABLE["age"] // 4 + 2000))
    with pytest.warns(gp.GemspyWarning, match="given at the means: year = 2014") as caught:
        raw = gp.fit(histories, family, formula="year + I(year**2)")
    assert caught[0].filename == __file__
    centred = gp.fit(histories, family, formula="I(year - 2015) + I((year - 2015)**2)")
    assert raw.log_likelihood == pytest.approx(centred.log_likelihood, abs=1e-6)
    assert raw.ratios["p"].iloc[1] == pytest.approx(centred.ratios["p"].iloc[1], rel=1e-3)
    exits = [
        one.model.with_uncertainty(None).simulate(50, to=5, seed=1, baseline={"year": 2012})
        for one in (raw, centred)
    ]
    np.testing.assert_allclose(exits[0].stays["exit"], exits[1].stays["exit"], rtol=1e-4)


def test_a_spline_beyond_its_ends_says_how_to_go_on():
    model = gp.fit(HISTORIES, formula="bs(age, df=4)").model
    with pytest.raises(gp.GemspyError, match='extrapolation="extend"'):
        model.simulate(5, seed=1, baseline={"age": 90})
    clipped = gp.fit(HISTORIES, "exponential", formula='bs(age, df=4, extrapolation="clip")').model
    rates = [rate_of(clipped.with_uncertainty(None), {"age": age}) for age in (80, 90)]
    assert rates[0] == pytest.approx(rates[1])


def test_replacing_a_coefficient_warns_of_the_level_that_varies_with_it():
    model = gp.fit(HISTORIES, "exponential", formula="age").model
    with pytest.warns(gp.GemspyWarning, match="'rate_1_2' will still vary"):
        model.intervene(parameters={"beta_1_2": [0.0]})
    model.intervene(parameters={"beta_1_2": [0.0], "rate_1_2": 0.1})
    gp.fit(HISTORIES, formula="center(age)").model.intervene(parameters={"beta_1_2": [0.0]})


def test_days_added_to_ages_in_years_are_noticed():
    with pytest.warns(gp.GemspyWarning, match="unit of the ages"):
        gp.fit(gp.read_histories(TABLE.assign(time=TABLE["time"] * 365)), "cox", clock="age")


def test_a_natural_spline_that_holds_the_constant_says_how_to_leave_it_out():
    with pytest.raises(gp.GemspyError, match="constraints='center'"):
        gp.fit(HISTORIES, formula="cr(age, df=3)")
    gp.fit(HISTORIES, formula="cr(age, df=3, constraints='center')")
