"""Proposing which values of a status are events and which censoring, and naming the events."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import AmbiguityError, GemspyError, is_number, listed, matching, warn
from gemspy._basics.inputs import Label
from gemspy._layouts.values import Labels
from gemspy._proposals.headers import OTHER_EVENTS, endpoint_of, joined, status_header, words
from gemspy._proposals.source import Source

#: The words for yes, each with its word for no.
_OPPOSITES = {"1": "0", "yes": "no", "y": "n", "true": "false", "t": "f"}
_YES = set(_OPPOSITES)
_NO = set(_OPPOSITES.values())
#: Marks of censoring that are never the name of a state.
_CENSORED = re.compile(r"cens|.*censor.*|lost|ltfu|lfu|los[st]to(followup|fu)")
#: Words for "nothing happened", which may also name a state.
_NOTHING = re.compile(
    r"(still)?(alive|living).*|surviv(ed|or|ing)|none|nothing|no(t)?(event|change|transition)s?|"
    r"(no|not|non)(relapse|recurrence|progression|death|dead|failure|fail)d?|ned|awd|awod|ongoing|"
    r"(event|disease|relapse|recurrence|progression)free|endof(study|followup)|still.+|"
    r"complete[ds](thestudy|study|followup)|withdr[ae]wn?consent|consentwithdrawn"
)
_NEGATION = re.compile(r"(not|non|no)(?=.)")
#: Codes that often stand for "unknown".
UNKNOWN = (9, 99, 999, -9, -99, -999)
#: cBioPortal's values, such as ``1:DECEASED``.
_CODE_AND_NAME = re.compile(r"(\d+)\s*[:=]\s*(.+)")
#: With so many people, it is odd that nobody is censored.
_MANY_PEOPLE = 20


@dataclass(frozen=True)
class Status:
    """A column by its distinct values, and which of those mark censoring."""

    #: Each row's position among the labels, or −1 if it is missing.
    codes: Array
    labels: list[Label]
    censors: Mask

    @property
    def happened(self) -> Mask:
        """The rows with an event."""
        return np.append(~self.censors, False)[self.codes]

    @property
    def events(self) -> list[Label]:
        """The labels that mark an event."""
        return [label for label, no in zip(self.labels, self.censors, strict=True) if not no]

    @property
    def marks(self) -> list[Label]:
        """The labels that mark censoring."""
        return [label for label, no in zip(self.labels, self.censors, strict=True) if no]

    def settings(self) -> dict[str, Any]:
        """Its values as a codebook lists them. Of yes and no, one that nobody has is added."""
        events = self.events
        marks = self.marks
        if is_truth(self.labels):
            events = events or [_opposite(marks[0])]
            marks = marks or [_opposite(events[0])]
        elif not marks and all(is_number(label) and label != 0 for label in events):
            marks = [0]
        return {"happened": tuple(events), "censored": tuple(marks)}


def _opposite(label: Label) -> Label:
    if not isinstance(label, str):
        return type(label)(not label)  # type: ignore[call-arg]  # It is an int or a bool.
    both_ways = _OPPOSITES | {no: yes for yes, no in _OPPOSITES.items()}
    return both_ways[word_of(label)]


def word_of(label: Label) -> str:
    """A value in lower case, without spaces or punctuation."""
    return f"{label:.15g}" if is_number(label) else joined(label)


def is_truth(labels: Collection[Label]) -> bool:
    """Whether labels are just 0 and 1, or no and yes."""
    return bool(labels) and all(word_of(label) in _YES | _NO for label in labels)


def is_yes(label: Label) -> bool:
    """Whether a label is 1, or a word for yes."""
    return word_of(label) in _YES


def says_nothing_happened(label: Label) -> bool:
    """Whether a label is a word for censoring, or for no event."""
    text = joined(_CODE_AND_NAME.sub(r"\2", str(label)))
    return bool(_CENSORED.fullmatch(text) or _NOTHING.fullmatch(text))


def are_among(labels: list[Label], marks: tuple[Label, ...]) -> Mask:
    """Which labels are among the user's marks. True and 1 are one mark, as are False and 0."""
    marked = set(map(word_of, marks))
    if "1" in marked:
        marked |= _YES
    if "0" in marked:
        marked |= _NO
    return np.array([word_of(label) in marked for label in labels], bool)


