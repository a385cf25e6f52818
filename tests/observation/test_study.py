from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import Z, assert_estimates, assert_same, assert_share, stays, survival_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gemspy as gp
from gemspy import study

N = 60_000
PEOPLE = gp.Population(
    {"frail": {0: 0.9, 1: 0.1}, "z": stats.norm(), "x": stats.norm(), "age": stats.uniform(50, 20)},
    correlation={("z", "x"): 0.6},
)
MODEL = survival_model(gp.Exponential(0.05), hazard_ratio=lambda bl: 1 + 9 * bl["frail"])


def alive(t):
    return 0.9 * np.exp(-0.05 * t) + 0.1 * np.exp(-0.5 * t)


@pytest.fixture(scope="module")
def cohort():
    return MODEL.simulate(N, to=10, seed=1, baseline=PEOPLE)


@pytest.fixture(scope="module")
def illness():
    return gp.models.illness_death().simulate(N, to=20, seed=1, baseline={"age": 50})


def row(curves, state):
    return curves.to_frame().query("state == @state")


def three_people():
    rows = [
        ("a", "well", 0, 2.5, "ill"),
        ("a", "ill", 2.5, 4.5, "dead"),
        ("b", "well", 0, 9, None),
        ("c", "well", 0, 0.2, "ill"),
        ("c", "ill", 0.2, 0.7, "dead"),
    ]
    return gp.Histories(stays(rows), ["well", "ill", "dead"], {"age": [50, 60, 70]})


def listed(table):
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def test_late_entry_and_censoring_by_hand():
    seen = three_people().observe(study.enter(3), study.censor(1, clock="entry"), seed=1)
    assert listed(seen.stays) == [["a", "ill", 3, 4, None, 0.5], ["b", "well", 3, 4, None, 3]]
    assert seen.baseline["age"].tolist() == [53, 63]
    assert seen.flow["people"].tolist() == [3, 2, 2]
    by_age = three_people().observe(study.enter(52, clock="age"), study.censor(62, clock="age"))
    assert listed(by_age.stays[["person", "entry", "exit"]]) == [
        ["a", 2, 2.5],
        ["a", 2.5, 4.5],
        ["b", 0, 2],
    ]


def test_visits_by_hand():
    seen = three_people().observe(study.visits([2, 4, 6]), seed=1)
    assert listed(seen.visits.query("person != 'b'").iloc[:, :4]) == [
        ["a", 0, "well", False],
        ["a", 2, "well", False],
        ["a", 4, "ill", False],
        ["a", 4.5, "dead", True],
        ["c", 0, "well", False],
        ["c", 0.7, "dead", True],
    ]
    assert listed(seen.intervals.iloc[:, :5]) == [
        ["a", "well", "ill", 2, 4],
        ["a", "ill", "dead", 4.5, 4.5],
        ["b", "well", None, 6, np.inf],
        ["c", "well", "dead", 0.7, 0.7],
    ]
    assert seen.stays["exit"].tolist() == [4, 4.5, 9, 0.7]
    rough = three_people().observe(study.visits([2, 4, 6], exact=[], dated="midpoint"), seed=1)
    assert rough.stays["exit"].tolist() == [3, 5, 6, 1]


def test_no_step_changes_the_truth_and_steps_compose(illness):
    before = illness.stays
    steps = [study.invite(5000), study.dropout(gp.Exponential(0.1)), study.visits([3, 6], jitter=1)]
    whole = illness.observe(steps, study.invite(2000))
    assert_same(whole, illness.observe(steps[0]).observe(steps[1:]).observe(study.invite(2000)))
    pd.testing.assert_frame_equal(before, illness.stays)
    pd.testing.assert_frame_equal(before, illness.observe(study.misclassify({})).stays)
    assert whole.weights.sum() == pytest.approx(N)
    assert not whole.stays.equals(illness.observe(steps, study.invite(2000), seed=2).stays)
    assert listed(gp.Histories(whole.to_frame(), illness.states).stays) == listed(whole.stays)


