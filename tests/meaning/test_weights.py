"""A baseline column design_weight weights the people of every kind of run."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gemspy as gp

N = 600
RNG = np.random.default_rng(1)
PEOPLE = pd.DataFrame({"male": RNG.random(N) < 0.5, "arm": RNG.integers(0, 2, N)})
PEOPLE["design_weight"] = np.where(PEOPLE["male"], 5, 1) * RNG.integers(1, 4, N)
WEIGHTS = PEOPLE["design_weight"].to_numpy()
YEARS = gp.Rewards({"alive": 1})


def rate(bl, scale):
    return scale * (0.2 if bl["male"] else 0.03)


MODEL = gp.Model(
    ["alive", "dead"], [gp.Transition("alive", "dead", gp.Exponential(rate))], {"scale": 1.0}
)
SCENARIOS = {"usual": MODEL, "drug": MODEL.with_parameters(scale=0.5)}
RUN = {"to": 10, "seed": 1, "baseline": PEOPLE}


def assert_weighted_mean(row, values, weights=WEIGHTS):
    """The estimate is the weighted mean, and its error the sandwich error, but for n / (n - 1)."""
    mean = np.average(values, weights=weights)
    se = np.sqrt(np.sum((weights * (values - mean)) ** 2)) / weights.sum()
    assert row["estimate"] == pytest.approx(mean, rel=1e-9)
    assert row["se"] == pytest.approx(se, rel=3e-3)


def deaths(cohort):
    return cohort.time_to_state["dead"].fillna(np.inf).to_numpy()


def alive_row(curves):
    return {"estimate": curves.probabilities["alive"].iloc[0], "se": curves.se["alive"].iloc[0]}


@pytest.fixture(scope="module")
def cohort():
    return MODEL.simulate(N, **RUN)


def test_solving_weighted_rows_equals_solving_repeated_rows():
    repeated = PEOPLE.loc[PEOPLE.index.repeat(WEIGHTS), ["male", "arm"]]
    share = np.average(PEOPLE["male"], weights=WEIGHTS)
    alive = MODEL.solve([10], baseline=PEOPLE).probabilities["alive"].iloc[0]
    assert alive == pytest.approx(share * np.exp(-2) + (1 - share) * np.exp(-0.3))
    weighted, plain = (
        gp.solve_comparison(SCENARIOS, to=10, baseline=rows).outcomes(years=YEARS, by="arm")
        for rows in (PEOPLE, repeated)
    )
    pd.testing.assert_frame_equal(weighted.summary, plain.summary)
    assert MODEL.check([2, 10], n=6000, seed=1, baseline=PEOPLE).passed


def test_the_estimates_of_a_cohort_are_weighted_means(cohort):
    death = deaths(cohort)
    lived = np.minimum(death, 10)
    assert_weighted_mean(alive_row(cohort.transition_probabilities([5])), death > 5)
    assert_weighted_mean(cohort.length_of_stay().loc["alive"], lived)
    assert_weighted_mean(cohort.outcomes(years=YEARS).summary.loc["years"], lived)
    arm = PEOPLE["arm"].to_numpy() == 1
    by_arm = cohort.outcomes(years=YEARS, by="arm").summary
    assert_weighted_mean(by_arm.loc[1, "years"], lived[arm], WEIGHTS[arm])
    males = cohort.mean_variables([5], {"male": lambda bl: bl["male"]}).iloc[0]
    assert_weighted_mean(males, PEOPLE["male"].to_numpy()[death > 5], WEIGHTS[death > 5])
    deaths_per_year = (WEIGHTS @ (death < 10)) / (WEIGHTS @ lived)
    assert cohort.incidence_rates("dead", per=1)["estimate"].iloc[0] == pytest.approx(
        deaths_per_year
    )


def test_comparisons_are_weighted():
    comparison = gp.compare(SCENARIOS, N, **RUN)
    usual, drug = map(deaths, comparison.values())
    difference = comparison.differences([5])["drug"]
    assert_weighted_mean(alive_row(difference), 1.0 * (drug > 5) - (usual > 5))
    gains = comparison.outcomes(years=YEARS).differences
    assert_weighted_mean(gains.iloc[0], np.minimum(drug, 10) - np.minimum(usual, 10))


def test_weights_survive_summaries_files_exports_and_studies(cohort, tmp_path, small_blocks):
    small_blocks(50)
    expected = np.average(deaths(cohort) > 5, weights=WEIGHTS)
    cohort.save(tmp_path / "saved")
    unweighted = gp.Histories(cohort.stays.drop(columns="design_weight"), baseline=PEOPLE)
    for histories in (
        MODEL.simulate(N, **RUN),
        MODEL.simulate(N, out=tmp_path / "run", **RUN),
        gp.load(tmp_path / "saved"),
        gp.read_histories(cohort.to_frame()),
        cohort.observe(gp.study.censor(8)),
        unweighted,
    ):
        curves = histories.transition_probabilities([5])
        assert alive_row(curves)["estimate"] == pytest.approx(expected)
    summary = MODEL.summarize(N, times=[5], **RUN)
    assert alive_row(summary.transition_probabilities)["estimate"] == pytest.approx(expected)
    seen = cohort.observe(gp.study.invite(N // 2))
    np.testing.assert_allclose(seen.weights, 2 * WEIGHTS[seen.weights.index])


@pytest.mark.filterwarnings("ignore:Monte Carlo noise")
def test_draws_and_drawn_weights():
    population = gp.Population(
        {"male": lambda rng: rng.random() < 0.5, "design_weight": lambda bl: 1 + 3 * bl["male"]}
    )
    model = MODEL.with_uncertainty({"scale": stats.uniform(0.5, 1)})
    cohort = model.simulate(4000, to=10, seed=1, baseline=population, draws=20)
    weights = cohort.baseline["design_weight"].to_numpy()
    death = deaths(cohort)
    alive = alive_row(cohort.transition_probabilities([5]))["estimate"]
    assert alive == pytest.approx(np.average(death > 5, weights=weights))
    years = cohort.outcomes(years=YEARS).summary["estimate"].iloc[0]
    assert years == pytest.approx(np.average(np.minimum(death, 10), weights=weights))


def test_the_measures_of_screening_are_weighted():
    weights = np.tile([1, 9], 1000)
    cohort = gp.models.cancer().simulate(2000, seed=1, baseline={"design_weight": weights})
    screened = gp.Screening(gp.ScreeningTest(0.8), start=50, stop=75, every=2).apply(cohort)
    tests = screened.cohort.variables["screen_tests"].to_numpy()
    row = screened.summary(from_age=0).loc["screen_tests_per_1000"]
    assert_weighted_mean(row, 1000 * tests, weights)


def test_an_enlarged_cohort_is_screened_like_one_of_that_size():
    programme = gp.Screening(gp.ScreeningTest(0.8), start=50, stop=75, every=2)
    model = gp.models.cancer()
    enlarged = model.simulate(300, seed=1).update(1000)
    whole = model.simulate(1000, seed=1)
    pd.testing.assert_frame_equal(*(programme.apply(one).summary() for one in (enlarged, whole)))


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "heavy"])
def test_a_weight_must_be_positive_and_finite(bad):
    rows = {"male": [True, False], "design_weight": [1, bad]}
    with pytest.raises(gp.GemspyError, match="'design_weight' has .* in row 1"):
        MODEL.simulate(2, to=1, baseline=rows)
    with pytest.raises(gp.GemspyError, match="'design_weight' has .* in row 1"):
        MODEL.solve([1], baseline=rows)
