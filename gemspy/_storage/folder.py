"""The files of a saved cohort: written whole, and checked as they are read."""

import json
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gemspy._basics.checks import GemspyError
from gemspy._files.read import MissingFileError
from gemspy._storage.schema import FileEntry, Manifest

if TYPE_CHECKING:
    import pyarrow as pa

#: The newest version. Only cohorts with covariates that change need it; the others are in 1.
FORMAT, VERSION = "gemspy-cohort", 2
MANIFEST = "manifest.json"
OVER_TIME = "variables_over_time"
TABLES = ("stays", "people", "baseline", "variables", "draws", OVER_TIME)
#: Holds a note of each finished part, until the manifest does.
PROGRESS = "progress"


class StorageError(GemspyError, OSError):
    """A folder that cannot be written, or cannot be trusted."""


@dataclass(frozen=True)
class Folder:
    """A cohort's folder."""

    path: Path

    def file(self, table: str, number: int) -> Path:
        """Where a part of a table lies."""
        return self.path / table / f"part-{number:06d}.{'json' if table == PROGRESS else 'parquet'}"

    def write_table(self, name: str, number: int, table: "pa.Table") -> FileEntry:
        """Write a part of a table, and give what it is checked by."""
        import pyarrow as pa
        from pyarrow import parquet

        sink = pa.BufferOutputStream()
        # A dictionary only slows down columns of times.
        repeats = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
        parquet.write_table(table, sink, use_dictionary=[c for c in repeats if c != "person"])
        data = sink.getvalue()
        write_whole(self.file(name, number), data)
        return {"bytes": data.size, "crc32": zlib.crc32(data)}

    def content(self, name: str, number: int, noted: FileEntry) -> bytes:
        """The bytes of a part of a table, if they are those that were written."""
        self.check_size(name, number, noted)
        data = self.file(name, number).read_bytes()
        if zlib.crc32(data) != noted["crc32"]:
            raise self._fault(name, number, "is damaged: its checksum differs")
        return data

    def read_table(self, name: str, number: int, noted: FileEntry) -> "pa.Table":
        """A part of a table."""
        import pyarrow as pa
        from pyarrow import parquet

        data = pa.BufferReader(self.content(name, number, noted))
        return parquet.ParquetFile(data).read(use_threads=False)

    def check_size(self, name: str, number: int, noted: FileEntry) -> None:
        """Refuse a part that is missing or cut short."""
        if not self.file(name, number).is_file():
            raise self._fault(name, number, "is missing")
        if self.file(name, number).stat().st_size != noted["bytes"]:
            raise self._fault(name, number, "is damaged: its size differs")

    def _fault(self, name: str, number: int, what: str) -> StorageError:
        return StorageError(
            f"{self.file(name, number)} {what}. Restore it from a copy or, if the cohort was "
            "simulated with out=, repeat that call, which writes it again."
        )

    def write_manifest(self, manifest: Manifest) -> None:
        """Write the manifest."""
        checked = {**manifest, "crc32": _checksum(manifest)}
        text = json.dumps(checked, indent=1, ensure_ascii=False, allow_nan=False)
        write_whole(self.path / MANIFEST, f"{text}\n".encode())

    def manifest(self) -> Manifest:
        """The manifest, if it is of a format that this version reads."""
        file = self.path / MANIFEST
        if not file.is_file():
            raise MissingFileError(
                f"{self.path} is no saved cohort: it is not a folder with a {MANIFEST}. For a "
                "table of histories, use gp.read_histories."
            )
        with self.trusting():
            read = json.loads(file.read_bytes())
            manifest: Manifest = read
            if manifest["format"] != FORMAT or not manifest["format_version"] >= 1:
                raise ValueError("it is not that of a cohort")
            if manifest["format_version"] > VERSION:
                raise StorageError(
                    f"{self.path} is in format version {manifest['format_version']}, which is "
                    f"newer than the {VERSION} that this gemspy reads. Upgrade gemspy-multistate."
                )
            if read.pop("crc32") != _checksum(manifest):
                raise ValueError("its checksum differs")
        return manifest

    @contextmanager
    def trusting(self) -> Iterator[None]:
        """Blame the manifest for what goes wrong in reading it."""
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
    """Of the content, so that a change of line endings or of indentation does no harm."""
    return zlib.crc32(json.dumps(manifest).encode())


def write_whole(path: Path, data: "bytes | pa.Buffer") -> None:
    """Write a file, which appears only once it is complete."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure to write."""
    try:
        yield
    except GemspyError:
        raise
    except OSError as error:
        raise StorageError(
            f"Could not write {path}: {error.strerror or error}. Nothing that was there is lost. "
            "Make room on the disk, or choose another place, and repeat the call."
        ) from error