@given(st.floats(0, 12), st.floats(0, 3), st.floats(0.1, 1), st.sampled_from([None, [], ["ill"]]))
def test_observed_histories_are_valid(late, jitter, attendance, exact):
    model = gp.models.illness_death(recovery=gp.Exponential(0.5))
    seen = model.simulate(300, to=15, seed=1).observe(
        study.enter(stats.uniform(0, late + 0.1)),
        study.visits([1, 2, 3, 5, 8], jitter=jitter, attendance=attendance, exact=exact),
        study.misclassify({"ill": {"well": 0.2}}),
        study.missing("state", 0.2),
        study.dropout(gp.Weibull(2, 6)),
    )
    again = gp.Histories(seen.stays, seen.states, absorbing="dead").stays
    assert listed(again.iloc[:, :5]) == listed(seen.stays.iloc[:, :5])


def test_independent_entry_and_dropout_leave_curves_unbiased(illness):
    exact = gp.models.illness_death().solve([4, 10])
    seen = illness.observe(study.dropout(gp.Exponential(0.1)), study.censor(12))
    assert_estimates(
        row(seen.transition_probabilities([4, 10]), "ill"), exact.probabilities["ill"].to_numpy()
    )
    late = illness.observe(study.enter(stats.uniform(0, 8)))
    hazards = late.cumulative_hazard([6], clock="reset").loc["ill -> dead"]
    assert_estimates(hazards, (6 / 4) ** 0.8)


def test_dropout_by_state(illness):
    lost = illness.observe(study.dropout(gp.Exponential(0.3), during="ill")).stays
    assert (lost.query("state == 'well' and next.isna()")["exit"] == 20).all()
    ill = lost.query("state == 'ill'")
    count = (ill["next"].isna() & (ill["exit"] < 20)).sum()
    assert count / (ill["exit"] - ill["entry"]).sum() == pytest.approx(0.3, rel=Z / count**0.5)
    ratio = study.dropout(
        gp.Exponential(0.1), hazard_ratio=lambda status: 3 * (status["state"] == "ill")
    )
    assert_share(
        len(illness.observe(ratio).stays.query("state == 'ill' and next == 'dead'")) / N,
        (ill["next"] == "dead").sum() / N,
        N / 2,
    )


def test_misclassification_and_attendance(illness):
    p = gp.models.illness_death().solve([5]).probabilities.iloc[0]
    wrong = study.misclassify({"ill": {"well": 0.2}, "well": {"ill": 0.05}})
    comes = study.visits([5], attendance=lambda status: np.where(status["state"] == "ill", 0.5, 1))
    at_5 = illness.observe(comes, wrong).visits.query("time == 5")
    assert_share((at_5["state"] == "ill").sum() / N, 0.5 * 0.8 * p["ill"] + 0.05 * p["well"], N)