def censoring_marks(source: Source, labels: list[Label], header: Label = None) -> Mask:
    """Which labels are the user's marks of censoring, or else words that can be nothing else."""
    marks = source.censoring_marks(header)
    if marks is not None:
        return are_among(labels, marks)
    return np.array([bool(_CENSORED.fullmatch(word_of(label))) for label in labels], bool)


def draft_next_states(source: Source, header: Label, states: Collection[Label]) -> list[Label]:
    """Settle which next states are censoring, given the labels that are states. Gives the rest."""
    codes, labels = Labels.of(source.table[header])
    censors = censoring_marks(source, labels, header)
    if source.censoring_marks(header) is None:
        texts = [word_of(label) for label in labels]
        is_nothing = np.array(list(map(says_nothing_happened, labels)), bool)
        is_nothing |= np.isin(texts, ["0", "no", "false"])
        is_state = np.isin(texts, list(map(word_of, states)))
        has_other_mark = censors.any() or codes.min() < 0 or "0" in texts
        if not has_other_mark:  # Then "alive" that ends in "alive" is no move.
            same = Status(codes, labels, is_nothing & is_state).marks
            source.amend(header, censored_if_same=tuple(same))
        censors |= is_nothing & ~is_state
    status = Status(codes, labels, censors)
    source.amend(header, censored=tuple(status.marks))
    return status.events


def read_status(source: Source, header: Label, *, named: bool = False) -> Status:
    """A column of causes. It is `named` if the user has said that it is the status."""
    codes, labels = Labels.of(source.table[header])
    marks = source.censoring_marks(header)
    if marks is not None and not _are_meant_for_another(source, header, labels, marks):
        return Status(codes, labels, are_among(labels, marks))
    if joined(header).endswith("cnsr") and all(map(is_number, labels)):
        # CDISC gives each reason for censoring a positive code.
        return Status(codes, labels, np.array([label != 0 for label in labels], bool))
    if not is_truth(labels):
        return Status(codes, labels, _censoring_by_values(source, header, labels))

    ones = np.array(list(map(is_yes, labels)), bool)
    sense = _sense_of(header)
    is_in_doubt = sense == "either" and not all(isinstance(label, str) for label in labels)
    if is_in_doubt and (named or _zeros_come_last(source, header, ~ones[codes])):
        warn(
            f"In {header!r}, 1 is taken for an event. Say so with "
            f"censored={_answer(source, header, 0)!r}, or else "
            f"censored={_answer(source, header, 1)!r}.",
            suggestions=[{"censored": _answer(source, header, mark)} for mark in (0, 1)],
        )
        return Status(codes, labels, ~ones)
    if is_in_doubt or (sense == "censored" and named):
        raise what_does_1_mean(source, header, f"A column called {header!r}")
    return Status(codes, labels, ~ones if sense == "event" else ones)


def _sense_of(header: Label) -> str:
    named = status_header(header)
    return named.sense if named else "event"


def _other_statuses(source: Source, header: Label) -> list[Label]:
    """The other columns that have the header and the values of a status."""
    others = (other for other in source.table.columns if other != header and status_header(other))
    return [other for other in others if source.few_values(other)]


def _are_meant_for_another(
    source: Source, header: Label, labels: list[Label], marks: tuple[Label, ...]
) -> bool:
    """Whether marks that were given for all statuses leave a plain column of 0 and 1 as it is."""
    if isinstance(source.given.censored, Mapping) or not marks or not is_truth(labels):
        return False
    if not are_among(labels, marks).any():
        return True
    paired = [
        other for other in _other_statuses(source, header) if other in _statuses_in_use(source)
    ]
    return _sense_of(header) == "event" and any(
        are_among(values, marks).any() and (not is_truth(values) or _sense_of(other) != "event")
        for other in paired
        if (values := source.few_values(other))
    )


