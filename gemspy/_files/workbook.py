"""Sheets of workbooks as rows of cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any, cast
from xml.etree import ElementTree

from gemspy._basics.checks import GemspyError, unknown, which_sheet
from gemspy._basics.extras import import_extra
from gemspy._basics.silence import ignoring
from gemspy._files.content import Content
from gemspy._files.limits import check_shape, or_damaged
from gemspy._files.margins import says_total
from gemspy._files.native import read_apart
from gemspy._files.write import looks_missing

WORKBOOKS = ("xlsx", "xls", "xlsb", "ods")
_MOST_ROWS = 1 << 20
_STRICT_NAMESPACE = b"http://purl.oclc.org/ooxml/spreadsheetml/main"
#: The style of a cell that was typed after an apostrophe, and so is meant as text.
_TEXT_MARK = re.compile(rb'quotePrefix="(1|true)"')


def sheet_rows(content: Content, sheet: str | None) -> list[list[object]]:
    """The rows of the named sheet, or of the only one that holds a table."""
    # About styles and extensions.
    with or_damaged(content.name, f"an {content.kind} workbook"), ignoring(UserWarning):
        read = _xlsx if content.kind == "xlsx" and not _is_strict(content) else _other
        rows, uncomputed = read(content, sheet)
    for line in uncomputed:
        if not any(says_total(cell) for row in rows[line - 1 : line] for cell in row[:1]):
            raise GemspyError(
                f"Row {line} of {content.name} has a formula whose value was never computed. Open "
                "the file in a spreadsheet program, have it recalculate, and save it."
            )
    return rows


def _is_strict(content: Content) -> bool:
    """Whether an xlsx file is a Strict Open XML Spreadsheet, which openpyxl does not read."""
    with zipfile.ZipFile(content.file) as archive:
        name = "xl/workbook.xml"
        return name in archive.namelist() and _STRICT_NAMESPACE in archive.read(name)


def _chosen(sheets: dict[str, list[list[object]]], sheet: str | None, name: str) -> str:
    if sheet is None:
        filled = [key for key, rows in sheets.items() if any(map(_filled, rows))]
        tables = [key for key in filled if sum(_filled(row) > 1 for row in sheets[key]) > 1]
        if len(tables or filled) > 1:
            raise which_sheet(name, "has the sheets", filled)
        sheet = (tables or filled or list(sheets))[0]
    if sheet not in sheets:
        raise unknown("sheet", sheet, sheets, name)
    return sheet


def _filled(row: list[object]) -> int:
    return len(row) - row.count("")


def _trimmed(row: list[object]) -> list[object]:
    """A row without the empty cells at its end, of which formatting can make thousands."""
    still_to_come = _filled(row)
    end = 0
    while still_to_come:
        if row[end] != "":
            still_to_come -= 1
        end += 1
    return row[:end]


def _xlsx(content: Content, sheet: str | None) -> tuple[list[list[object]], list[int]]:
    """The rows, and the numbers of those with a formula that was never computed."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(content.whole()), read_only=True, data_only=True)
    reader.read()
    sheets: dict[str, list[list[object]]] = {page.title: [] for page in reader.wb.worksheets}
    seen = 0
    styles = "xl/styles.xml"
    has_marks = styles in reader.valid_files and bool(
        _TEXT_MARK.search(reader.archive.read(styles))
    )
    for page in reader.wb.worksheets:
        page.reset_dimensions()
        rows = sheets[page.title]
        for cells in _values(page, has_marks) if sheet in (None, page.title) else ():
            seen += len(cells)
            row: list[object] = []
            if cells.count(None) < len(cells):
                row = _trimmed(["" if cell is None else cell for cell in cells])
                check_shape(1, len(row), content.size, content.name)
            rows.append(row)
            if len(rows) > _MOST_ROWS or seen > max(50_000_000, 10 * content.size):
                raise _too_large(content.name, page.title)
    sheet = _chosen(sheets, sheet, content.name)
    part = next(link.target for page, link in reader.parser.find_sheets() if page.name == sheet)
    book = reader.archive.read(reader.parser.workbook_part_name)
    pending = bool(re.search(rb'fullCalcOnLoad="(1|true)"', book))
    return sheets[sheet], _uncomputed(reader.archive.read(part), pending)


def _values(page: Any, has_marks: bool) -> Iterator[tuple[object, ...]]:
    """The rows of a sheet. A word such as NA that is marked as text gets its apostrophe back."""
    if not has_marks:  # Values alone are read faster.
        yield from page.iter_rows(values_only=True)
        return
    for cells in page.iter_rows():
        yield tuple(_marked_value(cell) for cell in cells)


def _marked_value(cell: Any) -> object:
    is_marked = cell.data_type == "s" and looks_missing(cell.value) and cell.style_array.quotePrefix
    return f"'{cell.value}" if is_marked else cell.value


def _too_large(name: str, sheet: str) -> GemspyError:
    return GemspyError(
        f"The sheet {sheet!r} of {name} is too large: its rows or cells are over the limit. Delete "
        "stray cells far from the table, or save it as CSV."
    )


def _uncomputed(xml: bytes, pending: bool) -> list[int]:
    """The rows with a formula that has no value. `pending` says that the book asks to compute."""
    if not re.search(rb"<(\w+:)?f[\s>/]", xml):
        return []
    absent = []
    zeros = []
    line = 0
    computed = False
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.rpartition("}")[2] == "row":
            line = int(row.get("r", line + 1))
            for cell in row:
                if cell.find("{*}f") is not None and cell.find("{*}is") is None:
                    value = cell.findtext("{*}v")
                    if value is None or (not value and cell.get("t") != "str"):
                        absent.append(line)
                    elif value == "0":
                        zeros.append(line)
                    elif value:
                        computed = True
            row.clear()
    # Some programs store 0 for every formula, and leave the computing to the spreadsheet.
    return sorted(absent + zeros) if pending and not computed else absent


def _other(content: Content, sheet: str | None) -> tuple[list[list[object]], list[int]]:
    """Like `_xlsx`, for the formats that python-calamine reads."""
    import_extra("python_calamine", "formats", f"Reading an {content.kind} workbook")
    data = content.whole()
    found = cast("dict[str, list[list[object]] | tuple[int, int]]", read_apart("sheets", data))
    for title, rows in found.items():
        if isinstance(rows, tuple) and sheet in (None, title):
            raise _too_large(content.name, title)
    sheets = {title: rows for title, rows in found.items() if isinstance(rows, list)}
    sheet = _chosen(sheets, sheet, content.name)
    rows = [[_as_in_xlsx(cell) for cell in _trimmed(row)] for row in sheets[sheet]]
    check_shape(1, max(map(len, rows), default=0), content.size, content.name)
    return rows, _uncomputed_ods(data, sheet) if content.kind == "ods" else []


def _as_in_xlsx(cell: object) -> object:
    if type(cell) is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell


def _uncomputed_ods(data: bytes, sheet: str) -> list[int]:
    """The rows of an OpenDocument sheet with a formula that has no value."""
    xml = zipfile.ZipFile(io.BytesIO(data)).read("content.xml")
    if b":formula=" not in xml:
        return []
    space = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
    lines = []
    line = 1
    for table in ElementTree.fromstring(xml).iter(f"{space}table"):
        for row in table.iter(f"{space}table-row") if table.get(f"{space}name") == sheet else ():
            for cell in row:
                stored = len(cell) or any(key.endswith("value") for key in cell.attrib)
                if f"{space}formula" in cell.attrib and not stored:
                    lines.append(line)
            line += int(row.get(f"{space}number-rows-repeated", 1))
    return lines
