"""A report as a workbook, with a sheet for each table."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, as_path, is_number, plain
from gemspy._basics.inputs import FilePath
from gemspy._files.write import defused, whole_file
from gemspy._report.document import Heading, Item, Note, Sheet

#: What the XML of a workbook cannot hold.
_UNFIT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST = 32_000


def write_workbook(path: FilePath, items: Iterable[Item], overwrite: bool) -> None:
    """Write the tables, and then the notes."""
    if as_path("path", path).suffix.lower() != ".xlsx":
        raise GemspyError(f"export writes a workbook, so path must end in .xlsx; got {path!r}.")
    with whole_file(path, overwrite) as draft:
        sheets, notes, section = {}, [], ""
        for item in items:
            match item:
                case Heading(text):
                    section = text
                case Note(text):
                    notes.append((section, text))
                case Sheet(name, table):
                    sheets[name] = table().reset_index(allow_duplicates=True)
        sheets["Notes"] = pd.DataFrame(notes, columns=["section", "note"])
        _write(sheets, draft)


def _write(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, bold = Workbook(write_only=True), Font(bold=True)

    def cell(value: object, head: bool = False) -> object:
        value = plain(value)
        if value is None or value == "" or value != value:
            return None
        if not head and (isinstance(value, bool) or (is_number(value) and np.isfinite(value))):
            return value
        text = _UNFIT.sub(lambda found: ascii(found[0])[1:-1], str(defused(str(value))))
        made = WriteOnlyCell(sheet, text if len(text) < _LONGEST else f"{text[:_LONGEST]}…")
        # Otherwise #N/A would be an error, and no name.
        made.data_type = "s"
        if head:
            made.font = bold
        return made

    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for number, (head, column) in enumerate(table.head(200).items(), 1):
            words = [] if column.dtype.kind == "f" else column.tolist()
            width = max(12, *(len(str(text)) for text in [head, *words]))
            sheet.column_dimensions[get_column_letter(number)].width = min(width, 100) + 2
        sheet.append([cell(head, True) for head in table.columns])
        for row in table.itertuples(index=False, name=None):
            sheet.append([cell(value) for value in row])
    book.save(path)
