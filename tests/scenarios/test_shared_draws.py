"""Which scenarios share their parameter draws, and the differences between solved scenarios."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gemspy as gp

DEATH = gp.Transition("alive", "dead", gp.Exponential("rate"))
YEARS = gp.Rewards({1: 1})


def arm(scale, seed):
    times = scale * np.random.default_rng(seed).weibull(1.1, 300)
    return pd.DataFrame({"time": np.minimum(times, 7), "status": 1 * (times < 7)})


def fitted(table, family="weibull"):
    return gp.fit(gp.read_histories(table), family).model


def uncertain(uncertainty, rate=0.1):
    return gp.Model(["alive", "dead"], [DEATH], {"rate": rate}, uncertainty)


def draws_of(models, name, route="solved"):
    """The draws of a parameter in a comparison, with a column for each scenario."""
    if route == "simulated":
        comparison = gp.compare(models, 400, to=1, draws=400, seed=1)
        return pd.DataFrame({key: cohort.draws[name] for key, cohort in comparison.items()})
    outcomes = gp.solve_comparison(models, to=1, draws=400, seed=1).outcomes(years=YEARS)
    return outcomes.per_draw.pivot(index="draw", columns="scenario", values=name)


def correlation(draws):
    return stats.spearmanr(draws["a"], draws["b"]).statistic


def test_the_variance_of_a_gain_between_separate_fits_is_the_sum_of_theirs():
    models = {"control": fitted(arm(8, 1)), "drug": fitted(arm(10, 2))}
    comparison = gp.solve_comparison(models, to=10, draws=1000, seed=1)
    outcomes = comparison.outcomes(years=YEARS)
    independent = np.sqrt(np.sum(outcomes.summary["parameter_sd"] ** 2))
    assert outcomes.differences["parameter_sd"].iloc[0] == pytest.approx(independent, rel=0.07)
    assert "Drawn independently" in repr(comparison)


@pytest.mark.parametrize("route", ["solved", "simulated"])
@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [
        ({"rate": stats.gamma(9, scale=0.01)}, {"rate": stats.gamma(9, scale=0.01)}, True),
        ({"rate": stats.gamma(9, scale=0.01)}, {"rate": stats.gamma(5, scale=0.01)}, False),
        (0.04, 0.04, True),
        (0.04, 0.05, False),
    ],
)
def test_only_the_same_distribution_shares_its_draws(first, second, shared, route):
    def model(given):
        if isinstance(given, dict):
            return uncertain(given)
        return uncertain(gp.MultivariateNormal("rate", given, scale="log"))

    draws = draws_of({"a": model(first), "b": model(second)}, "rate", route)
    assert correlation(draws) == pytest.approx(float(shared), abs=1e-9 if shared else 0.15)


def test_variants_of_one_fit_stay_paired_beside_another_fit():
    table = arm(8, 1)
    control = fitted(table)
    models = {
        "a": control,
        "other": fitted(arm(10, 2)),
        "b": fitted(table[::-1]).with_parameters(scale_1_2=12),
        "treated": control.intervene(hazard_ratios={(1, 2): 0.5}),
    }
    draws = draws_of(models, "shape_1_2")
    assert np.allclose(draws["a"], draws["b"])
    assert np.array_equal(draws["a"], draws["treated"])
    assert abs(np.corrcoef(draws["a"], draws["other"])[0, 1]) < 0.15


def test_arms_with_equal_variances_are_still_separate_fits():
    table = arm(8, 1)
    longer = table.assign(time=1.5 * table["time"])
    models = {"a": fitted(table, "exponential"), "b": fitted(longer, "exponential")}
    assert abs(correlation(draws_of(models, "rate_1_2"))) < 0.15


def test_separate_panel_fits_are_independent():
    def panel(seed):
        cohort = gp.models.illness_death().simulate(200, to=4, seed=seed)
        study = cohort.observe(gp.study.visits([1, 2, 3, 4]))
        return gp.fit_panel(study, ["well -> ill", "well -> dead", "ill -> dead"]).model

    assert abs(correlation(draws_of({"a": panel(1), "b": panel(2)}, "rate_1_2"))) < 0.15


def test_the_draws_depend_neither_on_the_order_of_scenarios_nor_on_the_route():
    first, second = fitted(arm(8, 1)), fitted(arm(10, 2))
    forwards = draws_of({"a": first, "b": second}, "scale_1_2")
    backwards = draws_of({"b": second, "a": first}, "scale_1_2", "simulated")
    assert np.array_equal(forwards[["a", "b"]], backwards[["a", "b"]])


def test_solved_differences_are_taken_within_each_draw():
    usual = uncertain({"rate": stats.gamma(9, scale=0.01)})
    models = {"usual": usual, "treated": usual.intervene(hazard_ratios={(1, 2): 0.5})}
    gains = gp.solve_comparison(models, to=5, draws=200, seed=1).differences([5])["treated"]
    rates = usual.solve([5], draws=200, seed=1).draws["rate"]
    by_draw = np.exp(-2.5 * rates) - np.exp(-5 * rates)
    assert gains.probabilities.loc[5, "alive"] == pytest.approx(by_draw.mean())
    assert gains.lower.loc[5, "alive"] == pytest.approx(by_draw.quantile(0.025))


def test_solved_differences_allow_subgroups_and_states_that_one_model_lacks():
    death = gp.Transition("alive", "dead", gp.Exponential(lambda bl: bl["risk"]))
    usual = gp.Model(["alive", "dead"], [death])
    leaving = usual.extend(gp.Transition("alive", "cured", gp.Exponential(0.3)), states="cured")
    comparison = gp.solve_comparison(
        {"usual": usual, "cure": leaving}, to=2, baseline={"risk": [0.1, 0.2]}
    )
    curves = comparison.differences([2], "cumulative_incidence", by="risk")["cure", 0.2]
    left = 1 - np.exp(-1)
    expected = {"alive": 0, "dead": 0.4 * left - (1 - np.exp(-0.4)), "cured": 0.6 * left}
    assert curves.probabilities.loc[2].to_dict() == pytest.approx(expected, abs=1e-6)
