"""A column that says how follow-up ended: which of its values are events, and which censoring."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import (
    AmbiguityError,
    GemspyError,
    is_number,
    listed,
    matching,
    plain,
    warn,
)
from gemspy._basics.inputs import Label
from gemspy._basics.states import several
from gemspy._files.read import one_spelling
from gemspy._layouts.headers import OTHER_EVENTS, endpoint_of, joined, status_header, words
from gemspy._layouts.source import Source

_YES, _NO = {"1", "yes", "y", "true", "t"}, {"0", "no", "n", "false", "f"}
#: Marks of censoring that are never the name of a state.
_CENSORED = re.compile(r"cens|.*censor.*|lost|ltfu|lfu|los[st]to(followup|fu)")
#: Words for "nothing happened", which may also name a state.
_NOTHING = re.compile(
    r"(still)?(alive|living).*|surviv(ed|or|ing)|none|nothing|no(t)?(event|change|transition)s?|"
    r"(no|not|non)(relapse|recurrence|progression|death|dead|failure|fail)d?|ned|awd|awod|ongoing|"
    r"(event|disease|relapse|recurrence|progression)free|endof(study|followup)|still.+|"
    r"complete[ds](thestudy|study|followup)|withdr[ae]wn?consent|consentwithdrawn"
)
UNKNOWN = (9, 99, 999, -9, -99, -999)
_CODED = re.compile(r"(\d+)\s*[:=]\s*(.+)")


@dataclass(frozen=True)
class Status:
    """A column by its distinct values."""

    #: Each row's position among the labels, or −1 if it is missing.
    codes: Array
    labels: list[Label]
    #: For each label, whether it marks censoring.
    censors: Mask
    #: Whether the labels are causes in their order, and then the label of the censored.
    ordered: bool = False

    @property
    def missing(self) -> Mask:
        """The rows without a value."""
        return self.codes < 0

    @property
    def happened(self) -> Mask:
        """The rows with an event."""
        return np.append(~self.censors, False)[self.codes]

    @property
    def events(self) -> list[Label]:
        """The labels that mark an event."""
        return [label for label, no in zip(self.labels, self.censors, strict=True) if not no]

    def moves(self) -> pd.Categorical:
        """Each row's event; missing where there is none."""
        places = np.append(np.where(self.censors, -1, np.cumsum(~self.censors) - 1), -1)
        codes = places.astype(self.codes.dtype)[self.codes]
        return pd.Categorical.from_codes(codes, pd.Index(np.array(self.events, object)))


def coded(column: pd.Series) -> tuple[Array, list[Label]]:
    """A column's distinct values in one spelling, and each row's position among them."""
    codes, distinct = pd.factorize(one_spelling(column))
    labels = [
        int(v) if isinstance(v, float) and v.is_integer() else v for v in map(plain, distinct)
    ]
    return codes.astype(np.min_scalar_type(-len(labels) - 1)), labels


def _word(label: Label) -> str:
    return f"{label:.15g}" if is_number(label) and not isinstance(label, bool) else joined(label)


def is_truth(labels: Collection[Label]) -> bool:
    """Whether labels are just 0 and 1, or no and yes."""
    return bool(labels) and {_word(label) for label in labels} <= _YES | _NO


def says_nothing_happened(label: Label) -> bool:
    """Whether a label is a word for censoring, or for no event."""
    text = _CODED.sub(r"\2", str(label))
    return bool(_CENSORED.fullmatch(joined(text)) or _NOTHING.fullmatch(joined(text)))


def _given(source: Source, labels: list[Label]) -> Mask:
    marks = {_word(mark) for mark in several(source.censored)}
    # True and 1 are one mark, as a column of either may come from the same file.
    marks |= (_YES if "1" in marks else set()) | (_NO if "0" in marks else set())
    return np.array([_word(label) in marks for label in labels], bool)


def censoring_marks(source: Source, labels: list[Label]) -> Mask:
    """Which labels are the user's marks of censoring, or else words that can be nothing else."""
    if source.censored is not None:
        return _given(source, labels)
    return np.array([bool(_CENSORED.fullmatch(_word(label))) for label in labels], bool)


def next_states(
    source: Source, column: Label, state: pd.Series, states: Collection[Label]
) -> Status:
    """A column of what stays in these states end in, given all the labels that are states."""
    codes, labels = coded(source.table[column])
    known = {_word(one) for one in states}
    marks = censoring_marks(source, labels)
    if source.censored is not None:
        return Status(codes, labels, marks)
    texts = [_word(label) for label in labels]
    nothing = np.array([t in _NO - {"n", "f"} or says_nothing_happened(t) for t in texts], bool)
    is_state = np.isin(texts, list(known))
    if (nothing & is_state).any() and not (marks.any() or codes.min() < 0):
        # With no other mark of censoring, "alive" that ends in "alive" is no move.
        stays = coded(state)
        same = np.array([_word(label) for label in stays[1]])[stays[0]] == np.array(texts)[codes]
        if "0" not in texts:
            codes = np.where(same & nothing[codes], -1, codes)
    return Status(codes, labels, marks | (nothing & ~is_state))


