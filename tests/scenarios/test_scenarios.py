import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, assert_share, deaths, survival_model
from scipy import stats

import gemspy as gp

N = 2000
BASE = survival_model(gp.Piecewise([], ["rate"]), {"rate": 0.2, "lower": 0.1})
DEATH = "alive -> dead"


def ends(model, **run):
    return model.simulate(N, seed=1, **run)["dead"].fillna(np.inf).to_numpy()


@pytest.mark.parametrize(
    "change",
    [
        {"parameters": {"rate": 0.1}},
        {"parameters": {"rate": "lower"}},
        {"hazard_ratios": {DEATH: 0.5}},
        {"hazard_ratios": {DEATH: lambda t: 0.5 + 0 * t}},
    ],
)
def test_changes_from_the_start_from_a_time_and_for_some(change):
    before, after, both = (
        deaths(gp.Piecewise([3], r), N) for r in ([0.2, 0.2], [0.1, 0.1], [0.2, 0.1])
    )
    np.testing.assert_allclose(ends(BASE.intervene(**change), to=300), after)
    np.testing.assert_allclose(ends(BASE.intervene(**change, start=3), to=300), both)
    some = np.arange(N) % 2
    got = ends(
        BASE.intervene(**change, start=3, who=lambda bl: bl["x"] == 1), baseline={"x": some}, to=300
    )
    np.testing.assert_allclose(got, np.where(some, both, before))
    np.testing.assert_allclose(
        ends(BASE.intervene(**change, start=3), start=np.full(N, 4), to=300), 4 + after
    )


def test_interventions_stack_and_reach_a_share():
    twice = BASE.intervene(hazard_ratios={DEATH: 0.5}, start=1).intervene(
        parameters={"rate": 0.8}, start=2
    )
    np.testing.assert_allclose(ends(twice), deaths(gp.Piecewise([1, 2], [0.2, 0.1, 0.4]), N))
    cohort = BASE.intervene(remove=DEATH, who=0.3, name="immune").simulate(N, seed=1)
    assert_share(cohort.variables["immune"].mean(), 0.3, N)
    assert cohort["dead"].isna().equals(cohort.variables["immune"].rename("dead"))


def test_an_uncertain_parameter_is_overridden():
    model = BASE.with_uncertainty({"rate": stats.uniform(0.1, 0.2), "lower": stats.uniform(0, 0.1)})
    np.testing.assert_allclose(
        ends(model.intervene(parameters={"rate": 0.1})), deaths(gp.Exponential(0.1), N)
    )
    cohort = model.intervene(parameters={"rate": "lower"}).simulate(N, seed=1)
    np.testing.assert_allclose(cohort["dead"] * cohort.draws["lower"], deaths(gp.Exponential(1), N))


def test_adding_and_removing_timers():
    np.testing.assert_allclose(
        ends(BASE.intervene(remove=DEATH, start=3)), deaths(gp.Piecewise([3], [0.2, 0]), N)
    )
    cull = gp.Transition("alive", "dead", gp.Every(2), clock="forward", name="cull")
    np.testing.assert_allclose(ends(BASE.intervene(add=cull, start=3)), np.minimum(ends(BASE), 4))
    np.testing.assert_allclose(ends(BASE.intervene(add=[cull])), np.minimum(ends(BASE), 2))


def test_a_forced_variable_resists_its_rule():
    grow = gp.Event("grow", 1, gp.Every(1), lambda status: {"x": status["x"] + 1})
    model = gp.Model(1, events=[grow], variables={"x": 0})

    def final(**options):
        return (
            model.intervene(**options)
            .simulate(2, to=5, baseline={"a": [0, 1]})
            .variables["x"]
            .tolist()
        )

    assert final(force={"x": 9}) == [9, 9]
    assert final(force={"x": 9}, who=lambda bl: bl["a"]) == [5, 9]
    assert final(force={"x": lambda status: status["x"] - 0.5}, start=3) == [1.5, 1.5]


