"""Which columns are the times and statuses of events, in a table with a row for each person.

Headers suggest, and values decide. What could change the histories and is not clear is asked about.
"""

import re
from dataclasses import replace

import numpy as np

from gemspy._basics.arrays import Mask, Times
from gemspy._basics.checks import AmbiguityError, GemspyError, is_number, listed, warn
from gemspy._basics.inputs import Label
from gemspy._layouts.values import Labels
from gemspy._proposals import headers
from gemspy._proposals.comparing import expected_breaks, proportional
from gemspy._proposals.derived import Endpoint, Endpoints, without_derived
from gemspy._proposals.headers import StatusHeader, TimeHeader, endpoint_of, joined, words
from gemspy._proposals.source import Source
from gemspy._proposals.status import UNKNOWN, is_truth, read_status
from gemspy._proposals.times import are_dates, unit_named_by

#: The spellings of a pair that need nothing from the values: ``ill_time`` and ``ill_status``.
_PLAIN_TIME = re.compile(
    r"(.+?)[ ._]?(?:time|dur|date|days)|(?:time|date)[ ._]?(.+)", re.IGNORECASE
)
#: With fewer times than this, their order against the follow-up proves little.
_FEW = 30
#: Times stay within follow-up by more than chance, if so many of them would be expected not to.
_SIGNIFICANT_BREAKS = 3
#: A status goes with a time that at least this share of its events have, and nobody else.
_LEAST_TIMED_SHARE = 0.75


def find_endpoints(source: Source) -> Endpoints:
    """Pair the times with their statuses."""
    return _Search(source).run()


def follow_up_column(source: Source) -> Label | None:
    """The time to which people were followed, if a header says so."""
    return next(iter(_Search(source).general_times()), None)


def main_status(source: Source) -> Label | None:
    """The status that goes with the end of each row, if the headers leave no doubt."""
    return _Search(source).main_status()


