"""Running all the blocks of a plan, in threads or on an executor."""

from collections.abc import Callable, Collection, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import TypeAlias, TypeVar

from gemspy._basics.checks import TooLargeError
from gemspy._engine.packed import PackedPart
from gemspy._engine.plan import Plan
from gemspy._engine.request import Workers
from gemspy._engine.run_warnings import RunWarnings
from gemspy._engine.simulation import SimulatedBlock, simulate_block, simulate_pilot
from gemspy._engine.stay_guard import PACKED_BYTES_PER_STAY
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._people.block import Tables
from gemspy._workers.memory import (
    LEAST_CHECKED_BYTES,
    free_bytes,
    keep_freed_memory,
    require_memory,
)
from gemspy._workers.parallel import Progress, run_in_order, worker_count

_Result = TypeVar("_Result")
#: Simulates the plan of one block, and collects its warnings for the run.
BlockSimulator: TypeAlias = Callable[[Plan], SimulatedBlock]

_BYTES_PER_VALUE = 8
#: The margin on the pilot's estimate of memory, which comes from few people.
_PILOT_MARGIN = 1.1
#: The most people who are simulated without a pilot. It is far fewer if timers can recur, since a
#: life may then have any number of stays.
_MOST_WITHOUT_PILOT = 5_000_000
_MOST_WITHOUT_PILOT_IF_RECURRENT = 4096
#: A run goes on while there is memory for so many more blocks, which covers those at work.
_BLOCKS_OF_ROOM = 8
_KEEP_FEWER = "Use summarize, which keeps only totals, or simulate to a folder with out=."


def map_blocks(
    plans: Sequence[Plan],
    work: Callable[[Sequence[Plan], BlockSimulator], _Result],
    workers: Workers,
    skip: Collection[int] = (),
) -> Generator[_Result, None, None]:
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
    numbers = (number for number in range(n_blocks) if number not in skip)
    most_threads = worker_count(workers.count)
    threads = workers.count if workers.executor else min(most_threads, n_blocks)
    shares_memory = workers.executor is None or isinstance(workers.executor, ThreadPoolExecutor)
    tables_by_model: dict[int, Tables] | None = {} if shares_memory else None
    tasks = (
        partial(_run_block, [scenario.block(number) for scenario in plans], work, tables_by_model)
        for number in numbers
    )
    n_people = plan.n * (n_blocks - len(skip)) // n_blocks
    warnings = RunWarnings()
    with (
        Progress(n_people, "people", workers.progress) as progress,
        closing(run_in_order(tasks, threads, workers.executor)) as results,
    ):
        for result, block_size, block_warnings in results:
            warnings.add(block_warnings)
            progress.add(block_size)
            yield result
    warnings.emit(plan.n, whole_run=not skip)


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
        packed = []
        block_warnings = RunWarnings()
        for batch in plan.batches():
            simulated = simulate_block(batch, cache.setdefault(id(plan.model), {}))
            packed.append(simulated.packed)
            block_warnings.add(simulated.warnings)
        warnings.add(block_warnings, _scenario_number(plan, scenarios))
        return SimulatedBlock(PackedPart.joined(packed), block_warnings)

    result = work(scenarios, simulate)
    return result, scenarios[0].n, warnings


def _scenario_number(plan: Plan, scenarios: Sequence[Plan]) -> int:
    """The position of the first scenario that has a plan's model, or -1 if none has."""
    for number, scenario in enumerate(scenarios):
        if scenario.model is plan.model:
            return number
    return -1


def require_cohort_memory(n: int, bytes_per_person: float = PACKED_BYTES_PER_STAY) -> None:
    """Refuse a cohort of `n` people that would not fit in memory; by default, with a stay each."""
    require_memory(n * bytes_per_person, f"A cohort of {n:,} people", _KEEP_FEWER)


def run_pilot(plan: Plan, *, kept: bool = False) -> float:
    """Simulate a few people before a large run, so that an endless loop is found cheaply.

    `kept` says whether the run keeps all its people in memory. Returns an estimate of the bytes
    that each person's history takes, or 0 for a small run.
    """
    recurrent = plan.model.graph.recurrent
    if plan.n <= (_MOST_WITHOUT_PILOT_IF_RECURRENT if recurrent else _MOST_WITHOUT_PILOT):
        return 0.0
    pilot = simulate_pilot(plan, plan.n // plan.block_count(), kept=kept)
    stays_per_person = len(pilot.person) / pilot.people.n
    drawn_covariates = len(pilot.people.baseline) - len(plan.baseline)
    new_columns = len(pilot.people.variables) + drawn_covariates
    return stays_per_person * PACKED_BYTES_PER_STAY + new_columns * _BYTES_PER_VALUE


@restarts_on_route_change
def simulate_parts(plan: Plan, workers: Workers) -> list[PackedPart]:
    """Simulate every block of a plan, and keep them all in memory."""
    require_cohort_memory(plan.n, _PILOT_MARGIN * run_pilot(plan, kept=True))
    parts = []
    with closing(map_blocks([plan], _simulate_and_keep, workers)) as finished:
        for part in finished:
            parts.append(part)
            _require_room_to_go_on(parts, plan)
    return parts


def _require_room_to_go_on(parts: Sequence[PackedPart], plan: Plan) -> None:
    """Stop a run that has outgrown its pilot's estimate, before the system ends the process."""
    blocks_left = plan.block_count() - len(parts)
    bytes_per_block = len(parts[-1].person) * PACKED_BYTES_PER_STAY
    if len(parts) * bytes_per_block < LEAST_CHECKED_BYTES:
        return
    if min(blocks_left, _BLOCKS_OF_ROOM) * bytes_per_block > free_bytes():
        n_done = sum(part.people.n for part in parts)
        raise TooLargeError(
            f"A cohort of {plan.n:,} people does not fit in memory, which was nearly full after "
            f"{n_done:,}. {_KEEP_FEWER}"
        )


def _simulate_and_keep(scenarios: Sequence[Plan], simulate: BlockSimulator) -> PackedPart:
    """The histories of one block of a run that has a single scenario."""
    return simulate(scenarios[0]).packed
