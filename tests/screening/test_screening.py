import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import Z, assert_estimates, assert_same, assert_share
from numpy.testing import assert_allclose
from scipy import linalg, stats

import gemspy as gp

SCREEN = gp.ScreeningTest({"lesion": 0.4, "cancer": 0.9}, 0.84)
CONFIRM = gp.ScreeningTest({"lesion": 0.75, "cancer": 0.99})
YEARLY = gp.Screening(
    SCREEN,
    CONFIRM,
    start=50,
    stop=71,
    every=1,
    after_negative_confirm=10,
    surveillance={1: 7, 3: 3},
)
PUBLISHED = replace(
    YEARLY, survival="unchanged", surveillance_stop=71, leave_at_unscreened_diagnosis=True
)
STRATEGIES = {
    "confirm_10": replace(PUBLISHED, test=CONFIRM, confirm=None, every=10),
    "screen_1": PUBLISHED,
    "screen_10": replace(PUBLISHED, every=10),
    "targeted_3": replace(PUBLISHED, every=3, targeted=True),
}


def assert_as_expected(table, expected):
    truth = pd.DataFrame(expected).T
    ours = table.loc[truth.index]
    gap = (ours["estimate"] - truth["value"]).abs()
    assert (gap <= Z * np.hypot(ours["se"], truth["se"]) + 1e-9).all(), ours.join(truth["value"])


@pytest.mark.parametrize("scenario", ["lesion", "no_lesion", "lesion_table"])
@pytest.mark.long
def test_the_published_model(reference, scenario):
    folder = reference / "cancer"
    expected = json.loads((folder / "expected.json").read_text())["scenarios"][scenario]
    survival = folder / "relative_survival.csv" if expected["survival"] == "table" else None
    model = gp.models.cancer(
        expected["lesions"], folder / "life_table.csv", survival, survival_tail="uniform"
    )
    truth = pd.read_csv(folder / "true_parameters.csv", index_col=0)["value"]
    assert all(truth.get(name, 0) == value for name, value in model.parameters.items())
    cohort, results = model.simulate(400_000, seed=1), expected["results"]
    targets = gp.models.cancer_targets(cohort)
    assert list(targets.index) == list(results["targets"])
    assert_as_expected(targets, results.pop("targets"))
    with pytest.warns(gp.GemspyWarning, match="tested nobody"):
        nobody = replace(PUBLISHED, attendance=0).apply(cohort)
    assert_as_expected(nobody.summary(), results.pop("no_screening"))
    for name, figures in results.items():
        restart = replace(STRATEGIES[name], survival="restart").apply(cohort).summary()
        tables = [STRATEGIES[name].apply(cohort).summary(), restart.add_prefix("restart_", axis=0)]
        assert_as_expected(pd.concat(tables), figures)


def test_the_default_mortality_is_near_the_table(reference):
    table = pd.read_csv(reference / "cancer" / "life_table.csv")
    law = gp.models.cancer().transitions[-1].timing
    for sex, rows in table.groupby("sex"):
        assert_allclose(
            law.survival(rows["age"], baseline={"sex": sex}), rows["survivors"], atol=0.01
        )


@pytest.fixture(scope="module")
def cohort():
    return gp.models.cancer(lesions=True).simulate(30_000, seed=1)


def deaths_of(cohort):
    return cohort.time_to_state[["cancer death", "other death"]].min(axis=1)


@pytest.mark.parametrize("survival", ["stage_shift", "unchanged", "restart"])
def test_a_blind_test_changes_no_history(cohort, survival):
    screened = replace(YEARLY, test=gp.ScreeningTest(0, 0.8), survival=survival).apply(cohort)
    pd.testing.assert_frame_equal(
        screened.cohort.stays.astype({"event": str}),
        cohort.stays.astype({"event": str}),
        check_exact=True,
    )
    assert screened.summary()["estimate"]["confirm_tests_per_1000"] > 500


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize("lesions", [False, True])
def test_nobody_dies_earlier_for_being_screened(request, lesions, table):
    survival = None
    if table:
        survival = request.getfixturevalue("reference") / "cancer" / "relative_survival.csv"
    cohort = gp.models.cancer(lesions, relative_survival=survival).simulate(40_000, seed=2)
    gained = deaths_of(YEARLY.apply(cohort).cohort) - deaths_of(cohort)
    assert gained.min() >= -1e-9
    assert (gained > 0).sum() > 100


