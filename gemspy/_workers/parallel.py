"""Running tasks in threads or on the user's executor, and showing their progress."""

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

_Result = TypeVar("_Result")
#: With more threads than this, they mostly wait for the interpreter lock.
_MOST_DEFAULT_THREADS = 8
#: Tasks submitted for each worker: enough that none is idle, but too few for results to pile up.
_TASKS_PER_WORKER = 2
_POLL_SECONDS = 0.1
#: A progress bar that was not asked for appears after so many seconds.
_SECONDS_BEFORE_BAR = 1
#: From this total on, a progress bar abbreviates its counts, as in "10.0k".
_LEAST_ABBREVIATED = 10_000
_WORKER_DIED = (
    "A worker process died. It may have run out of memory; or, where processes start afresh, the "
    'script lacks an `if __name__ == "__main__":` around its run.'
)
_EXECUTOR_SHUT_DOWN = (
    "The executor was shut down, or its work was cancelled, before the run had finished. Keep it "
    "open until the call returns."
)


class _ThreadState(threading.local):
    """What each thread knows of the run that it works for."""

    #: Whether it is running a task. A run within a task starts no threads and shows no bar.
    is_worker = False
    #: Is set when the run is given up.
    stop: threading.Event | None = None


_thread = _ThreadState()


class _DaskClient(Protocol):
    """The methods of a ``dask.distributed.Client`` that are used here."""

    def get_executor(self, *, pure: bool) -> Executor: ...
    def nthreads(self) -> Mapping[str, int]: ...


#: A ``concurrent.futures.Executor`` or a ``dask.distributed.Client``.
AnyExecutor: TypeAlias = Executor | _DaskClient


def worker_count(workers: int | None) -> int:
    """Check the argument ``workers=``, or for None choose a number of threads."""
    if workers is not None:
        return whole_number("workers", workers)
    if _thread.is_worker:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_DEFAULT_THREADS)


class _Cancelled(BaseException):
    """Raised in a worker when its run has been given up."""


def raise_if_cancelled() -> None:
    """Raise if the run that this thread works for has been given up. Call it in long loops."""
    stop = _thread.stop
    if stop is not None and stop.is_set():
        raise _Cancelled


def run_in_order(
    tasks: Iterable[Callable[[], _Result]],
    workers: int | None = None,
    executor: AnyExecutor | None = None,
) -> Generator[_Result, None, None]:
    """Run tasks in `workers` threads or on an executor, and yield their results in order.

    Only a few tasks are submitted ahead. Closing the generator, as Ctrl-C does, stops the rest.
    """
    count = worker_count(workers)
    if executor is None and count == 1:
        yield from (task() for task in tasks)
        return
    pool = ThreadPoolExecutor(count, "gemspy") if executor is None else _as_executor(executor)
    if executor is not None and workers is None:
        count = capacity(executor)
    most_pending = _TASKS_PER_WORKER * count
    stop = threading.Event()
    pending: deque[Future[_Result]] = deque()
    try:
        for task in tasks:
            _require_open(executor)
            pending.append(_submit(pool, task, stop))
            if len(pending) >= most_pending:
                yield _wait_for(pending.popleft(), executor)
        while pending:
            yield _wait_for(pending.popleft(), executor)
    finally:
        stop.set()
        for future in pending:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)


def _submit(pool: Executor, task: Callable[[], _Result], stop: threading.Event) -> Future[_Result]:
    """Submit a task to a pool. Only threads can see `stop`; other workers get the task pickled."""
    pickled = None if isinstance(pool, ThreadPoolExecutor) else _pickle_task(task)
    try:
        if pickled is None:
            return pool.submit(_run_as_worker, task, stop)
        return pool.submit(_unpickle_and_run, pickled)
    except BrokenExecutor as error:
        raise GemspyError(_WORKER_DIED) from error
    except RuntimeError as error:
        raise GemspyError(_EXECUTOR_SHUT_DOWN) from error


def _wait_for(future: Future[_Result], executor: AnyExecutor | None) -> _Result:
    """Wait for a task's result, and explain a failure of its executor."""
    # Short waits let Ctrl-C through on every platform. They never see a cancelled future as done.
    while not future.done():
        _require_open(executor)
        wait([future], timeout=_POLL_SECONDS)
    try:
        return future.result()
    except CancelledError as error:
        raise GemspyError(_EXECUTOR_SHUT_DOWN) from error
    except _errors_of_dead_workers() as error:
        raise GemspyError(_WORKER_DIED) from error


def _errors_of_dead_workers() -> tuple[type[Exception], ...]:
    """What a pool raises when a worker has died; and Dask, if it is in use, when it gives up."""
    dask = sys.modules.get("distributed")
    return (BrokenExecutor,) if dask is None else (BrokenExecutor, dask.KilledWorker)


def _require_open(executor: AnyExecutor | None) -> None:
    """Refuse a Dask client that is closed or has lost its scheduler. A pool says so itself."""
    if hasattr(executor, "get_executor") and getattr(executor, "scheduler", True) is None:
        raise GemspyError(_EXECUTOR_SHUT_DOWN)


def _run_as_worker(task: Callable[[], _Result], stop: threading.Event | None) -> _Result:
    """Run a task with this thread marked as a worker of the run that `stop` cancels."""
    _thread.is_worker = True
    _thread.stop = stop
    try:
        return task()
    finally:
        _thread.is_worker = False
        _thread.stop = None


def _pickle_task(task: Callable[[], object]) -> bytes:
    """A task as bytes for another process. Unlike pickle, cloudpickle can send users' lambdas."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(task))
    except (TypeError, pickle.PicklingError) as error:
        raise GemspyError(
            f"The work cannot be sent to other processes ({error}). One of its functions holds "
            "an open file, a lock or the like: remove that, or leave out executor=."
        ) from error


def _unpickle_and_run(pickled: bytes) -> Any:
    """Run a task that `_pickle_task` has sent to this process."""
    return _run_as_worker(pickle.loads(pickled), stop=None)


def _as_executor(executor: AnyExecutor) -> Executor:
    """Check the argument ``executor=``, and give it the standard library's interface."""
    _require_open(executor)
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
    _require_open(executor)
    if hasattr(executor, "nthreads"):  # A Dask client, whose workers may not have started yet.
        return max(sum(executor.nthreads().values()), 2)
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)


class Progress:
    """A progress bar for `total` units of work, to be used in a ``with`` statement.

    With ``wanted=None`` it appears only in a terminal or notebook, once the run has proved long.
    """

    def __init__(self, total: int, unit: str, wanted: bool | None) -> None:
        if wanted is None and (_thread.is_worker or not _is_interactive()):
            wanted = False
        self._total = total
        self._unit = unit
        self._wanted = wanted
        self._done = 0
        self._began = time.monotonic()
        self._bar: tqdm[NoReturn] | None = None

    def __enter__(self) -> Self:
        self.add(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def add(self, count: int) -> None:
        """Count so many more units of work as finished."""
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._should_appear():
            from tqdm import tqdm

            self._bar = tqdm(
                total=self._total,
                initial=self._done,
                unit=f" {self._unit}",
                unit_scale=self._total >= _LEAST_ABBREVIATED,
                leave=bool(self._wanted),
            )

    def _should_appear(self) -> bool:
        """Whether the bar was asked for, or the run is long and still unfinished."""
        if self._wanted is not None:
            return self._wanted
        is_long = time.monotonic() - self._began > _SECONDS_BEFORE_BAR
        return is_long and self._done < self._total


def _is_interactive() -> bool:
    """Whether the program runs in a notebook, or writes its errors to a terminal."""
    if "ipykernel" in sys.modules:
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
