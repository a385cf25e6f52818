import cases
import numpy as np
import pytest
from helpers import deaths, survival_model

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
