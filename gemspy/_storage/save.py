"""`Histories.save`: writing existing histories to a folder, so that a failure loses nothing."""

from __future__ import annotations

import os
from pathlib import Path

from gemspy._basics.checks import as_path, warn
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath
from gemspy._engine.table import SimulatedTable
from gemspy._files.replace import STAGING, TakenError, claim_folder, writing_to
from gemspy._histories.table import HistoryTable
from gemspy._observation.observed import ObservedTable
from gemspy._storage.folder import FORMAT, MANIFEST, TEMPORARY_MANIFEST, Folder
from gemspy._storage.manifest import manifest_of
from gemspy._storage.saved import SavedTable
from gemspy._storage.tables import finish_folder, write_part


def save(self: Front[HistoryTable], path: FilePath, *, overwrite: bool = False) -> None:
    """Write a folder of Parquet tables and a manifest, which `load` opens.

    Parameters
    ----------
    path : path
        The folder. The cohort appears in it only once it is complete.
    overwrite : bool, default False
        Whether to replace a cohort that was saved there. Nothing else is ever replaced. If
        the call is interrupted, `load` opens the old cohort or the new one.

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
    no_cohort = TakenError(f"{path} is there already, and is no saved cohort. Choose another path.")
    if os.path.isfile(target):
        raise no_cohort
    with claim_folder(target) as claim:
        if not is_vacant(target):
            if not _holds_cohort(target):
                raise no_cohort
            if not overwrite:
                raise TakenError(
                    f"{path} holds a cohort. Choose another path, or pass overwrite=True."
                )
        if isinstance(histories, ObservedTable) and histories.sample.records is not None:
            warn(
                "The folder holds the histories, and not the table .visits. Save that table "
                "separately."
            )
        _write_histories(histories, Folder(claim.drafts))
        claim.publish_all(remove=Folder(target).own_files())


def is_vacant(folder: Path) -> bool:
    """Whether a folder has at most our own temporary files."""
    with writing_to(folder):
        return all(
            child.match(TEMPORARY_MANIFEST) or child.name.startswith(STAGING)
            for child in folder.iterdir()
        )


def _holds_cohort(path: Path) -> bool:
    """Whether a folder has a manifest, even a damaged one, that names our format."""
    manifest = path / MANIFEST
    with writing_to(path):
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
        write_part(folder, manifest, number, part, ids, histories.origins)
        for number, part in enumerate(histories.parts)
    ]
    group_draws = histories.group_draws if isinstance(histories, SimulatedTable) else {}
    finish_folder(folder, manifest, entries, group_draws)
