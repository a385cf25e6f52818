"""Which columns are the times and statuses of events, in a table with a row for each person.

Headers suggest, and values decide. What could change the histories and is not clear is asked about.
"""

import re
import weakref
from dataclasses import dataclass, replace

import numpy as np

from gemspy._basics.arrays import Mask, Times
from gemspy._basics.checks import AmbiguityError, GemspyError, is_number, listed
from gemspy._basics.inputs import Label
from gemspy._layouts import headers
from gemspy._layouts.headers import StatusHeader, TimeHeader, endpoint_of, joined, words
from gemspy._layouts.source import Source
from gemspy._layouts.status import UNKNOWN, Status, coded, is_truth, read_status

#: The spellings of a pair that need nothing from the values: ``ill_time`` and ``ill_status``.
_PLAIN_TIME = re.compile(
    r"(.+?)[ ._]?(?:time|dur|date|days)|(?:time|date)[ ._]?(.+)", re.IGNORECASE
)
#: With fewer times than this, their order against the follow-up proves little.
_FEW = 30


@dataclass(frozen=True)
class Endpoint:
    """A state that can be entered. Without a status, it was entered by those who have a time."""

    name: str
    time: Label
    status: Label | None
    #: Whether its columns are those of follow-up as a whole, so that it may have several causes.
    general: bool = False
    #: Whether the user named its columns.
    named: bool = False


@dataclass(frozen=True)
class Endpoints:
    """Those of a table, and any further time of follow-up that has no status."""

    events: list[Endpoint]
    follow_up: Label | None = None


_FOUND: "weakref.WeakKeyDictionary[Source, Endpoints]" = weakref.WeakKeyDictionary()


def find_endpoints(source: Source) -> Endpoints:
    """Pair the times with their statuses."""
    if source not in _FOUND:
        _FOUND[source] = _Search(source).run()
    return _FOUND[source]


def follow_up_column(source: Source) -> Label | None:
    """The time to which people were followed, if a header says so."""
    return next(iter(_Search(source).general_times()), None)


def main_status(source: Source) -> Label | None:
    """The status that goes with the end of each row, if the headers leave no doubt."""
    return _Search(source).main_status()