def test_variables_at_jittered_visits(small_blocks):
    small_blocks(300)
    grow = gp.Event("birthday", "alive", gp.Every(1), lambda status: {"years": status["years"] + 1})
    model = gp.Model(["alive"], events=[grow], variables={"years": 0})
    seen = (
        model.simulate(2000, to=6, seed=1)
        .observe(
            study.invite(900),
            study.visits([2, 4], jitter=1.5, variables="years"),
            study.mismeasure("years", 2, name="reported"),
            study.missing("reported", lambda status: 1 * (status["years"] == 3)),
        )
        .visits
    )
    assert len(seen) == 2700
    assert (seen["years"] == seen["time"] // 1).all()
    assert (seen["reported"].isna() == (seen["years"] == 3)).all()
    assert (seen["reported"] - seen["years"]).std() == pytest.approx(2, rel=0.07)


def mean_of(values):
    return {"estimate": values.mean(), "se": values.sem()}


def slope_of(table, y, x):
    fitted = stats.linregress(*table[[x, y]].dropna().to_numpy().T)
    return {"estimate": fitted.slope, "se": fitted.stderr}


def test_each_missingness_mechanism_has_the_bias_of_theory(cohort):
    # A normal that is hidden with chance Φ(v) leaves a mean of -corr(x, v) / √π.
    def hidden(chance):
        return cohort.observe(study.missing("x", chance)).baseline

    completely = hidden(0.5)
    assert_share(completely["x"].isna().mean(), 0.5, N)
    assert_estimates(mean_of(completely["x"]), 0)
    at_random = hidden(lambda seen: stats.norm.cdf(seen["z"]))
    assert_estimates(mean_of(at_random["x"]), -0.6 / np.pi**0.5)
    assert_estimates(slope_of(at_random, "x", "z"), 0.6)
    not_at_random = hidden(lambda bl: stats.norm.cdf(bl["x"]))
    assert_estimates(mean_of(not_at_random["x"]), -1 / np.pi**0.5)
    assert_estimates(slope_of(not_at_random, "x", "z"), 0.6 * (1 - 1 / np.pi) / (1 - 0.36 / np.pi))


@pytest.mark.parametrize("error", [1, stats.norm(), lambda bl, rng: bl["z"] + rng.normal()])
def test_measurement_error_dilutes_a_slope_and_regresses_to_the_mean(cohort, error):
    seen = cohort.observe(study.mismeasure("z", error))
    assert_estimates(slope_of(seen.baseline, "x", "z"), 0.3)
    high = seen.observe(study.eligible(lambda seen: seen["z"] > 0))
    assert_estimates(mean_of(cohort.baseline["z"][high.baseline.index]), 1 / np.pi**0.5)


def test_selection_on_the_future_and_a_function_of_ones_own(cohort):
    dying = cohort.observe(study.participate(lambda life: life.entry("dead") < 5))
    assert dying.size == (cohort.time_to_state["dead"] < 5).sum()

    def tossed(observed, rng):
        return observed.baseline.assign(heads=rng.random() < 0.3)

    some, everybody = cohort.observe(study.invite(500), tossed), cohort.observe(tossed)
    assert some["heads"].equals(everybody["heads"][some.index])
    assert_share(everybody["heads"].mean(), 0.3, N)
    rebuilt = cohort.observe(
        lambda seen: gp.Histories(seen.stays.query("person < 70")), study.invite(7)
    )
    assert rebuilt.weights.tolist() == pytest.approx([10] * 7)


def weighted_figures(seen):
    return {
        "alive": row(seen.transition_probabilities([5]), "alive"),
        "years": seen.length_of_stay(5).loc["alive"],
        "rate": seen.incidence_rates("dead", [0, 2]),
    }


def years(t):
    return 18 * -np.expm1(-0.05 * t) + 0.2 * -np.expm1(-0.5 * t)


def test_design_weights_remove_the_bias_of_stratified_sampling(cohort):
    seen = cohort.observe(study.invite(2500, by="frail"), study.dropout(gp.Exponential(0.05)))
    assert seen.baseline["frail"].value_counts().tolist() == [2500, 2500]
    for figure, exact in zip(
        weighted_figures(seen).values(),
        [alive(5), years(5), (1 - alive(2)) / years(2)],
        strict=True,
    ):
        assert_estimates(figure, exact)
    assert_estimates(seen.cumulative_hazard([5]), -np.log(alive(5)))
    assert_estimates(seen.sojourn_times(1 - alive(3)), 3)
    whole = cohort.observe(study.invite(probability={0: 0.05, 1: 0.5}, by="frail"))
    assert_estimates(whole.paths().loc["alive"], alive(10))
    assert whole.person_time()["alive"].sum() / whole.size == pytest.approx(years(10), rel=0.03)
    naive = cohort.observe(study.invite(2500, by="frail", weights=False))
    assert_estimates(
        row(naive.transition_probabilities([5]), "alive"), (np.exp(-0.25) + np.exp(-2.5)) / 2
    )


def test_a_weighted_fit(cohort):
    pytest.importorskip("lifelines")
    seen = cohort.observe(study.invite(2500, by="frail"))
    fitted = gp.fit(seen, "exponential").model.solve([1]).probabilities["alive"].iloc[0]
    assert -np.log(fitted) == pytest.approx((1 - alive(10)) / years(10), rel=0.1)


@pytest.mark.long
def test_weighted_errors_are_honest():
    truth = {"alive": alive(5), "rate": (1 - alive(2)) / years(2)}
    result = gp.replicate(
        MODEL,
        lambda seen: {
            "alive": row(seen.transition_probabilities([5]), "alive"),
            "rate": seen.incidence_rates("dead", [0, 2]),
        },
        truth,
        2000,
        observe=study.invite(probability={0: 0.15, 1: 0.9}, by="frail"),
        replicates=100,
        to=6,
        seed=1,
        baseline=PEOPLE,
    ).summary
    for name in truth:
        assert_estimates(result.loc[name, "bias"], 0)
        assert_estimates(
            result.loc[name, "empirical_se"], result.loc[(name, "model_se"), "estimate"]
        )


def mean_life(cohort):
    return cohort.length_of_stay().loc[["alive"]]


def test_replicates_match_closed_forms():
    model = survival_model(gp.Exponential(1))
    result = gp.replicate(
        model, lambda c: (c.stays["exit"].mean() + 0.1, 0.2), 1, 25, replicates=600, seed=1
    )
    inside = np.diff(stats.gamma(25, scale=1 / 25).cdf([0.9 - 0.392, 0.9 + 0.392]))[0]
    assert list(result.summary.loc["estimate"].index) == [
        "bias",
        "empirical_se",
        "rmse",
        "model_se",
        "coverage",
    ]
    assert_estimates(result.summary, [0.1, 0.2, 0.05**0.5, 0.2, inside])
    assert result.summary["se"].iloc[:2].tolist() == pytest.approx(
        [0.2 / 600**0.5, 0.2 / 1198**0.5], rel=0.1
    )
    assert "No replicate failed" in repr(result)


def test_replicates_of_curves_are_the_same_on_processes():
    model = gp.models.illness_death()
    options = {"replicates": 12, "to": 9, "seed": 3, "observe": study.dropout(gp.Exponential(0.1))}
    arguments = model, lambda seen: seen.transition_probabilities([2, 4]), model.solve([4]), 200
    here = gp.replicate(*arguments, **options)
    with ProcessPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(
            here.summary, gp.replicate(*arguments, **options, executor=pool).summary
        )
    assert len(here.estimates) == 36


def test_failures_are_counted_and_can_be_repeated(cohort):
    def fragile(seen):
        frail = seen.baseline["frail"].sum()
        return np.nan if frail == 1 else 1 / int(frail)

    with pytest.warns(gp.GemspyWarning, match=r"\d+ of 40 replicates failed"):
        result = gp.replicate(cohort, fragile, 0.4, observe=study.invite(20), replicates=40, seed=1)
    assert set(result.summary["replicates"]) == {40 - len(result.failures)}
    for seed, error in result.failures.to_numpy():
        frail = cohort.observe(study.invite(20), seed=seed).baseline["frail"].sum()
        assert error.startswith(["ZeroDivisionError", "No finite"][frail])
    with pytest.raises(gp.GemspyError, match="Every replicate failed.*KeyError"):
        gp.replicate(MODEL, lambda c: c.stays["x"], 1, 9, replicates=2, baseline=PEOPLE)
    with pytest.raises(gp.GemspyError, match="truth has 'dead', but analyze gives 'alive'"):
        gp.replicate(MODEL, mean_life, {"dead": 1}, 9, replicates=2, baseline=PEOPLE)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (lambda: study.invite(4), "asks for 4 people; there are 3"),
        (lambda: study.invite(1, probability=0.5), "either n or probability"),
        (lambda: study.invite({50: 1}, by="age"), "must list each"),
        (lambda: study.invite({}, by="age"), "must list each"),
        (lambda: study.invite, "Call the step"),
        (
            lambda: study.eligible(lambda bl: bl["age"] > 99),
            "Nobody is left after the step 'eligible'",
        ),
        (lambda: study.eligible(lambda: 0.5), "truth values"),
        (lambda: study.participate(lambda bl: bl["age"]), "between 0 and 1"),
        (lambda: study.participate(lambda sbp: sbp), "asks for 'sbp'"),
        (lambda: study.dropout(0.1), "gp.Exponential"),
        (lambda: [study.visits(1), study.enter(1)], "enter before visits"),
        (lambda: study.visits(1, variables="x"), "Unknown variable 'x'"),
        (lambda: study.misclassify({"ill": {"dead": 0.1}}), "absorbing"),
        (lambda: study.misclassify({"ill": {"well": 1.1}}), "sum to 1"),
        (lambda: study.missing("aeg", 0.1), "Did you mean 'age'"),
        (lambda: study.mismeasure("age", -1), "standard deviation"),
    ],
)
def test_mistakes(steps, message):
    with pytest.raises(gp.GemspyError, match=message):
        three_people().observe(steps())


