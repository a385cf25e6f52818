"""The error of inverting a hazard function, person by person, against closed forms.

A timer's exponential draw depends on its name alone, so a run with rate 1 reveals the draws.
"""

import numpy as np
import pytest
from helpers import deaths, survival_model
from scipy import special, stats

import gemspy as gp

N, TO = 3000, 30
X = np.random.default_rng(0).uniform(0.2, 12, N)


def stairs(u):
    return np.floor(u) * (u - (np.floor(u) + 1) / 2)


#: Hazards and their integrals, with a feature at x.
HAZARDS = {
    "smooth": (
        lambda t, x: 0.2 * ((t + x) / 4) ** -0.2,
        lambda t, x: ((t + x) / 4) ** 0.8 - (x / 4) ** 0.8,
    ),
    "jump": (
        lambda t, x: np.where(t <= x, 0.33, 0.03),
        lambda t, x: 0.03 * t + 0.3 * np.minimum(t, x),
    ),
    "yearly steps": (
        lambda t, x: 0.002 * np.floor(t + x),
        lambda t, x: 0.002 * (stairs(t + x) - stairs(x)),
    ),
    "infinite at 0": (lambda t, x: 0.5 / np.sqrt(t * x), lambda t, x: np.sqrt(t / x)),
    "very infinite at 0": (
        lambda t, x: 0.05 * t**-0.95 + 0.01 * x,
        lambda t, x: t**0.05 + 0.01 * x * t,
    ),
    "pole with an early jump": (
        lambda t, x: np.where(t < x / 1e4, 3, 1) * 0.2 * t**-0.8,
        lambda t, x: t**0.2 + 2 * np.minimum(t, x / 1e4) ** 0.2,
    ),
    "pole inside": (
        lambda t, x: 0.1 * abs(t - x) ** -0.5,
        lambda t, x: 0.2 * (x**0.5 + np.sign(t - x) * abs(t - x) ** 0.5),
    ),
    "zero stretch": (
        lambda t, x: np.where((t > 1) & (t < 1 + x), 0, 0.2),
        lambda t, x: 0.2 * (t - np.clip(t - 1, 0, x)),
    ),
    "late onset": (
        lambda t, x: np.sqrt(np.maximum(t - x, 0)),
        lambda t, x: np.maximum(t - x, 0) ** 1.5 / 1.5,
    ),
    "oscillation": (
        lambda t, x: 0.1 * (1 + np.sin(20 * t + x)),
        lambda t, x: 0.1 * (t + (np.cos(x) - np.cos(20 * t + x)) / 20),
    ),
    "narrow box": (
        lambda t, x: 0.01 + 5 * ((t > x) & (t < x + TO / 200)),
        lambda t, x: 0.01 * t + 5 * np.clip(t - x, 0, TO / 200),
    ),
    "narrow bell": (
        lambda t, x: 0.01 + np.exp(-0.5 * ((t - x) / 0.025) ** 2) / 0.025 / np.sqrt(2 * np.pi),
        lambda t, x: 0.01 * t + special.ndtr((t - x) / 0.025),
    ),
    "bounded life": (lambda t, x: 1 / (x - t), lambda t, x: -np.log1p(-t / x)),
    "quick burst": (
        lambda t, x: 300 * x * np.exp(-1000 * t),
        lambda t, x: 0.3 * x * -np.expm1(-1000 * t),
    ),
}


def worst_error(times, total, to=TO):
    """The largest error of the distribution function, whether a person fired or not."""
    wanted = np.exp(-deaths(gp.Exponential(1), len(times)))
    with np.errstate(all="ignore"):
        got = np.exp(-total(np.minimum(times, to)))
    return np.where(times <= to, np.abs(got - wanted), wanted - got).max()


@pytest.mark.parametrize("name", HAZARDS)
def test_hazard_shared_by_all(name):
    hazard, total = HAZARDS[name]
    times = deaths(gp.Hazard(lambda t: hazard(t, 2.3)), N, to=TO)
    assert worst_error(times, lambda t: total(t, 2.3)) < 1e-6


