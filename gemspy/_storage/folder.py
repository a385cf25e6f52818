"""The files of a saved cohort, which are written atomically and verified as they are read.

The folder has a manifest and a subfolder for each table. The people are cut into numbered parts,
and each part of a table is one Parquet file, whose size and CRC-32 checksum are in the manifest.
"""

import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gemspy._basics.checks import GemspyError
from gemspy._files.content import MissingFileError
from gemspy._files.replace import current_file, write_part_file
from gemspy._storage.schema import FileEntry, Manifest

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT = "gemspy-cohort"
#: The newest version of the format. Only covariates that change need it; all else is written in 1.
VERSION = 2
MANIFEST = "manifest.json"
OVER_TIME = "variables_over_time"
TABLES = ("stays", "people", "baseline", "variables", "draws", OVER_TIME)
#: The subfolder in which a run notes each finished part, until the manifest lists them all.
PROGRESS = "progress"
#: The name of a part of a table, or of the temporary file from which one is renamed.
_PART_FILE = re.compile(r"part-\d{6,}\.(parquet|json)|\.part-\d{6,}\.(parquet|json)\.\w{8}\.tmp")
TEMPORARY_MANIFEST = f".{MANIFEST}.????????.tmp"


class StorageError(GemspyError, OSError):
    """A folder that cannot be used, or cannot be trusted."""


@dataclass(frozen=True)
class Folder:
    """Reads and writes the files in the folder of a saved cohort."""

    path: Path

    def file(self, table: str, number: int) -> Path:
        """The path of one part of a table."""
        extension = "json" if table == PROGRESS else "parquet"
        return current_file(self.path, f"{table}/part-{number:06d}.{extension}")

    def own_files(self) -> list[Path]:
        """The parts, notes of progress and temporary files here, and none of the user's."""
        files = (file for name in (*TABLES, PROGRESS) for file in (self.path / name).glob("*"))
        parts = [file for file in files if _PART_FILE.fullmatch(file.name) and not file.is_dir()]
        return [*parts, *self.path.glob(TEMPORARY_MANIFEST)]

    def write_table(self, name: str, number: int, table: "pa.Table") -> FileEntry:
        """Write a part of a table, and return the file's size and checksum."""
        import pyarrow as pa
        from pyarrow import parquet

        sink = pa.BufferOutputStream()
        # Dictionary encoding only slows down columns whose values seldom repeat.
        repetitive = [
            field.name
            for field in table.schema
            if not pa.types.is_floating(field.type) and field.name != "person"
        ]
        parquet.write_table(table, sink, use_dictionary=repetitive)
        data = sink.getvalue()
        write_part_file(self.file(name, number), memoryview(data))
        return {"bytes": data.size, "crc32": zlib.crc32(data)}

    def read_verified(self, name: str, number: int, expected: FileEntry) -> bytes:
        """The bytes of a part of a table, which must have the expected size and checksum."""
        self.check_size(name, number, expected)
        data = self.file(name, number).read_bytes()
        if zlib.crc32(data) != expected["crc32"]:
            raise self._file_error(name, number, "is damaged: its checksum differs")
        return data

    def read_table(self, name: str, number: int, expected: FileEntry) -> "pa.Table":
        """Read one part of a table, after verifying its size and checksum."""
        import pyarrow as pa
        from pyarrow import parquet

        data = pa.BufferReader(self.read_verified(name, number, expected))
        return parquet.ParquetFile(data).read(use_threads=False)

    def check_size(self, name: str, number: int, expected: FileEntry) -> None:
        """Refuse a part that is missing, or is not of the expected size."""
        if not self.file(name, number).is_file():
            raise self._file_error(name, number, "is missing")
        if self.file(name, number).stat().st_size != expected["bytes"]:
            raise self._file_error(name, number, "is damaged: its size differs")

    def _file_error(self, name: str, number: int, problem: str) -> StorageError:
        """The error for a part of a table that is missing or damaged."""
        return StorageError(
            f"{self.file(name, number)} {problem}. If the folder was overwritten after you loaded "
            "it, load it again. Otherwise restore the file from a copy or, if the cohort was "
            "simulated with out=, repeat that call, which writes it again."
        )

    def write_manifest(self, manifest: Manifest) -> None:
        """Write the manifest, with a checksum of its own content."""
        checked = {**manifest, "crc32": _checksum(manifest)}
        text = json.dumps(checked, indent=1, ensure_ascii=False, allow_nan=False)
        write_part_file(self.path / MANIFEST, f"{text}\n".encode())

    def manifest(self) -> Manifest:
        """Read the manifest, and refuse one that is damaged or of a newer format."""
        file = current_file(self.path, MANIFEST)
        if not file.is_file():
            raise MissingFileError(
                f"{self.path} is no saved cohort: it is not a folder with a {MANIFEST}. For a "
                "table of histories, use gp.read_histories."
            )
        with self.blaming_manifest():
            parsed = json.loads(file.read_bytes())
            manifest: Manifest = parsed
            if manifest["format"] != FORMAT or not manifest["format_version"] >= 1:
                raise ValueError("it is not the manifest of a gemspy cohort")
            if manifest["format_version"] > VERSION:
                raise StorageError(
                    f"{self.path} is in format version {manifest['format_version']}, which is "
                    f"newer than the {VERSION} that this gemspy reads. Upgrade gemspy-multistate."
                )
            saved_checksum = parsed.pop("crc32")
            if saved_checksum != _checksum(manifest):
                raise ValueError("its checksum differs")
        return manifest

    @contextmanager
    def blaming_manifest(self) -> Iterator[None]:
        """Report a missing key or a bad value within the ``with`` block as a damaged manifest."""
        try:
            yield
        except StorageError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise StorageError(
                f"{self.path / MANIFEST} is damaged ({type(error).__name__}: {error}). Restore it "
                "from a copy."
            ) from None


def _checksum(manifest: Manifest) -> int:
    """The CRC-32 of a manifest's content, which line endings and indentation do not affect."""
    return zlib.crc32(json.dumps(manifest).encode())