class _Search:
    """The free columns that may be times or statuses. Each leaves them once it is paired."""

    def __init__(self, source: Source) -> None:
        self.source = source
        other_roles = {source.find(role) for role in ("entry", "elapsed", "initial_state")}
        free = [
            one for one in source.free() if one not in other_roles and not headers.is_earlier(one)
        ]
        named = {column: headers.status_header(column) for column in source.free()}
        #: What the headers of statuses say that they are of, unless that is all that they say.
        self._stems = {own.stem for one, own in named.items() if own and own.stem != joined(one)}
        self.statuses: dict[Label, StatusHeader] = {}
        for column in free:
            header = named[column]
            if header and self._could_be_status(column, header):
                self.statuses[column] = header
        self._stems = {own.stem for one, own in self.statuses.items() if own.stem != joined(one)}
        self._exit = source.find("exit")
        self.times: dict[Label, TimeHeader] = {}
        for column in free:
            time = None if column in self.statuses else self._time_header(column)
            if time and (source.kind(column) is not None or not source.filled(column).any()):
                self.times[column] = time
        self.others = [one for one in free if one not in self.times and one not in self.statuses]
        self.found: list[Endpoint] = []

    def _could_be_status(self, column: Label, header: StatusHeader) -> bool:
        source = self.source
        labels = source.few_values(column)
        if not labels or is_truth(labels):
            return bool(labels)
        if joined(column) in self._stems:  # ``rec`` beside ``rec.s`` is a time, however few values.
            return False
        codes = [label for label in labels if is_number(label) and label not in UNKNOWN]
        if not codes:
            return source.kind(column) is None
        if headers.time_header(column) or (source.table[column].hasnans and 0 not in codes):
            return False
        # Counts of failures are no codes of causes.
        return max(codes) <= max(len(codes), 3) or header.stem not in ("", joined(column))

    def _time_header(self, column: Label) -> TimeHeader | None:
        if column == self._exit:
            return TimeHeader("")
        name = joined(column)
        has_status = name != "" and name in self._stems
        return headers.time_header(column) or (TimeHeader(name) if has_status else None)

    def run(self) -> Endpoints:
        """Pair what the headers pair, then the main time, and then what only the values pair."""
        further_follow_ups = self.general_times()[1:]
        for column in [one for one in self.times if one not in further_follow_ups]:
            self._pair_by_stem(column)
        for column in list(self.times):
            self._pair_by_gaps(column)
        for column in list(self.times):
            self._pair_by_meaning(column)
        follow_up = self._pair_main_time()
        ends = [one.time for one in self.found]
        if follow_up is not None:
            ends.append(follow_up)
        if ends:
            self._set_aside_doubles(ends)
            self._pair_by_values(ends)
            self._take_times_without_status(ends)

        position: dict[Label, int] = {
            column: k for k, column in enumerate(self.source.table.columns)
        }
        events = sorted(
            without_derived(self.source, self.found), key=lambda one: position[one.time]
        )
        if any(one.is_without_censoring_time for one in events):
            # Such tables begin with the follow-up, but death is the last of the states.
            events.sort(key=lambda one: one.general or one.is_death)
        return Endpoints(events, follow_up if events else None)

    def _pair(self, time: Label, status: Label | None, name: str, general: bool = False) -> None:
        self.found.append(Endpoint(name, time, status, general))
        self.source.time_of[status] = time
        self.times.pop(time)
        self.statuses.pop(status, None)

    # Follow-up as a whole

    def general_times(self) -> list[Label]:
        """The times of follow-up as a whole, the likeliest first."""
        usual = [joined(name) for name in headers.ROLES["time"]]
        exit_ = self._exit if self.source.has("entry") else None

        def rank(column: Label) -> tuple[bool, bool, int]:
            place = usual.index(joined(column)) if joined(column) in usual else len(usual)
            return column != exit_, self.source.kind(column) == "dates", place

        return sorted((one for one, header in self.times.items() if header.is_follow_up), key=rank)

    def _main_times(self) -> list[Label]:
        """The `general_times`, or else the one time of an endpoint without its own status."""
        if "time" in self.source.named:
            self.times[self.source.named["time"]] = TimeHeader("")
            return [self.source.named["time"]]
        of_endpoints = [one for one, header in self.times.items() if endpoint_of(header.stem)]
        complete = [one for one in of_endpoints if not self.source.table[one].hasnans]
        deaths = [one for one in complete if endpoint_of(self.times[one].stem) == "death"]
        return self.general_times() or deaths or (complete if len(complete) == 1 else [])

    def _pair_main_time(self) -> Label | None:
        """Pair the main time with the main status. Without one, it is the given follow-up."""
        source = self.source
        main = next(iter(self._main_times()), None)
        status = self.main_status()
        if main is None:
            return None
        if status is not None:
            self._pair(main, status, str(status), general=True)
            self.found[-1] = replace(self.found[-1], named="status" in source.named)
            return None
        kinds = {source.kind(one.time) for one in self.found} - {None}
        if kinds and source.kind(main) not in kinds:
            return None
        del self.times[main]
        units = {unit_named_by(one.time) for one in self.found} - {None}
        have_own_ends = not any(one.is_without_censoring_time for one in self.found)
        if have_own_ends and units and unit_named_by(main) not in (None, *units):
            source.set_aside(main, "follow-up in another unit")
            return None
        return main

    def main_status(self) -> Label | None:
        """The status of follow-up as a whole. It is an error if several could be."""
        source = self.source
        paired = {one.status for one in self.found if one.marks is not None}
        if source.has("status") and source.find("status") not in paired:
            return source.find("status")
        general = [one for one, header in self.statuses.items() if header.is_general]
        for column in general:
            if self.statuses[column].sense == "event" and len(str(column)) > 1:
                return column
        named = [one for one, header in self.statuses.items() if endpoint_of(header.stem)]
        choices = named or general
        if not choices and source.has("event") and source.find("event") not in paired:
            choices = [source.find("event")]
        if not choices and not self.found:
            of_events = [one for one in self.others if joined(one) in headers.OTHER_EVENTS]
            choices = [one for one in of_events if self._is_flag(one)]
        if len(choices) > 1 and not self.found:
            raise _which_status(choices)
        deaths = [one for one in named if endpoint_of(self.statuses[one].stem) == "death"]
        return next(iter(deaths or choices), None)

    # Pairs

    def _is_flag(self, column: Label) -> bool:
        return is_truth(self.source.few_values(column) or ())

    def _has_causes(self, column: Label) -> bool:
        return len(self.source.few_values(column) or ()) > 2 and not self._is_flag(column)

    def _pair_by_stem(self, column: Label) -> None:
        """``ill_time`` with ``ill_status``, or with a flag ``ill``."""
        header = self.times[column]
        stem = header.stem
        alike = [one for one, own in self.statuses.items() if own.stem == stem]
        of_same_name = [one for one in self.others if joined(one) in (stem, f"{stem}s")]
        alike += [one for one in of_same_name if self._is_flag(one)]
        plain = _PLAIN_TIME.fullmatch(str(column))
        if not stem or not alike or (header.is_follow_up and not plain):
            return
        if not endpoint_of(stem) and self._is_a_habit(column, alike[0], bool(plain)):
            return
        is_one_of_several_dates = (
            self.source.kind(column) == "dates" and len(self.general_times()) > 1
        )
        if header.is_follow_up and is_one_of_several_dates:
            return
        name = str(column) if stem == joined(column) else stem
        if plain:
            name = plain[1] or plain[2]
        self._pair(column, alike[0], name, general=self._has_causes(alike[0]))

    def _is_a_habit(self, time: Label, status: Label, is_plain: bool) -> bool:
        """Whether two columns are covariates such as ``smoking_years`` and ``smoking_status``."""
        header = self.times[time]
        mains = self._main_times()
        if header.is_follow_up or not (mains or len(self.times) > 1):
            return False
        if header.stem in headers.HABITS and self.source.table[time].hasnans:
            return True
        if not self._is_flag(status):
            return not is_plain
        of_others = self.source.days(time)[~read_status(self.source, status).happened]
        if len(of_others) and np.mean(of_others == 0) > 0.5:
            return True
        main = self.times[mains[0]] if mains else TimeHeader("")
        return not is_plain and _unit_differs(header, main)

    def _pair_by_gaps(self, column: Label) -> None:
        """A time that only those have whom another column marks, and nearly all of them."""
        source = self.source
        header = self.times[column]
        is_filled = source.filled(column)
        if is_filled.all() or header.is_follow_up or header.stem in headers.BEFORE | headers.HABITS:
            return
        if source.kind(column) == "dates" and self._has_twin_in_numbers(is_filled):
            return
        is_known = endpoint_of(header.stem) is not None
        of_events = [one for one in self.others if joined(one) in headers.OTHER_EVENTS]
        for status in [*self.statuses, *of_events]:
            if len(source.few_values(status) or ()) != 2 or (
                self._is_main(status) and not is_known
            ):
                continue
            codes, labels = Labels.of(source.table[status])
            event = codes[is_filled.argmax()]
            is_marked = codes == event
            least = _LEAST_TIMED_SHARE if is_known and self._is_main(status) else 1
            if event >= 0 and is_marked[is_filled].all() and is_filled[is_marked].mean() >= least:
                self._pair(column, status, header.stem if is_known else str(status))
                marks = tuple(label for code, label in enumerate(labels) if code != event)
                self.found[-1] = replace(self.found[-1], marks=marks)
                self.others = [one for one in self.others if one != status]
                return

    def _is_main(self, status: Label) -> bool:
        header = self.statuses.get(status)
        return header is not None and (header.is_general or endpoint_of(header.stem) == "death")

    def _has_twin_in_numbers(self, is_filled: Mask) -> bool:
        times = [*self.times, *(one.time for one in self.found)]
        in_numbers = (one for one in times if self.source.kind(one) == "numbers")
        return any(np.array_equal(self.source.filled(one), is_filled) for one in in_numbers)

    def _pair_by_meaning(self, column: Label) -> None:
        """``os`` with ``death``, or ``rtime`` with ``recur``."""
        header = self.times[column]
        if header.is_follow_up or header.stem in headers.BEFORE:
            return
        endpoint = endpoint_of(header.stem)
        of_endpoints = {
            one: own.stem for one, own in self.statuses.items() if endpoint_of(own.stem)
        }
        if endpoint:
            alike = [one for one, stem in of_endpoints.items() if endpoint_of(stem) == endpoint]
        else:
            alike = [one for one, stem in of_endpoints.items() if stem.startswith(header.stem)]
        if len(alike) == 1:
            self._pair(column, alike[0], of_endpoints[alike[0]], general=self._has_causes(alike[0]))

    def _pair_by_values(self, ends: list[Label]) -> None:
        """A flag whose zeros have the whole follow-up for a time, and whose ones have less."""
        source = self.source
        ends = [one for one in ends if source.kind(one) == "numbers"]
        if not ends:
            return
        end = np.fmax.reduce([source.days(one) for one in ends])
        candidates = [*self.times, *(one for one in self.others if "time" in joined(one))]
        for column in (one for one in candidates if source.kind(one) == "numbers"):
            times = source.days(column)
            if np.any(times > end) or not np.any(times < end) or not np.any(times == end):
                continue
            agreement = self._agreement_of_flags(times, end)
            flag = max(agreement, key=agreement.__getitem__, default=None)
            if flag is None or agreement[flag] < 0.8:
                continue
            if len(times) >= _FEW or _abbreviates(column, flag):
                self.times.setdefault(column, TimeHeader(joined(flag)))
                self._pair(column, flag, str(flag))

    def _agreement_of_flags(self, times: Times, end: Times) -> dict[Label, float]:
        """For each flag whose zeros are timed at the end, how often 1 has an earlier time."""
        agreement = {}
        for flag in filter(self._is_flag, (*self.statuses, *self.others)):
            header = headers.status_header(flag)
            if header is not None and header.sense != "event":
                continue
            ones = read_status(self.source, flag).happened
            if ones.any() and not ones.all() and np.mean((times == end)[~ones]) >= 0.9:
                agreement[flag] = float(np.mean((times < end) == ones))
        return agreement

    # The times that are left

    def _set_aside_doubles(self, ends: list[Label]) -> None:
        """Set aside the dates of what is also given in numbers, and times in a second unit."""
        source = self.source
        for column, header in list(self.times.items()):
            is_filled = source.filled(column)
            for other in ends:
                if source.kind(column) == source.kind(other):
                    is_double = proportional(source.days(column), source.days(other))
                else:
                    stem = (headers.time_header(other) or header).stem
                    could_be = header.is_follow_up or header.stem == stem or not is_filled.all()
                    has_same_gaps = np.array_equal(source.filled(other), is_filled)
                    is_double = bool(header.stem) and could_be and has_same_gaps
                if is_double:
                    source.assign_copy(column, other, f"repeats {other!r}")
                    del self.times[column]
                    break

    def _take_times_without_status(self, ends: list[Label]) -> None:
        """Deaths go first: one may come after the last contact, and other events before it."""
        deaths = [one for one, header in self.times.items() if endpoint_of(header.stem) == "death"]
        for column in deaths:
            self._take_without_status(column, ends)
        ends = [*(column for column in deaths if column not in self.times), *ends]
        for column in [one for one in self.times if one not in deaths]:
            self._take_without_status(column, ends)

    def _take_without_status(self, column: Label, ends: list[Label]) -> None:
        """Take a time that is missing where nothing happened, or ask, or leave it."""
        source = self.source
        header = self.times[column]
        is_filled = source.filled(column)
        is_before = header.stem in headers.BEFORE
        if header.is_follow_up or not is_filled.any() or (is_before and is_filled.all()):
            return
        if header.stem in headers.HABITS and not {"duration", "years"}.isdisjoint(words(column)):
            return

        alike = [one for one in ends if source.kind(one) == source.kind(column)]
        times = source.days(column) if alike else np.full(len(is_filled), np.nan)
        end = np.fmax.reduce([source.days(one) for one in alike]) if alike else times
        main = headers.time_header(ends[-1]) or header
        may_follow_end = endpoint_of(header.stem) == "death" and main.stem not in headers.CLOSING
        is_comparable = bool(alike) and not _unit_differs(header, main)
        is_within = is_comparable and (may_follow_end or not np.any(times > end))

        is_known = endpoint_of(header.stem) is not None or header.stem in headers.OTHER_EVENTS
        if not is_known:
            # Where it often is the end of follow-up, it is the time of something censored there.
            has_rare_gaps = np.mean(is_filled) > 0.9 and not np.mean(times == end) > 0.3
            is_earlier_date = is_before and are_dates(source, [column])
            if has_rare_gaps or (alike and not is_within) or is_earlier_date:
                return
        if (
            is_within
            and not is_filled.all()
            and not is_before
            and header.stem not in headers.HABITS
        ):
            is_sure = is_known or expected_breaks(times[is_filled], end) >= _SIGNIFICANT_BREAKS
            if is_sure or (is_filled.sum() < _FEW and header.apart):
                if not is_sure:
                    _warn_of_guessed_event(column)
                self._pair(column, None, header.stem)
                return
        if source.covariates is None:
            raise self._event_or_covariate(column)

    def _event_or_covariate(self, column: Label) -> GemspyError:
        events = {one.name: one.columns for one in self.found}
        used = {label for one in self.found for label in (one.time, one.status)}
        events[self.times[column].stem] = (column, None)
        rest = [one for one in self.source.free() if one not in used and one != column]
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


def _which_status(choices: list[Label]) -> AmbiguityError:
    return AmbiguityError(
        f"Each of {listed(choices)} may be the status that goes with the time. Name it, as in "
        f"columns={{'status': {choices[0]!r}}}; or give each its own time, as in "
        f"events={{{str(choices[0])!r}: (time, {choices[0]!r}), …}}.",
        "Which column says whether the event happened?",
        {str(choice): {"columns": {"status": choice}} for choice in choices},
        suggestions=[{"columns": {"status": choices[0]}}, {"events": ...}],
    )


def _warn_of_guessed_event(column: Label) -> None:
    warn(
        f"The column {column!r} is taken for the time of an event, since only some people have "
        "one. If it was measured at the start, list it in covariates=.",
        suggestions=[{"covariates": ...}],
    )


def _unit_differs(one: TimeHeader, other: TimeHeader) -> bool:
    """Whether headers do not show that two times are in one unit. A bare time is taken for days."""
    return one.unit is not None and one.unit != (other.unit or "days")


def _abbreviates(time: Label, flag: Label) -> bool:
    """Whether what a time's header adds to "time" is in a flag's, if only as an abbreviation."""
    return bool(re.match(".*".join(joined(time).replace("time", "")), joined(flag)))
