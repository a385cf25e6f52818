"""The data that a study ends with: histories, panel data and interval-censored moves.

They are all made from the `StudySample` that the study's last step left.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from types import FunctionType

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, spread
from gemspy._basics.checks import GemspyError, matching
from gemspy._basics.inputs import Label, UserFunction
from gemspy._basics.states import CODE, NONE
from gemspy._basics.times import earliest, latest
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part, concatenate_parts
from gemspy._histories.periods import Periods
from gemspy._histories.table import HistoryTable
from gemspy._histories.weights import WEIGHT
from gemspy._observation.sample import Records, StudySample
from gemspy._observation.step import Step
from gemspy._people.baseline import frame_columns


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservedTable(HistoryTable):
    """The histories that a study has recorded, which the public class `Observed` wraps."""

    seed: int
    sample: StudySample

    @classmethod
    def of_sample(cls, sample: StudySample) -> "ObservedTable":
        """The histories that a study has recorded after its steps so far."""
        truth = sample.truth.outline
        baseline = _recorded_baseline(sample)
        if sample.records is None:
            part = _within_follow_up(sample)
        else:
            part = _histories_from_records(sample)
        part = replace(
            part,
            start=float(sample.since[0]) if np.ptp(sample.since) == 0 else sample.since,
            baseline=frame_columns(baseline),
            weight=sample.weight,
            variables={},
            group=None,
            periods=_periods_seen(sample, part),
        )
        seen = HistoryTable.of(part, truth.states, truth.events, truth.absorbing, baseline).outline
        unrecorded = truth.unrecorded | truth.hidden_timers | sample.interval_censored_timers
        outline = replace(
            seen,
            follow_up=min(seen.follow_up, float(sample.until.max())),
            unrecorded=unrecorded - {NONE},
            charges=truth.charges,
            cycles=truth.cycles,
            chain=truth.chain,
            unit=truth.unit,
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
        """The number of ``people`` in the cohort and after each step, and those ``lost`` at it."""
        size = self.sample.truth.size
        steps, counts = zip(("cohort", size), *self.sample.flow, strict=True)
        lost = -np.diff(counts, prepend=size)
        return pd.DataFrame({"people": counts, "lost": lost}, pd.Index(steps, name="step"))

    def _records(self) -> Records:
        """The study's records by person and time. A study without visits has none to give."""
        if self.sample.records is None:
            raise GemspyError("This study has no visits. Add the step gp.study.visits.")
        return _ordered_records(self.sample)

    def _with_covariates(self, person: Array, columns: Mapping[Label, object]) -> pd.DataFrame:
        """A table of `columns`, with each row's person before them and the baseline after them."""
        covariates = self.baseline.iloc[person].reset_index(drop=True)
        if self.sample.weight is not None:
            covariates[WEIGHT] = self.sample.weight[person]
        table = pd.DataFrame({"person": self.ids[person], **columns})
        return table.join(covariates.rename(columns={name: f"{name}_baseline" for name in table}))

    def _state_labels(self, codes: Array) -> "pd.Categorical[str]":
        return pd.Categorical.from_codes(codes, pd.Index(self.outline.states))

    def visits(self) -> pd.DataFrame:
        """Panel data: a row for each entry, visit and exact move, with the covariates."""
        records = self._records()
        # The state comes second, and its codes are replaced by names below.
        columns: dict[Label, object] = {
            "time": records.time,
            "state": None,
            "exact": ~records.visit,
            **records.seen,
        }
        columns["state"] = self._state_labels(records.seen["state"])
        periods = self.sample.part.periods
        if periods is not None:
            covariates = periods.values_of(periods.at(records.person, records.time))
            columns |= {
                f"{name} (covariate)" if name in columns else name: values
                for name, values in covariates.items()
            }
        return self._with_covariates(records.person, columns)

    def intervals(self) -> pd.DataFrame:
        """A row for each stay that was seen, with the times ``left`` and ``right`` of its end."""
        records = self._records()
        records = records.rows(records.seen["state"] != NONE)
        state = records.seen["state"]
        is_last = _is_last_row(records.person)
        moves_before_next = np.roll(_shows_move(records), -1)
        ends_stay = np.where(is_last, ~self.outline.absorbing[state], moves_before_next)
        next_state = np.where(is_last, NONE, np.roll(state, -1))
        right = np.where(is_last, np.inf, np.roll(records.time, -1))
        # If the next record is an exact move, the interval shrinks to its time.
        left = np.where(is_last | np.roll(records.visit, -1), records.time, right)
        columns: dict[Label, object] = {
            "state": self._state_labels(state[ends_stay]),
            "next": self._state_labels(next_state[ends_stay]),
            "left": left[ends_stay],
            "right": right[ends_stay],
        }
        return self._with_covariates(records.person[ends_stay], columns)


def checked_steps(steps: object) -> Iterator[Step | UserFunction]:
    """The steps and users' functions in lists that may be nested, in order.

    Anything else is an error, and so is a function of `gemspy.study` that was not called.
    """
    if isinstance(steps, list | tuple):
        for one in steps:
            yield from checked_steps(one)
    elif isinstance(steps, FunctionType) and (steps.__module__ or "").startswith(__package__):
        raise GemspyError(f"Call the step with its arguments: gp.study.{steps.__name__}(…).")
    elif isinstance(steps, Step) or callable(steps):
        yield steps
    else:
        raise GemspyError(f"A step comes from gp.study, or is a function; got {steps!r:.60}.")


