import numpy as np
import pytest
from scipy import stats

import gemspy as gp

pytestmark = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs a newer SciPy")


def model_of(law, **options):
    return gp.Model(["a", "b"], [gp.Transition("a", "b", law)], **options)


def test_scaled_and_mixed_ones_are_laws():
    weibull, t = stats.make_distribution(stats.weibull_min), np.array([0, 0.5, 3, 20])
    law = stats.Mixture([weibull(c=1), 3 * weibull(c=2)], weights=[0.3, 0.7])

    def survival(t):
        return 0.3 * np.exp(-t) + 0.7 * np.exp(-((t / 3) ** 2))

    np.testing.assert_allclose(gp.Cure(0.2, law).survival(t), 0.2 + 0.8 * survival(t))
    times = model_of(law).simulate(2000, seed=1).stays["exit"]
    assert stats.kstest(times, lambda t: 1 - survival(t)).pvalue > 1e-5


def test_a_lower_end_of_0_but_for_rounding_gives_no_negative_time():
    frozen = stats.truncnorm((0 - 1.7) / 0.8, np.inf, 1.7, 0.8)
    for law in (frozen, stats.truncate(0.8 * stats.Normal() + 1.7, lb=0)):
        assert 0 <= gp.Cure(0, law).quantile(1e-18) < 1e-12
    for law, words in ((stats.Normal(mu=9), "negative"), (stats.Binomial(n=3, p=0.5), "icdf")):
        with pytest.raises(gp.GemspyError, match=words):
            model_of(law)


def test_they_give_the_people_and_draws_of_their_frozen_twins():
    def results(normal, binomial):
        people = gp.Population({"x": normal, "k": binomial})
        model = model_of(gp.Fixed("d"), uncertainty={"d": normal})
        cohort = model.simulate(50, seed=1, baseline=people)
        seen = cohort.observe(gp.study.mismeasure("x", normal), seed=1)
        return np.column_stack([cohort.stays["exit"], seen.baseline[["x", "k"]]])

    np.testing.assert_allclose(
        results(stats.Normal(mu=9, sigma=1), stats.Binomial(n=5, p=0.3)),
        results(stats.norm(9, 1), stats.binom(5, 0.3)),
    )
