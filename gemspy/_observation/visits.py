"""The step that turns continuous follow-up into visits."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, spread
from gemspy._basics.checks import GemspyError, as_times, one_of, unknown
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State
from gemspy._basics.states import NONE, several
from gemspy._basics.times import latest, tidy
from gemspy._engine.replay import SpellObserver, replay
from gemspy._functions.arguments import PROBABILITY, Given
from gemspy._observation.sample import Records, StudySample, rank_within_person
from gemspy._observation.step import (
    CLOCKS,
    Step,
    bernoulli,
    clock_origin,
    state_codes_of,
    step_value,
    study_step,
)
from gemspy._people.block import Block
from gemspy._random.keys import uniform
from gemspy._workers.memory import require_memory

#: Roughly what one planned visit of one person takes in records and working arrays.
_BYTES_PER_VISIT = 100


@study_step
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

    Notes
    -----
    Moves between visits are interval-censored. The histories date them as `dated` says, which
    biases estimators that take the times as exact. `fit_panel` allows for the censoring.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(200, to=10, seed=1)
    >>> panel = cohort.observe(gp.study.visits([2, 4, 6])).visits
    >>> panel.loc[~panel["exact"], "time"].value_counts().sort_index().to_dict()
    {0.0: 200, 2.0: 174, 4.0: 154, 6.0: 124}
    """
    planned = np.unique(as_times(times))
    names: tuple[str, ...] = several(variables)
    one_of("clock", clock, CLOCKS)
    one_of("dated", dated, ["visit", "midpoint"])
    max_shift = float(as_times(jitter, name="jitter")[0])
    attends = bernoulli(step_value(attendance, "attendance", PROBABILITY))

    def run(sample: StudySample) -> StudySample:
        if sample.records is not None:
            raise GemspyError("A study has one schedule of visits, listed before misclassify.")
        origin = clock_origin(clock, sample)
        n_bytes = _BYTES_PER_VISIT * sample.n * len(planned)
        require_memory(n_bytes, "These visits", "Invite fewer people first.")
        is_exact = _exact_states(sample, exact)
        batches = _scheduled_visits(sample, planned, origin, max_shift, is_exact)
        records = make_records(sample, exact=is_exact, visits=batches)
        values = _true_variables(sample, records, names)
        records = replace(records, true={**records.true, **values}, seen={**records.seen, **values})
        attended = replace(sample, records=records).evaluate(attends, repeated=True)
        interval_censored = frozenset(
            timer for _, target, timer in sample.part.routes() if not is_exact[target]
        )
        return replace(
            sample,
            records=records.rows(attended | ~records.is_later_visit),
            dated=dated,
            followed_after_last_visit=bool(is_exact.any()),
            interval_censored_timers=interval_censored,
        )

    return Step("visits", run)


class _RecordBatch(NamedTuple):
    """Some columns of `Records`, in which a value that all rows share may be given once."""

    person: Array
    number: Array | int
    time: Times
    event: Array | int
    visit: bool
    state: Array


def _exact_states(sample: StudySample, exact: OneOrMore[State] | None) -> Mask:
    """For each state, whether entries to it are timed exactly; and a last False for `NONE`."""
    is_exact = np.append(sample.truth.outline.absorbing, False)
    if exact is not None:
        is_exact[:] = False
        is_exact[state_codes_of(exact, sample, "exact")] = True
    return is_exact


def _scheduled_visits(
    sample: StudySample, planned: Times, origin: Times, max_shift: float, is_exact: Mask
) -> list[_RecordBatch]:
    """For each planned visit, the people who could attend it, with their times and true states.

    `planned` counts from each person's `origin`. Nobody is visited who is known to be absorbed.
    """
    absorbing = sample.truth.outline.absorbing
    keys = sample.keys()
    batches = []
    for number, planned_time in enumerate(planned, 1):
        shift = max_shift * (2 * uniform(keys, f"study\0{sample.step}\0jitter", number) - 1)
        due = np.asarray(tidy(origin + planned_time, origin))
        time = due + shift
        # The visit that is planned for the entry is the entry itself.
        after_entry = np.minimum(time, due) > latest(sample.since)
        in_follow_up = after_entry & (time <= latest(sample.until))
        states = np.where(in_follow_up, sample.part.state_at(time, absorbing), NONE)
        known_absorbed = is_exact[states] & absorbing[states]
        people = np.flatnonzero((states != NONE) & ~known_absorbed)
        batch = _RecordBatch(
            person=people,
            number=2 * number,
            time=time[people],
            event=NONE,
            visit=True,
            state=states[people],
        )
        batches.append(batch)
    return batches