def read_status(source: Source, column: Label, *, named: bool = False) -> Status:
    """A column of causes. It is ``named`` if the user has said that it is the status."""
    codes, labels = coded(source.table[column])
    header = status_header(column)
    sense = header.sense if header else "event"
    truth = is_truth(labels)
    if source.censored is not None:
        given = _given(source, labels)
        # In a table with several statuses, the marks may be meant for another.
        if given.any() or not truth or not several(source.censored):
            return Status(codes, labels, given)
    ones = np.array([_word(label) in _YES for label in labels], bool)
    if joined(column).endswith("cnsr") and all(map(is_number, labels)):
        # CDISC gives each reason for censoring a positive code.
        return Status(codes, labels, np.array([label != 0 for label in labels], bool))
    if not truth:
        return Status(codes, labels, _by_values(source, column, labels))
    spoken = all(isinstance(label, str) for label in labels)
    if sense == "either" and not spoken and (named or _zeros_last(source, column, ~ones[codes])):
        warn(
            f"In {column!r}, 1 is taken for an event. Say so with censored=0, or else censored=1.",
            suggestions=[{"censored": 0}, {"censored": 1}],
        )
    elif (sense == "either" and not spoken) or (sense == "censored" and named):
        raise AmbiguityError(
            f"A column called {column!r} can be read in two ways. If 1 marks an event, pass "
            "censored=0. If 1 marks censoring, pass censored=1.",
            f"What does 1 mean in the column {column!r}?",
            {"The event happened": {"censored": 0}, "The person was censored": {"censored": 1}},
            suggestions=[{"censored": 0}, {"censored": 1}],
        )
    elif sense != "event":
        return Status(codes, labels, ones)
    return Status(codes, labels, ~ones)


def _zeros_last(source: Source, column: Label, zero: Mask) -> bool:
    """Whether the longest times are those of the zeros, far beyond chance, as when a study ends."""
    if column not in source.timed or source.kind(time := source.timed[column]) != "numbers":
        return False
    times = source.days(time)
    longest = zero[times >= np.nanquantile(times, 0.9)]
    chance = special.bdtrc(longest.sum() - 1, len(longest), zero.mean())
    return bool(chance < 0.01 and longest.mean() >= 0.8)


def _by_values(source: Source, column: Label, labels: list[Label]) -> Mask:
    """Which of some codes or words mark censoring."""
    for code in (code for code in UNKNOWN if code in labels and source.states is None):
        if code - 1 not in labels and 1 in labels:
            raise GemspyError(
                f"The column {column!r} holds {code}, which often stands for unknown. If so, drop "
                "those rows. If it is a cause, name it in states=; if censoring, in censored=.",
                suggestions=[{"states": ...}, {"censored": ...}],
            )
    numbers = {str(v): k for k, v in source.value_labels(column).items()}
    texts = [_word(label) for label in labels]
    censors = np.array([says_nothing_happened(label) for label in labels], bool)
    if set(texts) == {"a", "d"}:
        return np.isin(texts, ["a"])
    if not censors.any():
        codes = [numbers.get(str(label), _CODED.sub(r"\1", str(label))) for label in labels]
        censors = np.array([_word(code) in ("0", "no", "false") for code in codes], bool)
        censors &= np.array([endpoint_of(text) != "death" for text in texts], bool)
    else:
        censors |= np.isin(texts, ["0", "no", "false"])
    for label in (label for label in labels if _word(label).startswith(("withdr", "drop"))):
        warn(
            f"{label!r} is taken for an event. If it is censoring, list all such in censored=.",
            suggestions=[{"censored": ...}],
        )
    if censors.any() or len(labels) < 2 or source.states is not None or _are_events(labels):
        return censors
    shown = sorted(labels, key=lambda label: (endpoint_of(_word(label)) == "death", str(label)))
    if len(labels) > 2 and not all(map(is_number, labels)):
        warn(
            f"None of {listed(shown)} is taken for censoring. If one is, name it in censored=; if "
            "not, censored=[] silences this.",
            suggestions=[{"censored": ...}, {"censored": []}],
        )
        return censors
    raise AmbiguityError(
        f"The column {column!r} holds {listed(shown)}, and so can be read in two ways. If one of "
        f"them marks censoring, name it, as in censored={shown[0]!r}. If all are causes and nobody "
        "is censored, pass censored=[].",
        f"Which value of the column {column!r} means that follow-up ended without an event?",
        {str(label): {"censored": plain(label)} for label in shown}
        | {"None: nobody is censored": {"censored": []}},
        suggestions=[{"censored": shown[0]}, {"censored": []}],
    )


