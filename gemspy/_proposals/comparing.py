"""What the values of two columns of times say about each other."""

import numpy as np

from gemspy._basics.arrays import Times


def proportional(one: Times, other: Times) -> bool:
    """Whether two columns are the same times, maybe in other units and rounded."""
    have_same_gaps = np.array_equal(np.isnan(one), np.isnan(other))
    if not have_same_gaps or np.any(np.isinf(one) | np.isinf(other)) or not np.nansum(other) > 0:
        return False
    ratio = np.nansum(one) / np.nansum(other)
    # No two units are this close, so the times must then be the very same.
    if abs(np.log(max(ratio, 1e-9))) < 0.5:
        return bool(np.array_equal(one, other, equal_nan=True))
    return len(one) > 2 and bool(np.nanmax(np.abs(one - ratio * other)) <= 0.01 * np.nanmax(one))


def expected_breaks(times: Times, ends: Times) -> float:
    """How many of these times would fall after the end of follow-up, were they unrelated to it."""
    ends = np.sort(ends[~np.isnan(ends)])
    return float(np.searchsorted(ends, times).sum() / max(len(ends), 1))


def are_same_events(times: Times, others: Times) -> bool:
    """Whether event times, infinite where there is none, agree but for nudges that part ties."""
    happened = np.isfinite(times)
    if not happened.any() or not np.array_equal(happened, np.isfinite(others)):
        return False
    return bool(np.mean(times[happened] == others[happened]) >= 0.95)
