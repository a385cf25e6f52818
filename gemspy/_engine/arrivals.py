"""Times of joining, for an open population."""

from __future__ import annotations

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_times, is_number
from gemspy._basics.inputs import UserFunction
from gemspy._laws.composite import GivenTiming, as_law
from gemspy._laws.functional import Hazard
from gemspy._laws.parametric import Exponential
from gemspy._random.keys import choose_seed, exponential, person_keys
from gemspy._workers.memory import require_memory


def arrivals(
    rate: float | UserFunction | GivenTiming,
    *,
    to: float,
    start: float = 0.0,
    seed: int | None = None,
) -> Array:
    """The times at which people arrive at random, as a Poisson process; pass them as ``start=``.

    Parameters
    ----------
    rate : float, function of ``t``, or timing law
        Arrivals per unit of time. Of a law, its hazard is taken.
    to, start : float
        The period.
    seed : int, optional
        Settles the times.

    Returns
    -------
    numpy.ndarray
        Sorted times. Their number is random, with the rate's integral as its mean.
    """
    start, to = (float(as_times(x, name=name)[0]) for name, x in (("start", start), ("to", to)))
    if to <= start:
        raise GemspyError(f"to={to:g} must be after start={start:g}.")
    given = Hazard(rate) if callable(rate) else Exponential(rate) if is_number(rate) else rate
    law = as_law(given, "arrivals")
    total = float(law.evaluate(lambda subset, t: law.spent(subset, start, t), [to], None, {})[0])
    require_memory(40 * total, f"About {total:,.0f} arrivals", "Lower the rate.")
    keys = person_keys(choose_seed(seed), np.arange(int(total + 10 * np.sqrt(total) + 50)))
    levels = np.cumsum(exponential(keys, "arrivals"))
    levels = levels[levels < total]
    if not len(levels):
        return np.empty(0)
    times = law.evaluate(
        lambda subset, _: law.reach(subset, start, levels, np.inf),
        np.full(len(levels), to),
        None,
        {},
    )
    return np.minimum(times, to)
