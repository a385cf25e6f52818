"""The standard tables and curves of a cohort, which the report and the command line show."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

import numpy as np

from gemspy._basics.arrays import Times
from gemspy._basics.checks import whole_number
from gemspy._basics.inputs import Numbers
from gemspy._histories.table import HistoryTable
from gemspy._workers.memory import require_memory

#: The memory for one time of the curves of a few states, with their errors, tables and plots.
_BYTES_PER_POINT = 2000
#: The methods of `Histories` that give the standard curves.
CURVES = ("transition_probabilities", "cumulative_incidence")


def standard_results(times: Numbers | None) -> dict[str, Callable[[object], Any]]:
    """From the name of each standard result to the function of the histories that gives it.

    They are functions so that a cohort that is not kept can work them out as it is simulated.
    Without `times` there are no curves.
    """
    results: dict[str, Callable[[object], Any]] = {
        "histories": lambda histories: histories,
        "summary": methodcaller("summary"),
        "length_of_stay": methodcaller("length_of_stay"),
    }
    if times is not None:
        for name in CURVES:
            results[name] = methodcaller(name, times)
    return results


def curve_times(histories: HistoryTable, points: int = 101, start: float | None = None) -> Times:
    """Evenly spaced times up to the horizon, or without one to the last move.

    By default they start when the first person joins.
    """
    end = histories.outline.follow_up
    if end == np.inf:
        last_move = max(part.exit[part.exit < np.inf].max(initial=0) for part in histories.parts)
        end = last_move or 1
    if start is None:
        start = min(np.min(part.start) for part in histories.parts)
    return even_times(start, end, points)


def checked_points(points: int, name: str = "points") -> int:
    """Check that a number of times makes a curve, and that the curves will fit in memory."""
    count = whole_number(name, points, least=2)
    require_memory(_BYTES_PER_POINT * count, f"Curves with {name} of {count:,}", "Ask for fewer.")
    return count


def even_times(first: float, end: float, points: int) -> Times:
    """Evenly spaced times, rounded so that 0.3 does not print as 0.30000000000000004."""
    times = np.linspace(first, end, checked_points(points))
    return np.minimum([float(f"{time:.13g}") for time in times], end)
