"""Reading the user's file into histories, by the reader's proposal or by the user's codebook."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._app.data.codebook.checks import refuse_unfinished
from gemspy._app.data.codebook.draft import Draft
from gemspy._app.data.state import Reading
from gemspy._app.limits import MOST_COLUMNS, MOST_ROWS, MOST_STATES
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp
from gemspy._app.upload import Upload
from gemspy._basics.checks import GemspyError, GemspyWarning
from gemspy._basics.silence import ignoring
from gemspy._codebooks.codebook import rules_of
from gemspy._codebooks.rules import Rules
from gemspy._files.read import read_compact
from gemspy._proposals.read import draft_for
from gemspy._proposals.source import Arguments


@dataclass(frozen=True)
class Study:
    """A file that has been read. Its terms are the names that the script has for it."""

    table: Term
    patients: Term
    #: The value of `patients`, which steers the views.
    histories: Histories
    #: The codebook by which `table` is read, and any further arguments for that.
    codebook: Term
    options: dict[str, str]

    def with_baseline(self, baseline: Term) -> Term:
        """The same people with other covariates."""
        patients = self.patients
        return gp.Histories(patients.stays, patients.states, baseline, unit=patients.unit)


@dataclass(frozen=True)
class Outcome:
    """What came of reading a file in one way, for the form to show."""

    digest: str
    reading: Reading
    #: The codebook, or as much of it as could be proposed.
    draft: Draft
    #: The people whose history is missing or impossible, if there are any.
    faulty: pd.DataFrame | None


def read(file: Upload, reading: Reading, sheet: Sheet) -> Study:
    """Read the file. Even if its table cannot be read as histories, the form gets an `Outcome`."""
    with sheet.step("Read the file", "reading"):
        sheet.comment("Run this in the folder that holds it.")
        table = _table(file, reading, sheet)
        frame = sheet.peek(table, pd.DataFrame)
        options = {"invalid": "drop"} if reading.leave_out_faulty else {}

        def report(draft: Draft, faulty: pd.DataFrame | None = None) -> None:
            sheet.leave_for_form("outcome", Outcome(file.digest, reading, draft, faulty))

        arguments: dict[str, object] = dict(reading.answers)
        draft = None
        if reading.codebook is not None:
            draft = Draft.from_text(reading.codebook, frame)
            report(draft)
            refuse_unfinished(draft, sheet)
            arguments = {"codebook": sheet.let("codebook", _codebook_call(draft.rules))}
        try:
            patients = sheet.let("patients", gp.read_histories(table, **arguments, **options))
        except GemspyError as error:
            draft = draft or _proposed_draft(frame, reading.answers)
            report(draft)
            if {"invalid": "drop"} in error.suggestions:
                faulty = _faulty_people(sheet, table, arguments)
                report(draft, faulty)
                sheet.blamed = "faulty"
                raise GemspyError(
                    "The file cannot be read with these people in it. Correct their rows, or "
                    "tick “Leave out faulty people”."
                ) from None
            raise

        histories = sheet.peek(patients, Histories)
        assert histories.codebook is not None
        rules = rules_of(histories.codebook)
        report(Draft.of(rules, frame), histories.excluded if len(histories.excluded) else None)
        if len(histories.states) > MOST_STATES:
            sheet.forget("patients")
            raise GemspyError(
                f"Read in this way, the file has {len(histories.states):,} states, and the app "
                f"takes {MOST_STATES}. Check which column is the state or the status."
            )
        codebook = patients.codebook
        if renamed := _names_without_backticks(rules):
            codebook = sheet.let("codebook", codebook)
            renamed_table = table.rename(columns=renamed)
            renamed_codebook = _codebook_call(_with_names(rules, renamed))
            read_again = gp.read_histories(renamed_table, codebook=renamed_codebook, **options)
            patients = sheet.let("patients", read_again)
            histories = sheet.peek(patients, Histories)
    return Study(table, patients, histories, codebook, options)


def _table(file: Upload, reading: Reading, sheet: Sheet) -> Term:
    """The file's table, unless it is too large for the app."""
    table = sheet.let("table", gp.read_table(file.term, **reading.file_options))
    n_rows, n_columns = sheet.peek(table, pd.DataFrame).shape
    if n_rows > MOST_ROWS or n_columns > MOST_COLUMNS:
        sheet.forget("table")
        raise GemspyError(
            f"The table has {n_rows:,} rows and {n_columns:,} columns. The app takes "
            f"{MOST_ROWS:,} and {MOST_COLUMNS}; for more, use the command line or Python."
        )
    if not n_rows:
        raise GemspyError("The table has no rows.")
    return table


def _codebook_call(rules: Rules) -> Term:
    """The call that makes a codebook."""
    settings = rules.settings()
    layout = settings.pop("layout")
    columns = settings.pop("columns")
    return gp.Codebook(layout, columns, **settings)


def _proposed_draft(frame: pd.DataFrame, answers: dict[str, Any]) -> Draft:
    """As much of a codebook as can be proposed for a table that could not be read."""
    with ignoring(GemspyWarning):
        rules = draft_for(read_compact(frame), Arguments(**answers))
    # A draft's notes on these columns list their values, which must not be kept on disk.
    columns = {
        header: replace(column, note="") if column.role in ("covariate", "status") else column
        for header, column in rules.columns.items()
    }
    return Draft.of(replace(rules, columns=columns), frame)


def _faulty_people(sheet: Sheet, table: Term, arguments: dict[str, object]) -> pd.DataFrame:
    """The people whose history is missing or impossible, each with their row and the reason."""
    without_them = gp.read_histories(table, **arguments, invalid="drop")
    # If the rest cannot be read either, this raises the error that has to be mended first.
    with ignoring(GemspyWarning):
        return sheet.peek(without_them.excluded, pd.DataFrame)


def _names_without_backticks(rules: Rules) -> dict[str, str]:
    """New names for covariates with a backtick, which would end their quotation in a formula."""
    renamed: dict[str, str] = {}
    for header, column in rules.columns.items():
        if column.is_covariate and isinstance(header, str) and "`" in header:
            name = header.replace("`", "'")
            while name in rules.columns or name in renamed.values():
                name += "'"
            renamed[header] = name
    return renamed


def _with_names(rules: Rules, renamed: dict[Any, str]) -> Rules:
    """A codebook for the same table with some other headers."""
    columns = {
        renamed.get(header, header): replace(column, of=renamed.get(column.of, column.of))
        for header, column in rules.columns.items()
    }
    return replace(rules, columns=columns, origin=renamed.get(rules.origin, rules.origin))
