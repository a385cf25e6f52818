"""The one rule for equal times, and the one order of what is due together.

Floats cannot hold a tenth or a twelfth, so two routes to one time end a little apart. Every module
compares times through this one.
"""

import enum
from typing import TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value

#: Times that differ by less than this share are the same time: 0.1 + 0.2 is 0.3.
SAME_TIME = 1e-11
#: A time is set to a simple fraction only if it is much nearer than that, so no tie is undone.
_ROUNDING = 1e-13
#: Decimals, twelfths, weeks and days are all whole multiples of one part in so many.
_PARTS = 10_000 * 9 * 7 * 13 * 73

_Time = TypeVar("_Time", float, Array, Value)


class Stage(enum.IntEnum):
    """What comes first at one time, after people have joined.

    Within a stage, timers fire as they are listed. Only the last stage can be shuffled.
    """

    #: A cycle's moves belong to the time that is over.
    CYCLE = 0
    INTERVENTION = 1
    TIMER = 2


def latest(time: _Time) -> _Time:
    """The last time that counts as this one."""
    return time * (1 + SAME_TIME)


def earliest(time: _Time) -> _Time:
    """The first time that counts as this one."""
    return time * (1 - SAME_TIME)


def slack(time: Value, origin: Value = 0.0) -> Value:
    """How far a time may be off, if it was worked out on a clock with this zero."""
    size: Value = np.abs(time) + np.abs(origin)
    return SAME_TIME * size


@np.errstate(invalid="ignore", over="ignore")
def tidy(time: Value, origin: Value = 0.0) -> Value:
    """A time without the error of rounding, if it is a simple fraction: 12 × (1/12) is 1."""
    simple = np.rint(time * _PARTS) / _PARTS + 0.0
    near = np.abs(simple - time) <= _ROUNDING * (np.abs(simple) + np.abs(origin))
    return np.where(near & (simple < np.inf), simple, time)[()]


def due_at(reading: Value, origin: Value, now: Value) -> Value:
    """When a clock shows a reading: ``now`` itself if that is the same time, or is past it."""
    time = tidy(origin + reading, origin)
    return np.where(time <= now + slack(now, origin), now, time)


def settled(value: Value, target: Value) -> Value:
    """The target where a value equals it but for rounding, and otherwise the value."""
    if np.result_type(np.asarray(value)).kind != "f" and np.asarray(target).dtype.kind != "f":
        return value
    return np.where(np.abs(value - target) < SAME_TIME * np.abs(value), target, value)


def tied(*columns: Array) -> list[Array]:
    """Columns of times in which those that are the same time are also equal as floats.

    Risk sets need this, since they are found by sorting.
    """
    ordered = np.sort(np.concatenate(columns))
    before, after = ordered[:-1], ordered[1:]
    near = np.flatnonzero((before < after) & (after <= latest(before)))
    if not len(near):
        return list(columns)
    odd, least = after[near], before[near]
    # In a run of times that each tie with the next, all become the first.
    opens = np.append(True, least[1:] != odd[:-1])
    least = least[opens][np.cumsum(opens) - 1]
    results = [column.copy() for column in columns]
    for times in results:
        rows = np.flatnonzero(pd.Index(times).isin(odd))
        times[rows] = least[np.searchsorted(odd, times[rows])]
    return results


def time_bits(time: Value) -> Array | int:
    """A time as a key of random numbers. Times that differ by rounding seldom differ in it."""
    bits = (np.asarray(time, dtype=float).view(np.int64) + 2**15) >> 16 << 12
    return bits if bits.ndim else int(bits)