@pytest.mark.parametrize("name", HAZARDS)
def test_hazard_of_each_persons_own(name):
    hazard, total = HAZARDS[name]
    times = deaths(gp.Hazard(lambda t, bl: hazard(t, bl["x"])), N, to=TO, baseline={"x": X})
    assert worst_error(times, lambda t: total(t, X)) < 1e-5


@pytest.mark.parametrize("name", ["smooth", "jump", "infinite at 0", "quick burst"])
def test_without_a_horizon(name):
    hazard, total = HAZARDS[name]
    for law, x in [
        (gp.Hazard(lambda t, bl: hazard(t, bl["x"])), X),
        (gp.Hazard(lambda t: hazard(t, 2.3)), 2.3),
    ]:
        times = deaths(law, N, baseline={"x": X})
        assert worst_error(times, lambda t, x=x: total(t, x), 1e15) < 1e-5


def test_hazard_of_an_uncertain_parameter():
    hazard, total = HAZARDS["jump"]
    uncertainty = gp.MultivariateNormal("x", 0.1, scale="log")
    cohort = survival_model(gp.Hazard(hazard), {"x": 2}, uncertainty).simulate(N, to=TO, seed=1)
    times = cohort["dead"].fillna(np.inf).to_numpy()
    assert worst_error(times, lambda t: total(t, cohort.draws["x"].to_numpy())) < 1e-5


def test_hazard_of_history_equals_the_forward_clock():
    def ends(law, clock):
        moves = [gp.Transition(1, 2, gp.Weibull(0.5, 3)), gp.Transition(2, 3, law, clock=clock)]
        return gp.Model(3, moves).simulate(N, to=TO, seed=1)["State 3"]

    law = gp.Hazard(lambda t, history: 0.2 * ((t + sum(history)) / 4) ** -0.2)
    np.testing.assert_allclose(ends(law, "reset"), ends(gp.Weibull(0.8, 4), "forward"), atol=1e-5)


def test_hazard_by_age_on_either_clock():
    age = {"age": 40 + X}
    exact = deaths(gp.Gompertz(0.09, 3e-4), N, clock="age", baseline=age, to=TO)
    for law, clock in [
        (lambda t: 3e-4 * np.exp(0.09 * t), "age"),
        (lambda age: 3e-4 * np.exp(0.09 * age), "reset"),
    ]:
        got = deaths(gp.Hazard(law), N, clock=clock, baseline=age, to=TO)
        np.testing.assert_allclose(got, exact, atol=1e-6)


def unfollowed(hazard):
    """The same function, behind a step that cannot be recorded."""
    return lambda t, bl: hazard(float(f"{t!r}"), bl["x"])


@pytest.mark.filterwarnings("ignore:.*one person at a time")
@pytest.mark.parametrize("name", HAZARDS)
def test_hazard_that_cannot_be_followed(name):
    hazard, total = HAZARDS[name]
    times = deaths(gp.Hazard(unfollowed(hazard)), 12, to=TO, baseline={"x": X[:12]})
    assert worst_error(times, lambda t: total(t, X[:12])) < 1e-5


@pytest.mark.filterwarnings("ignore:.*one person at a time")
@pytest.mark.parametrize("hint", [{"breakpoints": [7, 7.001]}, {"resolution": 0.001}])
def test_a_hint_finds_a_peak_below_the_resolution(hint):
    law = gp.Hazard(unfollowed(lambda t, x: 1000 * x * (7 <= t < 7.001)), **hint)
    times = deaths(law, 4, to=8, baseline={"x": 1})
    assert worst_error(times, lambda t: 1000 * np.clip(t - 7, 0, 0.001), 8) < 1e-6


def bell(t, x):
    return special.ndtr((t - x) / W)


