"""The point at which a fit gives its baseline parameters: covariates of 0, or else their means.

With a covariate such as the calendar year, the rate at 0 may be too large or too small for a float.
"""

from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._basics.checks import warn

#: ``exp`` overflows at about 709. This limit leaves room for the other factors of a hazard.
LARGEST_SAFE_LOG = 600
#: A parameter draw is hardly ever more than so many standard errors from the estimate.
_FARTHEST_DRAW = 6


def may_overflow(logs: Value, variances: Value) -> bool:
    """Whether ``exp`` of any of these estimates, or of a normal draw of it, may not fit a float."""
    farthest = np.abs(logs) + _FARTHEST_DRAW * np.sqrt(np.abs(variances))
    return not np.all(farthest < LARGEST_SAFE_LOG)


def warn_given_at_means(what: str, means: Mapping[str, float]) -> None:
    """Warn that some parameters are given at the means of the terms, and not at terms of 0."""
    point = ", ".join(f"{term} = {mean:.8g}" for term, mean in means.items())
    warn(
        f"At covariates of 0 {what} would overflow, so they are given at the means: {point}. The "
        "model takes covariates as they are. To choose the point, centre them, as in "
        "I(year - 2000)."
    )