class _Search:
    def __init__(self, source: Source) -> None:
        self.source, free = source, source.free()
        roles = {source.find(role) for role in ("entry", "elapsed", "initial_state")}
        free = [c for c in free if c not in roles and not headers.is_earlier(c)]
        self.statuses: dict[Label, StatusHeader] = {
            column: header
            for column in free
            if (header := headers.status_header(column)) and self._could_be_status(column, header)
        }
        self.times: dict[Label, TimeHeader] = {
            column: named
            for column in free
            if column not in self.statuses
            and (named := self._time_header(column))
            and (source.kind(column) is not None or source.table[column].isna().all())
        }
        self.others = [c for c in free if c not in self.times and c not in self.statuses]
        self.found: list[Endpoint] = []

    def _could_be_status(self, column: Label, header: StatusHeader) -> bool:
        source = self.source
        labels = source.few_values(column)
        if not labels or is_truth(labels):
            return bool(labels)
        # ``rec`` beside ``rec.s`` is a time, however few its values.
        stems = (headers.status_header(other) for other in source.free() if other != column)
        if any(other and other.stem == joined(column) for other in stems):
            return False
        codes = [label for label in labels if is_number(label) and label not in UNKNOWN]
        if not codes:
            return source.kind(column) is None
        if headers.time_header(column) or (source.table[column].hasnans and 0 not in codes):
            return False
        # Counts of failures are no codes of causes.
        return max(codes) <= max(len(codes), 3) or header.stem not in ("", joined(column))

    def _time_header(self, column: Label) -> TimeHeader | None:
        if column == self.source.find("exit"):
            return TimeHeader("")
        stems = {h.stem for c, h in self.statuses.items() if h.stem != joined(c)}
        own = TimeHeader(joined(column)) if joined(column) in stems - {""} else None
        return headers.time_header(column) or own

    def run(self) -> Endpoints:
        for column in [c for c in self.times if c not in self.general_times()[1:]]:
            self._pair_by_stem(column)
        for column in list(self.times):
            self._pair_by_gaps(column)
        for column in list(self.times):
            self._pair_by_meaning(column)
        main, status = next(iter(self._main_times()), None), self.main_status()
        if main is not None and status is not None:
            self._pair(main, status, str(status), general=True)
            self.found[-1] = replace(self.found[-1], named="status" in self.source.columns)
            main = None
        kinds = {self.source.kind(one.time) for one in self.found}
        if main is not None and kinds - {None} and self.source.kind(main) not in kinds:
            main = None
        self.times.pop(main, None)
        ends = [one.time for one in self.found] + [main] * (main is not None)
        if ends:
            self._drop_doubles(ends)
            self._pair_by_values(ends)
            for column in list(self.times):
                self._without_status(column, ends)
        order: list[Label] = list(self.source.table.columns)
        events = sorted(self._without_derived(), key=lambda one: order.index(one.time))
        if any(one.status is None for one in events):
            # Such tables begin with the follow-up, but death is the last of the states.
            events.sort(key=lambda one: one.general or endpoint_of(joined(one.name)) == "death")
        return Endpoints(events, main if events else None)

    def _pair(self, time: Label, status: Label | None, name: str, general: bool = False) -> None:
        self.found.append(Endpoint(name, time, status, general))
        self.source.timed[status] = time
        self.times.pop(time)
        self.statuses.pop(status, None)

    def general_times(self) -> list[Label]:
        """The times of follow-up as a whole, the likeliest first."""
        usual = [joined(name) for name in headers.ROLES["time"]]
        source = self.source

        def rank(column: Label) -> tuple[bool, bool, int]:
            place = usual.index(joined(column)) if joined(column) in usual else len(usual)
            is_exit = column == source.find("exit") and source.has("entry")
            return not is_exit, source.kind(column) == "dates", place

        return sorted((c for c, header in self.times.items() if header.is_follow_up), key=rank)

    def _main_times(self) -> list[Label]:
        """Those, or else the one time of an endpoint that has no status of its own."""
        if "time" in self.source.columns:
            self.times[self.source.columns["time"]] = TimeHeader("")
            return [self.source.columns["time"]]
        whole = [c for c in self.times if not self.source.table[c].hasnans]
        named = [c for c in whole if endpoint_of(self.times[c].stem)]
        deaths = [c for c in named if endpoint_of(self.times[c].stem) == "death"]
        return self.general_times() or deaths or (named if len(named) == 1 else [])

    def main_status(self) -> Label | None:
        source = self.source
        if source.has("status"):
            return source.find("status")
        general = [c for c, header in self.statuses.items() if header.is_general]
        if sure := [c for c in general if self.statuses[c].sense == "event" and len(str(c)) > 1]:
            return sure[0]
        named = [c for c, header in self.statuses.items() if endpoint_of(header.stem)]
        weak = [c for c in self.others if joined(c) in headers.OTHER_EVENTS and self._is_flag(c)]
        choices = named or general or [source.find("event")] * source.has("event")
        choices = choices or ([] if self.found else weak)
        if len(choices) > 1 and not self.found:
            raise AmbiguityError(
                f"Each of {listed(choices)} may be the status that goes with the time. Name it, as "
                f"in columns={{'status': {choices[0]!r}}}; or give each its own time, as in "
                f"events={{{str(choices[0])!r}: (time, {choices[0]!r}), …}}.",
                "Which column says whether the event happened?",
                {str(choice): {"columns": {"status": choice}} for choice in choices},
                suggestions=[{"columns": {"status": choices[0]}}, {"events": ...}],
            )
        deaths = [c for c in named if endpoint_of(self.statuses[c].stem) == "death"]
        return next(iter(deaths or choices), None)

    def _has_causes(self, column: Label) -> bool:
        return len(self.source.few_values(column) or ()) > 2 and not self._is_flag(column)

    def _is_flag(self, column: Label) -> bool:
        return is_truth(self.source.few_values(column) or ())

    def _pair_by_stem(self, column: Label) -> None:
        stem = self.times[column].stem
        alike = [c for c, header in self.statuses.items() if header.stem == stem]
        alike += [c for c in self.others if joined(c) in (stem, f"{stem}s") and self._is_flag(c)]
        match = _PLAIN_TIME.fullmatch(str(column))
        if not stem or not alike or (self.times[column].is_follow_up and not match):
            return
        name = (match[1] or match[2]) if match else str(column) if stem == joined(column) else stem
        if not endpoint_of(stem) and self._is_a_habit(column, alike[0], bool(match)):
            return
        several_causes = self._has_causes(alike[0])
        dated = self.times[column].is_follow_up and self.source.kind(column) == "dates"
        if dated and len(self.general_times()) > 1:
            return
        self._pair(column, alike[0], name, several_causes)

    def _is_a_habit(self, time: Label, status: Label, plain: bool) -> bool:
        """Whether they are covariates such as ``smoking_years`` and ``smoking_status``."""
        if self.times[time].is_follow_up or not (self._main_times() or len(self.times) > 1):
            return False
        if self._may_be_a_habit(time) and self.source.table[time].hasnans:
            return True
        if not self._is_flag(status):
            return not plain
        without = self.source.days(time)[~read_status(self.source, status).happened]
        if len(without) and np.mean(without == 0) > 0.5:
            return True
        return not plain and time_unit_differs(self.times[time], self._main_header())

    def _may_be_a_habit(self, time: Label) -> bool:
        return self.times[time].stem in headers.HABITS

    def _main_header(self) -> TimeHeader:
        mains = self._main_times()
        return self.times[mains[0]] if mains else TimeHeader("")

    def _pair_by_gaps(self, column: Label) -> None:
        """A time that is there for just those whom another column marks."""
        filled, header = self.source.table[column].notna().to_numpy(), self.times[column]
        if filled.all() or header.is_follow_up or header.stem in headers.BEFORE | headers.HABITS:
            return
        if self.source.kind(column) == "dates" and self._has_twin_in_numbers(filled):
            return
        known = endpoint_of(header.stem)
        for status in [*self.statuses, *self.others]:
            two = len(self.source.few_values(status) or ()) == 2
            telling = joined(status) in headers.OTHER_EVENTS or status in self.statuses
            if two and telling and (known or not self._is_main(status)):
                codes = coded(self.source.table[status])[0]
                if np.array_equal(codes == codes[filled.argmax()], filled):
                    self.source.take_as(status, f"repeats {column!r}")
                    self.statuses.pop(status, None)
                    self._pair(column, None, header.stem if known else str(status))
                    return

    def _is_main(self, status: Label) -> bool:
        header = self.statuses.get(status)
        return header is not None and (header.is_general or endpoint_of(header.stem) == "death")

    def _has_twin_in_numbers(self, filled: Mask) -> bool:
        table, kind = self.source.table, self.source.kind
        times = [*self.times, *(one.time for one in self.found)]
        return any(kind(c) == "numbers" and np.array_equal(table[c].notna(), filled) for c in times)

    def _pair_by_meaning(self, column: Label) -> None:
        """``os`` with ``death``, or ``rtime`` with ``recur``."""
        header = self.times[column]
        if header.is_follow_up or header.stem in headers.BEFORE:
            return
        meaning = endpoint_of(header.stem)
        alike = [
            status
            for status, other in self.statuses.items()
            if (named := endpoint_of(other.stem))
            and (named == meaning if meaning else other.stem.startswith(header.stem))
        ]
        if len(alike) == 1:
            several_causes = self._has_causes(alike[0])
            self._pair(column, alike[0], self.statuses[alike[0]].stem, several_causes)

    def _pair_by_values(self, ends: list[Label]) -> None:
        """A flag whose zeros have the whole follow-up for a time, and whose ones have less."""
        source = self.source
        if not (whole := [c for c in ends if source.kind(c) == "numbers"]):
            return
        end = np.fmax.reduce([source.days(c) for c in whole])
        loose = [c for c in self.others if "time" in joined(c) and source.kind(c) == "numbers"]
        for column in [*(c for c in self.times if source.kind(c) == "numbers"), *loose]:
            times = source.days(column)
            if np.any(times > end) or not np.any(times < end) or not np.any(times == end):
                continue
            fits = {}
            for flag in (c for c in (*self.statuses, *self.others) if self._is_flag(c)):
                if getattr(headers.status_header(flag), "sense", "event") == "event":
                    ones = read_status(source, flag).happened
                    if ones.any() and not ones.all() and np.mean((times == end)[~ones]) >= 0.9:
                        fits[flag] = np.mean((times < end) == ones)
            flag = max(fits, key=fits.__getitem__, default=None)
            if fits and fits[flag] >= 0.8 and (len(times) >= _FEW or _alike(column, flag)):
                self.times.setdefault(column, TimeHeader(joined(flag)))
                self._pair(column, flag, str(flag))

    def _drop_doubles(self, ends: list[Label]) -> None:
        """Set aside the dates of what is also given in numbers, and times in a second unit."""
        source = self.source
        for column, header in list(self.times.items()):
            filled = source.table[column].notna().to_numpy()
            for other in ends:
                if source.kind(column) != source.kind(other):
                    stem = (headers.time_header(other) or header).stem
                    same = bool(header.stem) and (
                        header.is_follow_up or header.stem == stem or not filled.all()
                    )
                    same &= np.array_equal(source.table[other].notna(), filled)
                else:
                    same = proportional(source.days(column), source.days(other))
                if same:
                    source.take_as(column, f"repeats {other!r}")
                    del self.times[column]
                    break

    def _without_status(self, column: Label, ends: list[Label]) -> None:
        """Take a time that is missing where nothing happened, or ask, or leave it."""
        source, header = self.source, self.times[column]
        known = bool(endpoint_of(header.stem)) or header.stem in headers.OTHER_EVENTS
        filled = source.table[column].notna().to_numpy()
        if (
            header.is_follow_up
            or not filled.any()
            or (header.stem in headers.BEFORE and filled.all())
        ):
            return
        alike = [c for c in ends if source.kind(c) == source.kind(column)]
        times = source.days(column) if alike else np.full(len(filled), np.nan)
        end = np.fmax.reduce([source.days(c) for c in alike]) if alike else times
        main = headers.time_header(ends[-1]) or header
        comparable = bool(alike) and not time_unit_differs(header, main)
        dies = endpoint_of(header.stem) == "death" and main.stem not in headers.CLOSING
        inside = comparable and (dies or not np.any(times > end))
        # Where it often is the end of follow-up, it is the time of something censored there.
        rare_gaps = np.mean(filled) > 0.9 and not np.mean(times == end) > 0.3
        if not known and (rare_gaps or (alike and not inside)):
            return
        if not known and header.stem in headers.BEFORE and source.are_dates([column]):
            return
        if header.stem in headers.HABITS and not {"duration", "years"}.isdisjoint(words(column)):
            return
        if inside and not filled.all() and header.stem not in headers.BEFORE | headers.HABITS:
            small = filled.sum() < _FEW and header.apart
            if known or small or _chance_breaks(times[filled], end) >= 3:
                self._pair(column, None, header.stem)
                return
        if source.covariates is None:
            raise self._doubt(column)

    def _doubt(self, column: Label) -> GemspyError:
        events = {one.name: (one.time, one.status) for one in self.found}
        used = {label for pair in events.values() for label in pair}
        events[self.times[column].stem] = (column, None)
        rest = [c for c in self.source.free() if c not in used and c != column]
        return AmbiguityError(
            f"The column {column!r} looks like the time of an event, but has no status, and may as "
            "well be a covariate. If it is an event that happened to all who have a time, on the "
            f"scale of the other times, pass events={events!r}. If it was known at the start, pass "
            f"covariates={[*rest, column]!r}; to leave it out, drop it from that list.",
            f"The column {column!r} looks like a time, but has no status. What is it?",
            {
                "The time of an event, for all who have one": {"events": events},
                "Something known at the start": {"covariates": [*rest, column]},
                "Leave it out": {"covariates": rest},
            },
            suggestions=[{"events": events}, {"covariates": [*rest, column]}],
        )

    def _without_derived(self) -> list[Endpoint]:
        """Leave out an endpoint that is only the first of some others, or the last of two."""
        if len(self.found) < 3 or any(one.general for one in self.found[:-1]):
            return self.found
        if len({self.source.kind(one.time) for one in self.found}) > 1:
            return self.found
        when = {one: self._event_times(one) for one in self.found}
        kept = list(self.found)
        for one, times in when.items():
            others = [o for o in kept if o is not one and not _agree(times, when[o])]
            later = [other for other in others if np.mean(when[other] >= times) >= 0.95]
            ways: list[tuple[list[Endpoint], np.ufunc]] = [(later, np.minimum)] * (len(later) > 1)
            for k, a in enumerate(others):
                mixed = (
                    b for b in others[:k] if np.any(when[a] < when[b]) and np.any(when[b] < when[a])
                )
                ways += [([b, a], np.maximum) for b in mixed]
            for some, join in ways:
                if _agree(times, join.reduce([when[other] for other in some])):
                    names = " and ".join(repr(other.name) for other in some)
                    for column in (one.time, one.status):
                        self.source.take_as(column, f"follows from {names}")
                    kept.remove(one)
                    break
        return kept

    def _event_times(self, one: Endpoint) -> Times:
        times = self.source.days(one.time)
        status = status_of(self.source, one)
        return np.where(~np.isnan(times) if status is None else status.happened, times, np.inf)


