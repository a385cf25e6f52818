"""Every built-in law against mpmath, over extreme arguments and times."""

import numpy as np
import pytest
from helpers import assert_share, deaths
from precise_laws import FAMILIES, magnitude, number

import gemspy as gp
from gemspy._basics.fronts import unwrap

ACCURACY = 1e-8
#: A steep law magnifies the rounding of a time, so a result may be that of so near a time.
NEARBY = 1e-12
#: Results beyond these only need to be beyond them too.
TINY, HUGE = 1e-200, 1e200
TOTALS = np.array([1e-100, 1e-12, 1e-6, 0.01, 0.7, 3, 12, 36, 250, 720, 1e4])

each_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)


def event_times(law, draws, since=0.0):
    """The times that the engine gives to people with these exponential draws."""
    inner = unwrap(law)

    def invert(subset, draws):
        return inner.inverse_cumulative_hazard(subset, since, draws, np.inf)

    return inner.evaluate(invert, draws, None, {}, bounded=False)


def integrated_hazards(law, since, until):
    inner = unwrap(law)
    return inner.evaluate(
        lambda subset, t: inner.integrated_hazard(subset, since, t), until, None, {}
    )


def near(formula, t):
    return [formula(number(t) * (1 + side * NEARBY)) for side in (-1, 1)]


def lies_among(value, exact):
    low, high = (float(min(max(end, TINY), HUGE)) for end in (min(exact), max(exact)))
    return value >= 0 and low * (1 - ACCURACY) <= np.clip(value, TINY, HUGE) <= high * (
        1 + ACCURACY
    )


def reaches(cumulative, t, draw):
    """Whether the cumulative hazard passes the draw at the time ``t``."""
    if t < 1e-100:
        return t >= 0 and cumulative(number(1e-100)) >= draw * (1 - ACCURACY)
    if t > 1e100:
        return cumulative(number(1e100)) <= draw * (1 + ACCURACY)
    return lies_among(draw, near(cumulative, t))


def faults(family, seed):
    """What a law with random arguments gets wrong, from time 0 and after a late entry."""
    rng = np.random.default_rng(seed)
    law, cumulative, hazard = family(rng)
    draws = TOTALS * rng.uniform(0.7, 1.4, len(TOTALS))
    quantiles = event_times(law, draws)
    for draw, t in zip(draws, quantiles, strict=True):
        if not reaches(cumulative, t, draw):
            yield f"{law}: the time for a draw of {draw} is {t}"

    times = np.append(quantiles, magnitude(rng, -30, 30, 3))
    times = np.append(times, magnitude(rng, -3, 4, 3))
    times = times[(times > 1e-100) & (times < 1e100)]
    for method, formula in ((law.cumulative_hazard, cumulative), (law.hazard, hazard)):
        for t, value in zip(times, method(times), strict=True):
            if not lies_among(value, near(formula, t)):
                exact = float(formula(number(t)))
                yield f"{law}: the {method.__name__} at {t} is {value}, for {exact}"

    for since in rng.choice(times, 3):
        at_entry = cumulative(number(since))
        # Past this the reference has too few digits for a difference.
        if at_entry > 1e40:
            continue
        draw = rng.exponential()
        (t,) = event_times(law, [draw], since)
        if not (t >= since and reaches(lambda t, h=at_entry: cumulative(t) - h, t, draw)):
            yield f"{law}: from {since}, the time for a draw of {draw} is {t}"
        (value,) = integrated_hazards(law, since, [2 * since])
        exact = [total - at_entry for total in near(cumulative, 2 * since)]
        # Survival from the entry is what must be right, so a tiny integral needs fewer digits.
        if not (lies_among(value, exact) or abs(value - exact[0]) < 1e-10):
            yield f"{law}: from {since} to twice that, it integrates to {value}, for {exact[0]}"


@each_family
def test_a_law_is_right_in_its_far_tails(family):
    assert [fault for seed in range(6) for fault in faults(family, seed)] == []


@pytest.mark.long
@each_family
def test_a_law_is_right_in_its_far_tails_for_many_arguments(family):
    assert [fault for seed in range(6, 40) for fault in faults(family, seed)] == []


@each_family
def test_a_law_has_values_at_time_zero(family):
    for seed in range(20):
        law, _, _ = family(np.random.default_rng(seed))
        assert law.survival(0) == 1
        assert law.hazard(0) >= 0


@each_family
def test_simulated_people_follow_an_extreme_law(family):
    for seed in range(3):
        law, cumulative, _ = family(np.random.default_rng(seed))
        times = np.clip(law.quantile([0.1, 0.5, 0.9]), 1e-6, 1e6)
        simulated = deaths(law, n=4000, to=2e6)
        exact = np.exp([-float(min(cumulative(number(t)), 1e3)) for t in times])
        assert_share((simulated[:, None] > times).mean(axis=0), exact, len(simulated))


def test_arguments_may_be_extreme_for_some_people_and_ordinary_for_others():
    shapes = [-300, -26, -0.5, -1e-4, 0, 1e-9, 2e-3, 1, 40]
    baseline = {"q": np.repeat(shapes, 50)}
    mixed = deaths(
        gp.GeneralizedGamma(0.5, 0.1, lambda bl: bl["q"]), n=450, to=1e9, baseline=baseline
    )
    for q in shapes:
        alone = deaths(gp.GeneralizedGamma(0.5, 0.1, q), n=450, to=1e9)
        np.testing.assert_allclose(mixed[baseline["q"] == q], alone[baseline["q"] == q], rtol=1e-9)


def test_a_generalized_gamma_that_is_exponential_has_its_rate_at_time_zero():
    assert gp.GeneralizedGamma(np.log(4), 1, 1).hazard(0) == pytest.approx(0.25)


@pytest.mark.parametrize("method", ["hazard", "cumulative_hazard", "survival", "quantile"])
def test_covariates_given_as_bl_are_pointed_to_baseline(method):
    law = gp.Weibull(1.5, lambda bl: 8 if bl["arm"] == "drug" else 5)
    with pytest.raises(gp.GemspyError, match="baseline="):
        getattr(law, method)([0.5], bl={"arm": "drug"})