def test_lead_time_alone_gains_nothing_unless_survival_restarts():
    same = (
        gp.models.cancer().with_parameters(m1=0.2, m2=0.2, m3=0.2, m4=0.2).simulate(40_000, seed=1)
    )
    shifted = YEARLY.apply(same)
    assert_allclose(deaths_of(shifted.cohort), deaths_of(same), rtol=1e-12)
    assert replace(YEARLY, survival="restart").apply(same).summary()["upper"]["lyg_per_1000"] < 0


def three_states(*more, states=("healthy", "hidden", "clinical")):
    moves = [gp.Transition(1, 2, gp.Exponential(0.02)), gp.Transition(2, 3, gp.Exponential(0.25))]
    return gp.Model(states, [*moves, *more])


OWN = gp.Screening(
    gp.ScreeningTest(0.8, 0.9), start=50, stop=56, every=2, detect={"hidden": "clinical"}
)


def closed_form():
    """The chance of detection at each visit, and of being healthy then."""
    onset, leave, found, hidden, before = 0.02, 0.25, [], 0.0, 0
    for age in (50, 52, 54):
        gap = age - before
        fresh = onset / (leave - onset) * (np.exp(-onset * gap) - np.exp(-leave * gap))
        hidden = hidden * np.exp(-leave * gap) + np.exp(-onset * before) * fresh
        found.append(0.8 * hidden)
        hidden, before = 0.2 * hidden, age
    return np.array(found), np.exp(-onset * np.array([50, 52, 54]))


@pytest.mark.parametrize("survival", ["stage_shift", "unchanged", "restart"])
def test_a_users_three_state_model(survival):
    n, (found, healthy) = 100_000, closed_form()
    screened = replace(OWN, survival=survival).apply(three_states().simulate(n, seed=1))
    diagnosed = screened.cohort.time_to_state["clinical"]
    assert_share([(diagnosed == age).mean() for age in (50, 52, 54)], found, n)
    names = ["screen_detected_per_1000", "false_positives_per_1000", "lead_time", "overdiagnosis"]
    assert_estimates(
        screened.summary(0).loc[names], [1000 * found.sum(), 100 * healthy.sum(), 4, 0]
    )


def test_overdiagnosis_and_a_state_of_its_own_for_the_detected():
    states = ["healthy", "hidden", "clinical", "found", "dead"]
    # Each state has its own way to die, so lead time must not make anybody immortal.
    model = three_states(
        *(gp.Transition(s, "dead", gp.Exponential(0.05)) for s in states[:4]), states=states
    )
    cohort = model.simulate(200_000, seed=1, start=48)
    screened = replace(OWN, detect={"hidden": "found"}).apply(cohort)
    table = screened.summary()
    assert_estimates(table.loc[["overdiagnosis", "lead_time", "lyg_per_1000"]], [1 / 6, 1 / 0.3, 0])
    assert table["estimate"]["screen_detected_per_1000"] == pytest.approx(
        screened.cohort.summary()["entered"]["found"] / 200
    )


