"""Files of Stata, SPSS and SAS."""

import datetime
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, warn
from gemspy._basics.extras import import_extra
from gemspy._files.content import Content
from gemspy._files.frames import labelled_table
from gemspy._files.limits import check_shape, damaged, or_damaged
from gemspy._files.native import ReaderError, read_apart

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}

_Labels: TypeAlias = dict[str, dict[float | str, str]]
_Ranges: TypeAlias = dict[str, list[dict[str, float | str]]]
_Variables: TypeAlias = tuple[dict[str, list[object]], _Labels, _Ranges, int | None]


def statistics_table(content: Content, encoding: str | None) -> pd.DataFrame:
    """The table, with its value labels, and without the values that it declares missing."""
    name, kind = content.name, f"a file of {PROGRAMS[content.kind]}"
    import_extra("pyreadstat", "formats", f"Reading {kind}")
    if content.kind == "xport":
        _check_transport(content.whole(), name)
    with or_damaged(name, kind):
        cells, labels, ranges, declared = _variables(content, encoding)
        rows = max(map(len, cells.values()), default=0)
        check_shape(rows, len(cells), content.size, name)
        if not rows or (declared or 0) > rows:
            raise damaged(name, kind, f"it has {rows} rows")
        columns = {header: _column(values) for header, values in cells.items()}
        for header, column in columns.items():
            text = pd.api.types.infer_dtype(column) == "string"
            # Stata's missing values .a to .z may have labels too.
            names = {c: n for c, n in labels.get(header, {}).items() if isinstance(c, str) == text}
            for span in ranges.get(header, []):
                column = column.mask(column.between(span["lo"], span["hi"]))
                codes = pd.Series(list(names), dtype=object)
                names = {c: names[c] for c in codes[~codes.between(span["lo"], span["hi"])]}
            columns[header], labels[header] = column.mask(column == "") if text else column, names
        return labelled_table(columns, labels)


def _variables(content: Content, encoding: str | None) -> _Variables:
    try:
        return cast("_Variables", read_apart(content.kind, content.whole(), encoding))
    except ReaderError as error:
        if encoding or not any(word in str(error) for word in ("codec", "encoding")):
            raise
    variables = _variables(content, "WINDOWS-1252")
    warn(
        f"{content.name} does not say how its text is encoded, so it was read as Western Windows "
        "text. If that is garbled, name the code page, as in encoding='cp1250'; encoding='cp1252' "
        "silences this.",
        suggestions=[{"encoding": "cp1250"}, {"encoding": "cp1252"}],
    )
    return variables


def _column(cells: list[object]) -> pd.Series:
    column = pd.Series(cells)
    first = column.dropna().head(1).tolist()
    if column.dtype != object:
        return column
    if not first:
        return pd.Series(np.full(len(column), np.nan))
    if isinstance(first[0], datetime.date):
        return pd.Series(np.array(column.where(column.notna(), None), "datetime64[us]"))
    return column


def _check_transport(data: bytes, name: str) -> None:
    """The format does not count its rows, and its reader would run on into a second table."""
    if len(data) % 80:
        raise damaged(name, "a file of SAS", "it is cut short")
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise GemspyError(f"{name} holds several data sets. Export the one to read by itself.")
