"""Making a file from the work as it is when the file is asked for, and not as it was last shown."""

from collections.abc import Callable
from functools import partial

from gemspy._app.fields import SaveLink, fields_in
from gemspy._app.memory import Memory
from gemspy._app.sheet import SCRIPT_NAME, Download, Sheet, filled
from gemspy._app.workspace import Workspace
from gemspy._basics.checks import GemspyError


def file_maker(workspace: Workspace, name: str, memory: Memory) -> Callable[[], bytes]:
    """A function that gives the content of a file, and that later edits do not affect."""
    refused = workspace.refused_entry()
    if refused:
        return partial(_refuse, refused)
    snapshot = Workspace(workspace.state)
    snapshot.take_results(workspace.latest)
    for control in fields_in(snapshot.controls()["form"]):
        if isinstance(control, SaveLink) and control.file_name == name:
            return control.content
    return partial(_file_of_view, snapshot.view(), name, memory)


def _refuse(label: str) -> bytes:
    raise GemspyError(f"What you entered for “{label}” was not taken. Mend that first.")


def _file_of_view(view: Callable[[Sheet], None], name: str, memory: Memory) -> bytes:
    """Run a view again, which costs little if `memory` has its values, and make a file of it."""
    sheet = filled(view, Sheet(memory))
    if sheet.error:
        raise sheet.error
    if name == SCRIPT_NAME:
        return sheet.script.encode()
    for item in sheet.items:
        if isinstance(item, Download) and item.name == name:
            return item.content()
    raise GemspyError("After your last change, the page no longer offers that file.")