def test_simple_interventions_can_be_solved():
    changed = BASE.intervene(hazard_ratios={DEATH: 0.5}, parameters={"rate": "lower"})
    assert changed.solve([10]).probabilities["alive"][10] == pytest.approx(np.exp(-0.5))
    with pytest.raises(gp.GemspyError, match="Use simulate"):
        BASE.intervene(parameters={"rate": 1}, who=0.5).solve([1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs parameters"),
        ({"remove": "alive->dead"}, "Did you mean 'alive -> dead'"),
        ({"force": {"x": 1}}, "Unknown variable 'x'"),
        ({"parameters": {"rat": 1}}, "Did you mean 'rate'"),
        ({"parameters": {"rate": -1}, "start": 1}, "not negative"),
        ({"remove": DEATH, "who": 2}, "between 0 and 1"),
    ],
)
def test_bad_interventions(options, words):
    with pytest.raises(gp.GemspyError, match=words):
        BASE.intervene(**options)


@pytest.mark.parametrize("draws", [None, 2])
def test_a_model_compared_with_itself_differs_by_exactly_nothing(draws):
    model = gp.models.sick_sicker().with_uncertainty({"rate_sick_sicker": stats.uniform(0, 1)})
    comparison = gp.compare({"a": model, "b": model}, 3000, to=31, seed=1, draws=draws)
    assert_same(comparison["a"], comparison["b"])
    assert not comparison.outcomes(discount=0.03).differences.to_numpy().any()
    for of in ("transition_probabilities", "cumulative_incidence"):
        assert (
            not comparison.differences([0, 5, 31], of)["b"].to_frame().iloc[:, 2:].to_numpy().any()
        )


def test_paired_differences_are_those_of_each_person(small_blocks):
    small_blocks(400)
    model = gp.models.illness_death(recovery=0.3)
    comparison = gp.compare(
        {"usual": model, "drug": model.intervene(hazard_ratios={"well -> ill": 0.6})},
        N,
        to=9,
        seed=1,
    )
    ill = [cohort.variables_at([4])["state"].to_numpy() == "ill" for cohort in comparison.values()]
    ever = comparison.time_to_state.xs("ill", axis=1, level="state") <= 4
    for of, change in [
        ("transition_probabilities", 1 * ill[1] - ill[0]),
        ("cumulative_incidence", 1 * ever["drug"] - ever["usual"]),
    ]:
        curves = comparison.differences([9, 4], of)["drug"]
        assert curves.probabilities["ill"][4] == pytest.approx(change.mean())
        assert curves.se["ill"][4] == pytest.approx(stats.sem(change))
        apart = getattr(comparison, of)([4]).probabilities["ill"]
        assert apart["drug", 4] - apart["usual", 4] == pytest.approx(change.mean())
    assert [len(ax.lines) for ax in comparison.transition_probabilities([0, 9]).plot()] == [2, 2, 2]
    years = comparison.outcomes(years=gp.Rewards({"well": 1, "ill": 1}))
    gain = years.per_person["drug", "years"] - years.per_person["usual", "years"]
    pd.testing.assert_series_equal(
        years.differences.iloc[0, :2],
        pd.Series({"estimate": gain.mean(), "se": gain.sem()}),
        check_names=False,
    )
    assert "drug" in repr(comparison)


def test_differences_by_group():
    model = gp.models.illness_death()
    only_men = model.intervene(hazard_ratios={"well -> ill": lambda bl: 1 - bl["man"]})
    both = gp.compare(
        {"a": model, "b": only_men}, 2000, to=9, seed=1, baseline={"man": [0, 1] * 1000}
    )
    table = both.differences([9], "cumulative_incidence", by="man").probabilities["ill"]
    assert table.tolist() == pytest.approx([0, -both["a"]["ill"][1::2].notna().mean()])


def test_a_pair_of_states_names_its_transitions():
    model = gp.models.illness_death()
    by_name = model.intervene(hazard_ratios={"well -> ill": 0.5}, remove="well -> dead")
    by_pair = model.intervene(hazard_ratios={("well", "ill"): 0.5}, remove=[(1, 3)])
    assert by_pair.simulate(200, seed=1).stays.equals(by_name.simulate(200, seed=1).stays)
    with pytest.raises(gp.GemspyError, match="other states too"):
        gp.models.cancer().intervene(hazard_ratios={("healthy", "other death"): 2})
