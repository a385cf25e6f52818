import _thread
import threading
import time

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, assert_share, deaths, survival_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import gemspy as gp
from gemspy import Transition as Move

RICH = gp.Model(
    ["well", "ill", "dead"],
    [
        Move("well", "ill", gp.Weibull("shape", 8), hazard_ratio=lambda bl: 1 + bl["smoker"]),
        Move(
            "ill",
            "well",
            gp.Hazard(lambda t, history: np.where(t < 1, 0.5, 0.3 / history.visits("ill"))),
        ),
        Move("ill", "dead", gp.Hazard(lambda t: 0.1 / np.sqrt(t))),
        Move("ill", "dead", gp.Sampler(lambda rng: rng.gamma(3, 4))),
        Move("well", "dead", gp.WeibullMixture([0.1], [1, 3], [5, 50])),
        Move(["well", "ill"], "dead", gp.Gompertz(0.09, 1e-4), clock="age", name="other"),
    ],
    {"shape": 1.5},
    gp.MultivariateNormal("shape", 0.01),
)


def rich(n, **options):
    people = {"age": 30 + np.arange(n) % 41, "smoker": np.arange(n) % 2}
    return RICH.simulate(n, to=30, seed=7, baseline=people, **options)


@pytest.mark.parametrize("draws", [None, 10])
def test_blocks_and_workers_change_nothing(small_blocks, draws):
    whole = rich(600, draws=draws, workers=1)
    for size, workers in [(250, 1), (97, 3)]:
        small_blocks(size)
        assert_same(rich(600, draws=draws, workers=workers), whole)


def test_blocks_of_one_change_nothing(small_blocks):
    whole = rich(12)
    small_blocks(1)
    assert_same(rich(12), whole)


@pytest.mark.parametrize("draws", [None, 10])
def test_a_larger_cohort_extends_a_smaller(draws):
    small, large = rich(100, draws=draws).stays, rich(5000, draws=draws).stays
    pd.testing.assert_frame_equal(small, large[large["person"] < 100], check_exact=True)


def test_adding_a_transition_leaves_the_unaffected_unchanged():
    def run(*more):
        model = gp.Model(RICH.states, [*more, *RICH.transitions], RICH.parameters, RICH.uncertainty)
        stays = model.simulate(2000, to=30, seed=1, baseline={"age": 50, "smoker": 0}).stays
        return stays.astype({"event": str})

    before, after = run(), run(Move("ill", "dead", gp.Exponential(0.05), name="new"))
    affected = after.loc[after["event"] == "new", "person"]
    assert 50 < len(affected) < 1000
    kept = [
        stays[~stays["person"].isin(affected)].reset_index(drop=True) for stays in (before, after)
    ]
    pd.testing.assert_frame_equal(*kept, check_exact=True)


@pytest.mark.parametrize("clock", ["reset", "forward", "age"])
def test_a_transition_with_several_sources_keeps_its_time(clock):
    def ends(rate):
        moves = [
            Move(1, 2, gp.Exponential(rate)),
            Move(2, 1, gp.Exponential(1)),
            Move([1, 2], 3, gp.Weibull(2, 9), clock=clock),
        ]
        return gp.Model(3, moves).simulate(500, seed=1, baseline={"age": 4})["State 3"]

    pd.testing.assert_series_equal(ends(0), ends(2), check_exact=True)


def test_a_shared_timer_follows_the_history_it_reads():
    law = gp.Exponential(lambda history: np.where(history.visits(2) > 0, 0.5, 0.1))
    moves = [Move(1, 2, gp.Fixed(3)), Move([1, 2], 3, law, name="alive -> dead")]
    got = gp.Model(3, moves).simulate(500, seed=1)["State 3"]
    np.testing.assert_allclose(got, deaths(gp.Piecewise([3], [0.1, 0.5]), 500))


