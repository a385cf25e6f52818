"""When two times count as equal, and in which order simultaneous things happen.

Floats cannot hold a tenth or a twelfth, so two ways of computing one time can differ by rounding.
Every module compares times with the tolerance that is defined here: ``a <= latest(b)`` reads
"a is not after b", and ``a < earliest(b)`` reads "a is strictly before b".
"""

import enum
from typing import TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value

#: The relative tolerance within which two times are equal, so that 0.1 + 0.2 is 0.3.
SAME_TIME = 1e-11
#: The relative tolerance of `tidy`. It is much smaller than `SAME_TIME`, so that no tie is undone.
_ROUNDING = 1e-13
#: A common denominator of four-digit decimals, twelfths, weeks (1/52) and days (1/7, 1/365).
_DENOMINATOR = 10_000 * 9 * 7 * 13 * 73

_Time = TypeVar("_Time", float, Array, Value)


class Stage(enum.IntEnum):
    """The order in which simultaneous timers fire. People who join at that time come before all.

    Within a stage, timers fire as they are listed. Only the last stage can be shuffled.
    """

    #: The moves of a discrete-time model come first, as they belong to the cycle that has ended.
    CYCLE = 0
    INTERVENTION = 1
    TIMER = 2


def latest(time: _Time) -> _Time:
    """The upper end of the interval of times that count as equal to this one."""
    return time * (1 + SAME_TIME)


def earliest(time: _Time) -> _Time:
    """The lower end of the interval of times that count as equal to this one."""
    return time * (1 - SAME_TIME)


def slack(time: Value, origin: Value = 0.0) -> Value:
    """The absolute tolerance of a time that was computed on a clock that showed 0 at `origin`."""
    size: Value = np.abs(time) + np.abs(origin)
    return SAME_TIME * size


@np.errstate(invalid="ignore", over="ignore")
def tidy(time: Value, origin: Value = 0.0) -> Value:
    """Remove the rounding error from a time that is a simple fraction, so that 12 × (1/12) is 1.

    Other times are left as they are. `origin` is a number that went into computing the time, and
    whose size therefore widens the tolerance.
    """
    # Adding 0.0 turns -0.0 into 0.0.
    fraction = np.rint(time * _DENOMINATOR) / _DENOMINATOR + 0.0
    near = np.abs(fraction - time) <= _ROUNDING * (np.abs(fraction) + np.abs(origin))
    return np.where(near & (fraction < np.inf), fraction, time)[()]


def due_at(reading: Value, origin: Value, now: Value) -> Value:
    """The time at which a clock that showed 0 at `origin` shows `reading`.

    If that is before `now`, or equal to it but for rounding, the result is exactly `now`.
    """
    time = tidy(origin + reading, origin)
    return np.where(time <= now + slack(now, origin), now, time)


def snapped_to(value: Value, target: Value) -> Value:
    """Replace a value with the target wherever the two are equal but for rounding."""
    if np.asarray(value).dtype.kind != "f" and np.asarray(target).dtype.kind != "f":
        return value
    return np.where(np.abs(value - target) < SAME_TIME * np.abs(value), target, value)


def merge_near_ties(*columns: Array) -> list[Array]:
    """Make times that are equal but for rounding exactly equal, across all the columns.

    Risk sets need this, since they are found by sorting. The columns given are not changed.
    """
    ordered = np.sort(np.concatenate(columns))
    previous, following = ordered[:-1], ordered[1:]
    near_ties = np.flatnonzero((previous < following) & (following <= latest(previous)))
    if not len(near_ties):
        return list(columns)
    to_replace = following[near_ties]
    replacements = previous[near_ties]
    # In a run of times that each tie with the next, all become the first.
    starts_run = np.append(True, replacements[1:] != to_replace[:-1])
    replacements = replacements[starts_run][np.cumsum(starts_run) - 1]
    results = [column.copy() for column in columns]
    for times in results:
        rows = np.flatnonzero(pd.Index(times).isin(to_replace))
        times[rows] = replacements[np.searchsorted(to_replace, times[rows])]
    return results


def time_bits(time: Value) -> Array | int:
    """An integer for a time, with which to key random numbers.

    The last 16 bits of the float are rounded away, so times that differ only by rounding nearly
    always get the same integer. Its own last 12 bits are 0.
    """
    bits = (np.asarray(time, dtype=float).view(np.int64) + 2**15) >> 16 << 12
    return bits if bits.ndim else int(bits)
