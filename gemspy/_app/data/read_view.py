"""What the step Read shows: what was made of the file, or why it could not be read."""

from collections.abc import Iterator

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._app.data import facts
from gemspy._app.data.reading import Outcome, Study
from gemspy._app.data.state import Data
from gemspy._app.limits import MOST_COLUMNS, MOST_ROWS
from gemspy._app.sheet import Sheet
from gemspy._app.upload import Upload
from gemspy._basics.checks import AmbiguityError, GemspyError, listed
from gemspy._files.write import defused_table
from gemspy._results.display import people

#: The years 1954 to 2064, as a spreadsheet counts days.
_FIRST_SERIAL_DATE = 20_000
_LAST_SERIAL_DATE = 60_000
#: Text is taken for a measurement with slips if at most this share of it is no number.
_MOST_SLIPS = 0.2
_PEOPLE_DRAWN = 12
_USUAL_CODES = (-999, -99, -9, 99, 999, 9999)
#: A value is heaped if it is this many times as common as its neighbour.
_HEAP = 5


def welcome(sheet: Sheet) -> None:
    """Say what kind of file the app needs."""
    sheet.note("Choose a file of patients, or take the example.", "lead")
    sheet.note(
        "The simplest file has a row for each person, with a time and a status for each event, "
        "such as relapse_time, relapse_status, death_time and death_status. Other columns are "
        f"covariates. The app takes up to {MOST_ROWS:,} rows and {MOST_COLUMNS} columns."
    )


def ask_for_file_again(file: Upload, sheet: Sheet) -> None:
    """Ask for the file of work that was kept across a restart."""
    sheet.note(f"Choose {file.name} again, and your codebook and choices come back.", "lead")
    sheet.note(
        "The app keeps your work when it stops, but never a copy of your patients. A file with "
        "other content begins afresh."
    )


def explain_failure(state: Data, sheet: Sheet, error: GemspyError) -> None:
    """Say what to do about a file that could not be read, and show what there is of it."""
    assert state.file is not None
    table = sheet.found("table", pd.DataFrame)
    outcome = sheet.found("outcome", Outcome)
    faulty = None if outcome is None else outcome.faulty
    if state.step != "read":
        sheet.note(f"{state.file.name} has not been read yet. Go to step 1.", "lead")
        return
    if isinstance(error, AmbiguityError):
        verdict = "can be read in more than one way. Answer the question to go on."
    elif table is None:
        verdict = "could not be opened. Mend it, or choose another file."
    elif faulty is not None:
        verdict = f"has {people(len(faulty))} whose history is missing or impossible."
    else:
        verdict = "could not be read yet. Correct the codebook, or mend the file."
    sheet.note(f"{state.file.name} {verdict}", "lead")
    if faulty is not None:
        sheet.preview("The faulty people", faulty.set_index("person"))
        _offer_list(sheet, faulty)
    if table is not None:
        sheet.preview("The first rows of the file", table.head(8))


def view(state: Data, sheet: Sheet, study: Study) -> None:
    """Show how a file was read, so that its owner can check that."""
    assert state.file is not None
    assert state.file.content is not None
    patients = study.patients
    histories = study.histories
    unit = f"Times are in {histories.unit}." if histories.unit else "Its unit of time is not known."
    sheet.note(
        f"{state.file.name} has {people(histories.size)}, in the states "
        f"{listed(histories.states)}. {unit}",
        "lead",
    )
    for caution in _cautions(histories):
        sheet.note(caution, "caution")
    with sheet.step("See what was made of it"):
        if len(histories.excluded):
            title = f"Left out as faulty: {people(len(histories.excluded))}"
            sheet.table(title, "excluded", patients.excluded.set_index("person"), wide=True)
            _offer_list(sheet, histories.excluded)
        sheet.preview("The first rows of the file", sheet.peek(study.table, pd.DataFrame).head(5))
        n_drawn = min(_PEOPLE_DRAWN, histories.size)
        sheet.picture("Some of the people", lambda ax: patients.plot(n_drawn, ax=ax))
        sheet.table(
            "People by state",
            "counts",
            patients.summary()[["started", "entered", "ended"]],
            remark="How many began in each state, were ever in it, and were last seen in it.",
        )
        sheet.table("The commonest paths", "paths", patients.paths(6)[["people"]])
        numeric = [
            name for name, one in facts.covariates(histories).items() if facts.is_numeric(one)
        ]
        if numeric:
            ranges = patients.baseline[numeric].agg(["count", "min", "median", "max"]).T
            sheet.table("Covariates that are numbers", "ranges", ranges)
        sheet.table("How each column was read", "roles", patients.reading)
    if state.has_example:
        sheet.offer("Download the example", state.file.name, state.file.content)


