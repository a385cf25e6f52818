"""Running the blocks of a plan."""

from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import TypeVar

from gemspy._engine.packed import Packed
from gemspy._engine.plan import Plan
from gemspy._engine.remarks import Remarks
from gemspy._engine.request import Workers
from gemspy._engine.simulation import Simulated, simulate_block
from gemspy._people.block import Tables
from gemspy._workers.memory import keep_freed_memory, require_memory
from gemspy._workers.parallel import Progress, in_order, worker_count

T = TypeVar("T")
_BYTES_PER_ROW = 12
_PILOT = 32


#: Simulates a block, and may be called again for the same block, or for another plan's.
Simulator = Callable[[Plan], Simulated]


def over_blocks(
    plans: Sequence[Plan],
    work: Callable[[Sequence[Plan], Simulator], T],
    workers: Workers,
    skip: Container[int] = (),
) -> Iterator[T]:
    """Do work on each block that is not skipped, and pass on once what the blocks had to say.

    The plans are for the same people, and the work is given that block of each.
    """
    plan, count = plans[0], worker_count(workers.count)
    local = workers.executor is None or isinstance(workers.executor, ThreadPoolExecutor)
    tables: dict[int, Tables] | None = {} if local else None
    numbers = [number for number in range(plan.block_count()) if number not in skip]
    tasks = (
        partial(_task, [one.block(number) for one in plans], work, tables) for number in numbers
    )
    threads = workers.count if workers.executor else min(count, plan.block_count())
    remarks = Remarks()
    with (
        Progress(
            plan.n * len(numbers) // plan.block_count(), "people", workers.progress
        ) as progress,
        closing(in_order(tasks, threads, workers.executor)) as results,
    ):
        for result, size, said in results:
            remarks.add(said)
            progress.add(size)
            yield result
    remarks.tell(plan.n, whole=len(numbers) == plan.block_count())


def _task(
    blocks: Sequence[Plan],
    work: Callable[[Sequence[Plan], Simulator], T],
    tables: dict[int, Tables] | None,
) -> tuple[T, int, Remarks]:
    remarks, shared = Remarks(), {} if tables is None else tables
    keep_freed_memory()

    def simulate(plan: Plan) -> Simulated:
        simulated = simulate_block(plan, shared.setdefault(id(plan.model), {}))
        scenario = next((k for k, block in enumerate(blocks) if block.model is plan.model), -1)
        remarks.add(simulated.remarks, scenario)
        return simulated

    return work(blocks, simulate), blocks[0].n, remarks


def require_room(n: int, bytes_per_person: float = _BYTES_PER_ROW) -> None:
    """Refuse a cohort that would not fit in memory."""
    advice = "Use summarize, which keeps only totals, or simulate to a folder with out=."
    require_memory(n * bytes_per_person, f"A cohort of {n:,} people", advice)


def pilot(plan: Plan) -> float:
    """Try a few people first, so that an endless loop costs little. Gives the bytes for each."""
    if plan.n <= (4096 if plan.model.graph.recurrent else 5_000_000):
        return 0.0
    few = simulate_block(plan.cut(0, _PILOT)).packed
    columns = len(few.people.variables) + len(few.people.baseline) - len(plan.baseline)
    return len(few.person) * _BYTES_PER_ROW / _PILOT + 8 * columns


def simulate_parts(plan: Plan, workers: Workers) -> list[Packed]:
    """All the histories of a plan."""
    require_room(plan.n, 1.1 * pilot(plan))
    return list(over_blocks([plan], _keep, workers))


def _keep(blocks: Sequence[Plan], simulate: Simulator) -> Packed:
    return simulate(blocks[0]).packed
