"""Refusing work that would not fit in memory, and keeping freed memory for reuse."""

import contextlib
import sys
from pathlib import Path, PurePosixPath

import numpy as np

from gemspy._basics.checks import TooLargeError

#: A need for less than these 256 MiB is granted without asking the system what is free.
LEAST_CHECKED_BYTES = 2**28
_BYTES_PER_GB = 1e9
#: The least that an estimate takes, with its error, its limits and its working arrays.
_BYTES_PER_ESTIMATE = 80
#: From this many bytes on, a message gives the size in words.
_TOO_MANY_TO_PRINT = 1e21
#: Just under 32 MiB, the largest allocation from which glibc learns to keep freed memory.
_LARGEST_REUSED_BYTES = 2**25 - 2**13
#: The file that holds a cgroup's memory limit, by its controller: in version 2, and in version 1.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise unless `size` bytes are free. The message says `what` needs them, then the `advice`."""
    if size < LEAST_CHECKED_BYTES:
        return
    free = free_bytes()
    if size > free:
        if size < _TOO_MANY_TO_PRINT:
            needed = f"about {gigabytes(size)}"
        else:
            needed = "over a million million"
        raise TooLargeError(
            f"{what} would need {needed} GB of memory, and {gigabytes(free)} GB is free. {advice}"
        )


def require_memory_for_times(n_times: int, n_estimates: int, kind: str = "times") -> None:
    """Refuse so many times, or bands and the like, that their estimates would not fit in memory."""
    require_memory(n_estimates * _BYTES_PER_ESTIMATE, f"{n_times:,} {kind}", "Ask for fewer.")


def gigabytes(size: float) -> str:
    """A number of bytes in GB, for a message."""
    return f"{size / _BYTES_PER_GB:,.1f}"


def keep_freed_memory() -> None:
    """Spare a run the cost of having the system clear the same pages for each block of people.

    Once it has seen an allocation of nearly 32 MiB freed, glibc's allocator holds on to up to twice
    that for reuse. The allocation is never touched, so on other systems this does nothing.
    """
    np.empty(_LARGEST_REUSED_BYTES, np.uint8)


def free_bytes() -> float:
    """The memory that this process can still take, in the machine and within any limit on it."""
    import psutil

    free_in_machine = float(psutil.virtual_memory().available)
    free_in_cgroup = _cgroup_limit() - psutil.Process().memory_info().rss
    return max(min(free_in_machine, free_in_cgroup, _free_within_ulimit()), 0.0)


def _free_within_ulimit() -> float:
    """The bytes that ``ulimit -v`` and ``ulimit -d`` leave. Only Linux enforces them."""
    free = np.inf
    if sys.platform == "linux":
        import psutil

        process = psutil.Process()
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit, _ = process.rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                free = min(free, limit - size)
    return free


def _cgroup_limit(root: Path = Path("/")) -> float:
    """The bytes that a Linux container or batch job may use, which psutil does not see.

    It is the least limit of the process's cgroup and of those above it, or infinite if none is set.
    """
    cgroups = _own_cgroups(root)
    limits = [np.inf]
    for controller, file_name in _LIMIT_FILES.items():
        own = PurePosixPath(cgroups.get(controller, "/").lstrip("/"))
        for cgroup in (own, *own.parents):
            file = root / "sys/fs/cgroup" / controller / cgroup / file_name
            # The file may be missing, or say "max".
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(file.read_text()))
    return min(limits)


def _own_cgroups(root: Path) -> dict[str, str]:
    """The path of this process's cgroup under each controller; empty if there are no cgroups."""
    cgroups: dict[str, str] = {}
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            cgroups |= dict.fromkeys(controllers.split(","), path)
    return cgroups
