"""Saving histories that are there already."""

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
from gemspy._storage.folder import FORMAT, MANIFEST, PROGRESS, TABLES, Folder, writing
from gemspy._storage.manifest import manifest_of
from gemspy._storage.saved import SavedTable
from gemspy._storage.tables import finish, write_part

_PART = re.compile(r"\.?part-\d{6,}\.(parquet|json)(\.\w{8}\.tmp)?")


def save(self: Front[HistoryTable], path: FilePath, *, overwrite: bool = False) -> None:
    """Write a folder of Parquet tables and a manifest, which `load` opens.

    Parameters
    ----------
    path : path
        The folder. The cohort appears in it only once it is complete.
    overwrite : bool, default False
        Whether to replace a cohort that was saved there. Nothing else is ever replaced.
    """
    histories = unwrap(self)
    target = Path(os.path.realpath(as_path("path", path)))
    if not is_free(target):
        if not _holds_cohort(target):
            raise TakenError(
                f"{path} is there already, and is no saved cohort. Choose another path."
            )
        if not overwrite:
            raise TakenError(f"{path} holds a cohort. Choose another path, or pass overwrite=True.")
    if isinstance(histories, ObservedTable) and histories.sample.records is not None:
        warn("The folder holds the histories, and not the table .visits. Write that one apart.")
    with writing(target):
        # A folder that is there stays, since a program or a shell may be working in it.
        home = target if target.is_dir() else target.parent
        home.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=STAGING, dir=home))
        try:
            _write(histories, Folder(staging / "new"))
            if home is target:
                _swap(staging / "new", target, staging / "old")
            else:
                (staging / "new").rename(target)
        finally:
            if not (staging / "old").exists():
                shutil.rmtree(staging)


def is_free(path: Path) -> bool:
    """Whether nothing is at a path, but for an empty folder or drafts that were left."""
    drafts = f".{MANIFEST}.*.tmp", f"{STAGING}*"
    with writing(path):
        return not os.path.lexists(path) or (
            path.is_dir() and all(any(map(one.match, drafts)) for one in path.iterdir())
        )


def _holds_cohort(path: Path) -> bool:
    with writing(path):
        return (path / MANIFEST).is_file() and FORMAT.encode() in (path / MANIFEST).read_bytes()


def _write(histories: HistoryTable, folder: Folder) -> None:
    if isinstance(histories, SavedTable):  # Its manifest numbers the events, and not its model.
        histories = SavedTable.of_folder(histories.folder, histories.manifest)
    manifest = histories.manifest if isinstance(histories, SavedTable) else manifest_of(histories)
    manifest = manifest.copy()
    manifest.pop("run", None)
    manifest.pop("inputs", None)
    ids = None if manifest["simulated"] else histories.ids
    parts = [write_part(folder, manifest, k, part, ids) for k, part in enumerate(histories.parts)]
    drawn = histories.group_draws if isinstance(histories, SimulatedTable) else {}
    finish(folder, manifest, parts, drawn)


def _swap(new: Path, target: Path, old: Path) -> None:
    """Replace a cohort's files, and no others. After a failure, all is as it was."""
    moves = [(file, old / file.relative_to(target)) for file in _parts(target)]
    moves += [(file, target / file.relative_to(new)) for file in new.glob("*/*")]
    folders = [target / name for name in (*TABLES, PROGRESS)]
    done = []
    old.mkdir()
    try:
        for source, place in moves:
            place.parent.mkdir(exist_ok=True)
            source.rename(place)
            done.append((source, place))
        # Until this last step, the checksums of the old manifest refuse the new parts.
        os.replace(new / MANIFEST, target / MANIFEST)
    except BaseException:
        for source, place in reversed(done):
            place.rename(source)
        shutil.rmtree(old)
        raise
    else:
        shutil.rmtree(old)
    finally:
        for folder in folders:
            with suppress(OSError):
                if not folder.samefile(os.curdir):
                    folder.rmdir()  # Only if it is empty.


def _parts(folder: Path) -> list[Path]:
    """The parts of a cohort's tables, with any drafts of them."""
    files = (file for name in (*TABLES, PROGRESS) for file in (folder / name).glob("*"))
    return [file for file in files if _PART.fullmatch(file.name)]
