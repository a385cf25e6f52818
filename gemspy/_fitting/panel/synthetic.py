"""The visits behind a panel fit: a cohort that is seen like them, and a plot against them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories, Observed
from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Index, Keys, Times, spread
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._fitting.panel.scheme import UNSEEN, Scheme
from gemspy._fitting.panel.visits import Visits
from gemspy._histories.parts import Part, joined
from gemspy._histories.rows import runs
from gemspy._histories.table import HistoryTable
from gemspy._observation.observed import ObservedTable, begun
from gemspy._observation.sample import Records, ranks
from gemspy._plots.prevalence import plot_prevalence
from gemspy._plots.style import GivenAxes
from gemspy._random.keys import person_keys, uniform
from gemspy._workers.memory import require_memory

#: The synthetic people behind an expected prevalence, and the most rows that they may have.
_EXPECTED, _EXPECTED_ROWS = 40_000, 1_000_000
#: The plot ends where fewer people than this, or than a tenth, are still followed.
_FEW = 20


@dataclass(frozen=True)
class _Schedule:
    """When synthetic people are due, by person and time, and the real row behind each visit."""

    person: Index
    time: Times
    row: Index


@dataclass(frozen=True)
class FittedVisits:
    """The `FittedData` of `fit_panel`."""

    scheme: Scheme
    visits: Visits
    #: True by seen states.
    errors: Array

    @property
    def size(self) -> int:
        """The number of people."""
        return self.visits.size

    def synthesize(self, model: Model, n: int, seed: int) -> Observed:
        """People from a model, who are seen when these were, and as wrongly."""
        size = n * 1000 * len(self.visits.person) // self.size
        require_memory(size, f"A synthetic cohort of n={n:,} people", "Ask for fewer.")
        keys = person_keys(seed, np.arange(n))
        schedule = self._schedule(keys)
        truth = self._lives(model, schedule, seed)
        sample, exact = begun(truth, seed), self.scheme.exact
        sample = replace(
            sample,
            until=schedule.time[np.diff(schedule.person, append=-1) != 0],
            records=self._records(sample.part, schedule, keys),
            vital=bool(exact.any()),
            flow=(("visits", n),),
        )
        return Observed(ObservedTable.of_sample(sample))

    def _schedule(self, keys: Keys) -> _Schedule:
        """Each takes a real person's visits, then if those end in absorption another's, and so on.

        The other is one who was followed for longer, so follow-up is as in the reverse
        Kaplan–Meier estimate.
        """
        visits = self.visits
        first, last = np.flatnonzero(visits.opens), np.flatnonzero(visits.closes)
        absorbed = np.append(self.scheme.absorbing, [False, False])[visits.seen[last]]
        followed, lengths = visits.followed, visits.lengths
        order = np.argsort(lengths, kind="stable")
        weight = spread(1.0 if visits.weight is None else visits.weight, self.size)
        edges = np.append(0, np.cumsum(weight[order]))
        who, reached, start = np.arange(len(keys)), np.full(len(keys), -1.0), np.empty(0)
        found: list[tuple[Array, ...]] = []
        while len(who):
            low = edges[np.searchsorted(lengths[order], latest(reached), "right")]
            u = uniform(keys[who], "synthetic person", len(found))
            place = np.searchsorted(edges, low + u * (edges[-1] - low), "right") - 1
            real = order[np.minimum(place, self.size - 1)]
            start = start if found else visits.time[first[real]]
            counts = last[real] - first[real] + 1
            rows, own = runs(first[real], counts), np.repeat(np.arange(len(who)), counts)
            goes_on = absorbed[real] & (lengths[real] > 0) & (latest(lengths[real]) < lengths.max())
            # An exact move is no visit, but the last one that is borrowed ends the follow-up.
            due = ~visits.entered[rows] | ((rows == last[real][own]) & ~goes_on[own])
            due &= followed[rows] > latest(reached[own])
            rows, people = rows[due], who[own[due]]
            time = start[people] + followed[rows] if found else visits.time[rows]
            found.append((people, time, rows))
            who, reached = who[goes_on], lengths[real][goes_on]
        person, time, row = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(person, kind="stable")
        return _Schedule(person[order], time[order], row[order])

    def _covariates(self, schedule: _Schedule) -> pd.DataFrame:
        """Those of each visit. All but the changing ones are those of the first."""
        visits, changing = self.visits, self.visits.changing()
        # A last row's own values were never used, and may be missing.
        held = schedule.row - (visits.closes & ~visits.opens)[schedule.row]
        first = held[np.searchsorted(schedule.person, schedule.person)]
        columns = {
            name: column.array[held if name in changing else first]
            for name, column in visits.covariates.items()
        }
        return pd.DataFrame(columns, range(len(held)))

    def _lives(self, model: Model, schedule: _Schedule, seed: int) -> HistoryTable:
        """The true histories. The model is Markov, so it starts afresh when covariates change."""
        scheme, table, changing = self.scheme, self._covariates(schedule), self.visits.changing()
        opens = np.diff(schedule.person, prepend=-1) != 0
        fresh = opens.copy()
        for name in changing:
            fresh |= np.diff(pd.factorize(table[name])[0], prepend=-1) != 0
        heads = np.flatnonzero(fresh)
        ends = np.append(heads[1:], len(fresh)) - np.append(opens[heads[1:]], True)
        state, rank = self.visits.seen[schedule.row[opens]], ranks(schedule.person[heads])
        everybody, start = np.arange(len(state)), schedule.time[opens]
        found = [(everybody, state.copy(), start, start, np.full(len(state), NONE))]
        for turn in range(rank.max() + 1):
            going = (rank == turn) & (schedule.time[ends] > schedule.time[heads])
            going &= ~scheme.absorbing[state[schedule.person[heads]]]
            if not going.any():
                continue
            who, until = schedule.person[heads[going]], schedule.time[ends[going]]
            cohort = model.simulate(
                len(who),
                to=float(until.max()),
                seed=int(person_keys(seed, np.array([turn]))[0] >> np.uint64(16)),
                baseline=table.iloc[heads[going]].reset_index(drop=True),
                initial_state=state[who] + 1,
                start=schedule.time[heads[going]],
                progress=False,
            )
            part = joined(list(unwrap(cohort).parts)).censored(until)
            found.append((who[part.person], part.state, part.entry, part.exit, part.target))
            state[who] = part.state_at(until, scheme.absorbing)
        person, source, entry, leave, target = map(np.concatenate, zip(*found, strict=True))
        names = pd.Index(scheme.states)
        stays = {"person": person + 1, "entry": entry, "exit": leave} | {
            column: pd.Categorical.from_codes(codes, names)
            for column, codes in (("state", source), ("next", target))
        }
        baseline = table[opens].drop(columns=changing).set_axis(everybody + 1)
        return HistoryTable.of_stays(
            pd.DataFrame(stays), scheme.states, baseline, list(names[scheme.absorbing])
        ).amended(unit=model.unit)

    def _records(self, part: Part, schedule: _Schedule, keys: Keys) -> Records:
        """The visits and the exact moves. A visit shows no state if its real one did not."""
        scheme, visits, due = self.scheme, self.visits, len(schedule.row)
        person = np.append(schedule.person, part.person[moves := part.target != NONE])
        time = np.append(schedule.time, part.exit[moves])
        # Of a move and a visit at one time, the move comes first.
        order = np.lexsort((np.arange(len(person)) < due, time, person))
        person, time, visit = person[order], time[order], order < due
        opens, places = np.diff(person, prepend=-1) != 0, np.arange(len(order))
        state = np.append(visits.seen[schedule.row], part.target[moves])[order]
        state = state[np.maximum.accumulate(places * (opens | ~visit))]
        latest_visit = order[np.maximum.accumulate(places * visit)]
        kept = np.where(
            visit, opens | ~(scheme.exact & scheme.absorbing)[state], scheme.exact[state]
        )
        person, time, visit, state = person[kept], time[kept], visit[kept], state[kept]
        opens, latest_visit = opens[kept], latest_visit[kept]
        number, row = ranks(person), schedule.row[latest_visit]
        u = uniform(keys[person], "synthetic sight", number)
        seen = (u[:, None] > self.errors.cumsum(axis=1)[state, :-1]).sum(axis=1)
        blank = visit & ((visits.seen[row] < 0) | visits.entered[row])
        seen = np.where(opens, state, np.where(blank, UNSEEN, seen))
        table = self._covariates(schedule)
        values: dict[Label, Array] = {
            name: table[name].to_numpy()[latest_visit] for name in visits.changing()
        }
        return Records(
            *(person, number, time, np.full(len(person), NONE), visit),
            *({"state": state, **values}, {"state": seen, **values}),
        )

    def plot(self, model: Model, ax: GivenAxes) -> Array:
        """The prevalence of each state as it is seen, in the data and in a synthetic cohort.

        One estimator is used on both, so that the wait for a visit, errors, late entry and
        censoring touch them alike.
        """
        visits, scheme = self.visits, self.scheme
        n = max(min(_EXPECTED, _EXPECTED_ROWS * self.size // len(visits.person)), self.size)
        keys = person_keys(0, np.arange(n))
        schedule = self._schedule(keys)
        truth = self._lives(model.with_uncertainty(None), schedule, 0)
        records = self._records(begun(truth, 0).part, schedule, keys)
        like = Visits(records.person, records.time, records.seen["state"], ~records.visit)
        both = [wrap(Histories, one.as_seen(scheme)) for one in (visits, like)]
        lengths = np.sort(visits.lengths[visits.lengths > 0])
        end = min(lengths[-1 - min(_FEW, len(lengths) // 10)], *(one.follow_up for one in both))
        seen, meant = (one.transition_probabilities for one in both)
        even = np.linspace(0, end, 201)
        times = np.union1d(even, unwrap(seen(even)).as_drawn().times)
        observed, expected = unwrap(seen(times)), unwrap(meant(times))
        return plot_prevalence(observed, expected, model.unit, ax)
