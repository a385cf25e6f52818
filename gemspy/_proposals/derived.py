"""The endpoints of a table, and leaving out those that only restate others."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gemspy._basics.arrays import Times
from gemspy._basics.inputs import Label
from gemspy._proposals.comparing import are_same_events
from gemspy._proposals.headers import OTHER_EVENTS, endpoint_of, joined
from gemspy._proposals.source import Source
from gemspy._proposals.status import read_status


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
    #: If the gaps in its time have shown them, the values of the status that mark no event.
    marks: tuple[Label, ...] | None = None

    @property
    def is_without_censoring_time(self) -> bool:
        """Whether only those have a time to whom it happened."""
        return self.status is None or self.marks is not None

    @property
    def is_death(self) -> bool:
        """Whether its name says that it is death."""
        return endpoint_of(joined(self.name)) == "death"

    @property
    def columns(self) -> tuple[Label, Label | None]:
        """Its time and status, as ``events=`` takes them."""
        return self.time, None if self.is_without_censoring_time else self.status


@dataclass(frozen=True)
class Endpoints:
    """Those of a table, and any further time of follow-up that has no status."""

    events: list[Endpoint]
    follow_up: Label | None = None


def without_derived(source: Source, endpoints: list[Endpoint]) -> list[Endpoint]:
    """Set aside an endpoint that is the first of others, the last of two, or a kind of death."""
    kinds = {source.kind(one.time) for one in endpoints}
    if len(endpoints) < 2 or len(kinds) > 1 or any(one.general for one in endpoints[:-1]):
        return endpoints
    if len(endpoints) == 2 and not any(map(_could_be_kind_of_death, endpoints)):
        return endpoints
    times = {one: _event_times(source, one) for one in endpoints}
    kept = list(endpoints)
    for one in endpoints:
        why = _derivation(one, [other for other in kept if other is not one], times)
        if why is not None:
            source.set_aside(one.time, why)
            source.set_aside(one.status, why)
            kept.remove(one)
    return kept


def _event_times(source: Source, endpoint: Endpoint) -> Times:
    """Each person's time of an event, or infinity if they had none."""
    times = source.days(endpoint.time)
    if endpoint.is_without_censoring_time:
        return np.where(np.isnan(times), np.inf, times)
    status = read_status(source, endpoint.status, named=endpoint.named)
    return np.where(status.happened, times, np.inf)


def _derivation(one: Endpoint, others: list[Endpoint], times: dict[Endpoint, Times]) -> str | None:
    """How an endpoint follows from some others, in words, or None if it does not."""
    own = times[one]
    distinct = [other for other in others if not are_same_events(own, times[other])]
    for sources, combined in _combinations(own, distinct, times):
        if are_same_events(own, combined):
            return f"follows from {' and '.join(repr(other.name) for other in sources)}"
    happened = np.isfinite(own)
    if _could_be_kind_of_death(one) and happened.any():
        for other in others:
            if other.is_death and np.array_equal(own[happened], times[other][happened]):
                return f"a kind of {other.name!r}"
    return None


def _could_be_kind_of_death(endpoint: Endpoint) -> bool:
    """Whether an endpoint is not named as anything else, as disease-specific survival is not."""
    name = joined(endpoint.name)
    return not endpoint.general and endpoint_of(name) is None and name not in OTHER_EVENTS


def _combinations(
    own: Times, others: list[Endpoint], times: dict[Endpoint, Times]
) -> Iterator[tuple[list[Endpoint], Times]]:
    """The first of all the endpoints that come later, and the last of each pair in either order."""
    later = [other for other in others if np.mean(times[other] >= own) >= 0.95]
    if len(later) > 1:
        yield later, np.minimum.reduce([times[other] for other in later])
    for first, second in combinations(others, 2):
        if np.any(times[first] < times[second]) and np.any(times[second] < times[first]):
            yield [first, second], np.maximum(times[first], times[second])
