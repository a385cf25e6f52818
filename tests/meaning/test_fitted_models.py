"""What a fitted model shows of its defaults, and how it is shared out and extended."""

import numpy as np
import pytest
from scipy import stats

import gemspy as gp

TRUTH = gp.models.illness_death()


@pytest.fixture(scope="module")
def histories():
    cohort = TRUTH.simulate(600, to=10, seed=1, baseline={"male": np.arange(600) % 2})
    return gp.read_histories(cohort.to_frame())


def test_a_printed_model_says_where_people_start():
    assert "People start in well." in repr(TRUTH)
    model = gp.Model(TRUTH.states, TRUTH.transitions, TRUTH.parameters, initial_state=2, elapsed=3)
    assert "People start in ill, after a time of 3 there." in repr(model)


def test_a_fit_says_when_its_model_starts_people_in_a_later_state():
    first = np.repeat(["well", "ill"], [135, 165])
    with pytest.warns(gp.GemspyWarning, match="starts everybody in 'ill', as 55%"):
        fitted = gp.fit(TRUTH.simulate(300, to=10, seed=1, initial_state=first))
    assert "starts everybody in ill" in repr(fitted)


def test_a_term_is_shared_by_the_listed_transitions_alone(histories):
    deaths = ["well -> dead", ("ill", "dead")]
    partly = gp.fit(histories, "cox", formula="male", shared={"male": deaths}).ratios["estimate"]
    alone = gp.fit(histories, "cox", formula="male").ratios["estimate"]
    only_deaths = dict.fromkeys(deaths, "male")
    pooled = gp.fit(histories, "cox", formula=only_deaths, shared="male").ratios["estimate"]
    assert partly["well -> ill", "male"] == pytest.approx(alone["well -> ill", "male"])
    assert partly.drop("well -> ill").tolist() == pytest.approx(pooled.tolist())
    with pytest.raises(gp.GemspyError, match="lists 'well -> ill' for 'male'"):
        gp.fit(histories, formula=only_deaths, shared={"male": ["well -> ill", "ill -> dead"]})
    with pytest.raises(gp.GemspyError, match="two or more transitions"):
        gp.fit(histories, formula="male", shared={"male": "well -> ill"})


def test_an_extended_fit_keeps_its_draws_and_gains_a_competing_risk(histories):
    model = gp.fit(histories).model
    accident = gp.Transition(["well", "ill"], "accident", gp.Exponential("accidents"))
    extended = model.extend(
        accident, uncertainty={"accidents": stats.gamma(9, scale=0.01)}, states="accident"
    )
    before = model.solve([5]).probabilities.loc[5, ["well", "ill"]]
    after = extended.solve([5]).probabilities.loc[5, ["well", "ill"]]
    assert np.allclose(after, before * np.exp(-5 * 0.09), atol=1e-5)

    cohort = extended.simulate(300, to=5, seed=1)
    spared = cohort["accident"].isna()
    assert 0 < spared.sum() < 300
    assert cohort["dead"][spared].equals(model.simulate(300, to=5, seed=1)["dead"][spared])


def test_extending_never_replaces_and_a_misspelt_parameter_is_still_refused():
    with pytest.raises(gp.GemspyError, match="already has the parameter 'onset_scale'"):
        TRUTH.extend(parameters={"onset_scale": 3})
    with pytest.raises(gp.GemspyError, match=r"Did you mean 'onset_scale'.*model\.extend"):
        TRUTH.with_parameters(onset_scal=3)


@pytest.mark.parametrize("observed", [False, True])
def test_a_state_that_cannot_be_reached_has_no_interval(histories, observed):
    people = TRUTH.simulate(200, to=10, seed=1)
    if observed:
        people = histories.observe(gp.study.censor(gp.Exponential(0.1)), seed=1)
    curves = people.transition_probabilities([6], start=3, given="ill")
    assert curves.upper.loc[6, "well"] == 0
    assert curves.upper.loc[6, "ill"] > curves.probabilities.loc[6, "ill"]


def test_a_replicate_may_answer_yes_or_no():
    def analysis(cohort):
        return {"died": np.bool_(cohort["dead"].notna().iloc[0]), "never": False}

    model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", gp.Fixed(1))])
    runs = gp.replicate(model, analysis, {"died": 1, "never": 0}, n=2, replicates=3, seed=1)
    assert runs.estimates["estimate"].tolist() == [1, 0] * 3