def test_attendance_and_ages():
    model = gp.Model(
        ["well", "hidden", "known"],
        [
            gp.Transition("hidden", "known", gp.Fixed(1)),
            gp.Transition("well", "hidden", gp.Fixed(99)),
        ],
    )
    strategy = replace(OWN, detect={"hidden": "known"}, attendance=lambda bl: bl["keen"])
    people = {"age": np.repeat([45.0, 51, 60], 4000), "keen": np.tile([0.25, 1], 6000)}
    cohort = strategy.add_to(model).simulate(12_000, to=20, seed=1, baseline=people)
    tests = cohort.variables["confirm_tests"].groupby([people["age"], people["keen"]]).mean()
    assert_allclose(tests, [0.75, 3, 0.5, 2, 0, 0], atol=0.07)
    assert cohort.trace(4001)["time"].tolist() == [0, 1, 3]


def test_costs_attach_to_tests(cohort):
    strategy = replace(
        YEARLY, test=replace(SCREEN, cost=20), confirm=replace(CONFIRM, cost=600, qaly=-0.01)
    )
    screened = strategy.apply(cohort).cohort
    counts, care = (
        screened.variables,
        gp.Rewards({"clinical 1": lambda status: 1000 + 0 * status["lesions"]}),
    )
    years = screened.stays.query("state == 'clinical 1'").eval("exit - entry").sum()
    expected = 20 * counts["screen_tests"] + 600 * counts["confirm_tests"]
    assert_allclose(
        screened.outcomes().per_person, np.column_stack([expected, -0.01 * counts["confirm_tests"]])
    )
    assert screened.outcomes(cost=care).per_person["cost"].sum() == pytest.approx(
        expected.sum() + 1000 * years
    )
    rates = screened.incidence_rates("screening test")
    assert rates["events"].item() == counts["screen_tests"].sum()


def test_every_estimator_works(cohort):
    screened = YEARLY.apply(cohort).cohort
    for one in (cohort, screened):
        assert_allclose(one.transition_probabilities([60], by="sex").probabilities.sum(axis=1), 1)
        assert one.paths(1).index[0] == "healthy -> other death"
        assert_allclose(gp.Histories(one.stays, one.states).summary(), one.summary())
    at_60 = screened.variables_at(60)["state"].value_counts(normalize=True, sort=False)
    assert_allclose(at_60, screened.transition_probabilities(60).probabilities.iloc[0])


def test_blocks_do_not_matter(small_blocks):
    model = replace(PUBLISHED, survival="restart", attendance=0.7).add_to(gp.models.cancer(True))
    whole = model.simulate(3000, seed=1)
    small_blocks(1000)
    assert_same(model.simulate(3000, seed=1), whole)


@pytest.mark.filterwarnings("ignore:Monte Carlo noise")
def test_many_strategies_over_draws():
    test = gp.ScreeningTest({"lesion": stats.beta(8, 12), "cancer": 0.9}, 0.84, cost=20)
    strategies = {f"every {k}": replace(YEARLY, test=test, every=k) for k in (1, 10)}
    model = gp.models.cancer(True).with_uncertainty({"onset_scale": stats.uniform(90, 20)})
    compared = gp.compare({"none": model} | strategies, 40_000, seed=1, draws=10)
    result = compared.screening()
    alone = strategies["every 10"].apply(compared["none"]).summary()
    pd.testing.assert_frame_equal(result.summary.loc["every 10"], alone)
    assert list(result.icer_table().index) == ["none", "every 10", "every 1"]
    assert result.plot().get_ylabel() == "Life years gained per 1,000"
    assert compared.outcomes().summary["estimate"]["none", "cost"] == 0
    assert compared["every 1"].draws.equals(compared["every 10"].draws)


@pytest.mark.parametrize("stages", [1, 2, 6])
def test_any_number_of_stages(stages):
    model = gp.models.cancer(stages=stages).with_parameters(direct_onset_scale=10, r1=50)
    shares = gp.models.cancer_targets(model.simulate(20_000, seed=1)).filter(like="stage", axis=0)
    assert_estimates(shares, 1 / stages)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"every": 0}, "every"),
        ({"stop": 40}, "before stop"),
        ({"survival": "better"}, "survival"),
        ({"surveillance": {0: 3}}, "surveillance"),
        ({"attendance": 80}, "attendance"),
        ({"test": gp.ScreeningTest({"preclinical 9": 1})}, "Unknown detectable state"),
        ({"test": gp.ScreeningTest({"healthy": 1})}, "say in detect= where that leads"),
        ({"test": gp.ScreeningTest({"preclinical 1": 1})}, "no sensitivity for 'preclinical 2'"),
        ({"detect": {"cancer death": "healthy"}}, "absorbing"),
    ],
)
def test_bad_strategies(changes, message):
    with pytest.raises(gp.GemspyError, match=message):
        replace(YEARLY, **changes).add_to(gp.models.cancer())