def _statuses_in_use(source: Source) -> set[Label]:
    return {*source.time_of, *(h for h, one in source.draft.items() if one.role == "status")}


def _answer(source: Source, header: Label, marks: object) -> object:
    """The ``censored=`` that gives a column these marks, and leaves any other status as it is."""
    given = source.given.censored
    if isinstance(given, Mapping):
        return {**given, header: marks}
    return {header: marks} if _statuses_in_use(source) - {header, None} else marks


def what_does_1_mean(source: Source, header: Label, subject: str) -> AmbiguityError:
    """The question about a column of 0 and 1. The message begins with its `subject`."""
    event, censoring = ({"censored": _answer(source, header, mark)} for mark in (0, 1))
    return AmbiguityError(
        f"{subject} can be read in two ways. If 1 marks an event, pass "
        f"censored={event['censored']!r}. If 1 marks censoring, pass "
        f"censored={censoring['censored']!r}.",
        f"What does 1 mean in the column {header!r}?",
        {"The event happened": event, "The person was censored": censoring},
        suggestions=[event, censoring],
    )


def _zeros_come_last(source: Source, header: Label, is_zero: Mask) -> bool:
    """Whether the longest times are those of the zeros, far beyond chance, as when a study ends."""
    time_header = source.time_of.get(header)
    if time_header is None or source.kind(time_header) != "numbers":
        return False
    times = source.days(time_header)
    among_longest = is_zero[times >= np.nanquantile(times, 0.9)]
    p_value = special.bdtrc(among_longest.sum() - 1, len(among_longest), is_zero.mean())
    return bool(p_value < 0.01 and among_longest.mean() >= 0.8)


def _censoring_by_values(source: Source, header: Label, labels: list[Label]) -> Mask:
    """Which of some codes or words mark censoring."""
    if source.states is None:
        _refuse_unknown_codes(header, labels)
    texts = [word_of(label) for label in labels]
    if set(texts) == {"a", "d"}:
        return np.isin(texts, ["a"])
    # "Not recurred" is the absence of "Recurred".
    negates_another = [bool(_NEGATION.match(t)) and _NEGATION.sub("", t, 1) in texts for t in texts]
    censors: Mask = np.array(list(map(says_nothing_happened, labels)), bool)
    censors |= np.array(negates_another, bool)
    if censors.any():
        censors |= np.isin(texts, ["0", "no", "false"])
    else:
        censors = _have_code_0(source, header, labels)
    for label, text in zip(labels, texts, strict=True):
        if text.startswith(("withdr", "drop")):
            warn(
                f"{label!r} is taken for an event. If it is censoring, list all such in censored=.",
                suggestions=[{"censored": ...}],
            )
    if not censors.any() and len(labels) > 1 and source.states is None:
        _doubt_that_nobody_is_censored(source, header, labels)
    return censors


def _refuse_unknown_codes(header: Label, labels: list[Label]) -> None:
    for code in UNKNOWN:
        if code in labels and code - 1 not in labels and 1 in labels:
            raise GemspyError(
                f"The column {header!r} holds {code}, which often stands for unknown. If so, drop "
                "those rows. If it is a cause, name it in states=; if censoring, in censored=.",
                suggestions=[{"states": ...}, {"censored": ...}],
            )


def _have_code_0(source: Source, header: Label, labels: list[Label]) -> Mask:
    """Which labels are 0 or no, or stand for 0 in the file, and do not name a death."""
    code_of = {str(name): code for code, name in source.value_labels(header).items()}
    codes = [code_of.get(str(label), _CODE_AND_NAME.sub(r"\1", str(label))) for label in labels]
    is_zero = np.isin(list(map(word_of, codes)), ["0", "no", "false"])
    is_death = np.array(list(map(_is_death, labels)), bool)
    return np.asarray(is_zero & ~is_death)


