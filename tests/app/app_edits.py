"""Using the app's workspace without a browser."""

import pandas as pd
from app_scripts import run_script

from gemspy._app.fields import Pick, fields_in
from gemspy._app.sheet import Note, Sheet, Table, filled
from gemspy._app.upload import Upload
from gemspy._app.workspace import State, Workspace


class Numbers(Sheet):
    """Pictures take nearly all the time, and the browser's tests draw them."""

    def picture(self, *_, **__):
        pass


def run(work, *edits, kind=Numbers):
    """Enter keys and texts, with an option by its label, and give the last sheet."""
    for key, text in zip(edits[::2], edits[1::2], strict=True):
        controls = {one.key: one for own in work.controls().values() for one in fields_in(own)}
        if isinstance(control := controls[key], Pick):
            text = next(n for n, (label, _) in enumerate(control.options) if label.startswith(text))
        work.enter(key, str(text))
    work.take_results(filled(work.view(), kind()))
    return work.latest


def opened(name, content):
    work = Workspace(State("data"))
    work.open(
        "upload", Upload.of(name, content if isinstance(content, bytes) else content.encode())
    )
    run(work)
    return work


def tables(sheet):
    assert sheet.error is None
    return {one.name: one.frame for one in sheet.items if isinstance(one, Table) and one.name}


def said(sheet):
    return " ".join(one.text for one in sheet.items if isinstance(one, Note))


def assert_script_agrees(sheet):
    names = run_script(sheet.script)
    assert tables(sheet)
    for name, frame in tables(sheet).items():
        pd.testing.assert_frame_equal(names[name], frame, check_exact=True)
