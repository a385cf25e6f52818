"""A life table's columns as one long table, with one number for each group, measure and age.

A *group* is a value of the key that ``by=`` names, such as a sex. If any other key, such as the
year, still has several values, the table is refused with the ``select=`` that would choose one.
"""

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, folded
from gemspy._files.read import one_spelling
from gemspy._lifetables.ages import AgeInterval, parse_age
from gemspy._lifetables.columns import MeasureColumn
from gemspy._lifetables.grid import map_cells
from gemspy._lifetables.keys import (
    KeySelection,
    as_label,
    find_key,
    format_select,
    list_labels,
    suggest_select,
)
from gemspy._lifetables.numbers import parse_numbers, required_decimal_marks
from gemspy._lifetables.words import HAZARD_MEASURES, role_of, sexes_of, text_of

#: The fields that together must identify a record.
_IDENTITY = ["group", "measure", "start", "end", "open"]
#: The keys that tell where in the file a column stands.
_POSITION_KEYS = ("sheet", "heading", "column", "block", "section")
#: Of more tables than this, an error offers only the first and the last.
_MAX_OFFERED = 6


def build_records(columns: list[MeasureColumn], by: str, select: KeySelection) -> pd.DataFrame:
    """A table with a row for each number in the columns.

    Returns
    -------
    DataFrame
        The fields of `AgeInterval`; the age's ``label``; the position of the ``column`` in
        `columns`; its ``measure``; the label of the ``row``; the ``cell`` as written and its
        ``value``; and the ``group``, which is "" if one table serves everybody.
    """
    records = _stack(columns)
    records["group"] = _group_labels(columns, by, records, select)
    open_keys = _distinguishing_keys(columns, records)
    if _headers_are_groups(open_keys, by, records):
        _, records["group"] = open_keys.popitem()
    if open_keys:
        raise _several_tables_error(open_keys, records, select)
    records["value"] = _parse_values(columns)
    records = records.drop_duplicates([*_IDENTITY, "value"])
    repeated = records[records.duplicated(_IDENTITY)]
    if len(repeated):
        record = repeated.iloc[0]
        raise GemspyError(
            f"The ages of LifeTable must not repeat, but row {record['row']} has the age "
            f"{text_of(record['label'])} again, with another figure. Remove one, or add a column "
            "that tells the groups apart and name it in by=."
        )
    return records


def _stack(columns: list[MeasureColumn]) -> pd.DataFrame:
    """The columns one below the other, with their ages parsed."""
    labels = np.concatenate([column.age_labels for column in columns])
    codes, distinct_labels = pd.factorize(labels)
    ages = pd.DataFrame([parse_age(label) or AgeInterval(np.nan) for label in distinct_labels])
    ages.columns = pd.Index(AgeInterval._fields)
    sizes = [len(column.cells) for column in columns]
    records = ages.iloc[codes].reset_index(drop=True)
    records["label"] = labels
    records["column"] = np.arange(len(columns)).repeat(sizes)
    records["measure"] = np.repeat([column.meaning.measure for column in columns], sizes)
    records["row"] = np.concatenate([column.row_labels for column in columns])
    records["cell"] = np.concatenate([column.cells for column in columns])
    if records["start"].isna().any():
        record = records[records["start"].isna()].iloc[0]
        raise GemspyError(
            f"Row {record['row']} of the life table has {text_of(record['label'])!r} for an age. "
            "Write it in years, as 5, 5-9 or 85+."
        )
    return records


def _key_values(columns: list[MeasureColumn], name: str) -> pd.Series:
    """A key's value for each record, or "" where a column lacks the key."""
    parts = []
    for column in columns:
        found = find_key(column, name)
        parts.append(found[0] if found else np.full(len(column.cells), "", object))
    return pd.Series(np.concatenate(parts), dtype=object)


def _group_labels(
    columns: list[MeasureColumn], by: str, records: pd.DataFrame, select: KeySelection
) -> pd.Series | str:
    """Each record's value of the key `by`; or "" if one table serves everybody."""
    labels = _key_values(columns, by)
    blank = (labels == "").to_numpy()
    if blank.all():
        return ""
    by_sex = role_of(by) == "sex"
    has_own_column = any(folded(by) in map(folded, column.row_keys) for column in columns)
    sex_in_headers = by_sex and not has_own_column and any(c.fixed_keys["sex"] for c in columns)
    if blank.any() and not sex_in_headers:
        raise GemspyError(
            f"The column {by!r} of the life table has a missing value in row "
            f"{records['row'].iloc[int(blank.argmax())]}. Fill it in."
        )
    # Beside columns for men and for women, one that names no sex is for both.
    labels = _unify_spelling(labels.mask(blank, "total"), by_sex)
    if len(labels.unique()) > 1:
        return labels
    # One table serves everybody, unless a column says whom it is for.
    selected = any(
        folded(key) == folded(by) or (by_sex and role_of(key) == "sex") for key in select
    )
    for_both_sexes = by_sex and sexes_of([labels.iloc[0]]) == ["total"]
    return "" if selected or not has_own_column or for_both_sexes else labels


