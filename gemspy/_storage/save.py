"""`Histories.save`: writing existing histories to a folder, so that a failure loses nothing."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from gemspy._basics.checks import as_path, warn
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath
from gemspy._engine.table import SimulatedTable
from gemspy._files.write import STAGING, TakenError
from gemspy._histories.table import HistoryTable
from gemspy._observation.observed import ObservedTable
from gemspy._storage.folder import (
    FORMAT,
    MANIFEST,
    PROGRESS,
    TABLES,
    Folder,
    explaining_write_errors,
)
from gemspy._storage.manifest import manifest_of
from gemspy._storage.saved import SavedTable
from gemspy._storage.tables import finish_folder, write_part

#: The name of a part of a table, or of the temporary file from which one is renamed.
_PART_FILE = re.compile(r"\.?part-\d{6,}\.(parquet|json)(\.\w{8}\.tmp)?")


def save(self: Front[HistoryTable], path: FilePath, *, overwrite: bool = False) -> None:
    """Write a folder of Parquet tables and a manifest, which `load` opens.

    Parameters
    ----------
    path : path
        The folder. The cohort appears in it only once it is complete.
    overwrite : bool, default False
        Whether to replace a cohort that was saved there. Nothing else is ever replaced.

    Examples
    --------
    >>> import tempfile
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(50, to=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cohort.save(folder)
    ...     gp.load(folder).stays.equals(cohort.stays)
    True
    """
    histories = unwrap(self)
    target = Path(os.path.realpath(as_path("path", path)))
    if not is_vacant(target):
        if not _holds_cohort(target):
            raise TakenError(
                f"{path} is there already, and is no saved cohort. Choose another path."
            )
        if not overwrite:
            raise TakenError(f"{path} holds a cohort. Choose another path, or pass overwrite=True.")
    if isinstance(histories, ObservedTable) and histories.sample.records is not None:
        warn(
            "The folder holds the histories, and not the table .visits. Save that table separately."
        )
    with explaining_write_errors(target):
        # An existing folder is kept, since a program or a shell may be working in it.
        target_exists = target.is_dir()
        staging_parent = target if target_exists else target.parent
        staging_parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=STAGING, dir=staging_parent))
        new = staging / "new"
        backup = staging / "old"
        try:
            _write_histories(histories, Folder(new))
            if target_exists:
                _replace_cohort(new, target, backup)
            else:
                new.rename(target)
        finally:
            # A backup remains only if it could not be put back, and must then not be deleted.
            if not backup.exists():
                shutil.rmtree(staging)


def is_vacant(path: Path) -> bool:
    """Whether a path is unused: absent, or a folder with at most our own temporary files."""
    with explaining_write_errors(path):
        if not os.path.lexists(path):
            return True
        return path.is_dir() and all(_is_temporary(child) for child in path.iterdir())


def _is_temporary(path: Path) -> bool:
    """Whether a path is a temporary manifest or a staging folder, left by an interrupted save."""
    return path.match(f".{MANIFEST}.*.tmp") or path.match(f"{STAGING}*")


def _holds_cohort(path: Path) -> bool:
    """Whether a folder has a manifest, even a damaged one, that names our format."""
    manifest = path / MANIFEST
    with explaining_write_errors(path):
        return manifest.is_file() and FORMAT.encode() in manifest.read_bytes()


def _write_histories(histories: HistoryTable, folder: Folder) -> None:
    """Write all the parts of some histories, and then their manifest, to a new folder."""
    if isinstance(histories, SavedTable):
        # Read it without its model, which may number the events otherwise than its manifest does.
        histories = SavedTable.of_folder(histories.folder, histories.manifest)
        manifest = histories.manifest.copy()
        # The copy is not a run that can be resumed.
        manifest.pop("run", None)
        manifest.pop("inputs", None)
    else:
        manifest = manifest_of(histories)
    ids = None if manifest["simulated"] else histories.ids
    entries = [
        write_part(folder, manifest, number, part, ids)
        for number, part in enumerate(histories.parts)
    ]
    group_draws = histories.group_draws if isinstance(histories, SimulatedTable) else {}
    finish_folder(folder, manifest, entries, group_draws)


def _replace_cohort(new: Path, target: Path, backup: Path) -> None:
    """Replace the cohort's files in `target`, and no others, by those in `new`.

    The old files wait in `backup`, so that after a failure all is put back as it was.
    """
    moves = [(file, backup / file.relative_to(target)) for file in _part_files(target)]
    moves += [(file, target / file.relative_to(new)) for file in new.glob("*/*")]
    folders = [target / name for name in (*TABLES, PROGRESS)]
    done = []
    backup.mkdir()
    try:
        for source, destination in moves:
            destination.parent.mkdir(exist_ok=True)
            source.rename(destination)
            done.append((source, destination))
        # Until this last step, the checksums of the old manifest refuse the new parts.
        os.replace(new / MANIFEST, target / MANIFEST)
    except BaseException:
        for source, destination in reversed(done):
            destination.rename(source)
        shutil.rmtree(backup)
        raise
    else:
        shutil.rmtree(backup)
    finally:
        for folder in folders:
            with suppress(OSError):
                if not folder.samefile(os.curdir):
                    folder.rmdir()  # Only if it is empty.


def _part_files(folder: Path) -> list[Path]:
    """The files that hold the parts of a cohort's tables, and any temporary ones."""
    files = (file for name in (*TABLES, PROGRESS) for file in (folder / name).glob("*"))
    return [file for file in files if _PART_FILE.fullmatch(file.name)]