W = 0.002
ROOT = W * np.sqrt(2 * np.pi)
#: Each adds about 1 to the cumulative hazard, within a day or so of x.
NARROW = {
    "window": (
        lambda t, x: 1 / W if x <= t < x + W else 0,
        lambda t, x: np.clip((t - x) / W, 0, 1),
    ),
    "window on a curve": (
        lambda t, x: (np.abs(np.log(t / x)) < W / 2 / x) / W,
        lambda t, x: (
            (np.clip(t, x * np.exp(-W / 2 / x), x * np.exp(W / 2 / x)) - x * np.exp(-W / 2 / x)) / W
        ),
    ),
    "bell": (lambda t, x: np.exp(-0.5 * ((t - x) / W) ** 2) / ROOT, bell),
    "bell, multiplied out": (
        lambda t, x: np.exp(-0.5 * (t - x) * (t - x) / W**2) / ROOT,
        bell,
    ),
    "density": (lambda t, x: stats.norm.pdf(t, x, W), bell),
    "rise times fall": (
        lambda t, x: special.expit((t - x) / W) * special.expit((x - t) / W) / W,
        lambda t, x: special.expit((t - x) / W),
    ),
    "rise less rise": (
        lambda t, x: (np.tanh((t - x) / W) - np.tanh((t - x - W) / W)) / (2 * W),
        lambda t, x: (np.logaddexp(0, 2 * (t - x) / W) - np.logaddexp(0, 2 * (t - x - W) / W)) / 2,
    ),
    "long tails": (
        lambda t, x: 1 / (1 + ((t - x) / W) ** 2) / (np.pi * W),
        lambda t, x: (np.arctan((t - x) / W) + np.arctan(x / W)) / np.pi,
    ),
    "tent": (
        lambda t, x: max(0, 1 - abs(t - x) / W) / W,
        lambda t, x: stats.triang.cdf(t, 0.5, x - W, 2 * W),
    ),
}


@pytest.mark.parametrize("name", NARROW)
def test_a_narrow_peak_is_seen_in_a_long_run(name):
    peak, area = NARROW[name]
    x, to = X[:300], 1000

    def total(t, x):
        return 0.01 * t + area(t, x)

    own = gp.Hazard(lambda t, bl: 0.01 + peak(t, bl["x"]))
    assert worst_error(deaths(own, 300, to=to, baseline={"x": x}), lambda t: total(t, x), to) < 1e-5
    shared = gp.Hazard(lambda t: 0.01 + peak(t, 7.3))
    assert worst_error(deaths(shared, 300, to=to), lambda t: total(t, 7.3), to) < 1e-5
    times = deaths(gp.Weibull(1, 100), 300, to=to, hazard_ratio=lambda t: 1 + 100 * peak(t, 7.3))
    assert worst_error(times, lambda t: total(t, 7.3), to) < 1e-5
    solved = survival_model(shared).solve([20, to]).probabilities["alive"].iloc[0]
    assert solved == pytest.approx(np.exp(-total(20, 7.3)), abs=1e-5)
    cost = gp.Rewards({"alive": lambda t, bl: -peak(t, bl["x"])})
    cohort = survival_model(gp.Fixed(900)).simulate(20, baseline={"x": x[:20]})
    paid = cohort.outcomes(cost=cost).per_person["cost"]
    np.testing.assert_allclose(paid, -area(900, x[:20]), rtol=1e-5)


def test_the_solver_finds_a_window_in_a_later_state():
    window = gp.Hazard(lambda t: 30 if 2 <= t < 2.02 else 0.05)
    steps = gp.Piecewise([2, 2.02], [0.05, 30, 0.05])
    found, exact = (
        gp.models.illness_death(death_ill=law).solve([5, 80]) for law in (window, steps)
    )
    np.testing.assert_allclose(found.probabilities, exact.probabilities, atol=1e-5)


YEARLY = np.linspace(0.05, 0.2, 10)


@pytest.mark.parametrize(
    "law",
    [
        gp.Hazard(lambda t: YEARLY[int(t)]),
        gp.Hazard(lambda t, bl: YEARLY[int(t)] * bl["x"]),
        gp.Hazard(lambda t, bl: np.where(t < 10, YEARLY[min(int(t), 9)] * bl["x"], np.nan)),
        gp.CumulativeHazard(lambda t: YEARLY[: int(t)].sum() + YEARLY[int(t)] * (t % 1)),
    ],
)
@pytest.mark.parametrize("sources", [[1], [1, 2]])
def test_a_table_need_only_cover_the_longest_stay(law, sources):
    def relapses(law):
        moves = [gp.Transition(sources, 3, law, name="relapse"), gp.Transition(1, 4, gp.Fixed(10))]
        return gp.Model(4, moves).simulate(300, to=30, seed=1, baseline={"x": 1})["State 3"]

    np.testing.assert_allclose(
        relapses(law), relapses(gp.Piecewise(range(1, 10), YEARLY)), atol=1e-5
    )


