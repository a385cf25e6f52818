"""Proposing the layout of a table, and then a whole codebook for it."""

from collections.abc import Callable, Iterable

import numpy as np

from gemspy._basics.checks import GemspyError, Suggestion, listed, one_of
from gemspy._codebooks.rules import LAYOUTS, Rules
from gemspy._histories.weights import WEIGHT
from gemspy._layouts.table import refuse_second_rows
from gemspy._proposals import by_person, by_stay, conventions
from gemspy._proposals.covariates import check_covariates
from gemspy._proposals.derived import Endpoints
from gemspy._proposals.endpoints import find_endpoints
from gemspy._proposals.headers import joined
from gemspy._proposals.leftovers import check_unused_times
from gemspy._proposals.source import Source
from gemspy._proposals.spellings import warn_of_odd_labels

_DRAFTERS: dict[str, Callable[[Source, Endpoints], None]] = {
    "stays": by_stay.draft_stays,
    "long": by_stay.draft_long,
    "survival": by_stay.draft_stays,
    "changes": by_stay.draft_changes,
    "wide": by_person.draft_wide,
    "entry_times": by_person.draft_entry_times,
    "competing": by_person.draft_competing,
}
#: The arguments that only some layouts take.
_LAYOUTS_OF_ARGUMENT = {
    "events": ["wide"],
    "transitions": ["wide", "entry_times"],
    "follow_up": ["entry_times"],
}


class NoLayoutError(GemspyError):
    """A table whose `headers` do not tell what its columns are."""

    def __init__(
        self,
        message: str,
        *,
        headers: Iterable[object] = (),
        suggestions: Iterable[Suggestion] = (),
    ) -> None:
        super().__init__(message, suggestions=suggestions)
        self.headers = list(headers)


class Proposal:
    """The search for a table's codebook. What it has found so far outlasts an error."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.layout = source.given.layout
        self._endpoints: Endpoints | None = None

    @property
    def endpoints(self) -> Endpoints:
        """The events that the headers and values point to, unless the user has named them."""
        if self._endpoints is None:
            source = self.source
            is_named = source.given.events is not None or {"time", "status"} <= source.named.keys()
            self._endpoints = Endpoints([]) if is_named else find_endpoints(source)
        return self._endpoints

    def rules(self) -> Rules:
        """The proposed codebook."""
        source = self.source
        conventions.follow_stset(source)
        conventions.follow_surv(source)
        if self.layout is None:
            self.layout = self._likely_layout()
        layout = one_of("layout", self.layout, list(LAYOUTS))
        for name, layouts in _LAYOUTS_OF_ARGUMENT.items():
            if getattr(source.given, name) is not None and layout not in layouts:
                raise GemspyError(
                    f"{name}= is for the layout {listed(layouts)}, not {layout!r}.",
                    suggestions=[{name: ...}],
                )
        has_endpoints = layout in ("wide", "competing")
        if LAYOUTS[layout].one_row_each:
            refuse_second_rows(source.person)
        _DRAFTERS[layout](source, self.endpoints if has_endpoints else Endpoints([]))
        # With a unit of its own, it is converted like the times if the codebook's unit is changed.
        source.assign(source.find("elapsed"), "elapsed", unit=source.settings.get("unit"))
        source.take(WEIGHT)
        warn_of_odd_labels(source)
        if has_endpoints:
            check_unused_times(source)
        rules = source.rules(layout)
        check_covariates(source, rules)
        return rules

    def _likely_layout(self) -> str:
        """The layout that the headers and the user's arguments point to."""
        source = self.source
        if source.given.events is not None:
            return "wide"
        if source.given.follow_up is not None:
            return "entry_times"
        conventions.name_usual_times(source)
        layout = _layout_of_several_rows(source)
        if layout is not None:
            return layout
        if {"time", "status"} <= source.named.keys():
            return "competing"
        events = self.endpoints.events
        if events:
            return "competing" if len(events) == 1 and events[0].general else "wide"
        if source.has("state", "time"):
            return "changes"
        if _holds_entry_times(source):
            return "entry_times"
        if source.has("status") and (source.has("time") or source.has("exit")):
            return "competing"
        raise NoLayoutError(
            f"The headers {listed(source.table.columns, 30)} fit no layout. For one row a person, "
            "name the columns, as in columns={'time': …, 'status': …}, or for several events as "
            f"in events={{'ill': (time, status), …}}. The layouts are {listed(LAYOUTS)}.",
            headers=source.table.columns,
            suggestions=[{"columns": {"time": ..., "status": ...}}, {"events": ...}],
        )


def _layout_of_several_rows(source: Source) -> str | None:
    if source.has("state", "entry", "exit"):
        if source.has("next", "status") and source.find("status") != source.find("event"):
            return "long"
        return "stays" if source.has("next") else "survival"
    has_end = source.has("time") or "length" in source.named
    if has_end and source.has("state", "next") and not source.has("status"):
        return "stays"
    if source.repeats and source.has("state", "time"):
        return "changes"
    if source.repeats and source.has("entry", "exit"):
        return "survival"
    return None


def _holds_entry_times(source: Source) -> bool:
    """Whether the first columns are times of entry, of which the first is each row's earliest."""
    free = source.free()
    if any(joined(header) == "state1" for header in free):
        return True
    end = source.find("follow_up")
    headers = free[: free.index(end)] if end in free else free
    holds_text = any(source.kind(one) is None and source.filled(one).any() for one in headers)
    if len(headers) < 2 or holds_text:
        return False
    times = np.column_stack([source.days(header) for header in headers])
    earliest = np.fmin.reduce(times, axis=1)
    if np.any(times[:, 0] > earliest):
        return False
    return end is not None or bool(not earliest.any() and np.isnan(times).any())
