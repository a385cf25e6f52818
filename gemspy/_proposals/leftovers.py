"""Accounting for the columns that a layout has left, before they become covariates."""

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times
from gemspy._basics.checks import AmbiguityError, GemspyError, Suggestion, listed, warn
from gemspy._basics.inputs import Label
from gemspy._layouts.values import Labels
from gemspy._proposals import headers
from gemspy._proposals.comparing import expected_breaks, proportional
from gemspy._proposals.source import Source
from gemspy._proposals.status import is_truth, says_nothing_happened, what_does_1_mean

#: Values alone show what a column is only among at least so many events, and as many without.
_ENOUGH = 10
#: A column is unlikely to stay within follow-up by chance, if so many of its values should not.
_SIGNIFICANT_BREAKS = 3
#: A rare missing value does not make a column of dates that of an event.
_MOSTLY = 0.9
_DEATHS = frozenset({"death", "dead", "died", "deceased"})
_CAUSES = frozenset({"cause", "cod", "causeofdeath", "deathcause", "reason", "eventtype"})


def set_aside_lengths(source: Source, entry: Label | None, exit_: Label) -> None:
    """Take a further time that only repeats the exit, or the length of each row."""
    candidates = [
        header
        for header in source.free()
        if source.table[header].dtype.kind in "iuf"
        and headers.time_header(header)
        and source.kind(header) == "numbers"
    ]
    if not candidates:
        return
    exits = source.days(exit_)
    origin = source.settings.get("origin")
    start = entry if entry is not None else origin if origin in source.draft else None
    lengths = exits if start is None else exits - source.days(start)
    for header in candidates:
        times = source.days(header)
        has_length = any(column.role == "length" for column in source.draft.values())
        if entry is not None and not has_length and np.allclose(times, lengths, equal_nan=True):
            unit = "days" if source.kind(exit_) == "dates" else source.draft[exit_].unit
            source.assign(header, "length", unit=unit, note="repeats the times")
        elif proportional(times, exits):
            source.assign_copy(header, exit_, "repeats the times")
        elif proportional(times, lengths):
            source.set_aside(header, "repeats the times")


def take_unlisted_ids(source: Source) -> None:
    """In a table without ids, take a column of text that differs in every row for them."""
    if source.has_ids or "person" in source.named or len(source.table) < _ENOUGH:
        return
    for header in source.free():
        values = source.table[header]
        is_text = isinstance(values.dtype, pd.CategoricalDtype) and source.kind(header) is None
        has_enough_labels = is_text and len(values.cat.categories) >= len(values)
        if has_enough_labels and not values.hasnans and values.is_unique:
            source.person = source.table[source.assign(header, "person")]
            return


def refuse_frequencies(source: Source) -> None:
    """Ask about a column that may say how many people each row stands for."""
    if source.covariates is not None or source.has_ids:
        return
    for header in source.free():
        is_count = source.table[header].dtype.kind in "iu"
        if is_count and headers.joined(header) in ("count", "freq", "frequency"):
            raise AmbiguityError(
                f"The column {header!r} may say how many people each row stands for. If so, with "
                "table = gp.read_table(file), read "
                f"table.loc[table.index.repeat(table[{header!r}])].drop(columns={header!r})"
                f".reset_index(drop=True). If it is a covariate, pass "
                f"covariates={source.free()!r}.",
                f"Does {header!r} say how many people a row stands for? If so, repeat each row "
                "that often in the file.",
                {"No, it is a covariate": {"covariates": source.free()}},
                suggestions=[{"covariates": source.free()}],
            )


