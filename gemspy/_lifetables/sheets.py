"""Reading the rows of several sheets, since a workbook may have one for each period or sex."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import IO, TypeAlias

import pandas as pd

from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import FilePath
from gemspy._basics.silence import ignoring
from gemspy._files.read import read_rows

#: From the names of all the sheets to the names of those to read.
SheetChooser: TypeAlias = Callable[[list[str]], list[str]]
#: The first bytes of a zip archive (.xlsx, .ods) and of an OLE file (.xls).
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheets(
    source: FilePath | IO[str] | IO[bytes], choose_sheets: SheetChooser
) -> tuple[dict[str, list[list[object]]], str]:
    """The rows of each chosen sheet, and the file's name.

    A file that is no workbook has one sheet, whose name is "".
    """
    content: str | bytes | None
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        content = None
    else:
        name = str(getattr(source, "name", ""))
        content = source.read()

    def reopened() -> Path | io.StringIO | io.BytesIO:
        if content is None:
            return Path(name).expanduser()
        return io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)

    # This first reading refuses a damaged or outsized file before its sheets are listed.
    rows: list[list[object]] = []
    needs_sheet = None
    try:
        rows = read_rows(reopened())[0]
    except GemspyError as error:
        if not any("sheet" in suggestion for suggestion in error.suggestions):
            raise
        needs_sheet = error
    sheet_names = _sheet_names(reopened())
    if needs_sheet and not sheet_names:  # An archive or an R file with several tables.
        raise needs_sheet
    if len(sheet_names) <= 1 and not needs_sheet:
        only_sheet = sheet_names[0] if sheet_names else ""
        return {only_sheet: rows}, name
    chosen = choose_sheets(sheet_names)
    return {sheet: read_rows(reopened(), sheet=sheet)[0] for sheet in chosen}, name


def _sheet_names(source: Path | io.StringIO | io.BytesIO) -> list[str]:
    """The names of a workbook's sheets; an empty list for any other file."""
    if isinstance(source, io.StringIO):
        return []
    for engine in ("openpyxl", "calamine"):
        with _open_binary(source) as file:
            if file.read(4) not in _WORKBOOK_SIGNATURES:
                return []
            file.seek(0)
            try:
                # About styles and extensions.
                with ignoring(UserWarning):
                    return [str(name) for name in pd.ExcelFile(file, engine).sheet_names]
            except Exception:  # Each library has its own errors for a file of another kind.
                continue
    return []


def _open_binary(source: Path | io.BytesIO) -> IO[bytes]:
    """A new stream, which can be closed without closing the source."""
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source.getvalue())
