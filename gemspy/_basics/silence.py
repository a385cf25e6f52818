"""Ignoring warnings for a while, without touching those of other threads.

``warnings.catch_warnings`` saves the list of filters and puts it back. If two threads overlap, the
later one puts back the filters of the earlier, and the user's warnings stay off for good.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _InThisThread:
    """Stands for the pattern of a filter's message, and matches only in the thread that made it."""

    def __init__(self, beginning: str) -> None:
        self._pattern = re.compile(re.escape(beginning))
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread and bool(self._pattern.match(message))


@contextmanager
def ignoring(category: type[Warning] = Warning, beginning: str = "") -> Iterator[None]:
    """Ignore this thread's warnings of a category, whose message has this beginning."""
    matcher = _InThisThread(beginning)
    entry = ("ignore", matcher, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        # Another thread may have copied the list meanwhile, so the entry is also switched off.
        matcher.thread = None
        with suppress(ValueError):
            filters.remove(entry)
