"""The visits behind a result of `fit_panel`: synthetic panels like them, and a plot against them.

A synthetic panel is made in three steps. Each person borrows a schedule of visits from real people,
lives a true history under the model, and is then observed on that schedule.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories, Observed
from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Index, Keys, Mask, Times, spread
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._fitting.panel.structure import UNSEEN, PanelStructure, shows_one_of
from gemspy._fitting.panel.visits import (
    PanelVisits,
    differs_from_previous,
    first_of_person,
    last_of_person,
    latest_flagged,
)
from gemspy._histories.parts import Part, concatenate_parts
from gemspy._histories.rows import concatenated_ranges
from gemspy._histories.table import HistoryTable
from gemspy._model.definition import Definition
from gemspy._observation.observed import ObservedTable, initial_sample
from gemspy._observation.sample import Records, rank_within_person
from gemspy._plots.prevalence import plot_prevalence
from gemspy._plots.style import GivenAxes
from gemspy._random.keys import person_keys, uniform
from gemspy._workers.memory import require_memory

#: The approximate memory that making a synthetic panel takes for each of its rows.
_BYTES_PER_ROW = 1000
#: The expected prevalence comes from so many synthetic people, or fewer if rows run out.
_EXPECTED_PEOPLE = 40_000
_MAX_EXPECTED_ROWS = 1_000_000
#: The plot ends where only so many people are still followed, or a tenth if that is fewer.
_FEW_FOLLOWED = 20
#: The plot has so many evenly spaced times, besides those at which the observed curves step.
_EVEN_TIMES = 201


@dataclass(frozen=True)
class _VisitSchedule:
    """The visits of synthetic people, in order of person and time."""

    person: Index
    time: Times
    #: The row of the real data from which each visit is borrowed.
    real_row: Index


@dataclass(frozen=True)
class FittedVisits:
    """The data to which `fit_panel` fitted a model. It is a `FittedData`."""

    structure: PanelStructure
    visits: PanelVisits
    #: The fitted probability of each observed state, in a row for each true state.
    misclassification: Array

    @property
    def size(self) -> int:
        """The number of people."""
        return self.visits.size

    def synthesize(self, model: Model, n: int, seed: int) -> Observed:
        """Simulate ``n`` people, who have visits and misclassification like the real people's."""
        size = n * _BYTES_PER_ROW * len(self.visits.person) // self.size
        require_memory(size, f"A synthetic cohort of n={n:,} people", "Ask for fewer.")
        keys = person_keys(seed, np.arange(n))
        schedule = self._borrow_schedules(keys)
        sample = initial_sample(self._true_histories(model, schedule, seed), seed)
        sample = replace(
            sample,
            until=schedule.time[last_of_person(schedule.person)],
            records=self._observe(sample.part, schedule, keys),
            followed_after_last_visit=bool(self.structure.exact.any()),
            flow=(("visits", n),),
        )
        return Observed(ObservedTable.of_sample(sample))

    def _borrow_schedules(self, keys: Keys) -> _VisitSchedule:
        """Give each synthetic person the visits of a real one, the donor.

        If the donor's visits end in absorption, the schedule goes on with those of a donor who was
        followed for longer, and so on. So follow-up is as in the reverse Kaplan–Meier estimate.
        """
        visits = self.visits
        first_row = np.flatnonzero(visits.is_first)
        last_row = np.flatnonzero(visits.is_last)
        time_in_study = visits.time_in_study
        follow_up = visits.follow_up
        absorbed = shows_one_of(visits.seen[last_row], self.structure.absorbing)
        needs_successor = absorbed & (follow_up > 0) & (latest(follow_up) < follow_up.max())

        # The people whose schedules are unfinished, and the time in study that those cover.
        pending = np.arange(len(keys))
        covered = np.full(len(keys), -1.0)
        start = np.empty(0)
        rounds: list[_VisitSchedule] = []
        while len(pending):
            u = uniform(keys[pending], "synthetic person", len(rounds))
            donor = _draw_donors(follow_up, visits.weight, longer_than=covered, u=u)
            goes_on = needs_successor[donor]
            counts = last_row[donor] - first_row[donor] + 1
            rows = concatenated_ranges(first_row[donor], counts)
            owner = np.repeat(np.arange(len(pending)), counts)
            # An exact move is no visit, but the last row that is borrowed ends the follow-up.
            ends_follow_up = (rows == last_row[donor][owner]) & ~goes_on[owner]
            borrowed = ~visits.exact_entry[rows] | ends_follow_up
            borrowed &= time_in_study[rows] > latest(covered[owner])
            rows = rows[borrowed]
            people = pending[owner[borrowed]]
            if rounds:
                time = start[people] + time_in_study[rows]
            else:
                start = visits.time[first_row[donor]]
                time = visits.time[rows]
            rounds.append(_VisitSchedule(person=people, time=time, real_row=rows))
            pending = pending[goes_on]
            covered = follow_up[donor][goes_on]
        person = np.concatenate([one.person for one in rounds])
        order = np.argsort(person, kind="stable")
        return _VisitSchedule(
            person=person[order],
            time=np.concatenate([one.time for one in rounds])[order],
            real_row=np.concatenate([one.real_row for one in rounds])[order],
        )

    def _covariates(self, schedule: _VisitSchedule) -> pd.DataFrame:
        """The covariates at each scheduled visit. The constant ones are the first donor's."""
        visits = self.visits
        time_varying = visits.time_varying()
        # The values in a real person's last row were never used, and may be missing.
        use_previous = visits.is_last & ~visits.is_first
        current = schedule.real_row - use_previous[schedule.real_row]
        at_entry = current[np.searchsorted(schedule.person, schedule.person)]
        columns = {
            name: column.array[current if name in time_varying else at_entry]
            for name, column in visits.covariates.items()
        }
        return pd.DataFrame(columns, range(len(current)))

    def _true_histories(self, model: Model, schedule: _VisitSchedule, seed: int) -> HistoryTable:
        """Simulate each synthetic person from their first visit to their last.

        The model is Markov, so it can start afresh for each segment of constant covariates. The
        first segments of all people are simulated together, then the second, and so on.
        """
        # Covariates that grow with time are not held fixed here: each segment has its own values.
        model = wrap(Model, Definition(replace(unwrap(model).given, growing=())))
        absorbing = self.structure.absorbing
        covariates = self._covariates(schedule)
        time_varying = self.visits.time_varying()
        is_first = first_of_person(schedule.person)
        first_visits, last_visits = _segments(is_first, covariates[time_varying])
        person = schedule.person[first_visits]
        since = schedule.time[first_visits]
        until = schedule.time[last_visits]
        segment_number = rank_within_person(person)

        state = self.visits.seen[schedule.real_row[is_first]]
        everybody = np.arange(len(state))
        start = schedule.time[is_first]
        # Each entry has (person, state, entry, exit, target) for some stays. A first stay of no
        # length puts everybody on record, even those who are never simulated.
        stays: list[tuple[Array, ...]] = [
            (everybody, state.copy(), start, start, np.full(len(state), NONE))
        ]
        for number in range(segment_number.max() + 1):
            chosen = (segment_number == number) & (until > since) & ~absorbing[state[person]]
            if not chosen.any():
                continue
            people = person[chosen]
            cohort = model.simulate(
                len(people),
                to=float(until[chosen].max()),
                seed=_seed_of_segment(seed, number),
                baseline=covariates.iloc[first_visits[chosen]].reset_index(drop=True),
                initial_state=np.array(model.states, object)[state[people]],
                start=since[chosen],
                progress=False,
            )
            part = concatenate_parts(list(unwrap(cohort).parts)).censored(until[chosen])
            stays.append((people[part.person], part.state, part.entry, part.exit, part.target))
            state[people] = part.state_at(until[chosen], absorbing)

        person, source, entry, exit_time, target = map(np.concatenate, zip(*stays, strict=True))
        names = pd.Index(self.structure.states)
        table = pd.DataFrame(
            {
                "person": person + 1,
                "entry": entry,
                "exit": exit_time,
                "state": pd.Categorical.from_codes(source, names),
                "next": pd.Categorical.from_codes(target, names),
            }
        )
        baseline = covariates[is_first].drop(columns=time_varying).set_axis(everybody + 1)
        histories = HistoryTable.of_stays(
            table, self.structure.states, baseline, list(names[absorbing])
        )
        return histories.amended(unit=model.unit)

    def _observe(self, truth: Part, schedule: _VisitSchedule, keys: Keys) -> Records:
        """The records of the scheduled visits and of the exact moves, with misclassification.

        A visit shows no state if the real row from which it was borrowed was not a sight of one.
        """
        structure, visits = self.structure, self.visits
        # Merge the visits and the true moves. At one time, the move comes first.
        is_move = truth.target != NONE
        person = np.append(schedule.person, truth.person[is_move])
        time = np.append(schedule.time, truth.exit[is_move])
        is_visit = np.arange(len(person)) < len(schedule.person)
        order = np.lexsort((is_visit, time, person))
        person, time, is_visit = person[order], time[order], is_visit[order]
        is_first = first_of_person(person)
        # The true state is that of the person's latest move, or else their first state.
        state = np.append(visits.seen[schedule.real_row], truth.target[is_move])[order]
        state = state[latest_flagged(is_first | ~is_visit)]
        latest_visit = order[latest_flagged(is_visit)]

        # Only moves into exact states are recorded, and nobody is visited after a recorded death.
        visit_happens = is_first | ~(structure.exact & structure.absorbing)[state]
        kept = np.where(is_visit, visit_happens, structure.exact[state])
        person, time, is_visit, state = person[kept], time[kept], is_visit[kept], state[kept]
        is_first, latest_visit = is_first[kept], latest_visit[kept]

        number = rank_within_person(person)
        u = uniform(keys[person], "synthetic sight", number)
        seen = (u[:, None] > self.misclassification.cumsum(axis=1)[state, :-1]).sum(axis=1)
        real_row = schedule.real_row[latest_visit]
        shows_nothing = is_visit & ((visits.seen[real_row] < 0) | visits.exact_entry[real_row])
        seen[shows_nothing] = UNSEEN
        seen[is_first] = state[is_first]
        covariates = self._covariates(schedule)
        time_varying: dict[Label, Array] = {
            name: covariates[name].to_numpy()[latest_visit] for name in visits.time_varying()
        }
        return Records(
            person=person,
            number=number,
            time=time,
            event=np.full(len(person), NONE),
            visit=is_visit,
            true={"state": state, **time_varying},
            seen={"state": seen, **time_varying},
        )

    def plot(self, model: Model, ax: GivenAxes) -> Array:
        """Plot the observed prevalence of each state against that in a large synthetic panel.

        One estimator is used on both, so that the wait for a visit, misclassification, late entry
        and censoring affect them alike.
        """
        real = wrap(Histories, self.visits.carried_forward(self.structure))
        synthetic = wrap(Histories, self._expected_visits(model).carried_forward(self.structure))
        follow_up = np.sort(self.visits.follow_up[self.visits.follow_up > 0])
        few = min(_FEW_FOLLOWED, len(follow_up) // 10)
        end = min(follow_up[-1 - few], real.follow_up, synthetic.follow_up)
        even = np.linspace(0, end, _EVEN_TIMES)
        times = np.union1d(even, unwrap(real.transition_probabilities(even)).as_drawn().times)
        observed = unwrap(real.transition_probabilities(times))
        expected = unwrap(synthetic.transition_probabilities(times))
        return plot_prevalence(observed, expected, model.unit, ax)

    def _expected_visits(self, model: Model) -> PanelVisits:
        """A large synthetic panel at the estimates. Its seed is fixed, so a plot never varies."""
        affordable = _MAX_EXPECTED_ROWS * self.size // len(self.visits.person)
        n = max(min(_EXPECTED_PEOPLE, affordable), self.size)
        seed = 0
        keys = person_keys(seed, np.arange(n))
        schedule = self._borrow_schedules(keys)
        truth = self._true_histories(model.with_uncertainty(None), schedule, seed)
        records = self._observe(initial_sample(truth, seed).part, schedule, keys)
        return PanelVisits(
            person=records.person,
            time=records.time,
            seen=records.seen["state"],
            exact_entry=~records.visit,
        )


def _draw_donors(follow_up: Times, weight: Array | None, longer_than: Times, u: Array) -> Index:
    """For each uniform number, a real person whose follow-up exceeds the matching ``longer_than``.

    They are drawn in proportion to any design weight.
    """
    n = len(follow_up)
    order = np.argsort(follow_up, kind="stable")
    cumulative = np.append(0, np.cumsum(spread(1.0 if weight is None else weight, n)[order]))
    too_short = cumulative[np.searchsorted(follow_up[order], latest(longer_than), "right")]
    rank = np.searchsorted(cumulative, too_short + u * (cumulative[-1] - too_short), "right") - 1
    return np.asarray(order[np.minimum(rank, n - 1)])


def _segments(is_first: Mask, covariates: pd.DataFrame) -> tuple[Index, Index]:
    """The first and the last visit of each stretch over which a person's covariates are constant.

    A stretch ends at the visit that begins the person's next one, or else at their last visit.
    """
    begins = is_first.copy()
    for _, column in covariates.items():
        begins |= differs_from_previous(column)
    first_visits = np.flatnonzero(begins)
    next_first = np.append(first_visits[1:], len(begins))
    next_is_another_person = np.append(is_first[first_visits[1:]], True)
    return first_visits, next_first - next_is_another_person


def _seed_of_segment(seed: int, number: int) -> int:
    """A seed of 48 bits for the simulation of everybody's segment of this number."""
    return int(person_keys(seed, np.array([number]))[0] >> np.uint64(16))