def _is_death(label: Label) -> bool:
    return endpoint_of(word_of(label)) == "death"


def _doubt_that_nobody_is_censored(source: Source, header: Label, labels: list[Label]) -> None:
    """Ask about a status of which no value is known as censoring, or warn if its words are many."""
    shown = sorted(labels, key=lambda label: (_is_death(label), str(label)))
    are_events = all(map(_names_an_event, labels))
    if are_events and len(source.table) < _MANY_PEOPLE:
        return
    if are_events or (len(labels) > 2 and not all(map(is_number, labels))):
        warn(
            f"None of {listed(shown)} is taken for censoring. If one is, name it in censored=; if "
            "not, censored=[] silences this.",
            suggestions=[{"censored": ...}, {"censored": []}],
        )
        return
    choices = {str(label): {"censored": _answer(source, header, label)} for label in shown}
    nobody = {"censored": _answer(source, header, [])}
    example = choices[str(shown[0])]
    raise AmbiguityError(
        f"The column {header!r} holds {listed(shown)}, and so can be read in two ways. If one of "
        f"them marks censoring, name it, as in censored={example['censored']!r}. If all are causes "
        f"and nobody is censored, pass censored={nobody['censored']!r}.",
        f"Which value of the column {header!r} means that follow-up ended without an event?",
        choices | {"None: nobody is censored": nobody},
        suggestions=[example, nobody],
    )


def _names_an_event(label: Label) -> bool:
    known = (*OTHER_EVENTS, "other", "cause")
    return any(endpoint_of(word) or word in known for word in words(label))


def draft_flag(source: Source, header: Label, *, named: bool) -> Status:
    """Settle the values of a status that tells of one event."""
    status = read_status(source, header, named=named)
    labels = status.labels
    is_lone_code = len(labels) == 1 and is_number(labels[0]) and not is_truth(labels)
    kinds = {"1" if is_yes(label) else label for label in status.events}
    if is_lone_code or len(kinds) > 1:
        is_odd = [label in status.events and not is_yes(label) for label in labels]
        source.rows.refuse(
            np.append(is_odd, False)[status.codes],
            f"The {header} is not 0 or 1",
            "Use 1 for an event, else 0.",
            blames_people=False,
        )
    source.amend(header, **status.settings())
    return status


@dataclass(frozen=True)
class Causes:
    """A status, and the column that names its events: itself, or a column of causes."""

    header: Label
    status: Status
    naming_header: Label
    #: The labels of the events in that column, in order, and the one that the censored have.
    events: list[Label]
    censored: Label | None
    #: For each row, the position of its event among `events`, or -1.
    kinds: Array


def read_causes(source: Source, header: Label, *, named: bool) -> Causes:
    """Read a status, whose events are named by another column if there is one for the cause."""
    status = read_status(source, header, named=named)
    source.amend(header, **status.settings())
    code_of = {name: code for code, name in source.value_labels(header).items()}
    events = sorted(status.events, key=lambda one: str(code_of.get(str(one), one)).zfill(9))
    positions = [events.index(label) if label in events else -1 for label in status.labels]
    by_itself = Causes(header, status, header, events, None, np.append(positions, -1)[status.codes])

    cause_header = source.find("event")
    if cause_header is None:
        return by_itself
    if source.states is not None and status.events != [1]:
        source.assign_copy(cause_header, header, f"repeats {header!r}")
        return by_itself
    if source.few_values(cause_header) is None and "event" not in source.named:
        return by_itself
    if cause_header in source.draft:
        return by_itself
    source.assign(cause_header, "cause", of=header)
    return _by_column_of_causes(source, by_itself, cause_header)


