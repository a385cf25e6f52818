"""Making room for a run, and refusing one that would not fit."""

import contextlib
from pathlib import Path, PurePosixPath

import numpy as np

from gemspy._basics.checks import GemspyError


class TooLargeError(GemspyError, MemoryError):
    """A result that would not fit in memory."""


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise unless so many bytes are free."""
    if size < 2**28:
        return
    free = _free()
    if size > free:
        need = f"about {size / 1e9:,.1f}" if size < 1e21 else "over a million million"
        raise TooLargeError(
            f"{what} would need {need} GB of memory, and {free / 1e9:,.1f} GB is free. {advice}"
        )


def keep_freed_memory() -> None:
    """Spare a run the cost of having the system clear the same pages for each block.

    Once it has seen a block of nearly 32 MB freed, glibc's allocator holds on to up to twice that
    for reuse. The block is never touched, so elsewhere this does nothing.
    """
    np.empty(2**25 - 2**13, np.uint8)


def _free() -> float:
    import psutil

    free = float(psutil.virtual_memory().available)
    return min(free, _group_limit() - psutil.Process().memory_info().rss)


def _group_limit(root: Path = Path("/")) -> float:
    """A container's or a batch job's limit, which psutil does not see: cgroups, version 2 or 1."""
    limits, groups = [np.inf], {"": "/", "memory": "/"}
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(
                    int((root / "sys/fs/cgroup" / controller / folder / name).read_text())
                )
    return min(limits)
