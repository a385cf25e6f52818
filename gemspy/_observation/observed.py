"""The data that a study ends with."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from types import FunctionType

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import Label, UserFunction
from gemspy._basics.states import CODE, NONE
from gemspy._basics.times import earliest, latest
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part, joined
from gemspy._histories.periods import Periods
from gemspy._histories.stays import WEIGHT
from gemspy._histories.table import HistoryTable
from gemspy._observation.sample import Records, Sample
from gemspy._observation.step import Step
from gemspy._people.baseline import frame_columns


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservedTable(HistoryTable):
    """The value behind `Observed`."""

    seed: int
    sample: Sample

    @classmethod
    def of_sample(cls, sample: Sample) -> "ObservedTable":
        """What a study has recorded so far."""
        truth, known = sample.truth, sample.truth.outline
        baseline = pd.DataFrame(dict(sample.baseline), truth.ids[sample.who])
        for name, kind in truth.categories.items():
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
            periods=_periods_seen(sample, part),
        )
        seen = HistoryTable.of(part, known.states, known.events, known.absorbing, baseline).outline
        outline = replace(
            seen,
            follow_up=min(seen.follow_up, float(sample.until.max())),
            unrecorded=(known.unrecorded | known.eventful | sample.undated) - {NONE},
            charges=known.charges,
            cycles=known.cycles,
            chain=known.chain,
            unit=known.unit,
        )
        return cls(
            outline=outline,
            size=part.n,
            parts=[part],
            covariates=baseline,
            seed=sample.seed,
            sample=sample,
        )

    def flow(self) -> pd.DataFrame:
        """As `Observed.flow`."""
        size = self.sample.truth.size
        steps, counts = zip(("cohort", size), *self.sample.flow, strict=True)
        lost = -np.diff(counts, prepend=size)
        return pd.DataFrame({"people": counts, "lost": lost}, pd.Index(steps, name="step"))

    def _records(self) -> Records:
        if self.sample.records is None:
            raise GemspyError("This study has no visits. Add the step gp.study.visits.")
        return _in_order(self.sample)

    def _table(self, person: Array, columns: Mapping[Label, object]) -> pd.DataFrame:
        covariates = self.baseline.iloc[person].reset_index(drop=True)
        if self.sample.weight is not None:
            covariates[WEIGHT] = self.sample.weight[person]
        table = pd.DataFrame({"person": self.ids[person], **columns})
        return table.join(covariates.rename(columns={name: f"{name}_baseline" for name in table}))

    def _named(self, codes: Array) -> "pd.Categorical[str]":
        return pd.Categorical.from_codes(codes, pd.Index(self.outline.states))

    def visits(self) -> pd.DataFrame:
        """As `Observed.visits`."""
        records = self._records()
        columns: dict[Label, object] = {"time": records.time, "state": None}
        columns |= {"exact": ~records.visit, **records.seen}
        if (periods := self.sample.part.periods) is not None:
            values = periods.values_of(periods.at(records.person, records.time))
            columns |= {f"{k} (covariate)" if k in columns else k: v for k, v in values.items()}
        return self._table(records.person, columns | {"state": self._named(records.seen["state"])})

    def intervals(self) -> pd.DataFrame:
        """As `Observed.intervals`."""
        records = self._records()
        records = records.rows(records.seen["state"] != NONE)
        state, last = records.seen["state"], np.diff(records.person, append=-1) != 0
        ends = np.where(last, ~self.outline.absorbing[state], np.roll(_moved(records), -1))
        right = np.where(last, np.inf, np.roll(records.time, -1))
        columns: dict[Label, object] = {
            "state": self._named(state[ends]),
            "next": self._named(np.where(last, NONE, np.roll(state, -1))[ends]),
            "left": np.where(last | np.roll(records.visit, -1), records.time, right)[ends],
            "right": right[ends],
        }
        return self._table(records.person[ends], columns)


def checked_steps(steps: object) -> Iterator[Step | UserFunction]:
    """Steps and functions, out of lists that may be nested."""
    if isinstance(steps, list | tuple):
        for one in steps:
            yield from checked_steps(one)
    elif isinstance(steps, FunctionType) and (steps.__module__ or "").startswith(__package__):
        raise GemspyError(f"Call the step with its arguments: gp.study.{steps.__name__}(…).")
    elif isinstance(steps, Step) or callable(steps):
        yield steps
    else:
        raise GemspyError(f"A step comes from gp.study, or is a function; got {steps!r:.60}.")


def begun(histories: HistoryTable, seed: int) -> Sample:
    """A study before its next step."""
    if isinstance(histories, ObservedTable):
        return replace(histories.sample, seed=seed, traces=Traces())
    part = replace(joined(list(histories.parts)), source=None).in_order()
    until = np.full(part.n, histories.outline.follow_up)
    # Of several rows the last counts.
    until[part.person] = np.where(part.target == NONE, part.exit, histories.outline.follow_up)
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
    lost_then = (part.target == NONE) & (part.exit >= earliest(begins))
    rows = ~late[part.person] | (part.exit > latest(begins)) | lost_then
    part = replace(part, entry=np.maximum(part.entry, begins)).with_rows(np.flatnonzero(rows))
    first, initial = part.openings()[late], np.array(part.initial)
    elapsed = np.array(spread(part.elapsed, part.n), float)
    initial[late] = part.state[first]
    elapsed[late] = np.maximum(since[late] - entered[rows][first], 0)
    return replace(part, initial=initial, elapsed=elapsed)


def _periods_seen(sample: Sample, part: Part) -> Periods | None:
    """The changing covariates within follow-up. With visits, each value stands until the next."""
    if (periods := sample.part.periods) is None:
        return None
    # Those without a stay have no periods.
    end = np.full(sample.n, -1.0)
    end[part.person] = part.exit
    if sample.records is not None:
        records = _in_order(sample)
        person, time = records.person.astype(np.int32), records.time
        until = np.where(np.diff(person, append=-1) != 0, end[person], np.roll(time, -1))
        periods = Periods(person, time, until, periods.values_of(periods.at(person, time)))
        periods = periods.with_rows(np.flatnonzero(until > time))
    return periods.within(sample.since, end)


def _in_order(sample: Sample) -> Records:
    """The records within follow-up by person and time, up to the first of an absorbing state."""
    records = sample.records
    assert records is not None
    later = records.visit & (records.number > 0)
    records = records.rows(np.lexsort((records.number, later, records.time, records.person)))
    final = np.append(sample.truth.outline.absorbing, False)[records.seen["state"]]
    before = np.cumsum(final) - final
    before -= before[np.searchsorted(records.person, records.person)]
    return records.rows((before == 0) & (records.time <= latest(sample.until[records.person])))


def _moved(records: Records) -> Mask:
    """Which records show a move since the one before. An exact one may return to its state."""
    state = records.seen["state"]
    rightly = (
        ~records.visit
        & (state == records.true["state"])
        & (np.roll(records.true["state"], 1) == state)
    )
    return np.asarray((state != np.roll(state, 1)) | rightly)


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
    return part.with_rows(np.flatnonzero(~sample.truth.outline.absorbing[state]))
