"""Requests that cannot finish are refused, and those that can are not."""

import subprocess
import sys
import tracemalloc
from concurrent.futures import Executor
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from helpers import assert_same

import gemspy as gp
from gemspy._engine import run, simulation, stay_guard
from gemspy._workers import memory

HUGE = 10**14
MODEL = gp.models.illness_death()


@pytest.mark.parametrize(
    "call",
    [
        lambda: MODEL.solve([1], draws=HUGE),
        lambda: MODEL.solve(range(HUGE)),
        lambda: MODEL.summarize(HUGE, times=[1], to=1, draws=HUGE),
        lambda: MODEL.summarize(10**6, times=np.linspace(0, 1, 10**6), to=1, draws=10**6),
        lambda: gp.replicate(MODEL, len, {"a": 1}, n=5, replicates=HUGE),
        lambda: gp.transitionProbabilities(MODEL.simulate(5, seed=1), [1], M=HUGE),
        lambda: gp.models.cancer(stages=HUGE),
        lambda: MODEL.check([1], n=HUGE),
        lambda: MODEL.summarize(10**30, times=[1], to=1),
    ],
)
@pytest.mark.filterwarnings("ignore:draws= has nothing")
def test_a_request_too_large_is_refused(call):
    with pytest.raises(gp.GemspyError, match="memory") as caught:
        call()
    assert "ran out" not in str(caught.value)


@pytest.fixture
def free_memory(monkeypatch):
    """Call it to make the machine seem to have so many MB free, and to check even small needs."""

    def pretend(megabytes):
        machine = SimpleNamespace(available=megabytes * 1e6)
        monkeypatch.setattr(psutil, "virtual_memory", lambda: machine)
        monkeypatch.setattr(memory, "LEAST_CHECKED_BYTES", 0)
        monkeypatch.setattr(run, "LEAST_CHECKED_BYTES", 0)
        monkeypatch.setattr(stay_guard, "_BYTES_BETWEEN_LOOKS", 10**5)

    return pretend


def swapping(law, death=0.1, clock="reset"):
    """People swap between two states, and die from the first unless `death` is None."""
    moves = [gp.Transition("a", "b", law, clock=clock), gp.Transition("b", "a", law, clock=clock)]
    if death is not None:
        moves.append(gp.Transition("a", "dead", gp.Exponential(death)))
    return gp.Model(["a", "b", "dead"], moves)


FAST = swapping(gp.Exponential(1000))


@pytest.mark.parametrize(
    "call",
    [
        lambda: FAST.simulate(1000, to=10, seed=1),
        lambda: FAST.simulate(1000, seed=1),
        lambda: FAST.simulate(5000, to=10, seed=1),
        lambda: FAST.summarize(1000, to=10, times=[1], seed=1),
        lambda: FAST.summarize(5000, to=10, times=[1], seed=1),
        lambda: FAST.check([10], n=1000, seed=1),
        lambda: gp.compare({"a": FAST, "b": FAST}, 1000, to=10, seed=1),
        lambda: gp.discrete_model(2, [[0, 1], [1, 0]], cycle=1e-3).simulate(1000, to=10, seed=1),
    ],
)
def test_stays_that_would_not_fit_are_refused_before_they_fill_the_memory(
    call, free_memory, monkeypatch
):
    monkeypatch.setattr(memory, "_LARGEST_REUSED_BYTES", 0)  # They would count as 32 MB.
    FAST.check([0.001], n=10, seed=1)  # Imports are not to be counted.
    free_memory(10)
    tracemalloc.start()
    try:
        with pytest.raises(gp.GemspyError, match=r"stays of \d,000 people would not fit"):
            call()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 5e6


def test_a_cohort_too_small_for_a_pilot_is_stopped_when_memory_runs_short(free_memory):
    free_memory(0.5)
    with pytest.raises(gp.GemspyError, match="stays of 50 people would not fit"):
        FAST.simulate(50, to=10, seed=1)


def test_a_steady_loop_is_judged_by_its_pace(free_memory, monkeypatch):
    free_memory(2)
    monkeypatch.setattr(stay_guard, "_STAYS_THAT_SET_PACE", 100)
    with pytest.raises(gp.GemspyError, match=r"1 person would not fit .* by time 0\.2"):
        swapping(gp.Exponential(1000), death=None).simulate(1, to=10, seed=1)


@pytest.mark.parametrize(
    "model",
    [
        swapping(gp.Exponential(1000), death=20),
        swapping(gp.Piecewise([0.2], [1000, 0]), death=None, clock="forward"),
        swapping(gp.Hazard(lambda time: 1000 * (time < 0.2)), death=None),
    ],
)
def test_a_burst_of_stays_that_ends_is_not_refused(model, free_memory, monkeypatch):
    expected = model.simulate(500, to=1000, seed=1)
    free_memory(10)
    monkeypatch.setattr(stay_guard, "_STAYS_THAT_SET_PACE", 10)
    assert_same(model.simulate(500, to=1000, seed=1), expected)