def test_history_ends_at_the_time_of_the_step(illness):
    onset, death = (illness.time_to_state[state] for state in ("ill", "dead"))
    free = illness.observe(
        study.enter(2), study.eligible(lambda history: history.visits("ill") == 0)
    )
    assert free.size == (~(onset <= 2) & ~(death <= 2)).sum()
    lost = study.dropout(gp.Exponential(1), hazard_ratio=lambda history: history.visits("ill"))
    gone = illness.observe(lost).stays.query("next.isna() and exit < 20")
    assert set(gone["state"]) == {"ill"}
    come = study.visits([3, 6], attendance=lambda history: history.visits("ill"), exact=[])
    assert "well" not in set(illness.observe(come).visits.query("time > 0")["state"])


def test_random_dropout_is_uninformative_where_deaths_are_found_at_visits():
    cohort = survival_model(gp.Exponential(0.2)).simulate(N, to=10, seed=1)
    seen = cohort.observe(study.dropout(gp.Exponential(0.3)), study.visits([2, 4, 6], exact=[]))
    assert_estimates(row(seen.transition_probabilities(6), "alive"), np.exp(-1.2))


def test_events_that_a_study_cannot_see_are_not_counted_as_none(tmp_path):
    model = gp.models.illness_death().intervene(
        add=gp.Event("test", "well", gp.Every(1), lambda: {})
    )
    cohort = model.simulate(500, to=10, seed=1)
    whole, panel = cohort.observe(study.participate(1)), cohort.observe(study.visits([5]))
    whole.save(tmp_path / "whole")
    assert whole.incidence_rates("well -> ill")["events"].item() == cohort["ill"].count()
    cases = [(whole, "test"), (gp.load(tmp_path / "whole"), "test"), (panel, "well -> ill")]
    for seen, event in cases:
        with pytest.raises(gp.GemspyError, match="does not record"):
            seen.incidence_rates(event, at_risk="well")
        with pytest.raises(gp.GemspyError, match="does not record"):
            seen.outcomes(cost=gp.Rewards(on_event={event: 1}))


