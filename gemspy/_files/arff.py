"""Weka's ARFF files, in which scikit-survival and OpenML keep their data."""

import io

import pandas as pd

from gemspy._files.cells import whole_if_all
from gemspy._files.content import Content
from gemspy._files.encoding import decoded
from gemspy._files.limits import check_shape, or_damaged

#: The format's mark for a missing value.
_MISSING = "?"


def arff_table(content: Content, encoding: str | None) -> pd.DataFrame:
    """The table, with nominal attributes as numbers or text."""
    from scipy.io import arff

    text = decoded(content.whole(), encoding, content.name)
    check_shape(text.count("\n"), 1, content.size, content.name)
    with or_damaged(content.name, "an ARFF file of numeric and nominal attributes"):
        records, _ = arff.loadarff(io.StringIO(text))
    table = pd.DataFrame(records)
    for header, column in table.items():
        if column.dtype.kind not in "fM":
            labels = column.map(bytes.decode)
            column = labels.mask(labels == _MISSING)
            numbers = pd.to_numeric(column, errors="coerce")
            column = numbers if numbers.count() == column.count() else column
        table[header] = whole_if_all(column.to_numpy()) if column.dtype.kind == "f" else column
    return table
