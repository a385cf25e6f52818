"""Checks of the columns that a proposed codebook makes covariates."""

import numpy as np
import pandas as pd

from gemspy._basics.checks import warn
from gemspy._basics.inputs import Label
from gemspy._codebooks.rules import LAYOUTS, Rules
from gemspy._proposals.source import Source

#: A column may name people if it has at least so many values, and so large a share of the rows.
_LEAST_NAMES = 10
_SHARE_OF_NAMES = 0.4
#: Text is a column of numbers with slips if this share of so many distinct values are numbers.
_MOSTLY_NUMBERS = 0.9


def check_covariates(source: Source, rules: Rules) -> None:
    """Warn of text that seems to name people who have several rows, or to be numbers."""
    outcome = [*rules.headers("time"), *rules.headers("status")]
    for header in rules.headers("covariate"):
        values = source.table[header]
        if not isinstance(values.dtype, pd.CategoricalDtype) or source.kind(header) == "dates":
            continue
        labels = values.cat.categories
        if len(labels) < _LEAST_NAMES or labels.dtype.kind != "O":
            continue
        may_name_people = _SHARE_OF_NAMES * len(values) <= len(labels) < values.count()
        may_name_people &= LAYOUTS[rules.layout].one_row_each and "person" not in source.named
        if not _warn_of_slips(header, labels) and may_name_people:
            _warn_of_repeated_people(source.table[[header, *outcome]][values.notna()])


def _warn_of_slips(header: Label, labels: pd.Index) -> bool:
    is_number = np.isfinite(pd.to_numeric(labels.to_numpy(object), errors="coerce"))
    has_slips = bool(_MOSTLY_NUMBERS <= is_number.mean() < 1)
    if has_slips:
        warn(
            f"The covariate {header!r} holds numbers, but is kept as text because of values such "
            f"as {labels[~is_number][0]!r:.40}. Correct those, or make them empty."
        )
    return has_slips


def _warn_of_repeated_people(table: pd.DataFrame) -> None:
    """Warn if all the rows that share a value in the first column have the same outcome too."""
    header = table.columns[0]
    n_repeats = table[header].duplicated().sum()
    if n_repeats > 1 and table.duplicated().sum() == n_repeats:
        warn(
            f"{n_repeats:,} rows repeat an earlier row's {header!r} and its outcome, and each is "
            "taken for another person. If they are the same people, as with several samples, give "
            'that column the role person in a codebook with further_rows = "ignore".'
        )
