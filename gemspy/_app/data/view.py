"""What the part Data shows: the file is read, and then the open step takes over."""

from gemspy._app.data import curves, fitting, prediction, read_view, reading, synthesis
from gemspy._app.data.state import Data
from gemspy._app.sheet import Sheet
from gemspy._basics.checks import GemspyError

_VIEWS = {
    "read": read_view.view,
    "curves": curves.view,
    "fit": fitting.view,
    "predict": prediction.view,
    "synthesize": synthesis.view,
}


def view(state: Data, sheet: Sheet) -> None:
    """Fill a sheet with the results of the open step."""
    if state.file is None:
        read_view.welcome(sheet)
        return
    if state.file.content is None:
        read_view.ask_for_file_again(state.file, sheet)
        return
    try:
        study = reading.read(state.file, state.reading, sheet)
    except GemspyError as error:
        read_view.explain_failure(state, sheet, error)
        raise
    _VIEWS[state.step](state, sheet, study)
