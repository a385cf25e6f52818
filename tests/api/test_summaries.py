import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gemspy as gp
from gemspy._basics.fronts import unwrap
from gemspy._engine.plan import Plan, make_plan
from gemspy._engine.request import Request
from gemspy._engine.simulation import simulate_block

TIMES = np.linspace(0, 30, 7)
PEOPLE = gp.Population({"sex": {"f": 1, "m": 1}, "age": stats.uniform(20, 30)})
same = pd.testing.assert_frame_equal


@pytest.fixture(autouse=True)
def _blocks(small_blocks):
    small_blocks(1000)


@pytest.mark.filterwarnings("ignore:Monte Carlo noise")
@pytest.mark.parametrize("draws", [None, 5])
def test_a_summary_is_what_the_cohort_gives(draws):
    model = gp.models.sick_sicker()
    name = next(iter(model.parameters))
    model = model.with_uncertainty(gp.MultivariateNormal([name], [[0.1]], scale="log"))
    reports = {
        "years": lambda c: c.length_of_stay(),
        "later": lambda c: c.transition_probabilities([9], start=5, given="sick").to_frame(),
        "rates": lambda c: c.incidence_rates("sick", [20, 40, 80], clock="age", by="sex"),
        "two": lambda c: pd.concat([c.prevalence("sick"), c.prevalence("sicker")]),
        "paths": lambda c: c.paths(),
        "costs": lambda c: c.outcomes(discount=0.03, by="sex").summary,
        "parts": lambda c: c.outcomes().breakdown([0, 10, 30]),
        "gems": lambda c: gp.transitionProbabilities(c, TIMES).lower,
    }
    run = {"to": 30, "seed": 1, "baseline": PEOPLE, "draws": draws}
    cohort = model.simulate(5000, **run)
    summary = model.summarize(5000, times=TIMES, by="sex", reports=reports, **run)
    for kind in ("transition_probabilities", "cumulative_incidence"):
        same(
            getattr(summary, kind).to_frame(),
            getattr(cohort, kind)(TIMES, by="sex").to_frame(),
            check_exact=True,
        )
    for name, report in reports.items():
        same(summary[name], report(cohort), check_exact=True)
    assert "Reports: years" in repr(summary)


def test_reports_share_one_pass(monkeypatch):
    seen, cut = [], Plan.joined
    monkeypatch.setattr(Plan, "joined", lambda plan, *rest: seen.append(plan.n) or cut(plan, *rest))
    model = gp.Model(2, [gp.Transition(1, 2, gp.Exponential(0.1))])
    reports = {"a": lambda c: c.summary(), "b": lambda c: c.length_of_stay()}
    model.summarize(4000, to=9, times=[1], reports=reports, baseline=PEOPLE, seed=1, workers=1)
    assert 4000 <= sum(seen) < 4500


def test_scenarios_and_screening():
    model = gp.models.cancer(True)
    test = gp.ScreeningTest({"lesion": 0.7, "cancer": 0.9}, 0.9, cost=50)
    strategy = gp.Screening(test, start=50, stop=70, every=5)
    models = {"none": model, "screened": strategy}
    reports = {
        "screening": lambda c: c.screening().summary,
        "differences": lambda c: c.differences([80], by="sex").to_frame(),
        "costs": lambda c: c.outcomes(discount=0.03).differences,
    }
    summary = gp.summarize_comparison(models, 3000, times=[80], reports=reports, seed=1)
    comparison = gp.compare(models, 3000, seed=1)
    for name, report in reports.items():
        same(summary[name], report(comparison))
    same(
        summary.cumulative_incidence["screened"].se,
        comparison["screened"].cumulative_incidence([80]).se,
    )
    own = {"targets": gp.models.cancer_targets, "applied": lambda c: strategy.apply(c).summary()}
    for name, table in model.summarize(3000, reports=own, seed=1).reports.items():
        same(table, own[name](comparison["none"]))


def test_outcomes_can_be_asked_more_afterwards():
    model = gp.models.sick_sicker()
    costs = model.summarize(2000, to=9, seed=1, reports={"costs": lambda c: c.outcomes()})["costs"]
    same(costs.breakdown(), model.simulate(2000, to=9, seed=1).outcomes().breakdown())
    with pytest.raises(gp.GemspyError, match="keeps no people"):
        _ = costs.per_person


@pytest.mark.parametrize(
    "report",
    [
        lambda c: c.stays,
        lambda c: c.time_to_state,
        lambda c: c.sojourn_times(),
        lambda c: c.baseline,
    ],
)
def test_a_report_cannot_ask_for_people(report):
    with pytest.raises(gp.GemspyError, match="keeps no people"):
        gp.models.illness_death().summarize(10**12, reports={"x": report}, baseline={"age": 1})


def test_bad_requests_fail_before_the_run():
    model = gp.models.illness_death()
    for options, message in [
        ({}, "Say what to keep"),
        ({"times": [31]}, "horizon"),
        ({"reports": [1]}, "reports must"),
    ]:
        with pytest.raises(gp.GemspyError, match=message):
            model.summarize(10**12, to=30, **options)
    with pytest.raises(gp.GemspyError, match="summarize"):
        model.simulate(10**12, to=30)


def test_people_beyond_two_to_the_32_have_streams_of_their_own():
    request = Request(n=2**40, to=np.inf, seed=1, baseline=PEOPLE)
    plan, _ = make_plan(unwrap(gp.models.illness_death()), request)
    firsts = [0, 2**31, 2**32, 2**33, 2**39]
    parts = [simulate_block(plan.cut(k, k + 4000)).packed.unpacked() for k in firsts]
    deaths = np.array([part.entry_times(3)[2] for part in parts])
    for values in (deaths, np.array([part.baseline["age"] for part in parts])):
        assert len(np.unique(values)) == values.size
        assert np.abs(np.corrcoef(values) - np.eye(5)).max() < 4.5 / 4000**0.5
    across = simulate_block(plan.cut(2**32 - 5, 2**32 + 5)).packed.unpacked()
    assert across.entry_times(3)[2, 5:].tolist() == deaths[2, :5].tolist()


def test_a_report_is_called_once_and_may_keep_state():
    model, kept = gp.models.illness_death(), []

    def report(cohort):
        for move in [(1, 2), (1, 3), (2, 3)][len(kept) :]:
            try:
                kept.append(cohort.incidence_rates(move))
            except BaseException:
                kept.append(None)
        return pd.concat(kept)

    summary = model.summarize(3000, to=30, seed=1, times=TIMES, reports={"rates": report})
    kept.clear()
    same(summary["rates"], report(model.simulate(3000, to=30, seed=1)))
    with pytest.raises(gp.GemspyError, match="give times="):
        model.summarize(10, to=30, by="sex", reports={"rates": report})


def test_a_tornado_from_a_summary():
    arms = {"usual": gp.models.sick_sicker(), "treated": gp.models.sick_sicker(True)}

    def tornado(comparison):
        return comparison.outcomes().tornado(1e5, {"cost_treatment": (9000, 15_000)})

    summary = gp.summarize_comparison(arms, 1500, to=31, seed=1, reports={"tornado": tornado})
    same(summary["tornado"], tornado(gp.compare(arms, 1500, to=31, seed=1)))
