"""The words that published conventions have for a missing value."""

import pandas as pd

from gemspy._basics.inputs import Label
from gemspy._files.dates import kind_of

#: How the clinical files of TCGA say why a value is missing.
_TCGA_MISSING = (
    "[Not Available]",
    "[Not Applicable]",
    "[Not Evaluated]",
    "[Unknown]",
    "[Discrepancy]",
)
#: What SAS and Stata write for a missing date.
_MISSING_DATE = "."


def missing_words(table: pd.DataFrame) -> dict[Label, tuple[Label, ...]]:
    """For each column of text that has any, the conventional words for a missing value in it."""
    found = {}
    for header, column in table.items():
        if not isinstance(column.dtype, pd.CategoricalDtype):
            continue
        categories = column.cat.categories
        words: list[Label] = [word for word in _TCGA_MISSING if word in categories]
        if _MISSING_DATE in categories and kind_of(column[column != _MISSING_DATE]) == "dates":
            words.append(_MISSING_DATE)
        if words:
            found[header] = tuple(words)
    return found
