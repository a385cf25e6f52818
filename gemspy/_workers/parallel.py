"""Running tasks in threads or on the user's executor, in order and a few at a time."""

import os
import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, Self, TypeAlias, TypeVar

from gemspy._basics.checks import GemspyError, whole_number

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")
_local = threading.local()
_DIED = (
    "A worker process died. It may have run out of memory; or, where processes start afresh, the "
    'script lacks an `if __name__ == "__main__":` around its run.'
)
_SHUT_DOWN = (
    "The executor was shut down, or its work was cancelled, before the run had finished. Keep it "
    "open until the call returns."
)


class _DaskClient(Protocol):
    def get_executor(self, *, pure: bool) -> Executor: ...
    def nthreads(self) -> Mapping[str, int]: ...


#: A ``concurrent.futures.Executor`` or a ``dask.distributed.Client``.
AnyExecutor: TypeAlias = Executor | _DaskClient


def worker_count(workers: int | None) -> int:
    """Check a number of threads, or choose one."""
    if workers is not None:
        return whole_number("workers", workers)
    if getattr(_local, "inside", False):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Past this, threads mostly wait for the interpreter lock.
    return min(cores or 1, 8)


class _Cancelled(BaseException):
    """Raised in a worker when its run has been given up."""


def heed_stop() -> None:
    """Leave a long loop if the run that this thread works for has been given up."""
    stop: threading.Event | None = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise _Cancelled


def in_order(
    tasks: Iterable[Callable[[], T]],
    workers: int | None = None,
    executor: AnyExecutor | None = None,
) -> Generator[T, None, None]:
    """The results of tasks. Leaving the loop early, as Ctrl-C does, stops the rest."""
    count = worker_count(workers)
    if executor is None and count == 1:
        yield from (task() for task in tasks)
        return
    pool = ThreadPoolExecutor(count, "gemspy") if executor is None else _as_executor(executor)
    bound = 2 * (count if workers or executor is None else capacity(executor))
    stop = threading.Event()
    flying: deque[Future[T]] = deque()
    try:
        for task in tasks:
            flying.append(_submitted(pool, task, stop))
            if len(flying) >= bound:
                yield _result(flying.popleft())
        while flying:
            yield _result(flying.popleft())
    finally:
        stop.set()
        for future in flying:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)


def _submitted(pool: Executor, task: Callable[[], T], stop: threading.Event) -> Future[T]:
    packed = None if isinstance(pool, ThreadPoolExecutor) else _pack(task)
    try:
        if packed is None:
            return pool.submit(_as_worker, task, stop)
        return pool.submit(_unpack_and_run, packed)
    except BrokenExecutor as error:
        raise GemspyError(_DIED) from error
    except RuntimeError as error:
        raise GemspyError(_SHUT_DOWN) from error


def _result(future: Future[T]) -> T:
    # Short waits let Ctrl-C through on every platform. They never see a cancelled future as done.
    while not future.done():
        wait([future], 0.1)
    try:
        return future.result()
    except CancelledError as error:
        raise GemspyError(_SHUT_DOWN) from error
    except BrokenExecutor as error:
        raise GemspyError(_DIED) from error


def _as_worker(task: Callable[[], T], stop: threading.Event | None) -> T:
    _local.inside, _local.stop = True, stop
    try:
        return task()
    finally:
        _local.inside, _local.stop = False, None


def _pack(task: Callable[[], object]) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(task))
    except (TypeError, pickle.PicklingError) as error:
        raise GemspyError(
            f"The work cannot be sent to other processes ({error}). One of its functions holds "
            "an open file, a lock or the like: remove that, or leave out executor=."
        ) from error


def _unpack_and_run(packed: bytes) -> Any:
    return _as_worker(pickle.loads(packed), None)


def _as_executor(executor: AnyExecutor) -> Executor:
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise GemspyError(
            "executor must be a concurrent.futures.Executor or a dask.distributed.Client; got "
            f"{executor!r:.60}. For a number of threads, use workers=."
        )
    return executor


def capacity(executor: AnyExecutor) -> int:
    """How many tasks an executor runs at once."""
    if hasattr(executor, "nthreads"):
        return max(sum(executor.nthreads().values()), 2)
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)


class Progress:
    """A progress bar that, unless asked for, appears only once a watched run has proved long."""

    def __init__(self, total: int, unit: str, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        if wanted is None and (not watched or getattr(_local, "inside", False)):
            wanted = False
        self._total, self._unit, self._wanted, self._done = total, unit, wanted, 0
        self._began = time.monotonic()
        self._bar: tqdm[NoReturn] | None = None

    def __enter__(self) -> Self:
        self.add(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def add(self, count: int) -> None:
        """Count finished work."""
        self._done += count
        late = time.monotonic() - self._began > 1 and self._done < self._total
        if self._bar is not None:
            self._bar.update(count)
        elif self._wanted or (self._wanted is None and late):
            from tqdm import tqdm

            self._bar = tqdm(
                total=self._total,
                initial=self._done,
                unit=f" {self._unit}",
                unit_scale=self._total > 9999,
                leave=bool(self._wanted),
            )
