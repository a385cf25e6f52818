"""Sheets of xlsx workbooks as rows of cells."""

import io
import warnings
import zipfile

from gemspy._basics.checks import GemspyError, listed, unknown


def sheet_rows(data: bytes, sheet: str | None, name: str) -> list[list[object]]:
    """The rows of the named sheet, or of the only one that holds a table."""
    sheets = _sheets(data, name, computed=True)
    if sheet is None:
        filled = [key for key, rows in sheets.items() if any(map(_filled, rows))]
        tables = [key for key in filled if sum(_filled(row) > 1 for row in sheets[key]) > 1]
        if len(tables or filled) > 1:
            raise GemspyError(f"{name} has the sheets {listed(filled)}. Choose one with sheet=.")
        sheet = (tables or filled or list(sheets))[0]
    if sheet not in sheets:
        raise unknown("sheet", sheet, sheets, name)
    rows = sheets[sheet]
    if any(None in row for row in rows):
        written = _sheets(data, name, computed=False)[sheet]
        for line, (row, formulas) in enumerate(zip(rows, written, strict=True), 1):
            for value, formula in zip(row, formulas, strict=True):
                # A formula whose result is empty text has no stored value either.
                if value is None and formula is not None and '""' not in str(formula):
                    raise GemspyError(
                        f"Row {line} of {name} has a formula whose value was never computed. Open "
                        "the file in a spreadsheet program, and save it."
                    )
    return [["" if cell is None else cell for cell in row] for row in rows]


def _filled(row: list[object]) -> int:
    return len(row) - row.count(None)


def _sheets(data: bytes, name: str, *, computed: bool) -> dict[str, list[list[object]]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # About styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
            sheets: dict[str, list[list[object]]] = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                sheets[sheet.title] = [list(row) for row in sheet.iter_rows(values_only=True)]
            return sheets
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError) as error:
        raise GemspyError(
            f"{name} is damaged, or is not an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
