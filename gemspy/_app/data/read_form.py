"""The controls of the step Read: the file, any question about it, and its codebook."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import PurePath

from gemspy._app.data.codebook.draft import Draft, text_of_file
from gemspy._app.data.codebook.form import CodebookForm
from gemspy._app.data.codebook.times import time_factor, with_dayfirst
from gemspy._app.data.reading import Outcome
from gemspy._app.data.state import Data, Reading
from gemspy._app.fields import (
    Button,
    FileChoice,
    Group,
    Member,
    Pick,
    SaveLink,
    Tick,
    or_none,
    pick,
)
from gemspy._app.limits import MOST_UPLOAD
from gemspy._app.sheet import Sheet
from gemspy._app.upload import Upload, example
from gemspy._basics.checks import AmbiguityError, Suggestion, plain
from gemspy._results.display import people

#: The arguments of `read_table`. Those of any other answer are for `read_histories`.
_FILE_OPTIONS = ("sheet", "encoding", "decimal")
_ALPHABETS = {
    "utf-8": "Unicode (UTF-8)",
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "mac_roman": "Western, from a Mac",
    "cp932": "Japanese",
    "gbk": "Chinese",
    "cp949": "Korean",
}


def form(state: Data, sheet: Sheet) -> list[Member]:
    """The controls that choose a file and say how it is read."""
    choices = [
        FileChoice("upload", "Choose your file", state.take_file),
        Button("example", "Take the example", lambda: state.take_file(example())),
    ]
    members: list[Member] = [Group("file", "", choices, "pair")]
    if state.file is None or state.file.content is None:
        members.append(
            f"CSV, Excel, Stata, SPSS, SAS, R or Parquet, up to {MOST_UPLOAD // 10**6} MB. It "
            "stays on this computer."
        )
        return members

    outcome = sheet.found("outcome", Outcome)
    draft = _current_draft(state, outcome)
    # Errors in reading the file are shown in this group.
    members.append(Group("reading", "", [], "plain"))
    if isinstance(sheet.error, AmbiguityError):
        members.append(_question(state, sheet.error, draft))
    members += _faulty_people(state, outcome)
    # An edit would settle an open question without a word, so the codebook waits for the answer.
    awaits_answer = isinstance(sheet.error, AmbiguityError) and state.reading.codebook is None
    if draft is not None:
        members.append(_codebook_files(state, draft))
    if draft is not None and not awaits_answer:
        members += CodebookForm(draft, partial(_take_edit, state, draft)).sections()
    members.append(Group("file-options", "The file", list(_file_options(state)), folded=True))
    return members


def _current_draft(state: Data, outcome: Outcome | None) -> Draft | None:
    """The codebook to show. The latest outcome may be from before the latest edit."""
    reading = state.reading
    if outcome is None or state.file is None or outcome.digest != state.file.digest:
        return None
    if outcome.reading.file_options != reading.file_options:
        return None
    if (outcome.reading.codebook, outcome.reading.answers) == (reading.codebook, reading.answers):
        return outcome.draft
    if reading.codebook is None:
        return None
    return Draft.from_text(reading.codebook, outcome.draft.table)


def _take_codebook(state: Data, draft: Draft) -> None:
    """Read the file by this codebook from now on."""
    state.read_anew(replace(state.reading, codebook=draft.text))


def _take_edit(state: Data, before: Draft, after: Draft) -> None:
    """Read the file by an edited codebook, and keep the times that were typed in later steps."""
    factor = time_factor(before.rules, after.rules)
    state.read_anew(replace(state.reading, codebook=after.text), factor)


def _question(state: Data, question: AmbiguityError, draft: Draft | None) -> Group:
    """The reader's question, with a button for each answer."""
    answers = [
        (label, partial(_answer, state, arguments, draft))
        for label, arguments in question.choices.items()
    ]
    if draft is not None and state.reading.codebook is None:
        answers.append(("Something else: edit the codebook", partial(_take_codebook, state, draft)))
    members: list[Member] = [question.question, Pick("answer", "Answers", answers, look="buttons")]
    return Group("question", "One question about this file", members, "question")


def _answer(state: Data, arguments: Suggestion, draft: Draft | None) -> None:
    """Add the arguments that an answer stands for to those of the earlier answers."""
    file_options = dict(state.reading.file_options)
    answers = dict(state.reading.answers)
    for name, given in arguments.items():
        # In the form that it will have when it is read back from disk.
        value = json.loads(json.dumps(given, default=plain))
        earlier = answers.get(name)
        if name in _FILE_OPTIONS:
            file_options[name] = value
        elif name == "columns" and isinstance(earlier, dict):
            answers[name] = earlier | value
        else:
            answers[name] = value
    state.read_anew(replace(state.reading, file_options=file_options, answers=answers))
    if "dayfirst" in arguments and draft is not None and state.reading.codebook is not None:
        _take_codebook(state, with_dayfirst(draft, bool(arguments["dayfirst"])))


def _faulty_people(state: Data, outcome: Outcome | None) -> Iterator[Member]:
    """The choice to leave out people with a faulty history, where there is one to make."""
    faulty = None if outcome is None else outcome.faulty
    is_ticked = state.reading.leave_out_faulty
    if faulty is None and not is_ticked:
        return

    def choose(leave_out: bool) -> None:
        state.read_anew(replace(state.reading, leave_out_faulty=leave_out), time_factor=1)

    title = "Faulty people" if faulty is None else f"{people(len(faulty))} with a faulty history"
    tick = Tick("leave-out", "Leave out faulty people", is_ticked, choose)
    yield Group("faulty", title, [tick], "question")


def _codebook_files(state: Data, draft: Draft) -> Group:
    """The buttons that save the codebook and open one."""

    def open_codebook(file: Upload) -> None:
        _take_codebook(state, Draft.from_text(text_of_file(file), draft.table))

    assert state.file is not None
    file_name = f"{PurePath(state.file.name).stem}.toml"
    buttons = [
        SaveLink("save-codebook", "Save the codebook", file_name, lambda: draft.text.encode()),
        FileChoice("open-codebook", "Open a codebook", open_codebook, accept=".toml"),
    ]
    return Group("codebook-files", "", buttons, "pair")


def _file_options(state: Data) -> Iterator[Member]:
    """The encoding of the file's text, and a way back to how the file was first read."""
    options = state.reading.file_options

    def choose_alphabet(encoding: str | None) -> None:
        chosen = {name: value for name, value in options.items() if name != "encoding"}
        if encoding is not None:
            chosen["encoding"] = encoding
        state.read_anew(replace(state.reading, file_options=chosen))

    alphabets = or_none("Tell from the file", _ALPHABETS)
    encoding = options.get("encoding")
    yield pick("encoding", "Alphabet of the file", alphabets, encoding, choose_alphabet)
    if "sheet" in options:
        yield f"The table that is read is {options['sheet']!r}."
    if state.reading != Reading():
        yield Button("again", "Forget my answers and edits", partial(state.read_anew, Reading()))
