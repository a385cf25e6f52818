"""Refusing work that would not fit in memory, before it starts."""

from pathlib import Path

from gemspy._core.checks import GemspyError


class TooLargeError(GemspyError, MemoryError):
    """A result that would not fit in memory."""


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise unless so many bytes are free."""
    if size < 2**28:
        return
    free = _free()
    if size > free:
        raise TooLargeError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            f"free. {advice}"
        )


def _free() -> float:
    import psutil

    free = float(psutil.virtual_memory().available)
    try:  # A container's limit, which psutil does not see.
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)
