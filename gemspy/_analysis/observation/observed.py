"""Running the steps of a study, and the data that it ends with."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gemspy._analysis.frame import Frame
from gemspy._analysis.observation.sample import Records, Sample
from gemspy._analysis.observation.step import Step
from gemspy._core.arrays import Array, spread
from gemspy._core.baseline import frame_columns
from gemspy._core.checks import GemspyError
from gemspy._core.display import people
from gemspy._core.functions.function import arguments_of
from gemspy._core.functions.rng import Rng
from gemspy._core.functions.traces import Traces
from gemspy._core.histories import Histories
from gemspy._core.parts import Part, joined
from gemspy._core.states import CODE, NONE
from gemspy._core.stays import WEIGHT
from gemspy._core.streams import choose_seed, uniform
from gemspy._core.times import (
    latest,
)


class Observed(Histories):
    """The `Histories` that a study has recorded, from `Histories.observe`.

    People keep the labels that they have in the cohort.

    Attributes
    ----------
    seed : int
        The seed of the study.
    flow : DataFrame
        The number of ``people`` after each step, and of those ``lost`` at it.
    """

    def __init__(self, sample: Sample) -> None:
        self._sample, self.seed, truth = sample, sample.seed, sample.truth
        baseline = pd.DataFrame(dict(sample.baseline), truth._ids[sample.who])
        for name, kind in truth._categories.items():
            if baseline[name].dropna().isin(kind.categories).all():
                baseline[name] = baseline[name].astype(kind)
        part = _followed(sample) if sample.records is None else _from_records(sample)
        part = replace(
            part,
            start=float(sample.since[0]) if np.ptp(sample.since) == 0 else sample.since,
            baseline=frame_columns(baseline),
            weight=sample.weight,
            variables={},
            group=None,
        )
        self._observe(part, truth._states, truth._events, truth._absorbing, baseline)
        self.follow_up = min(self.follow_up, float(sample.until.max()))
        frame = Frame.of(truth)
        unrecorded = frame.unrecorded | frame.eventful | sample.undated
        self._facts = {"unrecorded": unrecorded - {NONE}, "charges": frame.charges}
        steps, counts = zip(("cohort", truth.size), *sample.flow, strict=True)
        lost = -np.diff(counts, prepend=truth.size)
        self.flow = pd.DataFrame({"people": counts, "lost": lost}, pd.Index(steps, name="step"))

    def _display(self) -> "list[str | pd.DataFrame]":
        return [f"Observed histories of {people(self.size)}", self.summary(), self.flow]

    @property
    def weights(self) -> "pd.Series[Any]":
        """Each person's design weight; 1 if there is none."""
        weight = self._sample.weight
        return pd.Series(1.0 if weight is None else weight, self._ids, name=WEIGHT, copy=True)

    def _records(self) -> Records:
        if self._sample.records is None:
            raise GemspyError("This study has no visits. Add the step gp.study.visits.")
        return _in_order(self._sample)

    def _table(self, person: Array, columns: dict[str, Any]) -> pd.DataFrame:
        covariates = self._baseline.iloc[person].reset_index(drop=True)
        if self._sample.weight is not None:
            covariates[WEIGHT] = self._sample.weight[person]
        table = pd.DataFrame({"person": self._ids[person], **columns})
        return table.join(covariates.rename(columns={name: f"{name}_baseline" for name in table}))

    def _named(self, codes: Array) -> Any:
        return pd.Categorical.from_codes(codes, pd.Index(self._states))

    @property
    def visits(self) -> pd.DataFrame:
        """Panel data: a row for each entry, visit and exact move, with the covariates.

        The columns are ``person``, ``time``, ``state``, ``exact`` and the measured variables.
        """
        records = self._records()
        columns = {"time": records.time, "state": None, "exact": ~records.visit, **records.seen}
        return self._table(records.person, columns | {"state": self._named(records.seen["state"])})

    @property
    def intervals(self) -> pd.DataFrame:
        """Interval-censored moves, with the covariates: a row for each stay that was seen.

        ``person`` left ``state`` for ``next`` after ``left`` and by ``right``. The two are equal
        for an exact move. A last stay has no ``next``, and ``right`` is infinite.
        """
        records = self._records()
        records = records.rows(records.seen["state"] != NONE)
        state, last = records.seen["state"], np.diff(records.person, append=-1) != 0
        ends = np.where(last, ~self._absorbing[state], np.roll(_moved(records), -1))
        right = np.where(last, np.inf, np.roll(records.time, -1))
        columns = {
            "state": self._named(state[ends]),
            "next": self._named(np.where(last, NONE, np.roll(state, -1))[ends]),
            "left": np.where(last | np.roll(records.visit, -1), records.time, right)[ends],
            "right": right[ends],
        }
        return self._table(records.person[ends], columns)