def test_leaving_the_sources_restarts_the_clock():
    moves = [Move(1, 2, gp.Fixed(1)), Move(2, 3, gp.Fixed(1)), Move([1, 3], 4, gp.Fixed(1.5))]
    assert gp.Model(4, moves).simulate(1)["State 4"].tolist() == [3.5]


def test_recurring_states_match_the_matrix_exponential():
    rates = np.array([[0, 0.5, 0.05], [0.8, 0, 0.2], [0, 0, 0]])
    model = gp.Model(
        3, [Move(i + 1, j + 1, gp.Exponential(rates[i, j])) for i, j in np.argwhere(rates)]
    )
    got = model.simulate(100_000, to=8, seed=1).transition_probabilities([1, 8]).probabilities
    generator = rates - np.diag(rates.sum(axis=1))
    assert_share(got, [linalg.expm(generator * t)[0] for t in (1, 8)], 100_000)


def test_causes_and_ties():
    moves = [Move(1, 2, gp.Exponential(0.1), name="a"), Move(1, 2, gp.Exponential(0.3), name="b")]
    assert_share(
        (gp.Model(2, moves).simulate(9999, seed=1).stays["event"] == "a").mean(), 0.25, 9999
    )
    tied = gp.Model(3, [Move(1, 3, gp.Fixed(2)), Move(1, 2, gp.Fixed(2))]).simulate(3, to=2)
    assert tied.stays["next"].tolist() == ["State 3"] * 3


def test_a_move_to_the_same_state_restarts_its_clocks():
    stays = gp.Model(2, [Move(1, 1, gp.Fixed(2)), Move(1, 2, gp.Fixed(3))]).simulate(1, to=5).stays
    assert stays["exit"].tolist() == [2, 4, 5]


def test_initial_states_elapsed_and_start_per_person():
    model = gp.Model(["a", "b", "c"], [Move("a", "b", gp.Fixed(2)), Move("b", "c", gp.Fixed(3))])
    cohort = model.simulate(
        4, to=9, initial_state=["a", 2, "c", "a"], elapsed=[0, 1, 0, 0.5], start=[0, 0, 1, 7]
    )
    nan = np.nan
    np.testing.assert_equal(
        cohort.time_to_state.to_numpy(), [[0, 2, 5], [nan, 0, 2], [nan, nan, 1], [7, 8.5, nan]]
    )
    assert cohort.stays["entry"].tolist() == [0, 2, 0, 7, 8.5]
    by_function = model.simulate(
        2, baseline={"sick": [0, 1]}, initial_state=lambda bl: np.where(bl["sick"], "b", "a")
    )
    assert by_function["c"].tolist() == [5, 3]


def test_clocks_of_somebody_who_joins_late():
    for clock, end in [("reset", 17), ("forward", 12), ("age", 7)]:
        assert deaths(gp.Fixed(12), 1, clock=clock, start=5, baseline={"age": 10}) == [end]


def test_a_chosen_seed_is_recorded_and_numpy_is_left_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    model = gp.models.illness_death()
    first = model.simulate(50, to=30)
    assert_same(model.simulate(50, to=30, seed=first.seed), first)
    assert model.simulate(50, to=30).seed != first.seed
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize("n", [1, 30])
@pytest.mark.parametrize("moves", [[], [Move(1, 2, gp.Exponential(0))]])
def test_nobody_moves(n, moves):
    cohort = gp.Model(2, moves).simulate(n, to=5, seed=1)
    assert (
        gp.transitionProbabilities(cohort, [0, 5], M=2).probabilities.to_numpy().tolist()
        == [[1, 0]] * 2
    )
    assert cohort.length_of_stay()["estimate"].tolist() == [5, 0]
    assert len(cohort.stays) == n * len(moves)
    assert "State 2" in repr(cohort)
    cohort.plot()


