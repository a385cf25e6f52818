"""Opening and unpacking a file, and telling its format from its content."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from gemspy._basics.checks import GemspyError, unknown, which_sheet
from gemspy._basics.inputs import FilePath
from gemspy._files.limits import check_unpacked, most_unpacked, or_damaged

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1",
    "xls": rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb"(?=.{0,200}SPSS PORT FILE|.{440,500}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T).{200,}0123456789",
    "sas7bdat": rb".{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "arff": rb"(?i)(\s*%[^\n]*\n)*\s*@relation\s",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
_WORKBOOKS = {"xl/workbook.bin": "xlsb", "[Content_Types].xml": "xlsx", "content.xml": "ods"}


class MissingFileError(GemspyError, FileNotFoundError):
    """A path that leads to nothing."""


@dataclass
class Content:
    """An unpacked file. Its kind is a format's name, "text", or "decoded" for known UTF-8."""

    file: IO[bytes]
    name: str
    kind: str
    #: The bytes that it took as it was given.
    size: int

    def whole(self) -> bytes:
        """All its bytes."""
        self.file.seek(0)
        return self.file.read()


@contextmanager
def opened(source: FilePath | IO[str] | IO[bytes], member: str | None) -> Iterator[Content]:
    """A file's content, while it is read. `member` chooses among the files of a zip archive."""
    given = getattr(source, "name", "the file") if hasattr(source, "read") else os.fspath(source)
    name = str(given)
    try:
        with ExitStack() as stack:
            file: IO[bytes]
            decoded = False
            if hasattr(source, "read"):
                with or_damaged(name, "open for reading, in its own encoding"):
                    data = source.read()
                    decoded = isinstance(data, str)
                    file = io.BytesIO(data.encode() if isinstance(data, str) else data)
            elif os.path.isfile(path := os.path.expanduser(name)):
                file = stack.enter_context(Path(path).open("rb"))
            else:
                raise MissingFileError(f"There is no file {name}.")
            size = file.seek(0, os.SEEK_END)
            file, kind = (file, "decoded") if decoded else _unpacked(file, size, member, name)
            file.seek(0)
            yield Content(file, name, kind, size)
    except MemoryError:
        raise GemspyError(
            f"{name} is too large for this machine's memory. Keep fewer rows or columns."
        ) from None
    except OSError as error:
        if isinstance(error, GemspyError):
            raise
        raise GemspyError(f"{name} cannot be read: {error.strerror or error}.") from None


def _unpacked(file: IO[bytes], size: int, member: str | None, name: str) -> tuple[IO[bytes], str]:
    for _ in range(4):
        file.seek(0)
        start = file.read(1000)
        file.seek(0)
        kind = next((k for k, s in _SIGNATURES.items() if re.match(s, start, re.DOTALL)), "text")
        if kind not in ("gzip", "bzip2", "xz", "zstd", "zip"):
            return file, kind
        with or_damaged(name, f"a {kind} file"):
            if kind == "zip":
                archive = zipfile.ZipFile(file)
                for part in _WORKBOOKS.keys() & archive.namelist():
                    # XML is slow to parse, so a workbook is allowed less than text is.
                    most = min(max(50_000_000, 200 * size), most_unpacked(2 * size))
                    check_unpacked(sum(item.file_size for item in archive.infolist()), most, name)
                    binary = "xl/workbook.bin" in archive.namelist()
                    return file, "xlsb" if binary else _WORKBOOKS[part]
                stream = archive.open(_chosen(archive.namelist(), member, name))
            else:
                stream = _stream(file, kind)
            file = io.BytesIO()
            while block := stream.read(1 << 22):
                file.write(block)
                check_unpacked(file.tell(), most_unpacked(size), name)
    raise GemspyError(f"{name} is packed many times over. Unpack it first.")


def _stream(file: IO[bytes], kind: str) -> IO[bytes]:
    import pyarrow as pa

    stream: IO[bytes] = (
        pa.CompressedInputStream(pa.BufferReader(file.read()), kind)
        if kind == "zstd"
        else {"gzip": gzip, "bzip2": bz2, "xz": lzma}[kind].open(file)
    )
    return stream


def _chosen(members: list[str], member: str | None, name: str) -> str:
    files = [one for one in members if not re.search(r"/$|(^|/)(\.[^./]|__MACOSX)", one)]
    if len(files) == 1:
        return files[0]
    if not files:
        raise GemspyError(f"{name} is empty.")
    if member is None:
        raise which_sheet(name, "holds the files", files)
    if member not in files:
        raise unknown("file", member, files, name)
    return member
