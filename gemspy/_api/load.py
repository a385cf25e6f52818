"""`load`: opening the histories in a saved folder."""

from __future__ import annotations

from gemspy._api.cohort import Cohort
from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import FilePath
from gemspy._storage.saved import SavedTable, open_table


@entry_point
def load(path: FilePath, *, model: Model | None = None) -> Histories:
    """Open a folder that `Histories.save`, or `Model.simulate` with ``out=``, has written.

    A simulated cohort is read part by part as it is needed, so the folder must stay. Nothing in it
    is run as code.

    Parameters
    ----------
    path : path
        The folder.
    model : Model, optional
        The model that was simulated. It is needed only for what the stays do not hold: variables
        at earlier times, events that move nobody, and rewards that read history or status.

    Returns
    -------
    Histories
        A `Cohort` if the people were simulated.

    Examples
    --------
    >>> import tempfile
    >>> import gemspy as gp
    >>> model = gp.models.illness_death()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.simulate(50, to=10, seed=1).save(folder)
    ...     cohort = gp.load(folder, model=model)
    ...     print(cohort.size, cohort.seed)
    50 1
    """
    table = open_table(path)
    if not isinstance(table, SavedTable):
        if model is not None:
            raise GemspyError(f"The histories in {path} were not simulated. Leave out model=.")
        return wrap(Histories, table)
    if model is None:
        return Cohort(table, None)
    if not isinstance(model, Model):
        raise GemspyError(
            f"model is not the one that was simulated in {path}: it must be a gp.Model."
        )
    return Cohort(table.with_model(unwrap(model)), model)
