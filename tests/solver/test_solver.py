import cases
import numpy as np
import pandas as pd
import pytest
from exact_answers import EXACT
from helpers import assert_share, survival_model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import gemspy as gp
from gemspy import Transition as Move
from gemspy._laws.parametric import WeibullLaw
from gemspy._solver import refine

SOLVABLE = [name for name in cases.NAMES if name != "uncertain_rate"]


def assert_solved(solution, got, exact):
    """Right within 1e-5, and within the error that it claims."""
    assert np.abs(np.asarray(got) - exact).max() <= min(solution.error + 2e-9, 1e-5)


@pytest.mark.parametrize("name", SOLVABLE)
def test_exact_case(name):
    case, baseline = EXACT[name], None
    if name == "three_state_baseline":
        # Pairs of Gauss points have equal weights.
        ages = np.ravel(np.arange(22.5, 50, 5)[:, None] + np.array([-2.5, 2.5]) / np.sqrt(3))
        baseline = {"sex": np.repeat([0, 1], 12), "age": np.tile(ages, 2)}
    solution = cases.model(name).solve(case["times"], baseline=baseline)
    assert_solved(solution, solution.probabilities, case["probabilities"])
    assert_solved(
        solution, solution.cumulative_incidence.probabilities["State 2"], case["ever_in_2"]
    )


@pytest.mark.parametrize("name", ["benchmark_forward", "step_hazard", "entry_time", "three_state"])
def test_models_from_the_gems_front(name):
    case = EXACT[name]
    solution = cases.through_gems(name, 1).model.solve(case["times"])
    assert_solved(solution, solution.probabilities, case["probabilities"])


def test_elapsed():
    solution = survival_model(gp.Weibull(0.8, 4)).solve([3], elapsed=2)
    assert solution.probabilities["alive"][3] == pytest.approx(0.537358, abs=1e-6)


@pytest.mark.parametrize(("clock", "still_ill"), [("reset", 0.362685), ("forward", 0.412325)])
def test_conditioning_by_both_routes(clock, still_ill):
    model = gp.models.illness_death(clock=clock)
    solution = model.solve([5, 10], start=5, given="ill")
    assert solution.probabilities["ill"].tolist() == pytest.approx([1, still_ill], abs=2e-6)
    cohort = model.simulate(300_000, to=10, seed=1)
    curves = cohort.transition_probabilities([10], start=5, given="ill")
    assert abs(curves.probabilities["ill"][10] - still_ill) < 4.5 * curves.se["ill"][10]
    stay = cohort.length_of_stay(start=5, given="ill")
    assert np.all(
        abs(stay["estimate"] - solution.length_of_stay["estimate"]) <= 4.5 * stay["se"] + 1e-9
    )


def test_starting_late():
    forward = gp.models.illness_death(clock="forward").solve([10], initial_state="ill", start=5)
    assert forward.probabilities["ill"][10] == pytest.approx(0.412325, abs=1e-6)
    mixed = survival_model(gp.Exponential(1)).solve([1, 3], start=[0, 2])
    np.testing.assert_allclose(
        mixed.probabilities["alive"], [np.exp(-1), np.mean(np.exp([-3, -1]))]
    )


@pytest.mark.parametrize("shape", [0.3, 0.8, 2])
def test_the_order_of_convergence_is_two(shape, monkeypatch):
    """Gamma times in series have a gamma sum, even where both hazards are infinite at 0."""
    model = gp.Model(3, [Move(1, 2, gp.Gamma(shape, 1)), Move(2, 3, gp.Gamma(shape, 1))])
    errors, solve = [], refine.solve_renewal

    def watched(*arguments):
        trajectory = solve(*arguments)
        last = trajectory.by_state[2].at_start[0, arguments[1].locate(np.array([1, 4])), 0]
        errors.append(abs(last - stats.gamma(2 * shape).cdf([1, 4])).max())
        return trajectory

    monkeypatch.setattr(refine, "solve_renewal", watched)
    monkeypatch.setattr(refine, "_MAX_RENEWAL_CELLS", 500)
    with pytest.warns(gp.GemspyWarning, match="not the tolerance"):
        model.solve([1, 4], tolerance=1e-13)
    orders = -np.diff(np.log2(errors))
    assert len(orders) >= 2
    assert np.all((orders > 1.7) & (orders < 2.4)), orders