def make_records(sample: StudySample, exact: Mask, visits: list[_RecordBatch]) -> Records:
    """Records of everybody's entry, of the moves that are timed exactly, and of some visits.

    `exact` tells for each state whether moves to it are recorded, and has a last False for `NONE`.
    The recorded states are the true ones.
    """
    part = sample.part
    since = sample.since
    enters_late = since > part.start
    state_at_entry = part.state_at(since, sample.truth.outline.absorbing)
    entries = _RecordBatch(
        person=np.arange(sample.n),
        number=0,
        time=since,
        event=NONE,
        visit=True,
        state=np.where(enters_late, state_at_entry, part.initial),
    )
    after_entry = ~enters_late[part.person] | (part.exit > latest(since[part.person]))
    rows = np.flatnonzero(exact[part.target] & after_entry)
    exact_moves = _RecordBatch(
        person=part.person[rows],
        number=2 * rank_within_person(part.person)[rows] + 1,
        time=part.exit[rows],
        event=part.event[rows],
        visit=False,
        state=part.target[rows],
    )
    batches = [entries, exact_moves, *visits]

    def column(name: str) -> Array:
        return np.concatenate([spread(getattr(one, name), len(one.person)) for one in batches])

    state = column("state")
    return Records(
        person=column("person"),
        number=column("number"),
        time=column("time"),
        event=column("event"),
        visit=column("visit"),
        true={"state": state},
        seen={"state": state},
    )


class _VariableRecorder(SpellObserver):
    """An observer that notes people's variables at the times of their records.

    `times` has the shape (occasions, people), and is infinite where a person has no record.
    """

    def __init__(self, times: Times, names: tuple[str, ...], block: Block) -> None:
        super().__init__(block, set(names))
        self._times = latest(times)
        self._names = names
        #: Batches of the occasions, the people, and an array for each variable.
        self.measurements: list[tuple[Index, Index, list[Array]]] = []

    def spell(self, index: Array, since: Array, until: Value, last: bool) -> None:
        """Note the records from a spell's start to just before its end."""
        times = self._times[:, index]
        end = np.inf if last else until
        occasions, positions = np.nonzero((times >= since) & (times < end))
        people = index[positions]
        values = [self.block.variables[name][people] for name in self._names]
        self.measurements.append((occasions, people, values))


def _true_variables(
    sample: StudySample, records: Records, names: tuple[str, ...]
) -> dict[Label, Array]:
    """The true values of some variables at each record, found by running the simulation again."""
    if not names:
        return {}
    # The row and the time of each record, as (occasions, people).
    numbers, occasion = np.unique(records.number, return_inverse=True)
    record_row = np.zeros((len(numbers), sample.n), np.intp)
    record_row[occasion, records.person] = np.arange(len(occasion))
    times = np.full(record_row.shape, np.inf)
    times[occasion, records.person] = records.time

    batches = []
    for part in sample.truth.parts:
        if absent := set(names) - set(part.variables):
            raise unknown("variable", absent.pop(), part.variables, "visits")
        # The people low:high of the sample come from this part.
        low, high = np.searchsorted(sample.who, [part.first, part.first + part.n])
        if low == high:
            continue
        in_sample = part.select(np.isin(np.arange(part.n) + part.first, sample.who[low:high]))
        make_recorder = partial(_VariableRecorder, times[:, low:high], names)
        recorder = replay(in_sample, make_recorder, "variables=")
        for occasions, people, values in recorder.measurements:
            batches.append((record_row[occasions, people + low], *values))
    rows, *columns = map(np.concatenate, zip(*batches, strict=True))
    order = np.argsort(rows)
    return {name: column[order] for name, column in zip(names, columns, strict=True)}