def test_a_run_is_not_refused_for_its_first_few_people(free_memory):
    rate = np.where(np.arange(5000) < 32, 300, 0.1)
    model = swapping(gp.Exponential(lambda bl: bl["rate"]))
    free_memory(10)
    assert len(model.simulate(5000, to=1, seed=1, baseline={"rate": rate})) == 5000


def test_a_run_that_fits_at_its_pace_has_no_pilot(free_memory, monkeypatch):
    free_memory(100)
    monkeypatch.setattr(simulation, "simulate_pilot", lambda *_, **__: pytest.fail("A pilot ran."))
    assert len(FAST.simulate(500, to=0.2, seed=1).stays) > 90_000


def test_a_run_stops_when_its_blocks_have_filled_the_memory(free_memory, small_blocks, monkeypatch):
    small_blocks(1000)
    free_memory(100)
    left = iter([1e6, 1e6, 1e4])
    monkeypatch.setattr(run, "free_bytes", lambda: next(left))
    with pytest.raises(gp.GemspyError, match="nearly full after 3,000"):
        MODEL.simulate(20_000, to=10, seed=1)


MANY = np.linspace(0.001, 9, 100_000)
COHORT = MODEL.simulate(300, to=10, seed=1)
OBSERVED = COHORT.observe(gp.study.dropout(gp.Exponential(0.1)), seed=1)
PANEL = COHORT.observe(gp.study.visits([3, 6, 9]), seed=1)
COMPARISON = gp.compare(
    {"usual": gp.models.sick_sicker(), "new": gp.models.sick_sicker(True)}, 50, to=10, seed=1
)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: OBSERVED.transition_probabilities(MANY), "100,000 times"),
        (lambda: OBSERVED.cumulative_incidence(MANY), "100,000 times"),
        (lambda: OBSERVED.cumulative_hazard(MANY), "100,000 times"),
        (lambda: COHORT.mean_variables(MANY, {"time": lambda t: t}), "100,000 times"),
        (lambda: COMPARISON.differences(MANY), "100,000 times"),
        (lambda: COHORT.person_time(MANY), "100,000 bands"),
        (lambda: COMPARISON.outcomes().breakdown(MANY[::100]), "999 bands"),
        (lambda: COMPARISON.outcomes().acceptability(MANY), "100,000 values of wtp"),
        (lambda: gp.fit(OBSERVED, "piecewise", cuts=MANY[::100]), "1,000 cuts"),
        (lambda: gp.fit_panel(PANEL, [(1, 2), (1, 3), (2, 3)], cuts=MANY[::100]), "1,000 cuts"),
        (lambda: gp.Hazard(lambda t: t, breakpoints=MANY), "100,000 breakpoints"),
        (lambda: COHORT.observe(gp.study.visits(MANY[::100])), "These visits"),
    ],
)
def test_too_many_times_or_cuts_are_refused(call, words, free_memory):
    free_memory(5)
    with pytest.raises(gp.GemspyError, match=f"{words} would need"):
        call()


def test_a_run_to_disk_whose_list_of_files_would_not_fit_is_refused(tmp_path):
    with pytest.raises(gp.GemspyError, match="list of files"):
        MODEL.simulate(10**15, to=1, out=tmp_path / "run")


@pytest.mark.parametrize("every", [1e-7, lambda: 1e-7])
def test_screening_with_too_many_rounds_is_refused(every):
    screening = gp.Screening(gp.ScreeningTest(0.9), start=50, stop=70, every=every)
    with pytest.raises(gp.GemspyError, match="Screening every 1e-07 for a further 20 "):
        screening.apply(gp.models.cancer().simulate(1, seed=1))


def test_thousands_of_rounds_are_allowed_even_with_no_age_to_stop_at():
    screening = gp.Screening(gp.ScreeningTest(0.9), start=50, stop=np.inf, every=1 / 64)
    screened = screening.apply(gp.models.cancer().simulate(5, seed=1))
    assert screened.cohort.variables["confirm_tests"].max() > 1000


def test_a_summary_makes_no_list_of_its_blocks():
    class Refusing(Executor):
        def submit(self, *_):
            raise RuntimeError

    MODEL.summarize(10, to=5, times=[1], seed=1)
    tracemalloc.start()
    try:
        with pytest.raises(gp.GemspyError, match="shut down"):
            MODEL.summarize(10**11, to=5, times=[1], seed=1, executor=Refusing())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2e6


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these limits.")
@pytest.mark.parametrize(("limit", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_the_free_memory_respects_ulimit(limit, used):
    script = f"""
import psutil
from gemspy._workers.memory import free_bytes
process = psutil.Process()
process.rlimit(psutil.{limit}, (process.memory_info().{used} + 10**8,) * 2)
print(free_bytes())
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(printed.stdout) == pytest.approx(1e8, rel=0.1)