@pytest.mark.parametrize("disguise", [lambda r: gp.Exponential(r), lambda r: gp.Gamma(1, r)])
def test_recurring_states_against_the_matrix_exponential(disguise):
    rates = np.array([[0, 0.5, 0.05], [0.8, 0, 0.2], [0, 0, 0]])
    model = gp.Model(3, [Move(i + 1, j + 1, disguise(rates[i, j])) for i, j in np.argwhere(rates)])
    generator, times = rates - np.diag(rates.sum(axis=1)), np.array([8, 0, 1])
    solution = model.solve(times)
    assert_solved(solution, solution.probabilities, [linalg.expm(generator * t)[0] for t in times])
    ever = solution.cumulative_incidence.probabilities
    assert_solved(solution, ever["State 2"], 0.5 / 0.55 * -np.expm1(-0.55 * times))
    assert_solved(solution, ever["State 1"], 1)
    stay = integrate.quad_vec(lambda t: linalg.expm(generator * t)[0], 0, 8)[0]
    assert_solved(solution, solution.length_of_stay["estimate"] / 8, stay / 8)
    later = model.solve([8], start=3, given=2)
    assert_solved(later, later.probabilities, linalg.expm(generator * 5)[1])
    assert_solved(later, later.cumulative_incidence.probabilities["State 1"], 0.8 * -np.expm1(-5))


def test_rivals_that_are_both_infinite_at_zero():
    first, second = stats.weibull_min(0.4, scale=2), stats.weibull_min(0.7, scale=1)
    moves = [
        Move(1, 2, gp.Exponential(1)),
        Move(2, 3, gp.Weibull(0.4, 2)),
        Move(2, 4, gp.Weibull(0.7, 1)),
    ]
    solution = gp.Model(4, moves).solve([3])
    exact = integrate.quad(lambda x: first.pdf(x) * second.sf(x) * -np.expm1(x - 3), 0, 3)[0]
    assert_solved(solution, solution.probabilities["State 3"], exact)


def test_fixed_delays():
    moves = [Move(1, 2, gp.Fixed(9)), Move(2, 3, gp.Fixed(0.25)), Move(2, 4, gp.Exponential(0.4))]
    lumps = gp.Model(4, moves).solve([8.9, 9, 9.24, 9.25])
    assert_solved(lumps, lumps.probabilities["State 3"], [0, 0, 0, np.exp(-0.1)])
    moves[0] = Move(1, 2, gp.Exponential(0.7))
    times = np.array([0.2, 1 / 3, np.pi])
    spread = gp.Model(4, moves).solve(times)
    assert_solved(
        spread,
        spread.probabilities["State 3"],
        np.exp(-0.1) * -np.expm1(-0.7 * np.maximum(times - 0.25, 0)),
    )
    clock = gp.Model(2, [Move(1, 2, gp.Fixed(0.1)), Move(2, 1, gp.Fixed(0.2))]).solve(
        [0.1, 0.3, 0.35, 0.95]
    )
    assert_solved(clock, clock.probabilities["State 1"], [0, 1, 1, 1])
    assert clock.length_of_stay["estimate"].tolist() == pytest.approx([0.35, 0.6])


def test_ties_go_to_the_first_listed():
    half = gp.Cure(0.5, gp.Fixed(2))
    solution = gp.Model(3, [Move(1, 3, half), Move(1, 2, half)]).solve([2])
    assert_solved(solution, solution.probabilities, [0.25, 0.25, 0.5])


def test_simple_person_with_cure_and_mixed_clocks():
    solution = gp.models.simple_person().solve([70, 150])
    assert solution.probabilities["cancer"][70] == pytest.approx(0.193988, abs=1e-5)
    assert solution.cumulative_incidence.probabilities.iloc[1, 1:3].tolist() == pytest.approx(
        [0.505643, 0.199330], abs=1e-5
    )
    assert solution.length_of_stay["estimate"].iloc[:2].tolist() == pytest.approx(
        [67.49983, 8.21131], abs=1e-3
    )


def test_age_clock_averages_over_rows_and_ignores_unread_columns():
    ages = np.tile([50, 70], 30_000)
    model = survival_model(gp.Gompertz(0.09, 3e-5), clock="age")
    solution = model.solve([10], baseline={"age": ages, "id": np.arange(len(ages))})
    exact = np.exp(-3e-5 / 0.09 * np.exp(0.09 * ages) * np.expm1(0.9)).mean()
    assert_solved(solution, solution.probabilities["alive"], exact)


def test_functions_for_one_person():
    model = gp.models.illness_death(death_ill=gp.Hazard(lambda t, bl: bl["x"] if t < 1.3 else 0.1))
    solution = model.solve([5], baseline={"x": 0.6})
    exact = gp.models.illness_death(death_ill=gp.Piecewise([1.3], [0.6, 0.1])).solve(
        [5], tolerance=1e-7
    )
    assert_solved(solution, solution.probabilities, exact.probabilities.to_numpy())


def test_bands_over_draws_are_free_of_noise():
    model = cases.model("uncertain_rate")
    solution = model.solve([10], draws=600, seed=1)
    each = np.exp(-10 * np.exp(solution.draws["b"]))
    np.testing.assert_allclose(solution.per_draw["State 1"], each)
    band = [solution.lower.iloc[0, 0], solution.upper.iloc[0, 0]]
    assert band == pytest.approx(np.quantile(each, [0.025, 0.975]))
    assert band == pytest.approx([0.069641, 0.687071], abs=0.06)
    pd.testing.assert_frame_equal(
        solution.draws, model.simulate(600, to=1, seed=1, draws=600).draws
    )
    assert model.solve([10]).probabilities.iloc[0, 0] == pytest.approx(np.exp(-1))
    assert "given values" in model.solve([10]).interval


