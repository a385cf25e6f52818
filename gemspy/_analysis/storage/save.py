"""Saving histories that are there already."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from gemspy._analysis.observation.observed import Observed
from gemspy._analysis.storage.folder import FORMAT, MANIFEST, PROGRESS, TABLES, Folder, writing
from gemspy._analysis.storage.load import SavedCohort
from gemspy._analysis.storage.manifest import manifest_of
from gemspy._analysis.storage.tables import write_part, write_shared_draws
from gemspy._core.checks import as_path, warn
from gemspy._core.files.write import TakenError
from gemspy._core.histories import Histories


def save(histories: Histories, path: Any, overwrite: bool) -> None:
    """Write beside the target, and then put the folder in its place."""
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
    if isinstance(histories, Observed) and histories._sample.records is not None:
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


def _write(histories: Histories, folder: Folder) -> None:
    manifest = histories._manifest if isinstance(histories, SavedCohort) else manifest_of(histories)
    manifest = {key: value for key, value in manifest.items() if key not in ("run", "inputs")}
    ids = None if manifest["simulated"] else histories._ids
    parts = [write_part(folder, manifest, k, part, ids) for k, part in enumerate(histories._parts)]
    shared = write_shared_draws(folder, manifest, getattr(histories, "_group_draws", {}))
    folder.write_manifest(manifest | shared | {"complete": True, "parts": parts})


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
