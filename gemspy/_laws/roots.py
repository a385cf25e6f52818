"""Where an increasing function of time first reaches a level, for many people at once.

SciPy's root finders need a continuous, finite function. A cumulative hazard may jump, be flat or
be infinite, and its root may be 1e-200 or 1e200.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, spread

#: ``function(t, who)`` gives the values of the people ``who``, at one time for each.
IncreasingFunction: TypeAlias = Callable[[Times, Index], Value]

#: After so many steps, every second one is a bisection.
_SECANT_STEPS = 8
#: More than enough: 64 bisections leave no float inside a bracket.
_MAX_STEPS = 250
#: The relative difference from the level at which a search ends, which is a few rounding errors.
_TOLERANCE = 2e-15


def first_crossing(
    function: IncreasingFunction, level: Array, low: Value = 0.0, high: Value = np.inf
) -> Times:
    """The least time in ``(low, high]`` with ``function(time, who) >= level``, or else infinity.

    The function must be below the level at ``low``.

    Notes
    -----
    This is the Illinois variant of regula falsi (as in Apache Commons Math's ``IllinoisSolver``),
    on the logarithms of time and of the function. On those scales a Weibull cumulative hazard is a
    straight line. Bisection takes over where a secant step leaves the bracket or progress is slow.
    The search ends when the function is within a relative 2e-15 of the level, or when the ends of
    the bracket are neighbouring floats, as they become at a jump.
    """
    n = len(level)
    roots = np.full(n, np.inf)
    low, high, at_low, at_high = _bracket(function, level, spread(low, n), spread(high, n))
    who = np.flatnonzero(at_high >= level)
    level, low, high = (column[who] for column in (level, low, high))
    # From here on the values are log(function / level), which is 0 at the root.
    at_low = np.log(at_low[who] / level)
    at_high = np.log(at_high[who] / level)
    was_above = np.zeros(len(who), bool)
    for step in range(_MAX_STEPS):
        if not len(who):
            break
        t = high * np.exp(np.log(low / high) * at_high / (at_high - at_low))
        is_secant_turn = step < _SECANT_STEPS or step % 2 == 1
        t = np.where((t > low) & (t < high) & is_secant_turn, t, _middle_float(low, high))
        at_t = np.log(function(t, who) / level)
        above = at_t >= 0

        # The Illinois rule: the value at an end that is kept twice running is halved.
        weight = np.where((above == was_above) & (step > 0), 0.5, 1.0)
        low = np.where(above, low, t)
        at_low = np.where(above, at_low * weight, at_t)
        high = np.where(above, t, high)
        at_high = np.where(above, at_t, at_high * weight)

        converged = np.abs(at_t) < _TOLERANCE
        done = converged | (high.view(np.int64) - low.view(np.int64) <= 1)
        roots[who[done]] = np.where(converged, t, high)[done]
        rest = np.flatnonzero(~done)
        was_above = above[rest]
        who = who[rest]
        level, low, high, at_low, at_high = (
            column[rest] for column in (level, low, high, at_low, at_high)
        )
    return roots


def _middle_float(low: Array, high: Array) -> Array:
    """The float with as many floats between it and ``low`` as between it and ``high``.

    Floats that are not negative are in the same order as their bits are, read as integers.
    """
    return ((low.view(np.int64) >> 1) + ((high.view(np.int64) + 1) >> 1)).view(float)


def _bracket(
    function: IncreasingFunction, level: Array, start: Array, end: Array
) -> tuple[Array, Array, Array, Array]:
    """Step out from ``start`` until the function passes the level or the time is ``end``.

    Returns the last two times and the function's values there, of which that at ``start`` is
    taken as 0. The strides grow, so that far times are tried only if need be.
    """
    n = len(level)
    # Adding 0.0 makes a copy in floats, and turns -0.0, whose bits are out of order, into 0.0.
    low = start + 0.0
    high = start + 0.0
    at_low = np.zeros(n)
    at_high = np.zeros(n)
    who = np.arange(n)
    stride = 1.0
    while len(who) and stride < 1e300:
        t = np.minimum(start[who] + stride, end[who])
        low[who] = high[who]
        at_low[who] = at_high[who]
        at_high[who] = function(t, who)
        high[who] = t
        who = who[(at_high[who] < level[who]) & (t < end[who])]
        # Beyond any time that a model would use, the strides grow faster still.
        stride *= 4 if stride < 1e9 else stride**0.5
    return low, high, at_low, at_high
