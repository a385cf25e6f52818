"""Where an increasing function of time first reaches a level, for many people at once.

SciPy's root finders need a continuous, finite function. A cumulative hazard may jump, be flat or
be infinite, and its root may be 1e-200 or 1e200.
"""

from collections.abc import Callable

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, spread


def first_crossing(
    function: Callable[[Times, Index], Value], level: Array, low: Value = 0.0, high: Value = np.inf
) -> Times:
    """The least time in ``(low, high]`` with ``function(time, who) >= level``, else infinity.

    The function is below the level at ``low``. Secant steps on logarithmic scales alternate, when
    they stall, with halving the floats that are left.
    """
    n = len(level)
    found = np.full(n, np.inf)
    lo, hi, f_lo, f_hi = _bracket(function, level, spread(low, n), spread(high, n))
    who = np.flatnonzero(f_hi >= level)
    level = level[who]
    lo, hi, f_lo, f_hi = lo[who], hi[who], np.log(f_lo[who] / level), np.log(f_hi[who] / level)
    side = np.zeros(len(who), bool)
    for step in range(250):
        if not len(who):
            break
        middle = ((lo.view(np.int64) >> 1) + ((hi.view(np.int64) + 1) >> 1)).view(float)
        t = hi * np.exp(np.log(lo / hi) * f_hi / (f_hi - f_lo))
        t = np.where((t > lo) & (t < hi) & (step < 8 or step % 2 == 1), t, middle)
        f = np.log(function(t, who) / level)
        above = f >= 0
        # The Illinois rule: an end that stays put twice counts for half.
        stays = np.where((above == side) & (step > 0), 0.5, 1.0)
        lo, f_lo = np.where(above, lo, t), np.where(above, f_lo * stays, f)
        hi, f_hi = np.where(above, t, hi), np.where(above, f, f_hi * stays)
        close = np.abs(f) < 2e-15
        done = close | (hi.view(np.int64) - lo.view(np.int64) <= 1)
        found[who[done]] = np.where(close, t, hi)[done]
        rest = np.flatnonzero(~done)
        who, level, side = who[rest], level[rest], above[rest]
        lo, hi, f_lo, f_hi = lo[rest], hi[rest], f_lo[rest], f_hi[rest]
    return found


def _bracket(
    function: Callable[[Times, Index], Value], level: Array, low: Array, high: Array
) -> tuple[Array, Array, Array, Array]:
    """Step outwards until the level is passed, so that far times are tried only if need be."""
    n = len(level)
    lo, hi, f_lo, f_hi = low + 0.0, low + 0.0, np.zeros(n), np.zeros(n)
    who, stride = np.arange(n), 1.0
    while len(who) and stride < 1e300:
        t = np.minimum(low[who] + stride, high[who])
        lo[who], f_lo[who] = hi[who], f_hi[who]
        hi[who], f_hi[who] = t, function(t, who)
        who = who[(f_hi[who] < level[who]) & (t < high[who])]
        stride *= 4 if stride < 1e9 else stride**0.5
    return lo, hi, f_lo, f_hi
