"""Finding a life table's keys by name, and keeping the rows that ``select=`` asks for.

A *key* is whatever tells one table from another, such as the sex, the year or the country.
"""

import json
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, folded, listed, plain, unknown
from gemspy._lifetables.columns import MeasureColumn
from gemspy._lifetables.grid import map_cells
from gemspy._lifetables.words import holds_sexes, period_of, role_of, sexes_of, text_of

#: The argument ``select=`` of `LifeTable`: from the names of keys to the values that are wanted.
KeySelection: TypeAlias = Mapping[str, object]


def find_key(column: MeasureColumn, name: str) -> list[Array]:
    """Each key that a name may mean, as its value in every row of the column.

    The search ends at the first of these to match: a header as it is written, a header in any
    spelling, a header with the same role, a column of sexes, and what the titles say.
    """
    spelling = folded(name)
    role = role_of(name)
    keys = column.row_keys
    if name in keys:
        return [keys[name]]
    found = [cells for key, cells in keys.items() if folded(key) == spelling]
    if not found and role in ("sex", "year", "country"):
        found = [cells for key, cells in keys.items() if role_of(key) == role]
    if not found and role == "sex":
        found = [cells for cells in keys.values() if holds_sexes(list(pd.unique(cells)))]
    if found:
        return found
    return [
        np.full(len(column.cells), value, object)
        for key, value in column.fixed_keys.items()
        if value and folded(key) in (spelling, role)
    ]


def select_rows(columns: list[MeasureColumn], name: str, value: object) -> list[MeasureColumn]:
    """Keep the rows in which the key `name` has this value, or one of these values."""
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        wanted = list(value)
    else:
        wanted = [value]
    kept: list[MeasureColumn] = []
    known_labels: dict[object, None] = {}
    for column in columns:
        matches = np.zeros(len(column.cells), bool)
        for cells in find_key(column, name):
            labels = list(pd.unique(cells))
            known_labels |= dict.fromkeys(labels)
            matches |= _is_among(cells, _matching_labels(labels, wanted, name))
        if matches.any():
            kept.append(column if matches.all() else column.take(matches))
    if not known_labels:
        raise _unknown_key_error(columns, name)
    for label in wanted or [None]:
        if not _matching_labels(list(known_labels), [label], name):
            raise GemspyError(
                f"The life table has no {name} {plain(label)!r} among the rows that are selected. "
                f"It has {list_labels(known_labels)}."
            )
    return kept


def _unknown_key_error(columns: list[MeasureColumn], name: str) -> GemspyError:
    names = [key for column in columns for key in column.row_keys]
    names += [key for column in columns for key, value in column.fixed_keys.items() if value]
    return unknown("key of select=", name, [*dict.fromkeys(names), "measure"], "the life table")


def _is_among(cells: Array, labels: list[object]) -> Array:
    return map_cells(cells, lambda cell: cell in labels).astype(bool)


def _matching_labels(labels: list[object], wanted: list[object], key: str) -> list[object]:
    """The labels of a key that are wanted: as the same sex, as written, or else in any spelling."""
    sexes = sexes_of(labels) if role_of(key) == "sex" or holds_sexes(labels) else []
    found: list[object] = []
    for value in wanted:
        wanted_sex = sexes_of([text_of(value)])[0]
        same = [labels[k] for k, sex in enumerate(sexes) if sex and sex == wanted_sex]
        if not same:
            same = [label for label in labels if text_of(label) == text_of(value)]
        if not same:
            spelling = _standard_spelling(value)
            same = [label for label in labels if _standard_spelling(label) == spelling]
        found += same
    return found


def _standard_spelling(label: object) -> str:
    return period_of(label) or folded(text_of(as_label(label)))


def as_label(cell: object) -> object:
    """A key's value as the user would type it: a number if it is one, but not a code like 007."""
    if isinstance(cell, str) and len(cell) < 16:  # A float holds 15 digits exactly.
        try:
            number = float(cell)
        except ValueError:
            return cell
        if not np.isfinite(number) or cell not in (text_of(number), str(number)):
            return cell
        cell = number
    return int(cell) if isinstance(cell, float) and cell.is_integer() else plain(cell)


def list_labels(labels: Iterable[object]) -> str:
    """A key's values for a message; of many, only the first and the last few."""
    values = [as_label(label) for label in labels]
    if len(values) <= 12:
        return listed(values)
    return f"{listed(values[:8])}, …, {listed(values[-3:])}"


def format_select(select: KeySelection) -> str:
    """The argument ``select=`` as text that is ready to paste."""
    values = {name: as_label(value) for name, value in select.items()}
    return f"select={json.dumps(values, ensure_ascii=False, default=str)}"


def suggest_select(selections: Iterable[KeySelection]) -> list[dict[str, object]]:
    """Alternative values of ``select=``, as the suggestions of an error."""
    return [
        {"select": {name: as_label(value) for name, value in select.items()}}
        for select in selections
    ]
