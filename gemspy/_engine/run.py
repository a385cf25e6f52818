"""Running the blocks of a plan."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from gemspy._core.checks import warn
from gemspy._core.memory import require_memory
from gemspy._core.parallel import Progress, in_order, worker_count
from gemspy._engine.block import Simulated, simulate_block
from gemspy._engine.packed import Packed
from gemspy._engine.plan import Plan
from gemspy._model.drawing import redraw_note

T = TypeVar("T")
_BYTES_PER_ROW = 12
_PILOT = 32


@dataclass(frozen=True)
class Workers:
    """Where blocks run, and whether a progress bar shows."""

    count: int | None = None
    executor: Any = None
    progress: bool | None = None


#: Simulates a block, and may be called again for the same block, or for another plan's.
Simulator = Callable[..., Simulated]


def over_blocks(
    plan: Plan, work: Callable[[Plan, Simulator], T], workers: Workers, *, quiet: bool = False
) -> Iterator[T]:
    """Do work on each block, and tell the user once what the blocks had to say."""
    count = worker_count(workers.count)
    local = workers.executor is None or isinstance(workers.executor, ThreadPoolExecutor)
    tables: dict[Any, Any] | None = {} if local else None
    tasks = (partial(_task, block, work, tables) for block in plan.blocks())
    threads = workers.count if workers.executor else min(count, plan.block_count())
    notes: set[str] = set()
    redrawn: Counter[str] = Counter()
    with (
        Progress(plan.n, "people", workers.progress) as progress,
        closing(in_order(tasks, threads, workers.executor)) as results,
    ):
        for result, size, said, counted in results:
            notes |= said
            redrawn += counted
            progress.add(size)
            yield result
    if not quiet:
        for note in sorted(notes) + ([redraw_note(redrawn, plan.n)] if redrawn else []):
            warn(note)


def _task(
    block: Plan, work: Callable[[Plan, Simulator], T], tables: dict[Any, Any] | None
) -> tuple[T, int, set[str], Counter[str]]:
    notes: set[str] = set()
    redrawn: Counter[str] = Counter()
    shared = {} if tables is None else tables

    def simulate(plan: Plan, observe: Any = None) -> Simulated:
        simulated = simulate_block(plan, shared.setdefault(id(plan.model), {}), observe)
        notes.update(simulated.notes)
        redrawn.__ior__(simulated.redrawn)
        return simulated

    return work(block, simulate), block.n, notes, redrawn


def require_room(n: int, bytes_per_person: float = _BYTES_PER_ROW) -> None:
    """Refuse a cohort that would not fit in memory."""
    require_memory(n * bytes_per_person, f"A cohort of {n:,} people", "Simulate fewer people.")


def simulate_parts(plan: Plan, workers: Workers) -> list[Packed]:
    """All the histories of a plan."""
    if plan.n > 5_000_000 or (plan.model._graph.recurrent and plan.n > 4096):
        # A few people first: an endless loop or a lack of memory then costs little.
        pilot = simulate_block(plan.cut(0, _PILOT)).packed
        per_person = len(pilot.person) * _BYTES_PER_ROW / _PILOT + 8 * len(pilot.people.variables)
        require_room(plan.n, 1.1 * per_person)
    return list(over_blocks(plan, _keep, workers))


def _keep(block: Plan, simulate: Simulator) -> Packed:
    return simulate(block).packed