def _offer_list(sheet: Sheet, faulty: pd.DataFrame) -> None:
    """Offer the faulty people as a file, since the page shows only so many rows."""
    content = defused_table(faulty).to_csv(index=False).encode()
    sheet.offer("Download this list", "faulty-people.csv", content)


def _cautions(histories: Histories) -> Iterator[str]:
    """What the reader let pass, and the file's owner may not have meant."""
    footer = {} if histories.reading is None else histories.reading.attrs.get("footer", {})
    for line, text in footer.items():
        yield f"Line {line} was left out, as a total or a note: {text!r:.70}"

    remedy = "choose the column of entry as “Time 0”."
    first_exit = histories.stays["exit"].min()
    first_entry = facts.first_seen(histories)
    if first_exit > _FIRST_SERIAL_DATE and facts.last_seen(histories) < _LAST_SERIAL_DATE:
        yield f"The times look like dates that a spreadsheet wrote as numbers. If so, {remedy}"
    elif first_entry > 0:
        yield (
            f"Nobody is seen before time {first_entry:g}. That is right if the times are ages. If "
            f"they are calendar years, {remedy}"
        )

    for name, column in histories.baseline.items():
        if slips := _words_among_numbers(column):
            yield (
                f"The column {name!r} is mostly numbers, but also holds {listed(slips, 3)}, so it "
                "is taken for categories. If it is a measurement, list those under “Values that "
                "mean missing”."
            )
    for name, column in facts.covariates(histories).items():
        for code in _likely_codes_for_missing(column):
            yield (
                f"The column {name!r} has {code} for {people(int((column == code).sum()))}, "
                "which stands apart from its other values. If it is a code, list it under "
                "“Values that mean missing”."
            )
    changing = [
        name for name in histories.variables_over_time if name not in ("person", "entry", "exit")
    ]
    if changing:
        yield f"The app does not use columns that change over time: {listed(changing)}."


def _likely_codes_for_missing(column: pd.Series) -> Iterator[int]:
    """The usual codes that lie beyond a column's other numbers, and far from them or in a heap."""
    if not facts.is_numeric(column):
        return
    counts = column.value_counts().sort_index()
    others = counts.drop(list(_USUAL_CODES), errors="ignore")
    if len(others) < 2:
        return
    lowest = others.index[0]
    highest = others.index[-1]
    for code in _USUAL_CODES:
        if code not in counts.index or lowest < code < highest:
            continue
        nearest = highest if code > highest else lowest
        is_far = abs(code - nearest) > highest - lowest
        is_heaped = counts.loc[code] > _HEAP * others.loc[nearest]
        if is_far or is_heaped:
            yield code


def _words_among_numbers(column: pd.Series) -> list[str]:
    """The values that are no numbers, in a column of text that mostly holds numbers."""
    if column.dtype.kind != "O":
        return []
    values = column.dropna().astype(str)
    numbers = pd.to_numeric(values.str.replace(",", "."), errors="coerce")
    words = values[numbers.isna()]
    return list(words.unique()) if len(words) <= _MOST_SLIPS * len(values) else []
