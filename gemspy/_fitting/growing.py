"""Finding the covariates that grow with time within a person, as current age does.

A fitted model holds a time-varying covariate at its first value. For one that only ever grows, that
understates it more and more, so a run of such a model gives a warning.
"""

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array

#: At least this share of a covariate's changes are rises. It allows for errors in the records.
_SHARE_OF_RISES = 0.9


def growing_covariates(person: Array, covariates: pd.DataFrame) -> tuple[str, ...]:
    """The numeric covariates that change within people, and nearly always by rising.

    The rows are in order of person and time. An indicator, such as of a transplant, does not count:
    to hold it fixed is to ask what happens with or without one.
    """
    same_person = np.diff(person) == 0
    growing = []
    for name, column in covariates.select_dtypes("number").items():
        changes = np.diff(column.to_numpy(float, na_value=np.nan))[same_person]
        rises = np.sum(changes > 0)
        falls = np.sum(changes < 0)
        if rises and rises >= _SHARE_OF_RISES * (rises + falls) and column.nunique() > 2:
            growing.append(str(name))
    return tuple(growing)
