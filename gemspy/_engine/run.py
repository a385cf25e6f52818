"""Running all the blocks of a plan, in threads or on an executor."""

from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import TypeAlias, TypeVar

from gemspy._engine.packed import PackedPart
from gemspy._engine.plan import Plan
from gemspy._engine.request import Workers
from gemspy._engine.run_warnings import RunWarnings
from gemspy._engine.simulation import SimulatedBlock, simulate_block
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._people.block import Tables
from gemspy._workers.memory import keep_freed_memory, require_memory
from gemspy._workers.parallel import Progress, run_in_order, worker_count

_Result = TypeVar("_Result")
#: Simulates the plan of one block, and collects its warnings for the run.
BlockSimulator: TypeAlias = Callable[[Plan], SimulatedBlock]

#: A packed stay is a 32-bit person and a 64-bit exit time.
_BYTES_PER_STAY = 12
_BYTES_PER_VALUE = 8
_PILOT_SIZE = 32
#: The margin on the pilot's estimate of memory, which comes from few people.
_PILOT_MARGIN = 1.1
#: The most people who are simulated without a pilot. It is far fewer if timers can recur, since a
#: life may then have any number of stays.
_MOST_WITHOUT_PILOT = 5_000_000
_MOST_WITHOUT_PILOT_IF_RECURRENT = 4096


def map_blocks(
    plans: Sequence[Plan],
    work: Callable[[Sequence[Plan], BlockSimulator], _Result],
    workers: Workers,
    skip: Container[int] = (),
) -> Iterator[_Result]:
    """Yield the result of `work` for each block in order, and then give the run's warnings.

    Parameters
    ----------
    plans
        A plan for each scenario, all for the same people.
    work
        Is given one block's plan in each scenario, and the function that simulates such a plan.
    workers
        Where the blocks run.
    skip
        The numbers of blocks to leave out.
    """
    plan = plans[0]
    n_blocks = plan.block_count()
    numbers = [number for number in range(n_blocks) if number not in skip]
    most_threads = worker_count(workers.count)
    threads = workers.count if workers.executor else min(most_threads, n_blocks)
    shares_memory = workers.executor is None or isinstance(workers.executor, ThreadPoolExecutor)
    tables_by_model: dict[int, Tables] | None = {} if shares_memory else None
    tasks = (
        partial(_run_block, [scenario.block(number) for scenario in plans], work, tables_by_model)
        for number in numbers
    )
    n_people = plan.n * len(numbers) // n_blocks
    warnings = RunWarnings()
    with (
        Progress(n_people, "people", workers.progress) as progress,
        closing(run_in_order(tasks, threads, workers.executor)) as results,
    ):
        for result, block_size, block_warnings in results:
            warnings.add(block_warnings)
            progress.add(block_size)
            yield result
    warnings.emit(plan.n, whole_run=len(numbers) == n_blocks)


def _run_block(
    scenarios: Sequence[Plan],
    work: Callable[[Sequence[Plan], BlockSimulator], _Result],
    tables_by_model: dict[int, Tables] | None,
) -> tuple[_Result, int, RunWarnings]:
    """Do the work on one block, and return its result, the number of people and the warnings.

    `tables_by_model` caches integrated hazards by a model's id. It is None in another process.
    """
    warnings = RunWarnings()
    cache = {} if tables_by_model is None else tables_by_model
    keep_freed_memory()

    def simulate(plan: Plan) -> SimulatedBlock:
        simulated = simulate_block(plan, cache.setdefault(id(plan.model), {}))
        warnings.add(simulated.warnings, _scenario_number(plan, scenarios))
        return simulated

    result = work(scenarios, simulate)
    return result, scenarios[0].n, warnings


def _scenario_number(plan: Plan, scenarios: Sequence[Plan]) -> int:
    """The position of the first scenario that has a plan's model, or -1 if none has."""
    for number, scenario in enumerate(scenarios):
        if scenario.model is plan.model:
            return number
    return -1


def require_cohort_memory(n: int, bytes_per_person: float = _BYTES_PER_STAY) -> None:
    """Refuse a cohort of `n` people that would not fit in memory; by default, with a stay each."""
    advice = "Use summarize, which keeps only totals, or simulate to a folder with out=."
    require_memory(n * bytes_per_person, f"A cohort of {n:,} people", advice)


def run_pilot(plan: Plan) -> float:
    """Simulate a few people before a large run, so that an endless loop is found cheaply.

    Returns an estimate of the bytes that each person's history takes, or 0 for a small run.
    """
    recurrent = plan.model.graph.recurrent
    if plan.n <= (_MOST_WITHOUT_PILOT_IF_RECURRENT if recurrent else _MOST_WITHOUT_PILOT):
        return 0.0
    pilot = simulate_block(plan.cut(0, _PILOT_SIZE)).packed
    stays_per_person = len(pilot.person) / _PILOT_SIZE
    drawn_covariates = len(pilot.people.baseline) - len(plan.baseline)
    new_columns = len(pilot.people.variables) + drawn_covariates
    return stays_per_person * _BYTES_PER_STAY + new_columns * _BYTES_PER_VALUE


@restarts_on_route_change
def simulate_parts(plan: Plan, workers: Workers) -> list[PackedPart]:
    """Simulate every block of a plan, and keep them all in memory."""
    require_cohort_memory(plan.n, _PILOT_MARGIN * run_pilot(plan))
    return list(map_blocks([plan], _simulate_and_keep, workers))


def _simulate_and_keep(scenarios: Sequence[Plan], simulate: BlockSimulator) -> PackedPart:
    """The histories of one block of a run that has a single scenario."""
    return simulate(scenarios[0]).packed
