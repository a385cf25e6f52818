import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import gemspy as gp

STATES = ["well", "mild", "severe", "dead"]
RATES = np.array([[0, 0.3, 0.1, 0.05], [0.4, 0, 0.3, 0.1], [0, 0.2, 0, 0.3], [0, 0, 0, 0]])
Q = RATES - np.diag(RATES.sum(axis=1))
ILL, TIMES = {"ill": ["mild", "severe"]}, [1, 3, 6]


def model_of(law):
    moves = [gp.Transition(i + 1, j + 1, law(RATES[i, j])) for i, j in np.argwhere(RATES)]
    return gp.Model(STATES, moves)


MODEL = model_of(gp.Exponential)
COHORT = MODEL.simulate(600, to=8, seed=1, baseline={"w": np.tile([1.0, 3.0], 300)})


def indicators(cohort):
    """Who is ill at each time, and who has been."""
    stays = cohort.stays[cohort.stays["state"].isin(ILL["ill"])]
    now = [stays["person"][(stays["entry"] <= t) & (t < stays["exit"])] for t in TIMES]
    ever = [stays["person"][stays["entry"] <= t] for t in TIMES]
    return [
        np.array([np.isin(range(cohort.size), who) for who in each]) * 1.0 for each in (now, ever)
    ]


@pytest.mark.parametrize("markov", [None, True])
def test_groups_are_shares_of_people(markov):
    methods = COHORT.transition_probabilities, COHORT.cumulative_incidence
    for method, each in zip(methods, indicators(COHORT), strict=True):
        curves = method(TIMES, states=ILL, markov=markov)
        assert curves.states == ["well", "ill", "dead"]
        np.testing.assert_allclose(curves.probabilities["ill"], each.mean(axis=1))
        np.testing.assert_allclose(curves.se["ill"], each.std(axis=1) / 600**0.5)
        np.testing.assert_allclose(curves.se["dead"], method(TIMES, markov=markov).se["dead"])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("options", [{}, {"start": 1, "given": "well"}])
def test_observed_groups_allow_for_covariances(weighted, options):
    stays = COHORT.observe(gp.study.dropout(gp.Exponential(0.1))).stays.drop(columns="event")
    if weighted:
        stays["design_weight"] = 1.0 + stays["person"] % 3
    seen = gp.Histories(stays, STATES)
    curves = seen.transition_probabilities(TIMES, states={"alive": [1, 2, 3]}, **options)
    plain = seen.transition_probabilities(TIMES, **options)
    np.testing.assert_allclose(curves.probabilities["alive"], 1 - plain.probabilities["dead"])
    np.testing.assert_allclose(curves.se["alive"], plain.se["dead"], atol=1e-9)
    if not options:
        # The first entry to the group competes with death.
        first = stays.groupby("person").head(1)
        first = first.assign(next=first["next"].astype(object).replace(ILL["ill"], "ill"))
        lumped = gp.Histories(first, ["well", "ill", "dead"]).transition_probabilities(TIMES)
        ever = seen.cumulative_incidence(TIMES, states=ILL)
        np.testing.assert_allclose(ever.probabilities["ill"], lumped.probabilities["ill"])
        np.testing.assert_allclose(ever.se["ill"], lumped.se["ill"])


def test_draws_and_summaries():
    model = gp.models.illness_death(recovery=0.2).with_uncertainty(
        gp.Draws(pd.DataFrame({"onset_scale": [2.0, 5, 9, 30]}))
    )
    options = {"to": 6, "seed": 1, "draws": 8}

    def report(cohort):
        return cohort.transition_probabilities(TIMES, states={"alive": [1, 2]})

    cohort = model.simulate(8000, **options)
    dead = cohort.transition_probabilities(TIMES)
    for alive in (report(cohort), model.summarize(8000, reports={"r": report}, **options)["r"]):
        np.testing.assert_allclose(alive.lower["alive"], 1 - dead.upper["dead"])
        np.testing.assert_allclose(alive.parameter_sd["alive"], dead.parameter_sd["dead"])


def test_paired_differences():
    treated = MODEL.intervene(hazard_ratios={("well", "mild"): 0.5})
    both = gp.compare({"usual": MODEL, "new": treated}, 500, to=8, seed=1)
    kinds = "transition_probabilities", "cumulative_incidence"
    for kind, new, usual in zip(
        kinds, indicators(both["new"]), indicators(both["usual"]), strict=True
    ):
        curves = both.differences(TIMES, kind, states=ILL)["new"]
        np.testing.assert_allclose(curves.probabilities["ill"], (new - usual).mean(axis=1))
        np.testing.assert_allclose(curves.se["ill"], (new - usual).std(axis=1, ddof=1) / 500**0.5)
        own = getattr(both, kind)(TIMES, states=ILL)["new"]
        np.testing.assert_allclose(own.probabilities["ill"], new.mean(axis=1))


@pytest.mark.parametrize("members", [[1, 2], [2, 3], [1, 3]])
@pytest.mark.parametrize("discrete", [False, True])
def test_solved_groups_match_matrix_powers(members, discrete):
    step = expm(Q)
    model = gp.discrete_model(STATES, step) if discrete else MODEL
    inside = np.isin(range(4), members)
    stopped = np.where(inside[:, None], np.eye(4), step) if discrete else expm(Q * ~inside[:, None])
    solved = model.solve(TIMES, start=1, given="well", states={"g": [k + 1 for k in members]})
    for curves, matrix in ((solved, step), (solved.cumulative_incidence, stopped)):
        wanted = [np.linalg.matrix_power(matrix, t - 1)[0] @ inside for t in TIMES]
        np.testing.assert_allclose(curves.probabilities["g"], wanted, atol=2e-5)


@pytest.mark.parametrize("cox", [False, True])
def test_solved_groups_match_simulation_off_the_markov_path(cox):
    model = (
        gp.fit(COHORT, "cox").model.with_uncertainty(None)
        if cox
        else model_of(lambda rate: gp.Weibull(1.6, 1 / rate))
    )
    times, groups = [1, 2, 3], {"g": ["severe", "dead"]}
    for options in ({"states": groups}, {"states": ILL, "start": 1, "given": "well"}):
        solved = model.solve(times, tolerance=1e-3, **options).cumulative_incidence
        seen = model.simulate(30_000, to=3, seed=2).cumulative_incidence(times, **options)
        assert (abs(solved.probabilities - seen.probabilities) <= 4.5 * seen.se + 1e-3).all(
            axis=None
        )


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (["mild"], "must be a dict"),
        ({"a": []}, "is empty"),
        ({"a": ["mlid"]}, "Did you mean 'mild'"),
        ({"a": [1, 2], "b": [2, 3]}, "'mild' is in the groups 'a' and 'b'"),
        ({"dead": [1, 2]}, "name of a state"),
    ],
)
def test_bad_groups(states, message):
    with pytest.raises(gp.GemspyError, match=message):
        COHORT.cumulative_incidence(TIMES, states=states)


def test_a_plot_cannot_group():
    with pytest.raises(gp.GemspyError, match="Give this dict as states="):
        COHORT.cumulative_incidence(TIMES).plot(states=ILL)
