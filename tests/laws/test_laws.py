import numpy as np
import pandas as pd
import pytest
from helpers import assert_share, deaths
from hypothesis import given
from hypothesis import strategies as st
from law_checks import check_hazard, check_simulation, check_survival
from scipy import special, stats

import gemspy as gp

MIXTURE = [stats.weibull_min(0.7), stats.weibull_min(4, scale=6)]
#: Each law with its survival from an independent source.
LAWS = {
    "exponential": (gp.Exponential(0.3), stats.expon(scale=1 / 0.3).sf),
    "weibull": (gp.Weibull(0.7, 3), stats.weibull_min(0.7, scale=3).sf),
    "gompertz": (gp.Gompertz(0.2, 0.05), stats.gompertz(0.25, scale=5).sf),
    "gompertz, falling": (gp.Gompertz(-0.1, 0.3), lambda t: np.exp(3 * np.expm1(-0.1 * t))),
    "gompertz, flat": (gp.Gompertz(0, 0.3), lambda t: np.exp(-0.3 * t)),
    "lognormal": (gp.LogNormal(1, 0.6), stats.lognorm(0.6, scale=np.e).sf),
    "loglogistic": (gp.LogLogistic(2.5, 3), stats.fisk(2.5, scale=3).sf),
    "gamma": (gp.Gamma(2.5, 0.8), stats.gamma(2.5, scale=1.25).sf),
    "gamma by scale": (gp.Gamma(0.5, scale=6), stats.gamma(0.5, scale=6).sf),
    "gengamma": (
        gp.GeneralizedGamma(1, 0.8, 0.5),
        stats.gengamma(4, 0.625, scale=np.e / 4**1.6).sf,
    ),
    "gengamma, q < 0": (
        gp.GeneralizedGamma(1, 0.8, -0.5),
        stats.gengamma(4, -0.625, scale=np.e * 4**1.6).sf,
    ),
    "gengamma, q = 0": (gp.GeneralizedGamma(1, 0.6, 0), stats.lognorm(0.6, scale=np.e).sf),
    "gengamma, q = 1": (gp.GeneralizedGamma(1, 0.5, 1), stats.weibull_min(2, scale=np.e).sf),
    "mixture": (
        gp.WeibullMixture([0.3, 0.7], [0.7, 4], [1, 6]),
        lambda t: 0.3 * MIXTURE[0].sf(t) + 0.7 * MIXTURE[1].sf(t),
    ),
    "piecewise": (
        gp.Piecewise([1, 3], [0.2, 0, 0.5]),
        lambda t: np.exp(-0.2 * np.minimum(t, 1) - 0.5 * np.maximum(t - 3, 0)),
    ),
    "life table": (
        gp.LifeTable([0, 3], [0.1, 0.4]),
        lambda t: np.exp(-0.1 * t - 0.3 * np.maximum(t - 3, 0)),
    ),
    "survivors": (
        gp.LifeTable([0, 3, 9], survivors=[100, 70, 0], within="uniform"),
        lambda t: np.interp(t, [0, 3, 9], [1, 0.7, 0]),
    ),
    "probabilities": (
        gp.LifeTable([0, 1], probabilities=[0.1, 0.2]),
        lambda t: np.where(t < 1, 0.9**t, 0.9 * 0.8 ** (t - 1)),
    ),
    "cure": (gp.Cure(0.2, gp.Weibull(2, 3)), lambda t: 0.2 + 0.8 * np.exp(-((t / 3) ** 2))),
    "cure of a function": (
        gp.Cure(0.2, gp.Hazard(lambda t: 0.1 * t)),
        lambda t: 0.2 + 0.8 * np.exp(-0.05 * t**2),
    ),
    "hazard": (gp.Hazard(lambda t: 0.1 * t), lambda t: np.exp(-0.05 * t**2)),
    "cumulative": (gp.CumulativeHazard(lambda t: np.log1p(t)), lambda t: 1 / (1 + t)),
    "scipy": (gp.Cure(0, stats.uniform(0, 9)), lambda t: 1 - t / 9),
    "sampler": (gp.Sampler(lambda rng: rng.gamma(2, 2)), stats.gamma(2, scale=2).sf),
    "cure of a sampler": (
        gp.Cure(0.3, gp.Sampler(lambda rng: rng.uniform(0, 9))),
        lambda t: 1 - 0.7 * t / 9,
    ),
}


@pytest.mark.parametrize("name", [name for name in LAWS if "sampler" not in name])
def test_all_routes_agree(name):
    check_survival(*LAWS[name])
    if name != "cumulative":
        check_hazard(*LAWS[name])