def _by_column_of_causes(source: Source, by_status: Causes, header: Label) -> Causes:
    status = by_status.status
    codes, labels = Labels.of(source.table[header])
    is_named = status.happened & (codes >= 0)
    pairs = np.unique(np.column_stack([status.codes, codes])[is_named], axis=0)
    # The causes go in the order of their statuses, and then in their own.
    rank = {labels[cause]: str(status.labels[code]).zfill(9) for code, cause in pairs}
    events = sorted(rank, key=lambda label: (rank[label], str(label).zfill(9)))
    others = [label for label in labels if label not in rank]
    source.amend(header, censored=tuple(others))
    of_censored = [labels[code] for code in np.unique(codes[~status.happened]) if code >= 0]
    censored = of_censored[0] if len(of_censored) == 1 and of_censored[0] not in rank else None
    positions = np.array([events.index(label) if label in rank else -1 for label in labels] + [-1])
    kinds = np.where(status.happened, positions[codes], -1)
    return Causes(by_status.header, status, header, events, censored, kinds)


def draft_codes(source: Source, causes: Causes, names: Mapping[Label, str]) -> None:
    """Say which state each event of a status leads to, by the label that names it."""
    source.amend(causes.naming_header, codes=dict(names), happened=())
    if causes.naming_header == causes.header:
        return
    # Where the status too tells the causes apart, it can be written from the state.
    is_event = causes.kinds >= 0
    pairs = np.unique(np.column_stack([causes.status.codes, causes.kinds])[is_event], axis=0)
    codes = {causes.status.labels[code]: names[causes.events[kind]] for code, kind in pairs}
    if len(codes) == len(pairs) == len(causes.status.events) > 1:
        source.amend(causes.header, codes=codes, happened=())


def state_names_of(source: Source, causes: Causes) -> tuple[str, dict[Label, str]]:
    """The name of the first state, and of the state that each label of an event leads to."""
    first = "event-free"
    if source.states is None:
        label = causes.censored
        names_first_state = isinstance(label, str) and label not in _NO
        if names_first_state and not censoring_marks(source, [label], causes.naming_header)[0]:
            first = str(label)
        return first, own_names(causes)
    if isinstance(source.states, Mapping):
        names = dict(source.states)
        first = names.pop(0, first)
    else:
        first, *others = source.state_names()
        names = dict(enumerate(others, 1))
        if len(others) == len(causes.events) == 1 and causes.events[0] not in (1, *others):
            names = {causes.events[0]: others[0]}
    for kind, label in enumerate(causes.events):
        if label in names:
            continue
        spelt = matching(label, [*names, *names.values()])
        if is_yes(label) and 1 in names:
            names[label] = names[1]
        elif isinstance(spelt, str) and (spelt in names or spelt in names.values()):
            names[label] = names.get(spelt, spelt)
        else:
            known = listed(names.values() if isinstance(label, str) else names)
            source.rows.refuse(
                causes.kinds == kind,
                f"The {causes.header} is none of {known}",
                "Name it in states=, or in censored=.",
                suggestions=[{"states": ...}, {"censored": ...}],
                blames_people=False,
            )
    return first, names


def as_in_table(causes: Causes, names: Mapping[Label, str]) -> dict[Label, str]:
    """The codes of the events that occur, and of the others that are written in the same way."""
    are_numbers = all(map(is_number, causes.events))
    unseen = {code: name for code, name in names.items() if are_numbers and is_number(code)}
    marks = causes.status.marks if causes.naming_header == causes.header else ()
    seen = {label: names[label] for label in causes.events}
    return seen | {code: name for code, name in unseen.items() if code not in marks}


def own_names(causes: Causes) -> dict[Label, str]:
    """The names that the table itself gives to the events of a status, in their order."""
    n_events = len(causes.events)
    return {label: _cause_name(label, causes.header, n_events) for label in causes.events}


def _cause_name(label: Label, header: Label, n_events: int) -> str:
    named = status_header(header)
    stem = "" if named is None or named.is_general else named.stem
    if isinstance(label, str) and not (stem and is_yes(label)):
        return _CODE_AND_NAME.sub(r"\2", label)
    if n_events == 1 and (endpoint_of(stem) or joined(header) in OTHER_EVENTS):
        return stem or str(header)
    if n_events == 1 and _sense_of(header) != "event":
        return "event"
    return f"cause {int(label) if label is True else label}"