@pytest.mark.parametrize(
    "hazard",
    [
        lambda t, bl: np.append(YEARLY, 0)[np.minimum(np.floor(t + bl["x"]).astype(int), 10)],
        lambda t, bl: YEARLY[int(t) % 10] * (t < 10) + bl["x"],
    ],
)
def test_steps_that_add_nothing_do_not_go_on_for_ever(hazard):
    times = deaths(gp.Hazard(hazard), 50, baseline={"x": 0})
    np.testing.assert_allclose(times, deaths(gp.Piecewise(range(1, 11), [*YEARLY, 0]), 50))


@pytest.mark.parametrize(
    "law",
    [
        gp.Hazard(lambda t: YEARLY[int(t)]),
        gp.CumulativeHazard(lambda t: YEARLY[: int(t)].sum() + YEARLY[int(t)] * (t % 1)),
    ],
)
def test_the_solver_needs_a_hazard_only_where_somebody_is_at_risk(law):
    def relapsed(*moves):
        return gp.Model(3, [gp.Transition(*move) for move in moves]).solve([30])[0, 3]

    assert relapsed((1, 3, law), (1, 2, gp.Fixed(9))) == pytest.approx(
        1 - np.exp(-YEARLY[:9].sum())
    )
    assert relapsed((2, 3, law), (1, 2, gp.Fixed(25))) == pytest.approx(
        1 - np.exp(-YEARLY[:5].sum())
    )
    with pytest.raises(gp.GemspyError, match="IndexError"):
        relapsed((1, 3, law), (1, 2, gp.Fixed(11)))


def test_an_infinite_hazard_is_a_certain_event():
    for law in (
        lambda t: np.where(t < 5, 0.1, np.inf),
        lambda t, bl: np.where(t < bl["x"], 0.1, np.inf),
    ):
        times = deaths(gp.Hazard(law), N, to=TO, baseline={"x": 5})
        np.testing.assert_allclose(times, np.minimum(deaths(gp.Exponential(0.1), N), 5), atol=1e-9)


def test_a_hazard_need_only_be_valid_where_people_go():
    law = gp.Hazard(lambda t: 0.01 * np.sqrt(t - 20))
    times = deaths(law, N, clock="age", baseline={"age": 20 + X}, to=TO)
    assert worst_error(times, lambda t: ((X + t) ** 1.5 - X**1.5) / 150) < 1e-6


@pytest.mark.parametrize("personal", [False, True])
@pytest.mark.parametrize(
    ("hazard", "words"),
    [
        (lambda t: np.where(t > 3, np.nan, 0.1), r"'alive -> dead' is NaN at t = 3\b"),
        (lambda t: 0.1 - 0.05 * t, r"'alive -> dead' is negative .* at t = 2\b"),
        (lambda t: np.nan, r"is NaN at t = "),
        (lambda t: 1 / t, "no finite integral"),
    ],
)
def test_invalid_hazards(hazard, words, personal):
    law = gp.Hazard((lambda t, bl: hazard(t)) if personal else hazard)
    with pytest.raises(gp.GemspyError, match=words):
        deaths(law, 200, to=TO)


def test_noise_is_refused():
    generator = np.random.default_rng(0)
    with pytest.raises(gp.GemspyError, match="random numbers of its own"):
        deaths(gp.Hazard(lambda t: generator.random(len(t))), 9, to=TO)


def test_a_falling_cumulative_hazard_is_refused():
    with pytest.raises(gp.GemspyError, match="falls before"):
        deaths(gp.CumulativeHazard(lambda t: 0.1 * t + 0.5 * np.sin(t) ** 2), 200, to=TO)
