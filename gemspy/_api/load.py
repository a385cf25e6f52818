"""Opening the histories in a saved folder."""

from __future__ import annotations

from gemspy._api.cohort import Cohort
from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import FilePath
from gemspy._storage.saved import SavedTable, open_table


def open_folder(path: FilePath, model: Model | None = None) -> Histories:
    """The histories in a folder. Simulated ones are a `Cohort`, which may be given its model."""
    table = open_table(path)
    if not isinstance(table, SavedTable):
        if model is not None:
            raise GemspyError(f"The histories in {path} were not simulated. Leave out model=.")
        return wrap(Histories, table)
    if model is None:
        return Cohort(table, None)
    return Cohort(table.with_model(unwrap(model)), model)
