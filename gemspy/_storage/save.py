"""Saving histories that are there already."""

import os
import shutil
import tempfile
from pathlib import Path

from gemspy._basics.checks import as_path, warn
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath
from gemspy._engine.table import SimulatedTable
from gemspy._files.write import TakenError
from gemspy._histories.table import HistoryTable
from gemspy._observation.observed import ObservedTable
from gemspy._storage.folder import FORMAT, MANIFEST, PROGRESS, TABLES, Folder, writing
from gemspy._storage.manifest import manifest_of
from gemspy._storage.saved import SavedTable
from gemspy._storage.tables import finish, write_part


def save(self: Front[HistoryTable], path: FilePath, *, overwrite: bool = False) -> None:
    """Write a folder of Parquet tables and a manifest, which `load` opens.

    Parameters
    ----------
    path : path
        The folder. It appears only once it is complete.
    overwrite : bool, default False
        Whether to replace a cohort that was saved there. Nothing else is ever replaced.
    """
    histories = unwrap(self)
    # It is written beside the target, and then put in its place.
    target = as_path("path", path).resolve()
    if not is_free(target):
        if (
            not (target / MANIFEST).is_file()
            or FORMAT.encode() not in (target / MANIFEST).read_bytes()
        ):
            raise TakenError(
                f"{path} is there already, and is no saved cohort. Choose another path."
            )
        if not overwrite:
            raise TakenError(f"{path} holds a cohort. Choose another path, or pass overwrite=True.")
    if isinstance(histories, ObservedTable) and histories.sample.records is not None:
        warn("The folder holds the histories, and not the table .visits. Write that one apart.")
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=f".{target.name}-writing-", dir=target.parent))
        try:
            _write(histories, Folder(staging / "new"))
            _swap(staging / "new", target, staging / "old")
        finally:
            if not (staging / "old").exists():
                shutil.rmtree(staging)


def is_free(path: Path) -> bool:
    """Whether nothing is at a path, but for an empty folder or drafts that were left."""
    return not os.path.lexists(path) or (
        path.is_dir() and all(one.match(f".{MANIFEST}.*.tmp") for one in path.iterdir())
    )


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
    """Replace a folder, keeping whatever the user had put in it."""
    if not target.exists():
        new.rename(target)
        return
    target.rename(old)
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise
    for file in [one for one in old.rglob("*") if one.is_symlink() or not one.is_dir()]:
        place = file.relative_to(old)
        ours = place.parent.as_posix() in (*TABLES, PROGRESS) and file.match("*part-[0-9]*")
        if not ours and place != Path(MANIFEST):
            (target / place).parent.mkdir(parents=True, exist_ok=True)
            file.rename(target / place)
    shutil.rmtree(old)