def observe(histories: Histories, steps: Iterable[Any], seed: int | None) -> Any:
    """Run the steps in order."""
    seed = choose_seed(getattr(histories, "seed", None) if seed is None else seed)
    sample, todo = _begun(histories, seed), list(checked_steps(steps))
    for position, step in enumerate(todo, 1):
        name = step._name if isinstance(step, Step) else getattr(step, "__name__", "function")
        count = sum(re.sub(r" \(\d+\)$", "", done) == name for done, _ in sample.flow)
        sample = replace(sample, step=f"{name} ({count + 1})" if count else name)
        if isinstance(step, Step):
            sample = step._run(sample)
        else:
            result = _own(step, sample)
            if position == len(todo):
                sample.tell()
                return result
            if not isinstance(result, Histories):
                raise GemspyError(f"The step {name!r} must return Histories, as others follow it.")
            # Other people may now stand in each place, so later steps need other numbers.
            sample = replace(_begun(result, seed + position), flow=sample.flow, step=sample.step)
        sample = replace(sample, flow=(*sample.flow, (sample.step, sample.n)))
    sample.tell()
    return Observed(sample)


def checked_steps(steps: Any) -> Iterator[Any]:
    """Steps and functions, out of lists that may be nested."""
    if isinstance(steps, list | tuple):
        for one in steps:
            yield from checked_steps(one)
    elif isinstance(steps, Step) or callable(steps):
        if getattr(steps, "__module__", "").startswith(__package__) and callable(steps):
            raise GemspyError(f"Call the step with its arguments: gp.study.{steps.__name__}(…).")
        yield steps
    else:
        raise GemspyError(f"A step comes from gp.study, or is a function; got {steps!r:.60}.")


def _own(function: Callable[..., Any], sample: Sample) -> Any:
    keys = sample.keys()
    rng = Rng(lambda count: uniform(keys, f"study\0{sample.step}\0{count}"), keys.shape)
    asks = "rng" in arguments_of(function, "step")
    return function(Observed(sample), **{"rng": rng} if asks else {})


def _begun(histories: Histories, seed: int) -> Sample:
    if isinstance(histories, Observed):
        return replace(histories._sample, seed=seed, traces=Traces())
    part = replace(joined(list(histories._parts)), source=None).in_order()
    until = np.full(part.n, histories.follow_up)
    # Of several rows the last counts.
    until[part.person] = np.where(part.target == NONE, part.exit, histories.follow_up)
    since = np.array(spread(part.start, part.n), float)
    return Sample(
        histories, seed, np.arange(part.n), part, since, until, part.weight, part.baseline
    )


def _followed(sample: Sample) -> Part:
    """The true histories within each person's period."""
    part, since = sample.part.censored(sample.until), sample.since
    late = since > part.start
    if not late.any():
        return part
    entered, begins = part.entered(), since[part.person]
    rows = ~late[part.person] | (part.exit > latest(begins)) | (part.target == NONE)
    part = replace(part, entry=np.maximum(part.entry, begins)).with_rows(np.flatnonzero(rows))
    first, initial = part.openings()[late], np.array(part.initial)
    elapsed = np.array(spread(part.elapsed, part.n), float)
    initial[late], elapsed[late] = (
        part.state[first],
        np.maximum(since[late] - entered[rows][first], 0),
    )
    return replace(part, initial=initial, elapsed=elapsed)


def _in_order(sample: Sample) -> Records:
    """The records within follow-up by person and time, up to the first of an absorbing state."""
    records = sample.records
    assert records is not None
    later = records.visit & (records.number > 0)
    records = records.rows(np.lexsort((records.number, later, records.time, records.person)))
    final = np.append(sample.truth._absorbing, False)[records.seen["state"]]
    before = np.cumsum(final) - final
    before -= before[np.searchsorted(records.person, records.person)]
    return records.rows((before == 0) & (records.time <= latest(sample.until[records.person])))


def _moved(records: Records) -> Array:
    """Which records show a move since the one before. An exact one may return to its state."""
    state = records.seen["state"]
    rightly = (
        ~records.visit
        & (state == records.true["state"])
        & (np.roll(records.true["state"], 1) == state)
    )
    moved = (state != np.roll(state, 1)) | rightly
    return np.asarray(moved)


def _from_records(sample: Sample) -> Part:
    """The histories that the records suggest."""
    records = _in_order(sample)
    records = records.rows(records.seen["state"] != NONE)
    end = sample.until.copy()
    if not sample.vital:
        end[records.person] = records.time
    time = np.minimum(records.time, sample.until[records.person])
    if sample.dated == "midpoint":
        time = np.where(records.visit & (records.number > 0), (time + np.roll(time, 1)) / 2, time)
    begins = (records.number == 0) | _moved(records)
    records, time = records.rows(begins), time[begins]
    state, last = records.seen["state"].astype(CODE), np.diff(records.person, append=-1) != 0
    event = np.where(state == records.true["state"], records.event, NONE)
    part = replace(
        sample.part,
        initial=state[records.number == 0],
        elapsed=_followed(sample).elapsed,
        person=records.person.astype(np.int32),
        state=state,
        target=np.where(last, NONE, np.roll(state, -1)).astype(CODE),
        event=np.where(last, NONE, np.roll(event, -1)).astype(CODE),
        entry=time,
        exit=np.where(last, end[records.person], np.roll(time, -1)),
    )
    return part.with_rows(np.flatnonzero(~sample.truth._absorbing[state]))