@pytest.mark.parametrize("elapsed", [0, 2])
@pytest.mark.parametrize("name", LAWS)
def test_simulated_times_follow_the_law(name, elapsed):
    check_simulation(*LAWS[name], elapsed)


@pytest.mark.parametrize(
    ("law", "elapsed", "rate"),
    [
        (gp.Weibull(2, 1), 1000, 2000),
        (gp.Gamma(3, 1), 5000, 1 - 2 / 5000),
        (stats.gamma(3), 5000, 1 - 2 / 5000),
        (gp.GeneralizedGamma(0, 0.5, 1), 1000, 2000),
        (gp.LogNormal(0, 0.01), np.e, 100.01 / 0.01 / np.e),
        (gp.WeibullMixture([0.5], [1, 1], [1, 2]), 5000, 0.5),
        (gp.Cure(0, gp.Weibull(2, 1)), 1000, 2000),
        (gp.Hazard(lambda t: 2 * t), 1000, 2000),
        (gp.CumulativeHazard(lambda t: t**2), 1000, 2000),
        (gp.Gompertz(0.1, 1e-4), 170, 1e-4 * np.exp(17)),
    ],
)
def test_late_entry_deep_in_the_tail(law, elapsed, rate):
    waits = deaths(law, 300, elapsed=elapsed, to=100)
    np.testing.assert_allclose(waits, deaths(gp.Exponential(rate), 300), rtol=2e-3)


@given(st.floats(0.2, 8), st.floats(0.01, 100), st.floats(1e-9, 1 - 1e-9))
def test_quantile_inverts_survival(shape, scale, share):
    for law in (
        gp.Weibull(shape, scale),
        gp.Gamma(shape, scale),
        gp.WeibullMixture([0.4], [shape, 2], [scale, 1]),
    ):
        assert law.cumulative_hazard(law.quantile(share)) == pytest.approx(
            -np.log1p(-share), rel=1e-6
        )


def test_hazard_ratio_is_a_power_of_survival():
    ratio = deaths(gp.Weibull(2, 3), parameters={"hr": 4}, hazard_ratio="hr")
    np.testing.assert_allclose(ratio, deaths(gp.Weibull(2, 1.5)))
    assert np.isinf(deaths(gp.Hazard(lambda t: t), 5, hazard_ratio=0, to=9)).all()


def test_large_hazard_ratio_keeps_the_accuracy_of_a_function():
    x = {"x": np.ones(3000)}
    law = gp.Hazard(lambda t, bl: 1e-8 * bl["x"] * np.where(t < 1.3, 0.2, 0.5 * np.sqrt(t)))
    scaled = deaths(law, 3000, hazard_ratio=1e8, baseline=x, to=30)
    total = 0.2 * np.minimum(scaled, 1.3) + np.maximum(scaled**1.5 - 1.3**1.5, 0) / 3
    np.testing.assert_allclose(total, deaths(gp.Exponential(1), 3000), atol=1e-5)


def test_hazard_ratio_may_change_with_time():
    waning = deaths(gp.Exponential(0.2), hazard_ratio=lambda t: np.where(t < 2, 0.5, 1), to=200)
    np.testing.assert_allclose(waning, deaths(gp.Piecewise([2], [0.1, 0.2])), atol=1e-6)


def test_arguments_may_be_names_or_functions():
    x = np.tile([1.0, 2.0], 500)
    plain = deaths(gp.Piecewise([1], [0.2, 0.4]), 1000)
    for rates in (
        ["a", 0.4],
        "both",
        lambda a: [a, 2 * a],
        lambda bl: [0.2 + 0 * bl["x"], 0.4],
        lambda bl, both: np.tile(both, (len(bl["x"]), 1)),
    ):
        law = gp.Piecewise([1], rates)
        got = deaths(law, 1000, {"a": 0.2, "both": [0.2, 0.4]}, baseline={"x": x})
        np.testing.assert_allclose(got, plain)
    scaled = deaths(gp.Weibull("k", lambda bl: bl["x"]), 1000, {"k": 2}, baseline={"x": x})
    np.testing.assert_allclose(scaled, x * deaths(gp.Weibull(2, 1), 1000))


def test_vector_function_with_as_many_people_as_entries():
    law = gp.Piecewise([1], lambda bl: np.array([[0.1, 0.2], [3, 4]])[bl["group"]])
    got = deaths(law, 2, baseline={"group": [0, 1]})
    assert got[0] == pytest.approx(deaths(gp.Piecewise([1], [0.1, 0.2]), 2)[0])
    assert got[1] == pytest.approx(deaths(gp.Piecewise([1], [3, 4]), 2)[1])