def initial_sample(histories: HistoryTable, seed: int) -> StudySample:
    """The sample from which a study of these histories starts: everybody, as far as followed.

    Histories that come from a study carry on from its sample.
    """
    if isinstance(histories, ObservedTable):
        return replace(histories.sample, seed=seed, traces=Traces())
    part = replace(concatenate_parts(list(histories.parts)), source=None).in_order()
    horizon = histories.outline.follow_up
    until = np.full(part.n, horizon)
    # Of a person's rows, the last one's value is the one that stays.
    until[part.person] = np.where(part.target == NONE, part.exit, horizon)
    weight_column = matching(WEIGHT, part.baseline)
    return StudySample(
        truth=histories,
        seed=seed,
        who=np.arange(part.n),
        part=part,
        since=np.array(spread(part.start, part.n), float),
        until=until,
        weight=part.weight,
        # A study changes the weights, so it keeps them apart from the recorded covariates.
        baseline={name: column for name, column in part.baseline.items() if name != weight_column},
    )


def _recorded_baseline(sample: StudySample) -> pd.DataFrame:
    """The recorded covariates as a table. A column stays categorical if its values still fit."""
    baseline = pd.DataFrame(dict(sample.baseline), sample.truth.ids[sample.who])
    for name, dtype in sample.truth.categories.items():
        if baseline[name].dropna().isin(dtype.categories).all():
            baseline[name] = baseline[name].astype(dtype)
    return baseline


def _is_last_row(person: Array) -> Mask:
    """Which rows are their person's last, where each person's rows lie together."""
    return np.asarray(np.diff(person, append=-1) != 0)


def _within_follow_up(sample: StudySample) -> Part:
    """The true histories, left-truncated at each person's entry and censored at their exit."""
    part = sample.part.censored(sample.until)
    since = sample.since
    enters_late = since > part.start
    if not enters_late.any():
        return part
    state_entered = part.entered()
    row_since = since[part.person]
    censored_from_then = (part.target == NONE) & (part.exit >= earliest(row_since))
    kept = ~enters_late[part.person] | (part.exit > latest(row_since)) | censored_from_then
    part = replace(part, entry=np.maximum(part.entry, row_since)).with_rows(np.flatnonzero(kept))

    # Those who enter late begin in the state that they are in by then, with time spent in it.
    first_rows = part.openings()[enters_late]
    initial = np.array(part.initial)
    initial[enters_late] = part.state[first_rows]
    elapsed = np.array(spread(part.elapsed, part.n), float)
    elapsed[enters_late] = np.maximum(since[enters_late] - state_entered[kept][first_rows], 0)
    return replace(part, initial=initial, elapsed=elapsed)


def _periods_seen(sample: StudySample, part: Part) -> Periods | None:
    """The changing covariates within follow-up. With visits, each value stands until the next."""
    periods = sample.part.periods
    if periods is None:
        return None
    # Those without a stay keep an end before time 0, and so have no periods.
    end = np.full(sample.n, -1.0)
    end[part.person] = part.exit
    if sample.records is not None:
        records = _ordered_records(sample)
        person = records.person.astype(np.int32)
        time = records.time
        until = np.where(_is_last_row(person), end[person], np.roll(time, -1))
        values = periods.values_of(periods.at(person, time))
        periods = Periods(person, time, until, values).with_rows(np.flatnonzero(until > time))
    return periods.within(sample.since, end)


def _ordered_records(sample: StudySample) -> Records:
    """The records within follow-up by person and time, up to the first of an absorbing state."""
    records = sample.records
    assert records is not None
    # At one time, the entry and exact moves come before a visit.
    order = np.lexsort((records.number, records.is_later_visit, records.time, records.person))
    records = records.rows(order)
    is_absorbing = np.append(sample.truth.outline.absorbing, False)[records.seen["state"]]
    # The number of the same person's earlier records that show an absorbing state.
    absorbed_before = np.cumsum(is_absorbing) - is_absorbing
    absorbed_before -= absorbed_before[np.searchsorted(records.person, records.person)]
    in_follow_up = records.time <= latest(sample.until[records.person])
    return records.rows((absorbed_before == 0) & in_follow_up)


def _shows_move(records: Records) -> Mask:
    """Which records show a move since the one before. An exact one may return to its state."""
    state = records.seen["state"]
    true_state = records.true["state"]
    is_recurrence = ~records.visit & (state == true_state) & (np.roll(true_state, 1) == state)
    return np.asarray((state != np.roll(state, 1)) | is_recurrence)


def _histories_from_records(sample: StudySample) -> Part:
    """The histories that the records suggest if they are taken at face value.

    A move between two visits is dated at the later one, or at their midpoint.
    """
    records = _ordered_records(sample)
    records = records.rows(records.seen["state"] != NONE)
    end = sample.until.copy()
    if not sample.followed_after_last_visit:
        end[records.person] = records.time
    time = np.minimum(records.time, sample.until[records.person])
    if sample.dated == "midpoint":
        time = np.where(records.is_later_visit, (time + np.roll(time, 1)) / 2, time)

    begins_stay = (records.number == 0) | _shows_move(records)
    records = records.rows(begins_stay)
    time = time[begins_stay]
    state = records.seen["state"].astype(CODE)
    is_last = _is_last_row(records.person)
    # A move to a wrongly recorded state has no known cause.
    event = np.where(state == records.true["state"], records.event, NONE)
    part = replace(
        sample.part,
        initial=state[records.number == 0],
        elapsed=_within_follow_up(sample).elapsed,
        person=records.person.astype(np.int32),
        state=state,
        target=np.where(is_last, NONE, np.roll(state, -1)).astype(CODE),
        event=np.where(is_last, NONE, np.roll(event, -1)).astype(CODE),
        entry=time,
        exit=np.where(is_last, end[records.person], np.roll(time, -1)),
    )
    return part.with_rows(np.flatnonzero(~sample.truth.outline.absorbing[state]))
