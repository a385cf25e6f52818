"""The distinct values of a column, and which of them a codebook lists."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import plain
from gemspy._basics.inputs import Label
from gemspy._codebooks.columns import value_key
from gemspy._files.cells import CellColumn, NumberStyle, as_objects
from gemspy._files.read import one_spelling


class Labels(NamedTuple):
    """A column as its distinct `labels`, and each row's position among them, or -1 if missing."""

    codes: Array
    labels: list[Label]

    @classmethod
    def of(cls, column: pd.Series) -> "Labels":
        """The labels of a column in one spelling, in the order in which they come."""
        codes, distinct = pd.factorize(one_spelling(column))
        labels = [_whole_as_integer(plain(label)) for label in distinct]
        return cls(codes.astype(np.min_scalar_type(-len(labels) - 1)), labels)

    def among(self, values: Iterable[Label]) -> Mask:
        """For each label, whether it is one of some values."""
        keys = set(map(value_key, values))
        return np.array([value_key(label) in keys for label in self.labels], bool)

    def rows(self, chosen: Mask) -> Mask:
        """The rows that have one of the labels for which a mask is true."""
        return np.append(chosen, False)[self.codes]


def _whole_as_integer(value: Label) -> Label:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def meaning(value: Label, codes: dict[Label, Label]) -> Label | None:
    """What a value stands for in some codes, or None. An exact spelling goes first."""
    if value in codes:
        return codes[value]
    key = value_key(value)
    return next((name for code, name in codes.items() if value_key(code) == key), None)


def without_missing(table: pd.DataFrame, words: dict[Label, tuple[Label, ...]]) -> pd.DataFrame:
    """A table in which some columns' words for a missing value are missing.

    A column of text may then prove to be one of numbers.
    """
    table = table.copy(deep=False)
    text = list(table.attrs.get("text", ()))
    for header, own_words in words.items():
        column = table[header]
        codes, distinct = pd.factorize(column)
        is_missing = Labels(codes, list(distinct)).among(own_words)
        if not is_missing.any():
            continue
        if header not in text:
            table[header] = column.mask(Labels(codes, list(distinct)).rows(is_missing))
            continue
        cells = [*np.where(is_missing, "", np.asarray(distinct, object)), ""]
        retyped = CellColumn(cells, codes % len(cells), table.index)
        values = retyped.values(str(header), NumberStyle("the table", ",", None, set()))
        if not isinstance(values, pd.Categorical):
            text.remove(header)
        table[header] = values
    table.attrs["text"] = text
    return table


def plain_values(column: pd.Series) -> Array:
    """A column's values, with those of a Categorical written out."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return as_objects(pd.Categorical(column))
    return column.to_numpy()
