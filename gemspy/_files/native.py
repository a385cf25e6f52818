"""Readers written in C and Rust, which are run in a process of their own.

A damaged file can make them crash, hang or take all memory. This file is also that process's
script, and so imports nothing of gemspy.
"""

import contextlib
import io
import os
import pickle
import subprocess
import sys


class ReaderError(Exception):
    """Why a reader gave up."""


def read_apart(kind: str, data: bytes, encoding: str | None = None) -> object:
    """What `_sheets` or `_variables` makes of a file."""
    search_path = os.pathsep.join(entry for entry in sys.path if isinstance(entry, str))
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__, kind, encoding or ""],
            input=data,
            capture_output=True,
            timeout=30 + len(data) / 50_000,
            env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        raise ReaderError("reading it does not end") from None
    if done.returncode:
        raise ReaderError("its reader stopped, or it is too large: over the limit on memory")
    # This is what the script below wrote, and not the user's file.
    result = pickle.loads(done.stdout)
    if isinstance(result, str):
        raise ReaderError(result)
    return result


def _sheets(data: bytes) -> dict[str, list[list[object]] | tuple[int, int]]:
    """The rows of each sheet, or only its shape if that is huge."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets: dict[str, list[list[object]] | tuple[int, int]] = {}
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            rows, columns = (last + 1 for last in sheet.end or (0, 0))
            if rows * columns > max(10_000_000, 100 * len(data)):
                sheets[about.name] = rows, columns
            else:
                sheets[about.name] = [list(row) for row in sheet.to_python(skip_empty_area=False)]
    return sheets


def _variables(data: bytes, kind: str, encoding: str | None) -> tuple[object, ...]:
    """The fields of `programs.Variables`. Dates are left as numbers, with their formats beside."""
    import pyreadstat

    options: dict[str, object] = {"output_format": "dict", "disable_datetime_conversion": True}
    if encoding and kind != "por":
        options["encoding"] = encoding
    if kind == "sav":
        options["user_missing"] = True
    columns, about = getattr(pyreadstat, f"read_{kind}")(io.BytesIO(data), **options)
    return (
        columns,
        about.variable_value_labels,
        about.missing_ranges,
        about.original_variable_types,
        about.number_rows,
    )


def _main(kind: str, encoding: str) -> None:
    data = sys.stdin.buffer.read()
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # The libraries print their complaints.
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_DATA, (10**9 + 500 * len(data),) * 2)
    result: object
    try:
        result = _sheets(data) if kind == "sheets" else _variables(data, kind, encoding or None)
    except Exception as error:
        result = str(error) or "it is too large: over the limit on memory"
    with output:
        pickle.dump(result, output)


if __name__ == "__main__":
    _main(*sys.argv[1:])