def screen_outcomes(
    source: Source, statuses: dict[Label, Mask], *, chosen: bool, causes: Array | None = None
) -> None:
    """Keep what tells of the outcome out of the covariates, or else say that it is among them.

    Parameters
    ----------
    source
        The table.
    statuses
        By the column that tells of an event, the rows in which it happened.
    chosen
        Whether the user named the columns of the outcome.
    causes
        With one status, a code from 0 for how each row ends.
    """
    if source.covariates is not None:
        return
    is_cdisc = any(headers.joined(header) == "cnsr" for header in statuses)
    doubtful = []
    for header in source.free():
        if is_cdisc and headers.joined(header) in headers.CDISC_OUTCOME:
            source.set_aside(header, "describes the outcome")
            continue
        _refuse_contradiction(source, header, statuses)
        status = headers.status_header(header)
        if status and not source.few_values(header):
            status = None
        sounds_like_outcome = _sounds_like_outcome(source, header)
        if _set_aside_if_told(source, header, statuses, causes, sounds_like_outcome):
            continue
        if sounds_like_outcome and status and not chosen and _could_be_main(source, header, status):
            raise second_status(source, header, list(statuses))
        if sounds_like_outcome:
            doubtful.append(header)
    if doubtful:
        warn(
            f"The columns {listed(doubtful)} sound like outcomes, and were kept as covariates. To "
            "group or fit by what was not known at the start biases the result. List those to "
            "keep in covariates=, which silences this.",
            suggestions=[{"covariates": ...}],
        )


def _sounds_like_outcome(source: Source, header: Label) -> bool:
    if headers.is_earlier(header):
        return False
    status = headers.status_header(header)
    named = headers.time_header(header) or status
    is_general = status is not None and status.is_general and len(str(header)) > 1
    return (
        (is_general and bool(source.few_values(header)))
        or (named is not None and headers.endpoint_of(named.stem) is not None)
        or headers.joined(header) in _CAUSES
        or not _DEATHS.isdisjoint(headers.words(header))
    )


def _refuse_contradiction(source: Source, header: Label, statuses: dict[Label, Mask]) -> None:
    """Ask about a status of 0 and 1 whose events are those whom another column calls alive."""
    labels = source.few_values(header) if source.table[header].dtype.kind == "O" else None
    if not labels or len(labels) < 2 or not any(map(says_nothing_happened, labels)):
        return
    values = Labels.of(source.table[header])
    nothing_happened = values.rows(np.array(list(map(says_nothing_happened, values.labels))))
    is_told = values.codes >= 0
    for status, happened in statuses.items():
        is_open = source.censoring_marks(status) is None and is_truth(
            source.few_values(status) or ()
        )
        if is_open and np.array_equal(happened[is_told], nothing_happened[is_told]):
            example = values.labels[values.codes[nothing_happened.argmax()]]
            subject = f"The column {status!r}, whose events are {example!r} in {header!r},"
            raise what_does_1_mean(source, status, subject)


def _could_be_main(source: Source, header: Label, status: headers.StatusHeader) -> bool:
    """Whether a status without a time could be that of follow-up as a whole."""
    is_deadly = headers.endpoint_of(status.stem) == "death" or status.sense != "event"
    return is_deadly and is_truth(source.few_values(header) or ())


def second_status(source: Source, header: Label, statuses: list[Label]) -> GemspyError:
    """The question about a status that has no time."""
    rest = [other for other in source.free() if other != header]
    return AmbiguityError(
        f"The column {header!r} looks like a status, but it has no time of its own and does not "
        f"agree with {listed(statuses)}. If it is the status, pass columns={{'status': "
        f"{header!r}}}. To leave it out, pass covariates={rest!r}; to keep it, add it to those.",
        f"The column {header!r} looks like a status, but does not agree with {listed(statuses)}. "
        "What is it?",
        {
            "The status": {"columns": {"status": header}},
            "Something known at the start": {"covariates": [*rest, header]},
            "Leave it out": {"covariates": rest},
        },
        suggestions=[{"columns": {"status": header}}, {"covariates": rest}],
    )


def _set_aside_if_told(
    source: Source,
    header: Label,
    statuses: dict[Label, Mask],
    causes: Array | None,
    sounds_like_outcome: bool,
) -> bool:
    """Set aside a column that repeats a status, or is filled in only after its event."""
    values = source.table[header]
    for status, happened in statuses.items():
        is_plenty = _ENOUGH <= happened.sum() <= len(happened) - _ENOUGH
        if (sounds_like_outcome or is_plenty) and _is_filled_only_after(values, happened):
            source.set_aside(header, f"known only after the event of {status!r}")
            return True
        if sounds_like_outcome and source.few_values(header):
            codes, labels = Labels.of(values)
            kinds = (happened if causes is None else causes).astype(int)
            n_pairs = np.count_nonzero(np.bincount(kinds * (len(labels) + 1) + codes + 1))
            if len(labels) > 1 and n_pairs == np.count_nonzero(np.bincount(kinds)):
                source.assign_copy(header, status, f"repeats {status!r}")
                return True
    return False


