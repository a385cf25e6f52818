"""Accounting for the columns that a layout has left, and the table of every column's role."""

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times
from gemspy._basics.checks import AmbiguityError, GemspyError, listed, warn
from gemspy._basics.inputs import Label
from gemspy._histories.table import HistoryTable
from gemspy._layouts import headers
from gemspy._layouts.endpoints import proportional
from gemspy._layouts.source import Source, as_covariate
from gemspy._layouts.status import coded, is_truth

#: Values alone show what a column is only among at least so many events, and as many without.
_ENOUGH = 10
_DEATHS = frozenset({"death", "dead", "died", "deceased"})
_CAUSES = frozenset({"cause", "cod", "causeofdeath", "deathcause", "reason", "eventtype"})


def set_aside_lengths(source: Source, entry: Times, leave: Times) -> None:
    """Take a further time that only repeats the exit, or the length of each row."""
    for column in source.free():
        header = headers.time_header(column)
        if header and source.kind(column) == "numbers":
            times = source.table[column]
            if times.dtype.kind in "iuf" and any(
                proportional(times.to_numpy(float), same) for same in (leave - entry, leave)
            ):
                source.take_as(column, "repeats the times")


def refuse_frequencies(source: Source) -> None:
    """Ask about a column that may say how many people each row stands for."""
    for column in source.free() if source.covariates is None and not source.has_ids else ():
        values = source.table[column]
        if headers.joined(column) in ("count", "freq", "frequency") and values.dtype.kind in "iu":
            raise AmbiguityError(
                f"The column {column!r} may say how many people each row stands for. If so, with "
                "table = gp.read_table(file), read "
                f"table.loc[table.index.repeat(table[{column!r}])].drop(columns={column!r}). If it "
                f"is a covariate, pass covariates={source.free()!r}.",
                f"Does {column!r} say how many people a row stands for? If so, repeat each row "
                "that often in the file.",
                {"No, it is a covariate": {"covariates": source.free()}},
                suggestions=[{"covariates": source.free()}],
            )


def screen_outcomes(
    source: Source, statuses: dict[Label, Mask], *, chosen: bool, causes: Array | None = None
) -> None:
    """Keep what tells of the outcome out of the covariates, or else say that it is among them.

    ``statuses`` has the rows with an event by its column, and ``causes`` any codes of its kinds.
    The outcome is ``chosen`` if the user named its columns.
    """
    if source.covariates is not None:
        return
    doubtful, cdisc = [], any(headers.joined(name) == "cnsr" for name in statuses)
    for column in source.free():
        header, time = headers.status_header(column), headers.time_header(column)
        stem = time.stem if time else header.stem if header else ""
        if header and not source.few_values(column):
            header = None
        general = header is not None and header.is_general and len(str(column)) > 1
        sounds = general or bool(headers.endpoint_of(stem)) or headers.joined(column) in _CAUSES
        sounds |= not _DEATHS.isdisjoint(headers.words(column))
        sounds &= not headers.is_earlier(column)
        if cdisc and headers.joined(column) in headers.CDISC_OUTCOME:
            source.take_as(column, "describes the outcome")
        elif role := _told_by(source, column, statuses, causes, sounds):
            source.take_as(column, role)
        elif sounds and header and not chosen and _could_change_all(source, column, header):
            raise second_status(source, column, list(statuses))
        elif sounds:
            doubtful.append(column)
    if doubtful:
        warn(
            f"The columns {listed(doubtful)} sound like outcomes, and were kept as covariates. To "
            "group or fit by what was not known at the start biases the result. List those to "
            "keep in covariates=, which silences this.",
            suggestions=[{"covariates": ...}],
        )


def _could_change_all(source: Source, column: Label, header: headers.StatusHeader) -> bool:
    deadly = headers.endpoint_of(header.stem) == "death" or header.sense != "event"
    return deadly and is_truth(source.few_values(column) or ())


def second_status(source: Source, column: Label, statuses: list[Label]) -> GemspyError:
    """The question about a status that has no time."""
    rest = [other for other in source.free() if other != column]
    return AmbiguityError(
        f"The column {column!r} looks like a status, but it has no time of its own and does not "
        f"agree with {listed(statuses)}. If it is the status, pass columns={{'status': "
        f"{column!r}}}. To leave it out, pass covariates={rest!r}; to keep it, add it to those.",
        f"The column {column!r} looks like a status, but does not agree with {listed(statuses)}. "
        "What is it?",
        {
            "The status": {"columns": {"status": column}},
            "Something known at the start": {"covariates": [*rest, column]},
            "Leave it out": {"covariates": rest},
        },
        suggestions=[{"columns": {"status": column}}, {"covariates": rest}],
    )


def _told_by(
    source: Source, column: Label, statuses: dict[Label, Mask], causes: Array | None, sounds: bool
) -> str:
    """The role of a column that repeats a status, or is filled in only after its event."""
    values = source.table[column]
    for name, happened in statuses.items():
        plenty = _ENOUGH <= happened.sum() <= len(happened) - _ENOUGH
        if (sounds or plenty) and _only_after(values, happened):
            return f"known only after the event of {name!r}"
        if sounds and source.few_values(column):
            codes, labels = coded(values)
            kinds = happened if causes is None else causes
            seen = np.bincount(kinds.astype(int) * (len(labels) + 1) + codes + 1)
            if len(labels) > 1 and np.count_nonzero(seen) == np.count_nonzero(np.bincount(kinds)):
                return f"repeats {name!r}"
    return ""


def _only_after(values: pd.Series, happened: Mask) -> bool:
    # The first rows mostly settle it.
    for rows in (slice(1000), slice(None)):
        filled = values.iloc[rows].notna().to_numpy()
        if np.any(filled & ~happened[rows]):
            return False
    return bool(0 < 0.9 * happened.sum() <= filled.sum() < len(filled))


def reading_of(source: Source, histories: HistoryTable) -> pd.DataFrame:
    """The role of each column."""
    roles = {}
    for column in source.table.columns:
        names = {column, as_covariate(column)}
        if column in source.roles:
            roles[column] = source.roles[column]
        elif source.covariates is not None and column not in source.covariates:
            roles[column] = "left out"
        else:
            steady = not names.isdisjoint(histories.baseline.columns)
            roles[column] = "covariate" if steady else "covariate that changes over time"
    reading = pd.DataFrame({"role": list(roles.values())}, pd.Index(list(roles), name="column"))
    reading.attrs["footer"] = dict(source.table.attrs.get("footer", {}))
    return reading