def _are_events(labels: list[Label]) -> bool:
    return all(
        any(endpoint_of(word) or word in (*OTHER_EVENTS, "other", "cause") for word in words(label))
        for label in labels
    )


def flags_of(source: Source, column: Label, *, named: bool) -> Array:
    """A column of statuses as 0, 1 or NaN."""
    labels = coded(source.table[column])[1]
    single = len(labels) == 1 and is_number(labels[0]) and not is_truth(labels)
    status = read_status(source, column, named=named)
    if single or len({"1" if _word(e) in _YES else e for e in status.events}) > 1:
        odd = [label in status.events and _word(label) not in _YES for label in status.labels]
        bad = np.append(odd, False)[status.codes]
        source.rows.refuse(bad, f"The {column} is not 0 or 1", "Use 1 for an event, else 0.")
    return np.where(status.missing, np.nan, status.happened)


def with_causes(source: Source, column: Label, *, named: bool) -> Status:
    """A status, whose events are named by another column if there is one for the cause."""
    status = read_status(source, column, named=named)
    source.rows.refuse(status.missing, f"The {column} is missing", "Use 0 for censoring.")
    causes = source.find("event")
    if causes is None or (source.states is not None and status.events != [1]):
        source.take_as(causes, f"repeats {column!r}")
        return status
    if source.few_values(causes) is None and "event" not in source.columns:
        return status
    source.take_as(causes, "cause")
    (codes, labels), happened = coded(source.table[causes]), status.happened
    source.rows.refuse((codes < 0) & happened, f"The {causes} is missing", "Fill it in.")
    seen = pd.DataFrame({"status": status.codes, "cause": codes})[happened].drop_duplicates()
    rank = {labels[k]: str(status.labels[code]).zfill(9) for code, k in seen.to_numpy()}
    events = sorted(rank, key=lambda label: (rank[label], str(label).zfill(9)))
    places = np.array([events.index(one) if one in rank else 0 for one in labels] + [0])
    # What the censored have in that column may name the first state.
    rest = [labels[k] for k in np.unique(codes[~happened]) if k >= 0]
    first = rest[0] if len(rest) == 1 and rest[0] not in rank else None
    own = np.where(happened, places[codes], len(events)).astype(np.int8)
    return Status(own, [*events, first], np.arange(len(events) + 1) == len(events), ordered=True)


def cause_names(source: Source, status: Status, column: Label) -> tuple[str, dict[Label, str]]:
    """The name of the first state, and of the state that each label of an event leads to."""
    given, first = source.states, "event-free"
    if isinstance(given, Mapping):
        names = dict(given)
        first = names.pop(0, first)
    elif given is not None:
        first, *causes = source.state_names()
        names = dict(enumerate(causes, 1))
        if len(causes) == len(status.events) == 1 and status.events[0] not in (1, *causes):
            names = {status.events[0]: causes[0]}
    else:
        rest = status.labels[-1] if status.ordered else None
        if isinstance(rest, str) and not censoring_marks(source, [rest])[0] and rest not in _NO:
            first = rest
        return first, own_names(source, status, column)
    for label in (label for label in status.events if label not in names):
        spelt = matching(label, [*names, *names.values()])
        if _word(label) in _YES and 1 in names:
            names[label] = names[1]
        elif isinstance(spelt, str) and (spelt in names or spelt in names.values()):
            names[label] = names.get(spelt, spelt)
        else:
            known = listed(names.values() if isinstance(label, str) else names)
            source.rows.refuse(
                status.codes == status.labels.index(label),
                f"The {column} is none of {known}",
                "Name it in states=, or in censored=.",
                suggestions=[{"states": ...}, {"censored": ...}],
            )
    return first, names


def own_names(source: Source, status: Status, column: Label) -> dict[Label, str]:
    """The names that the table itself gives to the events of a status, in their order."""
    codes = {label: code for code, label in source.value_labels(column).items()}
    events = sorted(status.events, key=lambda one: str(codes.get(str(one), one)).zfill(9))
    events = status.events if status.ordered else events
    return {label: _cause_name(label, column, len(events)) for label in events}


def _cause_name(label: Label, column: Label, count: int) -> str:
    header = status_header(column)
    stem = "" if header is None or header.is_general else header.stem
    if isinstance(label, str) and not (stem and _word(label) in _YES):
        return _CODED.sub(r"\2", label)
    if count == 1 and (endpoint_of(stem) or joined(column) in OTHER_EVENTS):
        return stem or str(column)
    flipped = count == 1 and header is not None and header.sense != "event"
    return "event" if flipped else f"cause {int(label) if label is True else label}"