def _is_filled_only_after(values: pd.Series, happened: Mask) -> bool:
    for rows in (slice(1000), slice(None)):  # The first rows mostly settle it.
        is_filled = values.iloc[rows].notna().to_numpy()
        if np.any(is_filled & ~happened[rows]):
            return False
    return bool(0 < _MOSTLY * happened.sum() <= is_filled.sum() < len(is_filled))


def check_unused_times(source: Source) -> None:
    """Point out a covariate whose values behave like the times of an event, or of late entry.

    No header is looked at: such a column stays within each person's follow-up.
    """
    if source.covariates is not None:
        return
    times = [h for h, one in source.draft.items() if one.role in ("time", "follow_up")]
    kind = next(filter(None, map(source.kind, times)), None)
    end = np.fmax.reduce([source.days(header) for header in times])
    starts = [h for h, one in source.draft.items() if one.role in ("entry", "origin")]
    for header in source.free():
        is_comparable = kind is not None and source.kind(header) == kind
        if not is_comparable or (kind == "numbers" and (starts or source.repeats)):
            continue
        try:
            own = source.days(header)
        except GemspyError:
            continue
        if kind == "dates" and starts:
            _check_unused_dates(source, header, own, source.days(starts[0]), end)
        elif kind == "numbers":
            _check_unused_entry(source, header, own, end, times[0])


def _check_unused_dates(
    source: Source, header: Label, own: Times, start: Times, end: Times
) -> None:
    """Dates that only some people have, all after time 0, are those of an event."""
    is_filled = ~np.isnan(own)
    if not 0 < is_filled.mean() <= _MOSTLY or not np.all(own[is_filled] > start[is_filled]):
        return
    rest = [other for other in source.free() if other != header]
    ends_follow_up = np.mean(own[is_filled] >= end[is_filled]) > 0.5
    advice = (
        f"Only some people have a date in {header!r}, and it comes after their time 0, as that of "
        "an event does. If it is one, name it in events=, with the others. If not, list it in "
        "covariates=, or leave it out of that list."
    )
    suggestions: list[Suggestion] = [{"events": ...}, {"covariates": [*rest, header]}]
    if not ends_follow_up or source.given.names_outcome:
        warn(f"{advice} For now it is a covariate.", suggestions=suggestions)
        return
    raise AmbiguityError(
        advice,
        f"The column {header!r} looks like the date of an event. What is it?",
        {
            "The date of an event": {"events": _with_event(source, header)},
            "Something known at the start": {"covariates": [*rest, header]},
            "Leave it out": {"covariates": rest},
        },
        suggestions=[{"events": _with_event(source, header)}, suggestions[1]],
    )


def _with_event(source: Source, header: Label) -> dict[str, tuple[Label, Label | None]]:
    """The ``events=`` that has the drafted events, and a further one without a status."""
    time = next(h for h, one in source.draft.items() if one.role == "time")
    events: dict[str, tuple[Label, Label | None]] = {}
    for own_header, column in source.draft.items():
        if column.role == "time" and column.event is not None:
            events[column.event] = (own_header, None)
        elif column.role == "status":
            events[column.event or str(own_header)] = (column.of or time, own_header)
    return events | {str(header): (header, None)}


def _check_unused_entry(source: Source, header: Label, own: Times, end: Times, time: Label) -> None:
    """Numbers that are below everybody's time, though many would not be by chance, are entries."""
    if not np.all((own >= 0) & (own < end)) or source.few_values(header):
        return
    breaks = expected_breaks(own, end)
    # With letters for headers, nothing else would tell.
    are_letters = len(str(header)) == len(str(time)) == 1
    if breaks >= _SIGNIFICANT_BREAKS or (are_letters and breaks > 0):
        warn(
            f"The column {header!r} is below {time!r} for everybody, as a time of late entry is. "
            f"If it is one, pass columns={{'entry': {header!r}}}. For now it is a covariate, and "
            "listing it in covariates= silences this.",
            suggestions=[{"columns": {"entry": header}}, {"covariates": ...}],
        )
