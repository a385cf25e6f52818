"""The controls of the part Data: its tabs, and those of the step that is open."""

from functools import partial

from gemspy._api.histories import Histories
from gemspy._app.data import curves, fitting, prediction, read_form, synthesis
from gemspy._app.data.state import Data
from gemspy._app.fields import Button, Member, pick, setter
from gemspy._app.sheet import Sheet

__all__ = ["Data", "form", "steps"]

STEPS = {
    "read": "1. Read",
    "curves": "2. Curves",
    "fit": "3. Fit",
    "predict": "4. Predict",
    "synthesize": "5. Synthesise",
}
_FORMS = {
    "curves": curves.form,
    "fit": fitting.form,
    "predict": prediction.form,
    "synthesize": synthesis.form,
}


def steps(state: Data) -> list[Member]:
    """A tab for each step."""
    return [pick("step", "Step", STEPS, state.step, setter(state, "step"), "tabs")]


def form(state: Data, sheet: Sheet) -> list[Member]:
    """The controls of the open step, for the file as the latest `sheet` has read it."""
    lacks_content = state.file is None or state.file.content is None
    if state.step == "read" or lacks_content:
        return read_form.form(state, sheet)
    patients = sheet.found("patients", Histories)
    if patients is None:
        return [Button("back", "Go to step 1", partial(setattr, state, "step", "read"))]
    return _FORMS[state.step](state, patients)
