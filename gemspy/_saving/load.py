"""`load`: opening whatever has been saved."""

import os
from typing import Any

from gemspy._api.load import open_folder
from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, as_path
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import FilePath
from gemspy._saving.files import model_of, read_file


@entry_point
def load(path: FilePath, *, model: Model | FilePath | None = None) -> Any:
    """Open a saved model, fit or cohort. Nothing in it is run as code.

    Parameters
    ----------
    path : path
        A file from `Model.save`, `Fit.save` or `FineGray.save`. Or a folder from `Histories.save`,
        or from `Model.simulate` with ``out=``. A simulated cohort is read part by part as it is
        needed, so its folder must stay.
    model : Model or path, optional
        For a cohort: the model that was simulated, or its file. It is needed only for what the
        stays do not hold: variables at earlier times, events that move nobody, and rewards that
        read history or status.

    Returns
    -------
    Model, Fit, PanelFit, FineGray, Histories or Cohort
        Whichever was saved.

    Examples
    --------
    >>> import tempfile
    >>> import gemspy as gp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gp.models.illness_death().save(f"{folder}/model.json")
    ...     model = gp.load(f"{folder}/model.json")
    ...     model.simulate(50, to=10, seed=1).save(f"{folder}/cohort")
    ...     cohort = gp.load(f"{folder}/cohort", model=model)
    ...     print(cohort.size, cohort.seed)
    50 1
    """
    place = as_path("path", path)
    is_model_file = place.suffix.lower() == ".json" or os.path.isfile(place)
    if is_model_file and not os.path.isdir(place):
        if model is not None:
            raise GemspyError(f"model= is for a cohort's folder, and {path} is none. Leave it out.")
        return read_file(place)

    if isinstance(model, str | os.PathLike):
        model = model_of(read_file(model), model)
    if not isinstance(model, Model | None):
        raise GemspyError(
            f"model is not the one that was simulated in {path}: it must be a gp.Model."
        )
    return open_folder(path, model)