def test_a_users_model_must_say_what_can_be_found():
    with pytest.raises(gp.GemspyError, match="detect="):
        YEARLY.add_to(three_states())
    with pytest.raises(gp.GemspyError, match="sensitivity.*between 0 and 1"):
        gp.ScreeningTest(90)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"confirm": None},
        {"attendance": 0.6, "every": 0.7},
        {"test": gp.ScreeningTest({"cancer": 0.9}, 0.7)},
    ],
)
def test_visits_done_ahead_are_those_that_the_engine_would_do(changes):
    people = {"age": np.linspace(0, 60, 5000)}
    cohort = (
        replace(YEARLY, **changes)
        .add_to(gp.models.cancer(True))
        .simulate(5000, to=65, seed=1, baseline=people)
    )
    stepwise = cohort.variables_at(65).droplevel("time").drop(columns="state")
    pd.testing.assert_frame_equal(stepwise, cohort.variables, check_index_type=False)


def exponential_model(states, *moves):
    """The last state is death from other causes, at the rate 0.02."""
    timers = [gp.Transition(i, j, gp.Exponential(rate)) for i, j, rate in moves]
    living = [state for state in states if "death" not in state]
    return gp.Model(states, [*timers, gp.Transition(living, states[-1], gp.Exponential(0.02))])


def test_a_stage_that_cannot_be_found_is_not_taken_for_a_diagnosis():
    states = ["well", "early", "late", "dx early", "dx late", "other death"]
    model = exponential_model(states, (1, 2, 0.01), (2, 3, 0.4), (2, 4, 0.1), (3, 5, 0.25))
    strategy = replace(OWN, detect={"early": "dx early"})
    with pytest.raises(gp.GemspyError, match="'late'.*diagnosed="):
        strategy.add_to(model)
    table = replace(strategy, diagnosed="dx late").apply(model.simulate(200_000, seed=1)).summary()
    assert_estimates(table.loc[["overdiagnosis"]], 1 - (0.1 + 0.4 * 0.25 / 0.27) / 0.52)


def test_a_diagnosis_that_can_also_come_directly():
    states = ["well", "hidden", "clinical", "found", "other death"]
    model = exponential_model(states, (1, 2, 0.01), (1, 3, 0.001), (2, 3, 0.25))
    screened = replace(OWN, detect={"hidden": "found"}).apply(model.simulate(200_000, seed=1))
    assert_estimates(screened.summary().loc[["overdiagnosis"]], 0.02 / 0.27)


def test_finding_only_some_stages_is_being_blind_to_the_rest(cohort):
    some = replace(OWN, detect={"preclinical 4": "clinical 4"})
    blind = replace(
        OWN, detect=None, test=gp.ScreeningTest({"cancer": 0, "lesion": 0.8, "preclinical 4": 0.8})
    )
    names = ["cancer_deaths_per_1000", "lifetime_risk_of_diagnosis", "lyg_per_1000"]
    assert_allclose(*(one.apply(cohort).summary().loc[names] for one in (some, blind)))


def test_deaths_from_a_disease_that_also_kills_unseen():
    states = ["well", "hidden", "clinical", "found", "cancer death", "other death"]
    model = exponential_model(states, (1, 2, 0.01), (2, 3, 0.25), ([2, 3], 5, 0.1), (4, 5, 0.05))
    screened = replace(OWN, detect={"hidden": "found"}).apply(model.simulate(20_000, seed=1))
    counted = screened.summary(0)["estimate"]["cancer_deaths_per_1000"]
    assert counted == pytest.approx(screened.cohort["cancer death"].count() / 20)


