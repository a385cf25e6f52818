"""Writing a report as an .xlsx workbook, with a sheet for each table."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, as_path, is_number, plain
from gemspy._basics.inputs import FilePath
from gemspy._files.replace import whole_file
from gemspy._files.write import defused, keep_as_text
from gemspy._report.document import ReportHeading, ReportItem, ReportNote, WorkbookTable

#: The characters that the XML of a workbook cannot hold.
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: Longer text is cut, to stay within what a cell can hold.
_MOST_CHARACTERS = 32_000
#: A column's width, in characters, is judged from its first rows and kept within bounds.
_ROWS_MEASURED = 200
_NARROWEST = 12
_WIDEST = 100


def write_workbook(path: FilePath, items: Iterable[ReportItem], overwrite: bool) -> None:
    """Write a report's tables as sheets, and its notes on a last sheet."""
    if as_path("path", path).suffix.lower() != ".xlsx":
        raise GemspyError(f"export writes a workbook, so path must end in .xlsx; got {path!r}.")
    with whole_file(path, overwrite) as draft:
        sheets = {}
        notes = []
        section = ""
        for item in items:
            match item:
                case ReportHeading(text):
                    section = text
                case ReportNote(text):
                    notes.append((section, text))
                case WorkbookTable(name, make_table):
                    sheets[name] = make_table().reset_index(allow_duplicates=True)
        sheets["Notes"] = pd.DataFrame(notes, columns=["section", "note"])
        _write_sheets(sheets, draft)


def _write_sheets(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write each table's columns, but not its index, under a bold and frozen row of headers."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    bold = Font(bold=True)

    def cell(value: object, *, header: bool = False) -> object:
        """A value as the current sheet takes it: blank, a number, a truth value or text."""
        value = plain(value)
        is_nan = value != value
        if value is None or value == "" or is_nan:
            return None
        if not header and (isinstance(value, bool) or (is_number(value) and np.isfinite(value))):
            return value
        text_cell = WriteOnlyCell(sheet, _cell_text(value))
        keep_as_text(text_cell)
        if header:
            text_cell.font = bold
        return text_cell

    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for number, (header, column) in enumerate(table.head(_ROWS_MEASURED).items(), 1):
            sheet.column_dimensions[get_column_letter(number)].width = _column_width(header, column)
        sheet.append([cell(header, header=True) for header in table.columns])
        for row in table.itertuples(index=False, name=None):
            sheet.append([cell(value) for value in row])
    book.save(path)


def _cell_text(value: object) -> str:
    """A value as text that is no formula, has only valid characters, and fits in a cell."""
    text = str(defused(str(value)))
    text = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)
    return text if len(text) < _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…"


def _column_width(header: object, column: pd.Series) -> int:
    """The width that a column needs, with a margin. Floats are shown to fit any width."""
    cells = [] if column.dtype.kind == "f" else column.tolist()
    longest = max(len(str(text)) for text in [header, *cells])
    return min(max(longest, _NARROWEST), _WIDEST) + 2