LAWS = st.one_of(
    st.builds(gp.Exponential, st.floats(0.02, 1)),
    st.builds(gp.Weibull, st.floats(0.5, 3), st.floats(1.5, 9)),
    st.builds(gp.LogNormal, st.floats(0, 2), st.floats(0.3, 1)),
    st.builds(
        lambda cut, a, b: gp.Piecewise([cut], [a, b]),
        st.floats(0.3, 4),
        st.floats(0, 0.8),
        st.floats(0, 0.8),
    ),
    st.builds(
        gp.Cure, st.floats(0.1, 0.9), st.builds(gp.Weibull, st.floats(0.6, 3), st.floats(1, 5))
    ),
)
CLOCKS = st.sampled_from(["reset", "reset", "forward", "age"])
STATE = st.integers(1, 4)
MOVES = st.one_of(
    st.builds(Move, STATE, STATE, LAWS, clock=CLOCKS, hazard_ratio=st.sampled_from([None, 0.5])),
    st.builds(Move, STATE, STATE, st.builds(gp.Fixed, st.sampled_from([0.7, 1.5, 2, np.e]))),
    st.builds(Move, st.just([1, 2, 3]), st.just(4), LAWS, clock=st.just("age")),
)


@settings(max_examples=40)
@given(
    st.builds(Move, st.just(1), st.integers(2, 4), LAWS),
    st.lists(MOVES, min_size=2, max_size=5),
    st.sampled_from([0, 0.4]),
)
def test_solver_and_engine_agree_on_random_models(first, moves, elapsed):
    model, times, n = gp.Model(4, [first, *moves]), [0.5, 2, 3.3, 6], 40_000
    options = {"baseline": {"age": 1.5}, "elapsed": elapsed}
    solution = model.solve(times, tolerance=1e-4, **options)
    cohort = model.simulate(n, to=6, seed=1, **options)
    for seen, exact in [
        (cohort.transition_probabilities(times), solution),
        (cohort.cumulative_incidence(times), solution.cumulative_incidence),
    ]:
        p = exact.probabilities.to_numpy()
        assert np.all(
            abs(seen.probabilities.to_numpy() - p) <= 4.5 * np.sqrt(p * (1 - p) / n) + 2e-4
        )


def test_check(monkeypatch):
    model = gp.models.illness_death(recovery=0.3)
    check = model.check(
        [0, 2, 9], 20_000, seed=1, initial_state=["well", "ill"], baseline={"x": [1, 2]}
    )
    assert check.passed
    assert 0 < check.max_z == check.z.abs().max().max()
    assert_share(check.simulated.probabilities, check.solved.probabilities, 20_000)
    assert "agree" in repr(check)
    np.testing.assert_array_equal(
        check.plot().lines[0].get_ydata(), check.solved.probabilities["well"]
    )
    honest = WeibullLaw.inverse
    monkeypatch.setattr(WeibullLaw, "inverse", lambda *arguments: 1.05 * honest(*arguments))
    assert "DISAGREE" in repr(model.check([2, 9], seed=1))


@pytest.mark.parametrize(
    ("move", "words"),
    [
        (Move(3, 4, gp.Sampler(lambda rng: rng.random())), "sampler"),
        (Move(3, 4, gp.Exponential(1), action=lambda: None), "action"),
        (Move(3, 4, gp.Exponential(lambda rng: rng.random())), "rng"),
        (Move(3, 4, gp.Hazard(lambda t, history: history[1, 2])), "more of the history"),
        (Move(3, 4, gp.Hazard(lambda t, history: history.entry(2))), "more of the history"),
        (Move(3, 2, gp.Exponential(lambda history: history.visits(3))), "more of the history"),
        (Move([2, 3], 4, gp.Weibull(2, 1)), "runs on through several states"),
    ],
)
def test_refusals(move, words):
    model = gp.Model(4, [Move(1, 2, gp.Exponential(1)), Move(2, 3, gp.Exponential(1)), move])
    with pytest.raises(gp.GemspyError, match=f"{words}.*Use simulate"):
        model.solve([1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": 2}, "before start=2"),
        ({"given": "ill"}, "Nobody is in 'ill'"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(gp.GemspyError, match=words):
        gp.models.illness_death().solve([1], **options)


def test_nothing_to_solve():
    assert gp.Model(2).solve([0, 3]).length_of_stay["estimate"].tolist() == pytest.approx([3, 0])
    assert gp.models.illness_death().solve(0).probabilities.to_numpy().tolist() == [[1, 0, 0]]