def _unify_spelling(labels: pd.Series, are_sexes: bool) -> pd.Series:
    """Labels with one spelling for each group, and as numbers if all of them are numbers."""
    typed = pd.Series(map_cells(labels.to_numpy(), as_label), dtype=object)
    any_text = any(isinstance(label, str) for label in typed.unique())
    labels = one_spelling(labels if any_text else typed)
    distinct = list(labels.unique())
    spelling = {label: label for label in distinct}
    if are_sexes:
        sexes = sexes_of(distinct)
        for label, sex in zip(distinct, sexes, strict=True):
            if sex:
                spelling[label] = distinct[sexes.index(sex)]
    return pd.Series(map_cells(labels.to_numpy(), spelling.__getitem__), dtype=object)


def _distinguishing_keys(
    columns: list[MeasureColumn], records: pd.DataFrame
) -> dict[str, pd.Series]:
    """The keys that tell apart records of one group, measure and age, with their values.

    Keys are tried in turn, the most telling names first, and each is kept if it splits the records
    further than those before it did.
    """
    names = list(dict.fromkeys(name for column in columns for name in column.row_keys))
    names = [name for name in names if role_of(name) not in ("note", "value")]
    names.sort(key=lambda name: not role_of(name))
    partition = records.groupby(_IDENTITY, dropna=False, sort=False).ngroup().to_numpy()
    n_ages = records["start"].nunique()
    keys: dict[str, pd.Series] = {}
    for name in [*names, "year", "sex", *_POSITION_KEYS]:
        if partition.max() + 1 == len(partition):  # Every record stands alone.
            break
        values = _key_values(columns, name)
        codes = pd.factorize(values)[0]
        finer = pd.factorize(partition * (codes.max() + 1) + codes)[0]
        # A key holds for a whole table; a count of deaths changes from age to age.
        ages_per_value = records["start"].groupby(codes).nunique().mean()
        is_key = role_of(name) or name in _POSITION_KEYS or ages_per_value > n_ages / 2
        if is_key and finer.max() > partition.max():
            keys[name] = values
            partition = finer
    return keys


def _headers_are_groups(keys: dict[str, pd.Series], by: str, records: pd.DataFrame) -> bool:
    """Whether only headers tell the tables apart. They have no name, and so take that in `by`."""
    if list(keys) not in (["sex"], ["heading"], ["column"]) or role_of(by) == "sex":
        return False
    (values,) = keys.values()
    return bool((records["group"] == "").all() and values.ne("").all())


def _several_tables_error(
    keys: dict[str, pd.Series], records: pd.DataFrame, select: KeySelection
) -> GemspyError:
    """The error for a source that holds several tables, with the selections that choose one."""
    filled = ~records["cell"].isin(["", ":", "."]) & records["measure"].isin(HAZARD_MEASURES)
    tables = pd.DataFrame(keys)
    if filled.any():
        tables = tables[filled]
    tables = tables.drop_duplicates()
    offered = tables.values if len(tables) <= _MAX_OFFERED else tables.values[[0, -1]]
    selections = [{**select, **dict(zip(keys, row, strict=True))} for row in offered]
    found = "; ".join(f"{name} {list_labels(values.unique())}" for name, values in tables.items())
    first_key = next(iter(keys))
    hint = ""
    if "block" in keys:
        hint = (
            " The blocks stand side by side with the same headers, as pandas' mx and mx.1 do. If "
            "the sexes are named above them, pass the file itself, or keep that row."
        )
    elif len(keys) == 1 and first_key not in _POSITION_KEYS and (records["group"] == "").all():
        hint = f' To choose by a column of the baseline, pass by="{first_key}".'
    return GemspyError(
        f"The life table has several figures for one age: {found}. Choose one table, with "
        f"{' or '.join(map(format_select, selections))}.{hint}",
        suggestions=suggest_select(selections),
    )


def _parse_values(columns: list[MeasureColumn]) -> Array:
    """Every record's number. A column that shows no decimal mark takes that of the others."""
    marks_by_column = [required_decimal_marks(column.cells) for column in columns]
    marks_of_table = set[str]().union(*marks_by_column)
    parts = []
    for column, own_marks in zip(columns, marks_by_column, strict=True):
        marks = own_marks or marks_of_table
        # In a column of counts, a comma is safely taken for a thousands separator.
        if len(marks) != 1 and column.meaning.measure in ("mx", "qx", "px", "ex"):
            _refuse_commas(column)
        parts.append(parse_numbers(column.cells, "," if marks == {","} else "."))
    return np.concatenate(parts)


def _refuse_commas(column: MeasureColumn) -> None:
    """Refuse a column whose decimal mark is in doubt, if any of its cells has a comma."""
    texts = [cell for cell in column.cells if isinstance(cell, str)]
    with_comma = [text for text in texts if "," in text]
    if not with_comma:
        return
    with_point = [text for text in texts if "." in text]
    examples = repr(with_comma[0])
    if with_point:
        examples += f" and {min(with_point)!r}"
    raise GemspyError(
        f"The column {column.name!r} must hold numbers with one decimal mark, but has {examples}. "
        "Correct it, or read the file with gp.read_table(path, decimal=',') or decimal='.'.",
        suggestions=[{"decimal": ","}, {"decimal": "."}],
    )
