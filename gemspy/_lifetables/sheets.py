"""The rows of several sheets, since a workbook may have one for each period or sex."""

import io
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO

import pandas as pd

from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import FilePath
from gemspy._files.read import read_rows


def read_sheets(
    source: FilePath | IO[str] | IO[bytes], choose: Callable[[list[str]], list[str]]
) -> tuple[dict[str, list[list[object]]], str]:
    """The rows of the chosen sheets, and the file's name. Any other file has the one sheet ""."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    data = None if isinstance(source, str | os.PathLike) else source.read()

    def again() -> Path | IO[str] | IO[bytes]:
        if data is None:
            return Path(name).expanduser()
        return io.StringIO(data) if isinstance(data, str) else io.BytesIO(data)

    name = name or str(getattr(source, "name", ""))
    # This first reading refuses a damaged or outsized file before its sheets are listed.
    try:
        rows, several = read_rows(again())[0], None
    except GemspyError as error:
        if "sheet=" not in str(error):
            raise
        rows, several = [], error
    names = _sheet_names(again())
    if several and not names:
        raise several
    if len(names) <= 1 and not several:
        return {"".join(names): rows}, name
    return {sheet: read_rows(again(), sheet=sheet)[0] for sheet in choose(names)}, name


def _sheet_names(source: Path | IO[str] | IO[bytes]) -> list[str]:
    if isinstance(source, io.StringIO):
        return []
    for engine in ("openpyxl", "calamine"):
        with source.open("rb") if isinstance(source, Path) else _copy(source) as file:
            if file.read(4) not in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
                return []
            file.seek(0)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", UserWarning)  # About styles and extensions.
                    return [str(name) for name in pd.ExcelFile(file, engine).sheet_names]
            except Exception:  # Each library has its own errors for a file of another kind.
                continue
    return []


def _copy(source: IO[str] | IO[bytes]) -> io.BytesIO:
    assert isinstance(source, io.BytesIO)
    return io.BytesIO(source.getvalue())
