"""How large a table may be, so that a small file cannot take all memory."""

from collections.abc import Iterator
from contextlib import contextmanager

from gemspy._basics.checks import GemspyError

MOST_COLUMNS = 10_000
MOST_ROWS = 100_000_000
LONGEST_LINE = 16_000_000
_MOST_UNPACKED = 4_000_000_000


def most_unpacked(size: int) -> int:
    """The bytes that a packed file of this size may unpack to."""
    return min(max(250_000_000, 100 * size), _MOST_UNPACKED)


def check_unpacked(unpacked: int, most: int, name: str) -> None:
    """Refuse a file that unpacks to too much."""
    if unpacked > most:
        raise GemspyError(
            f"{name} is too large: it unpacks to more than {most // 10**6:,} MB, the limit for a "
            "file of its size. If that is meant, give the table as a plain CSV file."
        )


def check_shape(rows: int, columns: int, size: int, name: str) -> None:
    """Refuse a table that is too wide or long, or far larger than its file of `size` bytes."""
    for count, most, what in (
        (columns, MOST_COLUMNS, "columns"),
        (rows, MOST_ROWS, "rows"),
        (rows * columns, max(50_000_000, 100 * size), "cells"),
    ):
        if count > most:
            raise GemspyError(
                f"{name} is too large: it has {count:,} {what}, and the limit is {most:,}. Delete "
                "stray cells and what is not needed, or give the table as a DataFrame."
            )


@contextmanager
def or_damaged(name: str, kind: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything on a damaged file."""
    try:
        yield
    except (GemspyError, MemoryError):
        raise
    except Exception as error:
        raise damaged(name, kind, str(error) or type(error).__name__) from None


def damaged(name: str, kind: str, reason: str) -> GemspyError:
    """The error for a file that its format's parser gave up on."""
    return GemspyError(
        f"{name} is damaged, or is not {kind} ({reason:.200}). Save it again, or as CSV."
    )
