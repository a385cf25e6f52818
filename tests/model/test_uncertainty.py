import cases
import numpy as np
import pandas as pd
import pytest
from helpers import assert_share, deaths, survival_model
from scipy import special, stats

import gemspy as gp

LAW = gp.Exponential(1)


def drawn(parameters, uncertainty, n=20_000, **options):
    return survival_model(LAW, parameters, uncertainty).simulate(n, seed=1, **options).draws


def test_multivariate_normal_over_flattened_parameters():
    covariance = np.array([[1, 0.5, 0], [0.5, 2, -0.3], [0, -0.3, 0.5]])
    draws = drawn({"a": 1, "v": [2, 3]}, gp.MultivariateNormal(["a", "v"], covariance))
    assert list(draws) == ["a", "v[0]", "v[1]"]
    np.testing.assert_allclose(draws.mean(), [1, 2, 3], atol=4.5 * 0.01)
    np.testing.assert_allclose(draws.cov(), covariance, atol=4.5 * 0.02)


def test_singular_and_badly_scaled_covariances():
    sd = np.array([1e-7, 1e3, 0])
    draws = drawn({"v": [0, 0, 5]}, gp.MultivariateNormal("v", np.outer(sd, sd))).to_numpy()
    np.testing.assert_allclose(draws[:, 0] * 1e10, draws[:, 1], rtol=1e-9)
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.03)


def test_the_draws_on_the_cohort_are_those_used():
    model = survival_model(gp.Exponential("rate"), {"rate": 1}, gp.MultivariateNormal("rate", 0.01))
    each, shared = model.simulate(600, seed=1), model.simulate(600, seed=1, draws=6)
    np.testing.assert_allclose(deaths(LAW, 600) / each["dead"], each.draws["rate"])
    np.testing.assert_allclose(deaths(LAW, 600) / shared["dead"], shared.draws["rate"][shared.draw])
    assert shared.draw.value_counts().tolist() == [100] * 6


@pytest.mark.parametrize("draws", [None, 20_000])
def test_draws_outside_the_domain_are_redrawn_and_counted(draws):
    model = survival_model(gp.Exponential("rate"), {"rate": 2}, gp.MultivariateNormal("rate", 1))
    with pytest.warns(gp.GemspyWarning, match=r"redrawn: 4\d\d of 20,000 for transition"):
        cohort = model.simulate(20_000, seed=1, draws=draws)
    assert cohort.draws["rate"].min() > 0


def test_mixture_weights_stay_valid():
    law = gp.WeibullMixture("w", [1, 1], [1, 1])
    model = survival_model(law, {"w": [0.5, 0.5]}, gp.MultivariateNormal("w", 0.001 * np.eye(2)))
    np.testing.assert_allclose(model.simulate(99, seed=1)["dead"], deaths(LAW, 99))


def test_gems_band_hides_the_uncertainty_that_draws_show():
    """The exact 2.5% and 97.5% points across draws are 0.069641 and 0.687071."""
    each = gp.transitionProbabilities(
        cases.through_gems("uncertain_rate", 10_000, to=10, seed=1), [10]
    )
    assert [each.lower.iloc[0, 0], each.upper.iloc[0, 0]] == pytest.approx([0.28, 0.47], abs=0.04)
    cohort = cases.model("uncertain_rate").simulate(4_000_000, to=10, seed=1, draws=4000)
    for curves in (cohort.transition_probabilities([10]), gp.transitionProbabilities(cohort, [10])):
        # The tolerances are 4.5 standard errors of a quantile of 4,000 draws.
        assert curves.lower.iloc[0, 0] == pytest.approx(0.069641, abs=0.018)
        assert curves.upper.iloc[0, 0] == pytest.approx(0.687071, abs=0.025)
        assert "parameter uncertainty" in curves.interval


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gp.MultivariateNormal(["a", "b"], [[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: gp.MultivariateNormal(["a", "b"], [[1, 2], [2, 1]]), "semi-definite"),
        (lambda: gp.MultivariateNormal(["a", "b"], [[0, 1], [1, 1]]), "semi-definite"),
        (lambda: gp.MultivariateNormal("a", -1), "semi-definite"),
        (lambda: gp.MultivariateNormal("a", np.nan), "NaN"),
        (lambda: drawn({"a": 1}, gp.MultivariateNormal("a", np.eye(2))), "for 2 values"),
        (lambda: drawn({"beta": 1}, gp.MultivariateNormal("bet", 1)), "Did you mean 'beta'"),
        (lambda: drawn({"a": 1}, [gp.MultivariateNormal("a", 1)] * 2), "given twice"),
        (lambda: drawn({"a": -1}, gp.MultivariateNormal("a", 1, scale="log")), "natural scale"),
    ],
)
def test_bad_uncertainty(make, words):
    with pytest.raises(gp.GemspyError, match=words):
        make()