def test_a_study_keeps_the_horizon(tmp_path):
    cohort = survival_model(gp.Fixed(5)).simulate(20, to=10, seed=1)
    seen = cohort.observe(study.dropout(gp.Exponential(0.1)))
    seen.save(tmp_path / "seen")
    assert seen.follow_up == gp.load(tmp_path / "seen").follow_up == 10


def test_a_second_measurement_has_an_error_of_its_own(cohort):
    seen = cohort.observe(study.mismeasure("z", 1), study.mismeasure("z", 1, name="again"))
    errors = seen.baseline[["z", "again"]].sub(cohort.baseline["z"], axis=0)
    assert np.abs(errors.cov() - np.eye(2)).max(axis=None) < Z * (2 / N) ** 0.5
    with pytest.raises(gp.GemspyError, match="already"):
        cohort.observe(study.mismeasure("z", 1, name="x"))


def test_a_repeated_step_draws_afresh_whatever_the_column_is_called():
    cohort = MODEL.simulate(N, to=1, seed=1, baseline={"frail": 0, "sbp (mmHg)": 120.0})
    seen = cohort.observe([study.missing("sbp (mmHg)", 0.3)] * 2)
    assert_share(seen.baseline["sbp (mmHg)"].isna().mean(), 0.51, N)


def test_replicates_without_a_result_or_a_limit_are_failures():
    results = iter([None, *({"estimate": 1, "lower": x, "upper": 2} for x in (np.nan, 0, 1.5))])
    with pytest.warns(gp.GemspyWarning, match="2 of 4"):
        runs = gp.replicate(
            gp.models.illness_death(), lambda _: next(results), 1, 5, replicates=4, seed=1
        )
    assert runs.summary["estimate"]["estimate", "coverage"] == 0.5