def test_a_disease_without_symptoms():
    states = ["well", "aneurysm", "repaired", "rupture death", "other death"]
    cohort = exponential_model(states, (1, 2, 0.01), (2, 4, 0.1)).simulate(100_000, seed=1)
    strategy = replace(OWN, detect={"aneurysm": "repaired"})
    with pytest.raises(gp.GemspyError, match='survival="restart"'):
        strategy.apply(cohort)
    table = replace(strategy, survival="restart").apply(cohort).summary()
    assert_estimates(table.loc[["overdiagnosis"]], 0.02 / 0.12)


@pytest.mark.filterwarnings("ignore:.*still followed at the horizon")
@pytest.mark.parametrize("confirm", [None, gp.ScreeningTest(1)])
def test_detection_that_removes_a_precursor(confirm):
    n, model = 100_000, three_states(states=["healthy", "polyp", "cancer"])
    strategy = replace(OWN, confirm=confirm, detect={"polyp": "healthy"})
    screened = strategy.apply(model.simulate(n, to=60, seed=1))
    rates = np.array([[-0.02, 0.02, 0], [0, -0.25, 0.25], [0, 0, 0]])
    shares, tests = np.array([1.0, 0, 0]), 0
    for gap in (50, 2, 2):
        shares = shares @ linalg.expm(gap * rates) @ [[1, 0, 0], [0.8, 0.2, 0], [0, 0, 1]]
        tests += shares[:2].sum()
    assert_share(screened.cohort.transition_probabilities(54).probabilities, [shares], n)
    name = f"{'screen' if confirm else 'confirm'}_tests_per_1000"
    assert_estimates(screened.summary(0).loc[[name]], 1000 * tests)


def test_a_single_test_keeps_its_interval(cohort):
    alone = replace(YEARLY, test=CONFIRM, confirm=None, every=5)
    plain = replace(alone, after_negative_confirm=None)
    pd.testing.assert_frame_equal(alone.apply(cohort).summary(), plain.apply(cohort).summary())


def test_what_screening_cannot_tell_is_said(cohort):
    with pytest.warns(gp.GemspyWarning, match="lesions are left out"):
        assert "n_lesions_1" not in gp.models.cancer_targets(YEARLY.apply(cohort).cohort).index
    with pytest.raises(gp.GemspyError, match="share the name"):
        replace(YEARLY, test=replace(SCREEN, name="x"), confirm=replace(CONFIRM, name="x")).apply(
            cohort
        )
    with pytest.raises(gp.GemspyError, match="True or False"):
        gp.models.cancer("life_table.csv")
    staged = gp.Transition(2, 3, gp.Exponential(1), action=lambda: {}, name="staging")
    with pytest.warns(gp.GemspyWarning, match="action of 'staging'"):
        OWN.add_to(three_states(staged))
    mixed = gp.models.cancer().simulate(100, to=8, seed=1, baseline={"age": np.tile([30, 45], 50)})
    with (
        pytest.warns(gp.GemspyWarning, match="still followed at the horizon"),
        pytest.warns(gp.GemspyWarning, match="not reached from_age"),
    ):
        YEARLY.apply(mixed).summary()
    older = YEARLY.apply(gp.models.cancer().simulate(100, seed=1, baseline={"age": 60}))
    assert "life_expectancy_at_birth" not in older.summary().index


def test_the_price_of_tests_is_not_lost_to_a_spelling(cohort):
    screened = replace(YEARLY, test=replace(SCREEN, cost=20)).apply(cohort).cohort
    with pytest.warns(gp.GemspyWarning, match="'Costs' leaves out the tests"):
        screened.outcomes(Costs=gp.Rewards({"clinical 1": 1}))
