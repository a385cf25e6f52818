"""Times of joining an open population, drawn from a Poisson process."""

from __future__ import annotations

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_times, is_number
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import UserFunction
from gemspy._laws.base import Law
from gemspy._laws.composite import GivenTiming, as_law
from gemspy._laws.functional import Hazard
from gemspy._laws.parametric import Exponential
from gemspy._random.keys import choose_seed, exponential, person_keys
from gemspy._workers.memory import require_memory

#: The working memory for one arrival: five arrays of 64-bit numbers.
_BYTES_PER_ARRIVAL = 40


@entry_point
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
        The intensity, in arrivals per unit of time. For a timing law, it is the law's hazard.
    to, start : float
        The end and the beginning of the period.
    seed : int, optional
        The same seed gives the same times.

    Returns
    -------
    numpy.ndarray
        Sorted times. Their number is random, with the rate's integral as its mean.

    Notes
    -----
    This is the inversion method (Çinlar 1975, as cited by R's nhppp): the points of a Poisson
    process of rate 1 are mapped through the inverse of the cumulative intensity. It is exact but
    for the error of quadrature and root finding, where the rate has no closed form.

    Examples
    --------
    >>> import gemspy as gp
    >>> times = gp.arrivals(2, to=3, seed=1)
    >>> times.round(2).tolist()
    [0.2, 0.21, 0.55, 0.58, 0.75, 0.82, 0.91, 0.95, 2.64, 2.7]
    >>> gp.models.illness_death().simulate(len(times), to=10, start=times, seed=1).size
    10
    """
    start = float(as_times(start, name="start")[0])
    to = float(as_times(to, name="to")[0])
    if to <= start:
        raise GemspyError(f"to={to:g} must be after start={start:g}.")
    law = _law_with_hazard(rate)
    expected = float(
        law.evaluate(lambda subset, t: law.integrated_hazard(subset, start, t), [to], None, {})[0]
    )
    require_memory(
        _BYTES_PER_ARRIVAL * expected, f"About {expected:,.0f} arrivals", "Lower the rate."
    )
    unit_rate_points = _unit_rate_process(expected, choose_seed(seed))
    if not len(unit_rate_points):
        return np.empty(0)
    times = law.evaluate(
        lambda subset, _: law.inverse_cumulative_hazard(subset, start, unit_rate_points, np.inf),
        np.full(len(unit_rate_points), to),
        None,
        {},
    )
    return np.asarray(np.minimum(law.exact_times(times), to))


def _law_with_hazard(rate: float | UserFunction | GivenTiming) -> Law:
    """The timing law whose hazard is the given rate of arrival."""
    if callable(rate):
        return as_law(Hazard(rate), "arrivals")
    if is_number(rate):
        return as_law(Exponential(rate), "arrivals")
    return as_law(rate, "arrivals")


def _unit_rate_process(end: float, seed: int) -> Array:
    """The sorted points of a Poisson process of rate 1 between 0 and `end`."""
    # Their number has the mean and the variance `end`. Ten standard deviations more, and 50 for
    # small means, are in practice never exceeded.
    most_points = int(end + 10 * np.sqrt(end) + 50)
    keys = person_keys(seed, np.arange(most_points))
    points = np.cumsum(exponential(keys, "arrivals"))
    return points[points < end]