@given(
    st.lists(
        st.tuples(st.integers(1, 4), st.integers(1, 4), st.floats(0.5, 3), st.floats(0.5, 9)),
        max_size=7,
    ),
    st.integers(0, 99),
)
def test_stays_tile_each_life(moves, seed):
    model = gp.Model(4, [Move(a, b, gp.Weibull(shape, scale)) for a, b, shape, scale in moves])
    cohort = model.simulate(40, to=6, seed=seed)
    stays = cohort.stays
    following = stays.groupby("person").shift(-1).dropna(subset="entry")
    assert (following["entry"] == stays["exit"][following.index]).all()
    assert (following["state"] == stays["next"][following.index]).all()
    assert cohort.length_of_stay()["estimate"].sum() == pytest.approx(6)
    np.testing.assert_allclose(
        cohort.transition_probabilities([0, 1, 6]).probabilities.sum(axis=1), 1
    )


def test_progress_bar(capsys):
    gp.models.illness_death().simulate(10, to=1, seed=1)
    assert not capsys.readouterr().err
    gp.models.illness_death().simulate(10, to=1, seed=1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.long
def test_ctrl_c_stops_the_workers(small_blocks):
    small_blocks(1000)
    calls = []

    def slow(bl):
        calls.append(f"{bl['x'] / 3}")
        if len(calls) == 20:
            _thread.interrupt_main()
        time.sleep(0.005)
        return 1.0

    with pytest.raises(KeyboardInterrupt):
        deaths(gp.Sampler(slow), 4000, baseline={"x": 1}, workers=2)
    for thread in threading.enumerate():
        if thread.name.startswith("gemspy"):
            thread.join()
    assert len(calls) < 900


@pytest.mark.parametrize(
    ("moves", "to", "words"),
    [
        ([Move(1, 2, gp.Fixed(0)), Move(2, 1, gp.Fixed(0))], 5, "does not advance time"),
        (
            [Move(1, 2, gp.Exponential(1e12)), Move(2, 1, gp.Exponential(1e12))],
            5,
            "does not advance",
        ),
        ([Move(1, 2, gp.Fixed(1)), Move(2, 1, gp.Fixed(1))], np.inf, "never end"),
    ],
)
def test_endless_loops(moves, to, words):
    with pytest.raises(gp.GemspyError, match=words):
        gp.Model(3, moves).simulate(100_000, to=to, seed=1)


def test_a_life_that_is_never_absorbed_needs_a_horizon(monkeypatch):
    monkeypatch.setattr("gemspy._engine.loop_guard._MOST_WITHOUT_HORIZON", 1000)
    moves = [Move(1, 1, gp.Fixed(1)), Move(1, 2, gp.Exponential(0))]
    with pytest.raises(gp.GemspyError, match="finite horizon"):
        gp.Model(2, moves).simulate(3, seed=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": 0}, "n must be a whole number"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"n": 10**13}, "memory"),
        ({"to": -1}, "to must be a positive"),
        ({"to": np.nan}, "to must be a positive"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"executor": 4}, "workers="),
        ({"baseline": {"age": [1, 2]}}, "2 rows, but there are 3"),
        ({"baseline": {"age": [1, 2, 3], "sex": [1]}}, "one length"),
        ({"baseline": [1, 2, 3]}, "2-D array"),
        ({"baseline": None}, "column 'age'"),
        ({"baseline": {"age": [1, None, 3]}}, "row 1"),
        ({"baseline": {"age": "old"}}, "finite numbers"),
        ({"initial_state": "alife"}, "Did you mean 'alive'"),
        ({"initial_state": 0}, "numbered from 1"),
        ({"initial_state": [1, 1]}, "2 entries"),
        ({"elapsed": [0, -1, 0]}, "person 1"),
        ({"start": 6}, "past the horizon"),
        ({"draws": 5}, "more than the 3 people"),
    ],
)
def test_bad_runs(options, words):
    with pytest.raises(gp.GemspyError, match=words):
        survival_model(gp.Exponential(1), clock="age").simulate(
            **{"n": 3, "to": 5, "baseline": {"age": 1}, **options}
        )
