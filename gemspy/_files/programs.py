"""Files of Stata, SPSS and SAS.

All three keep a date as a number, and only the variable's display format says that it is one.
pyreadstat knows only a few spellings of those formats, and cuts a duration to a time of day. So the
numbers are converted here, with the same epochs and units.
"""

import re
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, warn
from gemspy._basics.extras import import_extra
from gemspy._files.content import Content
from gemspy._files.frames import labelled_table
from gemspy._files.limits import check_shape, damaged, or_damaged
from gemspy._files.native import ReaderError, read_apart

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_DAY = 86_400
#: The length of every record of a SAS transport file.
_RECORD_LENGTH = 80


class _TimeFormat(NamedTuple):
    """Display formats that make a number a date or a duration."""

    pattern: str
    #: The moment from which the number counts, or None for a duration, and its unit in seconds.
    epoch: str | None
    seconds: float


#: By program. The first that matches the whole of a format, less its width, counts.
_TIME_FORMATS = {
    "Stata": [
        _TimeFormat(r"%-?t?d.*", "1960-01-01", _DAY),
        _TimeFormat(r"%-?tc[Hh]{2}[^DNCYMm]*(MM)?[^DNCY]*", None, 0.001),
        _TimeFormat(r"%-?t[cC].*", "1960-01-01", 0.001),
    ],
    "SPSS": [
        _TimeFormat(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", "1582-10-14", 1),
        _TimeFormat(r"[DM]?TIME", None, 1),
    ],
    "SAS": [
        _TimeFormat(
            r"DATETIME|DATEAMPM|MDYAMPM|NLDATM|([BE]|IS)8601D[TNZ]|DTDATE", "1960-01-01", 1
        ),
        _TimeFormat(r"TIME|TIMEAMPM|TOD|HHMM|MMSS|([BE]|IS)8601TM", None, 1),
        _TimeFormat(
            r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|([BE]|IS)8601DA|(WEEK|WORD)DAT[EX]|NLDATE|MONYY",
            "1960-01-01",
            _DAY,
        ),
    ],
}


class Variables(NamedTuple):
    """What pyreadstat finds in a file. Each dict is by the variables' names."""

    cells: dict[str, list[object]]
    value_labels: dict[str, dict[float | str, str]]
    #: The ranges of values that are declared missing, each with ``lo`` and ``hi``.
    missing_ranges: dict[str, list[dict[str, float | str]]]
    formats: dict[str, str | None]
    declared_rows: int | None


def statistics_table(content: Content, encoding: str | None) -> pd.DataFrame:
    """The table, with its value labels, and without the values that it declares missing."""
    name = content.name
    program = PROGRAMS[content.kind]
    kind = f"a file of {program}"
    import_extra("pyreadstat", "formats", f"Reading {kind}")
    if content.kind == "xport":
        _check_transport(content.whole(), name)
    with or_damaged(name, kind):
        variables = _variables(content, encoding)
        n_rows = max(map(len, variables.cells.values()), default=0)
        check_shape(n_rows, len(variables.cells), content.size, name)
        if not n_rows or (variables.declared_rows or 0) > n_rows:
            raise damaged(name, kind, f"it has {n_rows} rows")
        columns = {}
        labels = {}
        for header in variables.cells:
            column, labels[header] = _without_missing(variables, header)
            columns[header] = _as_displayed(column, program, variables.formats.get(header))
        return labelled_table(columns, labels)


def _variables(content: Content, encoding: str | None) -> Variables:
    try:
        found = read_apart(content.kind, content.whole(), encoding)
        return Variables._make(cast("tuple[Any, ...]", found))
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


def _without_missing(variables: Variables, header: str) -> tuple[pd.Series, dict[float | str, str]]:
    """A variable's values and value labels, without those that are declared missing."""
    column = pd.Series(variables.cells[header])
    if column.isna().all():
        column = pd.Series(np.full(len(column), np.nan))
    is_text = pd.api.types.infer_dtype(column) == "string"
    # Stata's missing values .a to .z may have labels too.
    labels = {
        code: label
        for code, label in variables.value_labels.get(header, {}).items()
        if isinstance(code, str) == is_text
    }
    for span in variables.missing_ranges.get(header, []):
        column = column.mask(column.between(span["lo"], span["hi"]))
        codes = pd.Series(list(labels), dtype=object)
        labels = {code: labels[code] for code in codes[~codes.between(span["lo"], span["hi"])]}
    return column.mask(column == "") if is_text else column, labels


def _as_displayed(column: pd.Series, program: str, display: str | None) -> pd.Series:
    """A column of numbers as the dates or durations that its display format makes of them."""
    if column.dtype.kind not in "iuf" or not display:
        return column
    if program != "Stata":
        display = display.upper().rstrip("0123456789.")
    for time_format in _TIME_FORMATS[program]:
        if re.fullmatch(time_format.pattern, display):
            microseconds = np.round(column.to_numpy(float) * (time_format.seconds * 1e6))
            durations = microseconds.astype("timedelta64[us]")
            epoch = time_format.epoch
            return pd.Series(durations if epoch is None else np.datetime64(epoch) + durations)
    return column


def _check_transport(data: bytes, name: str) -> None:
    """The format does not count its rows, and its reader would run on into a second table."""
    if len(data) % _RECORD_LENGTH:
        raise damaged(name, "a file of SAS", "it is cut short")
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise GemspyError(f"{name} holds several data sets. Export the one to read by itself.")