def test_normals_on_the_log_and_logit_scales():
    draws = drawn(
        {"r": 2, "p": 0.2},
        gp.MultivariateNormal(["r", "p"], [[0.25, 0.3], [0.3, 1]], scale=["log", "logit"]),
    )
    normal = np.array([np.log(draws["r"]), special.logit(draws["p"])])
    np.testing.assert_allclose(normal.mean(axis=1), [np.log(2), np.log(0.25)], atol=0.032)
    np.testing.assert_allclose(np.cov(normal), [[0.25, 0.3], [0.3, 1]], atol=0.045)


def test_scipy_distributions_and_dirichlet():
    uncertainty = [
        {"p": stats.beta(2, 5), "k": stats.poisson(3)},
        gp.Dirichlet("w", [0.01, 3, 6]),
        gp.Dirichlet(["a", "b"], [2, 2]),
    ]
    draws = drawn(None, uncertainty)
    assert stats.kstest(draws["p"], stats.beta(2, 5).cdf).pvalue > 1e-4
    assert stats.kstest(draws["w[1]"], stats.beta(3, 6.01).cdf).pvalue > 1e-4
    assert draws["k"].mean() == pytest.approx(3, abs=0.055)
    np.testing.assert_allclose(draws["a"] + draws["b"], 1)
    assert abs(draws[["p", "k", "a"]].corr().to_numpy() - np.eye(3)).max() < 0.032
    assert survival_model(LAW, None, uncertainty).parameters["p"] == pytest.approx(2 / 7)


def test_a_table_of_draws():
    table = pd.DataFrame({"a": [1.0, 2, 3], "v[1]": [7.0, 8, 9], "v[0]": [4.0, 5, 6]})
    pd.testing.assert_frame_equal(
        drawn(None, gp.Draws(table), draws=3)[list(table)], table, check_names=False
    )
    assert drawn(None, gp.Draws(table), draws=6)["a"].value_counts().tolist() == [2, 2, 2]
    weighted = drawn(None, gp.Draws(table.assign(w=[1, 0, 3]), "w"))
    assert_share([np.mean(weighted["a"] == a) for a in (1, 2, 3)], [0.25, 0, 0.75], len(weighted))
    np.testing.assert_array_equal(weighted["v[1]"], weighted["a"] + 6)
    for bad, words in [
        ({"a": [1, np.nan]}, "row 1"),
        ({"a": ["x"]}, "numeric"),
        ({"a": []}, "no rows"),
    ]:
        with pytest.raises(gp.GemspyError, match=words):
            gp.Draws(bad)


def test_setting_a_parameter_moves_a_normal_and_drops_the_rest():
    uncertainty = [
        gp.MultivariateNormal("m", 1e-6),
        {"p": stats.beta(2, 5)},
        gp.Draws({"a": [1, 2], "b": [3, 4]}),
    ]
    model = survival_model(LAW, {"m": 0}, uncertainty).with_parameters(m=5, p=0.5, a=9)
    draws = model.simulate(9, seed=1).draws
    assert list(draws) == ["m", "b"]
    assert draws["m"].mean() == pytest.approx(5, abs=0.01)
    assert not model.with_uncertainty(None).uncertainty


def test_noise_and_parameter_uncertainty_are_told_apart():
    model = survival_model(
        gp.Exponential(lambda p: -np.log(p)), None, {"p": stats.uniform(0.4, 0.2)}
    )
    with pytest.warns(gp.GemspyWarning, match="noise makes up about [67][0-9]%"):
        curves = model.simulate(30 * 20_000, to=1, seed=1, draws=20_000).transition_probabilities(
            [1]
        )
    between, within = 0.2**2 / 12, (0.25 - 0.2**2 / 12) / 30
    assert curves.parameter_sd.iloc[0, 0] == pytest.approx(np.sqrt(between), rel=0.08)
    assert curves.se.iloc[0, 0] == pytest.approx(np.sqrt(between + within), rel=0.025)
    assert curves.mc_se.iloc[0, 0] == pytest.approx(np.sqrt((between + within) / 20_000), rel=0.025)
    stay = model.simulate(200_000, to=1, seed=1, draws=100).length_of_stay()
    assert list(stay) == ["estimate", "se", "lower", "upper", "mc_se", "parameter_sd"]
    assert "parameter uncertainty" in stay.attrs["interval"]


@pytest.mark.long
def test_monte_carlo_intervals_cover():
    """Over 1,200 seeds the coverage has a standard error of 0.6%."""
    model, times = gp.models.illness_death(), [1, 5, 20]
    exact, hits = model.solve(times), []
    for seed in range(1200):
        cohort = model.simulate(1000, to=20, seed=seed)
        curves, stay = cohort.transition_probabilities(times), cohort.length_of_stay()
        truth = np.append(exact.probabilities, exact.length_of_stay["estimate"])
        hits.append(
            (np.append(curves.lower, stay["lower"]) <= truth)
            & (truth <= np.append(curves.upper, stay["upper"]))
        )
    coverage = np.mean(hits, axis=0)
    assert np.all((coverage >= 0.93) & (coverage <= 0.97)), coverage
