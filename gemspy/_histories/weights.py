"""Design weights that are given as a column of the baseline."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, matching, plain
from gemspy._basics.inputs import Label

#: The column that says how many people of the population each person stands for.
WEIGHT = "design_weight"


def baseline_weights(baseline: Mapping[Label, Array]) -> Array | None:
    """The design weights among some baseline columns, or None if there is no such column."""
    name = matching(WEIGHT, baseline)
    if name not in baseline:
        return None
    given = baseline[name]
    weights = np.asarray(pd.to_numeric(given, errors="coerce"), float)
    is_valid = (weights > 0) & (weights < np.inf)
    if not is_valid.all():
        row = is_valid.argmin()
        raise GemspyError(
            f"The baseline column {name!r} has {plain(given[row])!r} in row {row}, counting from "
            "0. Give each person a positive, finite weight, and leave out those who do not count."
        )
    return weights
