"""Where covariates count from: 0, unless floats cannot hold a law there."""

from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._basics.checks import warn


def overflows(logs: Value, variances: Value) -> bool:
    """Whether some of these logs are too far from 0, as estimated or as drawn."""
    return not np.all(np.abs(logs) + 6 * np.sqrt(np.abs(variances)) < 600)


def warn_at_means(what: str, means: Mapping[str, float]) -> None:
    """Say that something is given at the means of the terms."""
    warn(
        f"At covariates of 0 {what} would overflow, so they are given at the means: "
        f"{', '.join(f'{term} = {mean:.8g}' for term, mean in means.items())}. The model takes "
        "covariates as they are. To choose the point, centre them, as in I(year - 2000)."
    )
