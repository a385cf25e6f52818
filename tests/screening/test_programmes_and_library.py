"""Options and measures against closed forms, and the library against its published figures."""

import numpy as np
import pytest
from helpers import assert_estimates, assert_share

import gemspy as gp

N = 40_000
FINDS_ALL = gp.ScreeningTest(1)


def hidden_for(years, *more, states=("hidden", "known")):
    """Everybody has the disease from the start, at 50, and gets symptoms after a fixed time."""
    symptoms = gp.Transition("hidden", "known", gp.Fixed(years))
    return gp.Model(states, [symptoms, *more], baseline={"age": 50}, variables={"stage": 0})


def screen(model, test=FINDS_ALL, n=N, baseline=None, **options):
    programme = gp.Screening(test, **{"detect": {"hidden": "known"}, **options})
    return programme.apply(model.simulate(n, seed=1, baseline=baseline))


def test_rounds_interval_cancers_and_the_sensitivity_of_a_programme():
    screened = screen(hidden_for(3), gp.ScreeningTest(0.6), at=[50, 52], attendance=0.5)
    rounds = screened.by_round() / N
    assert_share(rounds["invited"], [1, 0.7], N)
    assert_share(rounds["tested"], [0.5, 0.35], N)
    assert_share(rounds["detected"], [0.3, 0.21], N)
    assert_share(rounds["interval_cancers"], [0, 0.14], N)
    names = ["interval_cancers_per_1000", "programme_sensitivity", "natural_sojourn_time"]
    assert_estimates(screened.summary().loc[names], [140, 0.51 / 0.65, 3])


def test_a_single_screen_has_interval_cancers_only_with_an_interval():
    test = gp.ScreeningTest(0.6)
    assert "programme_sensitivity" not in screen(hidden_for(3), test, at=[50]).summary().index
    summary = screen(hidden_for(3), test, at=[50], every=4).summary()
    assert_estimates(summary.loc[["interval_cancers_per_1000"]], 400)


def test_a_first_age_by_risk_and_invitations_from_entry():
    people = {"age": [50, 50.5], "risk": [True, False]}
    by_risk = {"start": lambda bl: 51 if bl["risk"] else 53, "stop": 60, "every": 5}
    for options, times in [(by_risk, [1, 2.5]), ({"at": [2], "clock": "entry"}, [2, 2])]:
        assert (
            screen(hidden_for(9), n=2, baseline=people, **options).cohort["known"].tolist() == times
        )


def test_the_test_and_its_cost_change_with_age():
    tests = {50: gp.ScreeningTest(0, cost=1), 52: gp.ScreeningTest(1, cost=100)}
    cohort = screen(hidden_for(9), tests, n=3, start=50, stop=60, every=1).cohort
    assert cohort["known"].tolist() == [2] * 3
    assert cohort.outcomes().per_person["cost"].tolist() == [102] * 3


def test_t_in_a_sensitivity_is_the_time_in_the_state():
    onset = gp.Transition("well", "hidden", gp.Fixed(4))
    model = hidden_for(9, onset, states=["well", "hidden", "known"])
    summary = screen(model, gp.ScreeningTest(lambda t: t / 10), at=[56]).summary()
    assert_estimates(summary.loc[["screen_detected_per_1000"]], 200)


def test_predictive_value_and_an_action_at_detection():
    onset = gp.Transition("well", "hidden", gp.Exponential(np.log(2)))
    model = hidden_for(9, onset, states=["well", "hidden", "known"])
    test = gp.ScreeningTest(0.8, specificity=0.9)
    screened = screen(model, test, at=[51], action=lambda: {"stage": 7})
    assert_estimates(screened.summary().loc[["positive_predictive_value"]], 0.4 / 0.45)
    variables = screened.cohort.variables
    assert ((variables["stage"] == 7) == (variables["detected_at"] == 1)).all()


def test_treatment_starts_at_detection_and_death_waits():
    course = [
        gp.Transition("known", "watched", gp.Fixed(0.5)),
        gp.Transition("watched", "dead", gp.Fixed(2), name="relapse"),
    ]
    model = hidden_for(6, *course, states=["hidden", "known", "watched", "dead"])
    cohort = screen(model, n=1, at=[51]).cohort
    assert cohort.stays["exit"].tolist() == [1, 1.5, 8.5]
    costs = gp.Rewards({"known": 1000}, on_event={"relapse": 7})
    assert cohort.outcomes(cost=costs).per_person["cost"].item() == pytest.approx(507)


def test_a_target_that_could_be_a_diagnosis_or_a_removal_is_a_question():
    growth = gp.Transition("polyp", "hidden", gp.Exponential(0.1))
    model = hidden_for(3, growth, states=["polyp", "hidden", "known", "gone"])
    with pytest.raises(gp.GemspyError, match="'gone'.*diagnosed="):
        screen(model, at=[51], detect={"polyp": "gone", "hidden": "known"})


@pytest.mark.filterwarnings("ignore:Monte Carlo noise")
@pytest.mark.long
def test_the_breast_model_gives_the_published_overdiagnosis_and_its_interval():
    """Ryser and others (2022): 15.4% (9.4 to 26.5) of 57.6 per 1,000."""
    biennial = gp.Screening(gp.ScreeningTest("sensitivity"), start=50, stop=75, every=2)
    cohort = gp.models.breast().simulate(3_000_000, seed=1, draws=300)
    summary = biennial.apply(cohort).summary(from_age=50)
    assert_estimates(summary.loc[["screen_detected_per_1000", "overdiagnosis"]], [57.6, 0.154])
    limits = summary.loc["overdiagnosis", ["lower", "upper"]].tolist()
    assert limits == pytest.approx([0.094, 0.265], abs=0.03)


def test_the_bowel_model_gives_the_published_targets():
    """The shares with an adenoma at 52, 62, 72 and 82, whose standard errors are 0.9 or more."""
    shares = gp.models.bowel().solve([2, 12, 22, 32]).probabilities
    adenoma = shares.filter(like="adenoma").sum(axis=1)
    undiagnosed = adenoma + shares.filter(regex="normal|preclinical").sum(axis=1)
    np.testing.assert_allclose(100 * adenoma / undiagnosed, [27.99, 33.45, 39.93, 47.02], atol=0.45)


def test_colonoscopy_in_the_bowel_model_gives_an_independent_calculation():
    scope = gp.ScreeningTest({"cancer": 0.95, "small adenoma": 0.815}, 0.868)
    programme = gp.Screening(scope, at=[50, 60, 70, 80], survival="restart")
    summary = programme.apply(gp.models.bowel().simulate(100_000, seed=1)).summary(from_age=50)
    names = ["cancer_deaths_per_1000", "mortality_reduction"]
    assert_estimates(summary.loc[names], [6.83, 1 - 6.83 / 67.3])


def test_the_three_state_model_gives_its_closed_form():
    immortal = gp.LifeTable([0, 200], [1e-9, 1])
    model = gp.models.preclinical(onset=0.02, sojourn=2, indolent=0.25, life_table=immortal)
    screened = gp.Screening(FINDS_ALL, at=[50]).apply(model.simulate(N, seed=1))
    progressive = 0.75 * 0.02 / 0.48 * (np.exp(-0.2) - np.exp(-5))
    indolent = 0.25 * -np.expm1(-0.2)
    names = ["screen_detected_per_1000", "overdiagnosis", "lead_time"]
    exact = [1000 * (progressive + indolent), indolent / (progressive + indolent), 2]
    assert_estimates(screened.summary().loc[names], exact)