def test_life_table_by_sex():
    table = pd.DataFrame({"Sex": list("ffmm"), "Age": [0, 60, 0, 60], "mx": [0.01, 0.1, 0.02, 0.3]})
    people = {"sex": np.tile(["f", "m"], 500), "age": 58}
    got = deaths(gp.LifeTable(table), 1000, clock="age", baseline=people)
    np.testing.assert_allclose(got[::2], deaths(gp.Piecewise([2], [0.01, 0.1]), 1000)[::2])
    np.testing.assert_allclose(got[1::2], deaths(gp.Piecewise([2], [0.02, 0.3]), 1000)[1::2])
    with pytest.raises(gp.GemspyError, match="no sex 'x'"):
        deaths(gp.LifeTable(table), 1, clock="age", baseline={"sex": "x", "age": 1})
    with pytest.raises(gp.GemspyError, match="starts at age 30"):
        deaths(gp.LifeTable([30], [0.1]), 1, clock="age", baseline={"age": 20})
    with pytest.warns(gp.GemspyWarning, match='clock="age"'):
        deaths(gp.LifeTable([0], [0.1]), 1, baseline={"age": 20})


def test_fixed_and_bounded_laws_fire_at_once_when_overdue():
    assert deaths(gp.Fixed(3), 2, elapsed=[1, 5]).tolist() == [2, 0]
    assert deaths(stats.uniform(0, 2), 1, elapsed=3).tolist() == [0]
    assert_share(np.mean(deaths(gp.Cure(0.3, gp.Fixed(2))) == 2), 0.7, 20_000)


def test_cumulative_hazard_may_jump():
    times = deaths(gp.CumulativeHazard(lambda t: 0.1 * t + (t >= 2)), to=50)
    assert_share(np.mean(times == 2), np.exp(-0.2) - np.exp(-1.2), len(times))


def test_gengamma_lower_tail_deep():
    law = gp.GeneralizedGamma(0, 1, -1)  # The reciprocal of an exponential time.
    assert law.cumulative_hazard(1e280) == pytest.approx(280 * np.log(10))
    assert law.survival(2) == pytest.approx(special.gammainc(1, 0.5))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gp.Weibull(-1, 2), "shape must be positive"),
        (lambda: gp.Exponential(np.nan), "got NaN"),
        (lambda: gp.Exponential([1, 2]), "rate must be a number"),
        (lambda: gp.Piecewise([1, 2], [1, 2]), "needs 3 rates"),
        (lambda: gp.Piecewise([2, 1], [1, 2, 3]), "increasing"),
        (lambda: gp.WeibullMixture([0.3, 0.3], [1, 2], [1, 2]), "sum to 0.6"),
        (lambda: gp.WeibullMixture([0.3], [1, 2], [1]), "k scales"),
        (lambda: gp.Cure(1.2, gp.Fixed(1)), "between 0 and 1"),
        (lambda: gp.Fixed(-1), "not negative"),
        (lambda: gp.Gamma(1), "rate or a scale"),
        (lambda: gp.LifeTable([0, 1], survivors=[1, 2]), "never rising"),
        (lambda: gp.Transition(1, 2, stats.norm()), "negative waiting times"),
        (lambda: gp.Transition(1, 2, stats.poisson(2)), "gp.Sampler"),
        (lambda: gp.Transition(1, 2, lambda t: t), "gp.Hazard"),
        (lambda: gp.Transition(1, 2, 0.1), "gp.Exponential"),
        (lambda: gp.Transition(1, 2, gp.Fixed(1), hazard_ratio=2), "no hazard"),
        (lambda: deaths(gp.Exponential(lambda t: t)), "gp.Hazard"),
        (lambda: deaths(gp.Sampler(lambda rng: rng.random()), 9, elapsed=2), "no time after 2"),
    ],
)
def test_bad_laws(make, words):
    with pytest.raises(gp.GemspyError, match=words):
        make()


def test_a_spline_with_equal_slopes_is_weibull_and_its_routes_agree():
    from gemspy._laws.spline import Spline

    times, knots = np.array([0.5, 2, 3, 7, 20]), np.array([2.0, 5, 9])
    flat, weibull = gp.Timing(Spline(knots, 0.125, [1.5] * 3)), gp.Weibull(1.5, 8)
    assert flat.hazard(times) == pytest.approx(weibull.hazard(times))
    bent = gp.Timing(Spline(knots, 0.1, [0.7, 2, 1.2]))
    assert bent.quantile(1 - bent.survival(times)) == pytest.approx(times)
    assert "knots=[2, 5, 9]" in repr(bent)
