"""The step that turns continuous follow-up into visits."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Mask, Times, Value, spread
from gemspy._basics.checks import GemspyError, as_times, one_of, unknown
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State
from gemspy._basics.states import NONE, several
from gemspy._basics.times import latest, tidy
from gemspy._engine.replay import SpellObserver, replay
from gemspy._functions.arguments import PROBABILITY, Given
from gemspy._observation.sample import Records, Sample, ranks
from gemspy._observation.step import CLOCKS, Step, codes_of, happens, step_value, zero_of
from gemspy._people.block import Block
from gemspy._random.keys import uniform
from gemspy._workers.memory import require_memory


def visits(
    times: Numbers,
    *,
    clock: str = "entry",
    jitter: float = 0.0,
    attendance: Given = 1.0,
    exact: OneOrMore[State] | None = None,
    variables: OneOrMore[str] = (),
    dated: str = "visit",
) -> Step:
    """See people only at entry and at visits: panel data.

    Parameters
    ----------
    times : array-like
        The planned visits. Those outside a person's follow-up do not take place.
    clock : {"entry", "forward", "age"}, default "entry"
        Whether those are times since entry, times since 0, or ages.
    jitter : float, default 0
        Each visit is moved by a uniform amount of up to this much, either way.
    attendance : float, str or function, default 1
        The chance of coming to each visit.
    exact : state or list of states, optional
        The states whose time of entry is known exactly, as from a register. By default the
        absorbing ones; ``[]`` for none. With any, people are followed past their last visit, in
        the state last seen; with none, they are censored at it.
    variables : str or list of str, optional
        The model's variables that are measured at each visit.
    dated : {"visit", "midpoint"}, default "visit"
        The time that the histories give to a move between two visits.
    """
    planned = np.unique(as_times(times))
    names: tuple[str, ...] = several(variables)
    one_of("clock", clock, CLOCKS)
    one_of("dated", dated, ["visit", "midpoint"])
    width = float(as_times(jitter, name="jitter")[0])
    comes = happens(step_value(attendance, "attendance", PROBABILITY))

    def run(sample: Sample) -> Sample:
        if sample.records is not None:
            raise GemspyError("A study has one schedule of visits, listed before misclassify.")
        truth, keys, zero = sample.truth, sample.keys(), zero_of(clock, sample)
        require_memory(100 * sample.n * len(planned), "These visits", "Invite fewer people first.")
        known = np.append(truth.outline.absorbing, False)
        if exact is not None:
            known[:] = False
            known[codes_of(exact, sample, "exact")] = True
        rows = []
        for number, time in enumerate(planned, 1):
            shift = width * (2 * uniform(keys, f"study\0{sample.step}\0jitter", number) - 1)
            due = np.asarray(tidy(zero + time, zero))
            when = due + shift
            # The visit that is planned for the entry is the entry itself.
            inside = (np.minimum(when, due) > latest(sample.since)) & (when <= latest(sample.until))
            states = np.where(inside, sample.part.state_at(when, truth.outline.absorbing), NONE)
            who = np.flatnonzero(
                (states != NONE) & ~(known[states] & truth.outline.absorbing[states])
            )
            rows.append(_Rows(who, 2 * number, when[who], NONE, True, states[who]))
        records = records_of(sample, known, rows)
        values = _variables(sample, records, names)
        records = replace(records, true={**records.true, **values}, seen={**records.seen, **values})
        came = replace(sample, records=records).evaluate(comes, repeated=True)
        records = records.rows(came | ~records.visit | (records.number == 0))
        undated = frozenset(t for _, target, t in sample.part.routes() if not known[target])
        return replace(
            sample, records=records, dated=dated, vital=bool(known.any()), undated=undated
        )

    return Step("visits", run)


class _Rows(NamedTuple):
    """Some of the `Records`."""

    person: Array
    number: Array | int
    time: Times
    event: Array | int
    visit: bool
    state: Array


def records_of(sample: Sample, exact: Mask, visits: list[_Rows]) -> Records:
    """Records of everybody's entry, of the moves to the states of a mask, and of some visits."""
    part, since = sample.part, sample.since
    late = since > part.start
    first = np.where(late, part.state_at(since, sample.truth.outline.absorbing), part.initial)
    after = ~late[part.person] | (part.exit > latest(since[part.person]))
    moves = np.flatnonzero(exact[part.target] & after)
    who, numbers = part.person[moves], 2 * ranks(part.person)[moves] + 1
    rows = [
        _Rows(np.arange(sample.n), 0, since, NONE, True, first),
        _Rows(who, numbers, part.exit[moves], part.event[moves], False, part.target[moves]),
        *visits,
    ]
    person, number, time, event, visit, state = (
        np.concatenate([spread(row[k], len(row.person)) for row in rows]) for k in range(6)
    )
    return Records(person, number, time, event, visit, {"state": state}, {"state": state})


class _Measurer(SpellObserver):
    """Notes each person's variables at their own times, which are infinite where there are none."""

    def __init__(self, times: Times, names: tuple[str, ...], block: Block) -> None:
        super().__init__(block, set(names))
        self.times, self.names = latest(times), names
        self.taken: list[tuple[Array, ...]] = []

    def spell(self, index: Array, since: Array, until: Value, last: bool) -> None:
        times = self.times[:, index]
        number, who = np.nonzero((times >= since) & (times < (np.inf if last else until)))
        who = index[who]
        self.taken.append((number, who, *(self.block.variables[name][who] for name in self.names)))


def _variables(sample: Sample, records: Records, names: tuple[str, ...]) -> dict[Label, Array]:
    """The true values of some variables at each record."""
    if not names:
        return {}
    numbers, slot = np.unique(records.number, return_inverse=True)
    row = np.zeros((len(numbers), sample.n), np.intp)
    times = np.full(row.shape, np.inf)
    row[slot, records.person], times[slot, records.person] = np.arange(len(slot)), records.time
    found = []
    for part in sample.truth.parts:
        for name in set(names) - set(part.variables):
            raise unknown("variable", name, part.variables, "visits")
        low, high = np.searchsorted(sample.who, [part.first, part.first + part.n])
        if low < high:
            some = part.select(np.isin(np.arange(part.n) + part.first, sample.who[low:high]))
            measurer = replay(some, partial(_Measurer, times[:, low:high], names), "variables=")
            found += [(row[k, who + low], *values) for k, who, *values in measurer.taken]
    rows, *columns = map(np.concatenate, zip(*found, strict=True))
    return {name: column[np.argsort(rows)] for name, column in zip(names, columns, strict=True)}
