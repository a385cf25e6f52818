"""The standard figures of some histories, which the report and the command line show."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

import numpy as np

from gemspy._basics.arrays import Times
from gemspy._basics.checks import whole_number
from gemspy._basics.inputs import Numbers
from gemspy._histories.table import HistoryTable
from gemspy._workers.memory import require_memory

#: For the curves of a few states, with their errors, tables and plots.
_BYTES_PER_POINT = 2000
CURVES = ("transition_probabilities", "cumulative_incidence")


def overview(times: Numbers | None) -> dict[str, Callable[[object], Any]]:
    """Each figure as a function of the histories, so that a summary can give them too."""
    figures: dict[str, Callable[[object], Any]] = {
        "histories": lambda histories: histories,
        "summary": methodcaller("summary"),
        "length_of_stay": methodcaller("length_of_stay"),
    }
    return figures | ({} if times is None else {name: methodcaller(name, times) for name in CURVES})


def curve_times(histories: HistoryTable, points: int = 101, start: float | None = None) -> Times:
    """Even times up to the horizon, or else to the last move."""
    end = histories.outline.follow_up
    if end == np.inf:
        end = max(part.exit[part.exit < np.inf].max(initial=0) for part in histories.parts) or 1
    first = min(np.min(part.start) for part in histories.parts) if start is None else start
    return even_times(first, end, points)


def checked_points(points: int, name: str = "points") -> int:
    """Check the number of times in a curve."""
    count = whole_number(name, points, 2)
    require_memory(_BYTES_PER_POINT * count, f"Curves with {name} of {count:,}", "Ask for fewer.")
    return count


def even_times(first: float, end: float, points: int) -> Times:
    """Even times that print well."""
    times = np.linspace(first, end, checked_points(points))
    return np.minimum([float(f"{time:.13g}") for time in times], end)
