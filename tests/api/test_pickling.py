"""Models, fits and results that hold no lambda of the user's survive pickle."""

import pickle
from pathlib import Path

import pandas as pd
import pytest
from helpers import assert_same

import gemspy as gp

PATIENTS = Path(__file__).parents[2] / "docs" / "data" / "patients.csv"
FAMILIES = "exponential weibull gompertz lognormal piecewise spline royston_parmar cox".split()
MODELS = {
    "illness_death": gp.models.illness_death,
    "simple_person": gp.models.simple_person,
    "cure_and_frailty": lambda: gp.models.cure_and_frailty(zsd=1),
    "sick_sicker": lambda: gp.models.sick_sicker(treated=True, cycles=True),
    "cancer": lambda: gp.models.cancer(lesions=True),
}


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("name", MODELS)
def test_a_library_model(name):
    model = MODELS[name]()
    assert_same(*(one.simulate(30, to=70, seed=1) for one in (model, copied(model))))


@pytest.mark.parametrize("clock", ["reset", "forward"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit(family, clock):
    fitted = gp.fit(gp.read_histories(PATIENTS), family, clock, "center(age) + sex")
    run = {"to": 5, "seed": 1, "baseline": {"age": 60, "sex": "male"}}
    assert_same(*(one.model.simulate(30, **run) for one in (fitted, copied(fitted))))


def test_results():
    usual = gp.models.illness_death()
    models = {"usual": usual, "drug": usual.intervene(hazard_ratios={(1, 2): 0.5}, who=0.5)}
    years = gp.Rewards({"well": 1})
    for comparison in (
        gp.compare(models, 50, to=5, seed=1),
        gp.solve_comparison({"usual": usual, "same": usual}, to=5),
    ):
        expected = comparison.outcomes(years=years)
        pd.testing.assert_frame_equal(copied(expected).summary, expected.summary)
        pd.testing.assert_frame_equal(
            copied(comparison).outcomes(years=years).summary, expected.summary
        )
    curves = gp.read_histories(PATIENTS).cumulative_incidence([1, 5], by="sex")
    pd.testing.assert_frame_equal(copied(curves).to_frame(), curves.to_frame())


@pytest.mark.parametrize(
    "step",
    [
        gp.study.dropout(gp.Exponential(0.1)),
        gp.study.censor(3),
        gp.study.visits([1, 2, 3]),
    ],
)
def test_a_study_and_its_steps(step):
    cohort = gp.models.illness_death().simulate(50, to=5, seed=1)
    seen = cohort.observe(step)
    pd.testing.assert_frame_equal(copied(seen).stays, seen.stays)
    pd.testing.assert_frame_equal(cohort.observe(copied(step)).stays, seen.stays)
