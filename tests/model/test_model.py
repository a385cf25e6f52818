import pickle

import numpy as np
import pytest
from helpers import assert_same, survival_model

import gemspy as gp
from gemspy import Transition as Move

LAW = gp.Exponential(1)


def test_a_model_is_an_immutable_value():
    rates, sources = np.array([0.1, 0.2]), ["a"]
    model = gp.Model(["a", "b"], [Move(sources, "b", gp.Piecewise([1], "rates"))], {"rates": rates})
    rates[0], sources[0] = 9, "b"
    assert model.parameters["rates"].tolist() == [0.1, 0.2]
    assert model.transitions[0].source == ("a",)
    other = model.with_parameters(rates=[1, 2])
    assert other != model == other.with_parameters({"rates": [0.1, 0.2]})
    with pytest.raises(TypeError):
        model.parameters["rates"] = 1
    with pytest.raises(AttributeError):
        model.states = ["x"]
    with pytest.raises(ValueError, match="read-only"):
        model.parameters["rates"][0] = 1


def test_library_models_pickle():
    model = gp.models.illness_death()
    assert_same(pickle.loads(pickle.dumps(model)).simulate(9, seed=1), model.simulate(9, seed=1))


def test_printing_shows_text_as_text():
    name = "<b>$x$ & y</b>"
    model = gp.Model([name, "dead"], [Move(name, "dead", gp.Weibull("k", 2))], {"k": 1.5})
    cohort = model.simulate(5, to=1, seed=1)
    assert "Weibull(shape='k', scale=2)" in repr(model)
    for thing in (
        model,
        cohort,
        cohort.transition_probabilities([1]),
        gp.generateHazardMatrix([name]),
    ):
        assert name in repr(thing)
        assert "&lt;b&gt;$x$ &amp; y" in thing._repr_html_()
        assert "<b>" not in thing._repr_html_()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gp.Model(["well", "ill"], [Move("wel", "ill", LAW)]), "Did you mean 'well'"),
        (lambda: gp.Model(["a", "a"]), "listed twice"),
        (lambda: gp.Model("ab"), "list of names"),
        (lambda: gp.Model(2, [Move(0, 1, LAW)]), "numbered from 1"),
        (lambda: gp.Model(2, [(1, 2, LAW)]), "gp.Transition"),
        (lambda: gp.Model(2, [Move(1, 2, LAW, name="x")] * 2), "Two timers are named 'x'"),
        (lambda: Move(1, 2, LAW, clock="foward"), "Did you mean 'forward'"),
        (lambda: Move([], 2, LAW), "empty"),
        (lambda: survival_model(gp.Exponential("rat"), {"rate": 1}), "Did you mean 'rate'"),
        (lambda: survival_model(gp.Hazard(lambda t, bta: t), {"beta": 1}), "Did you mean 'beta'"),
        (lambda: survival_model(gp.Hazard(lambda t, beta=1: t), {"Beta": 2}), "Nothing uses"),
        (lambda: survival_model(gp.Exponential("rate"), {"rate": -1}), "parameter 'rate'"),
        (lambda: survival_model(gp.Exponential("rate"), {"rate": [1, 2]}), "one number"),
        (lambda: survival_model(LAW, {"rate": np.nan}), "NaN"),
        (lambda: survival_model(LAW, {"rate": "high"}), "numeric"),
        (lambda: survival_model(LAW, {"t": 1}), "cannot be called 't'"),
        (lambda: survival_model(LAW, {"rate": 1}).with_parameters(rat=1), "Did you mean 'rate'"),
        (lambda: survival_model(LAW, {"rate": 1}).with_parameters(rate=[1, 2]), "shape"),
    ],
)
def test_mistakes_surface_on_construction(make, words):
    with pytest.raises(gp.GemspyError, match=words):
        make()