def status_of(source: Source, endpoint: Endpoint) -> Status | None:
    """An endpoint's status, if it has one."""
    column = endpoint.status
    return None if column is None else read_status(source, column, named=endpoint.named)


def time_unit_differs(one: TimeHeader, other: TimeHeader) -> bool:
    """Whether headers do not show that two times are in one unit. A bare time is taken for days."""
    return one.unit is not None and one.unit != (other.unit or "days")


def _alike(time: Label, flag: Label) -> bool:
    """Whether what a time's header adds to "time" is in a flag's, if only as an abbreviation."""
    return bool(re.match(".*".join(joined(time).replace("time", "")), joined(flag)))


def _agree(times: Times, made: Times) -> bool:
    """Whether they are the same events, but for the nudges that part ties."""
    some = np.isfinite(times)
    return bool(some.any() and np.array_equal(some, np.isfinite(made))) and bool(
        np.mean(times[some] == made[some]) >= 0.95
    )


def proportional(one: Times, other: Times) -> bool:
    """Whether two columns are the same times, maybe in other units and rounded."""
    if not np.array_equal(np.isnan(one), np.isnan(other)) or np.any(
        np.isinf(one) | np.isinf(other)
    ):
        return False
    if not np.nansum(other) > 0:
        return False
    ratio = np.nansum(one) / np.nansum(other)
    if abs(np.log(max(ratio, 1e-9))) < 0.5:
        return bool(np.array_equal(one, other, equal_nan=True))
    return len(one) > 2 and bool(np.nanmax(np.abs(one - ratio * other)) <= 0.01 * np.nanmax(one))


def _chance_breaks(times: Times, ends: Times) -> float:
    """How many of these times would fall after the end of follow-up, were they unrelated to it."""
    ends = np.sort(ends[~np.isnan(ends)])
    return float(np.searchsorted(ends, times).sum() / max(len(ends), 1))
