"""Results and models print as themselves, in a terminal and in a notebook."""

import pandas as pd
import pytest
from helpers import survival_model
from scipy import stats

import gemspy as gp

MODEL = gp.models.illness_death()
YEARLY = gp.Screening(gp.ScreeningTest(0.9), start=50, stop=70, every=1)


def cohort():
    return MODEL.simulate(1200, to=10, seed=1)


def calibration():
    targets = pd.DataFrame({"value": [2.0], "se": [0.1]}, ["mean"])
    model, priors = survival_model(gp.Fixed("x"), {"x": 1}), {"x": stats.uniform(1, 4)}
    return gp.calibrate(model, targets, lambda c: [c["dead"].mean()], priors, "optimize", 2, seed=7)


def uncertain():
    sources = [
        gp.Dirichlet("shares", [2, 3]),
        gp.Draws(pd.DataFrame({"a": [1.0, 2]})),
        {"b": stats.gamma(3)},
    ]
    model = gp.Model(2, [gp.Transition(1, 2, stats.expon(scale=4))], uncertainty=sources)
    return model.intervene(hazard_ratios={(1, 2): 0.25}, start=3)


CASES = {
    "solution": (lambda: MODEL.solve([10]), ["0.2089"]),
    "histories": (lambda: gp.Histories(cohort().stays), ["Histories of 1,200 people"]),
    "observed": (lambda: cohort().observe(gp.study.invite(77)), ["77 people", "invite"]),
    "calibration": (calibration, ["optimize, seed 7", "converged=True"]),
    "screened": (
        lambda: YEARLY.apply(gp.models.cancer().simulate(500, seed=1)),
        ["Screening of 500 people"],
    ),
    "strategies": (
        lambda: gp.compare({"none": gp.models.cancer(), "yearly": YEARLY}, 500, seed=1).screening(),
        ["yearly", "frontier"],
    ),
    "outcomes": (
        lambda: gp.compare({"one": MODEL, "other": MODEL}, 50, to=5, seed=1).outcomes(
            years=gp.Rewards({"well": 1})
        ),
        ["other", "years"],
    ),
    "model": (uncertain, ["Dirichlet", "Draws", "gamma", "expon", "0.25"]),
}


@pytest.mark.parametrize("name", CASES)
def test_what_is_shown(name):
    make, expected = CASES[name]
    result = make()
    for text in (repr(result), result._repr_html_()):
        assert [part for part in expected if part not in text] == []


def test_equal_models_are_one_value():
    def model(rate):
        tick = gp.Event("tick", "a", gp.Every(1), _nothing)
        death = gp.Transition("a", "b", gp.LifeTable([0, 50], [0.01, rate]))
        return gp.Model(["a", "b"], [death], events=[tick], rewards={"cost": gp.Rewards({"a": 1})})

    assert len({model(0.1), model(0.1), model(0.2)}) == 2
    assert [event.name for event in model(0.1).events] == ["tick"]
    assert list(gp.generateHazardMatrix(["a", "b"]).states) == ["a", "b"]


def _nothing():
    return {}
