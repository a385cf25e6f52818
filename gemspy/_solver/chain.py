"""Discrete-time models, solved as a cohort trace.

In each cycle the shares of people are multiplied by the transition matrix, which is exact but for
rounding. A state whose probabilities or rewards read the time spent in it keeps its people by their
cycle of entry, so nobody has to write tunnel states.
"""

import numpy as np

from gemspy._basics.arrays import Array, Index, Times
from gemspy._basics.times import earliest, latest, tidy
from gemspy._model.cycles import CycleStep
from gemspy._solver.cases import Cases
from gemspy._solver.limits import limit_block_size, refuse
from gemspy._solver.matrix_rows import TransitionRow
from gemspy._solver.mesh import distinct_times
from gemspy._solver.questions import Answer, PreparedQuestion
from gemspy._solver.trajectory import NEGLIGIBLE_SHARE, StateCondition, StateShares
from gemspy._workers.parallel import raise_if_cancelled

#: The most numbers that a block keeps over all its cycles.
_MAX_NUMBERS = 2**22
#: The numbers of one cycle should stay in the processor's cache, unless that leaves so few cases
#: in a block that Python's overhead would cost more.
_CACHED_NUMBERS = 2**17
_MIN_CACHED_CASES = 512
_MAX_CYCLES = 10**6
#: With more states than this, a row at a time is quicker than the whole matrix.
_MAX_DENSE_STATES = 12


def solve_chain(
    cases: Cases, question: PreparedQuestion, condition: StateCondition | None
) -> Answer:
    """Answer a question for a block of cases of a discrete-time model."""
    return _CohortTrace(cases, question, condition).run()


class _CycleTimes:
    """The cycles of somebody who is followed from `start` to `end`.

    Attributes
    ----------
    length
        The length of a whole cycle.
    starts
        When each cycle begins for this person.
    move_times
        When each cycle's moves are made, as far as that is by the end.
    first_fraction
        The part of the first cycle that is left at `start`, and so of its risks that apply.
    """

    def __init__(self, step: CycleStep, start: float, end: float) -> None:
        self.length = length = step.cycle
        first = np.floor(latest(start) / length)
        if step.moves_at == 1 and first and start <= latest(first * length):
            # Whoever joins as a cycle ends sees its event, though with none of its risks.
            first -= 1
        if (end - start) / length > _MAX_CYCLES:
            refuse(f"it has more than {_MAX_CYCLES:,} cycles of {length:g} up to time {end:g}")
        numbers = np.arange(first, latest(end) / length + 1)
        ends = np.asarray(tidy((numbers + 1) * length))
        self.starts = np.maximum(tidy(numbers * length), start)
        move_times = np.asarray(tidy((numbers + step.moves_at) * length))
        if start > latest(move_times[0]):
            move_times[0] = start + step.moves_at * (ends[0] - start)
        self.move_times = np.clip(move_times[move_times <= latest(end)], start, end)
        self.first_fraction = min(float(tidy(ends[0] - start, ends[0])) / length, 1.0)


class _CohortTrace:
    """The shares of a block of cases, carried through the cycles.

    Time is cut into *cells* at the cycles' moves and at the times that the question needs. Moves
    are made at the end of a cell, and the last cell has no length.

    Shares have a first axis of *variants*. Variant 0 is the model itself. In each other one, a set
    of states is absorbing, so that the entries to it are first entries, for cumulative incidence.
    """

    def __init__(
        self, cases: Cases, question: PreparedQuestion, condition: StateCondition | None
    ) -> None:
        self._cases = cases
        self._requirements = question.requirements
        self._condition = condition
        self._n_states = len(cases.model.states)
        timer, step = next(
            (timer, timer.action)
            for timer in cases.model.timers
            if isinstance(timer.action, CycleStep)
        )
        self._cycles = _CycleTimes(step, cases.start, cases.end)
        self._rows = [
            TransitionRow(cases, timer, step, state) for state in sorted(cases.graph.reachable)
        ]

        times = self._cut_into_cells()
        self._cell_start = times
        self._cell_end = np.append(times[1:], times[-1])
        self._after_moves = np.append(np.diff(times) > 0, True)
        move_cells = np.searchsorted(times[1:], earliest(self._cycles.move_times)).tolist()
        #: For the cells that end with moves, the number of their cycle.
        self._cycle_of = {cell: cycle for cycle, cell in enumerate(move_cells)}
        #: The first cell that counts in the answer.
        self._first_cell = 0
        if condition is not None:
            self._first_cell = int(np.searchsorted(times, latest(condition.time), "right")) - 1

        self._absorbing_sets = self._requirements.absorbing_sets(cases.graph.recurring)
        n_variants = 1 + len(self._absorbing_sets)
        states_by_entry = [
            row.state
            for row in self._rows
            if row.reads_entry or row.state in self._requirements.states_by_entry
        ]
        self._limit_block_size(n_variants, len(states_by_entry))
        #: The possible times of entry: that to the first state, and those of the cycles' moves.
        self._entry_times = np.append(cases.graph.initial_entry, self._cycles.move_times)
        #: The current shares, of shape (variants, states, cases).
        self._shares = np.zeros((n_variants, self._n_states, cases.n))
        #: For some states, the current shares of shape (variants, entry times, cases).
        self._by_entry = {
            state: np.zeros((n_variants, len(self._entry_times), cases.n))
            for state in states_by_entry
        }
        self._shares[:, cases.graph.initial] = 1
        if cases.graph.initial in self._by_entry:
            self._by_entry[cases.graph.initial][:, 0] = 1
        #: By state, if the question needs them, the exits of shape (routes, cells, cases).
        self._exits: dict[int, Array] = {}
        if self._requirements.exits:
            for row in self._rows:
                self._exits[row.state] = np.zeros((len(row.routes), len(times), cases.n))
        self._accumulator = question.accumulator()
        self._matrix_by_epoch: dict[int, Array] = {}

    def run(self) -> Answer:
        """Go through all the cells, and hand the shares to the question."""
        n_cells = len(self._cell_start)
        n_cases = self._cases.n
        present = np.empty((self._n_states, n_cells, n_cases))
        incidence = None
        if self._requirements.incidence:
            incidence = np.empty((n_cells, self._n_states, n_cases))
        condition_probability = np.ones(n_cases)
        ever_entered = self._shares[0].copy()

        for cell, epoch in enumerate(self._cases.epoch_at(self._cell_start).tolist()):
            raise_if_cancelled()
            if self._condition is not None and cell == self._first_cell:
                self._restrict_to(self._condition)
                ever_entered = self._shares[0].copy()
                condition_probability = self._shares[0].sum(axis=0)
            self._remove_absorbed()
            present[:, cell] = self._shares[0]
            if incidence is not None:
                incidence[cell] = ever_entered
            arrivals = self._advance(cell, epoch)
            if incidence is not None and arrivals is not None:
                for variant, states in enumerate(self._absorbing_sets, 1):
                    arrivals[0, states] = arrivals[variant, states]
                ever_entered += arrivals[0]

        counted = slice(self._first_cell, None)
        for row in self._rows:
            exits = list(self._exits[row.state][:, None, counted]) if self._exits else []
            self._report(row, None, counted, present[None, row.state, counted], exits)
        if incidence is not None:
            incidence = incidence[counted]
        return self._accumulator.answer(condition_probability, incidence)

    def _cut_into_cells(self) -> Times:
        """The time at which each cell starts."""
        cases = self._cases
        move_times = self._cycles.move_times
        points = [self._requirements.times, move_times, cases.epoch_starts]
        if self._condition is not None:
            points.append(np.array([self._condition.time]))
        times = distinct_times(np.concatenate(points), cases.start, cases.end)
        if len(move_times) and move_times[0] <= latest(cases.start):
            # Moves at the very start need a cell of no length to end.
            return np.append(cases.start, times)
        return times

    def _limit_block_size(self, n_variants: int, n_states_by_entry: int) -> None:
        """Ask for a smaller block if this one would not fit in memory, or in the cache."""
        n_routes = sum(len(row.routes) for row in self._rows)
        per_cell = self._n_states + 4 * n_variants * n_states_by_entry
        if self._requirements.incidence:
            per_cell += self._n_states
        if self._requirements.exits:
            per_cell += n_routes
        limit_block_size(self._cases.n, _MAX_NUMBERS / len(self._cell_start) / per_cell)
        fit_in_cache = _CACHED_NUMBERS / n_variants / (3 * self._n_states + n_routes)
        limit_block_size(self._cases.n, max(fit_in_cache, _MIN_CACHED_CASES))

    def _restrict_to(self, condition: StateCondition) -> None:
        """Keep only those who meet the condition, and start every variant afresh from them."""
        followed = condition.mask(self._n_states)
        self._shares[:] = self._shares[0] * followed[:, None]
        for state, shares in self._by_entry.items():
            shares[:] = shares[0] * followed[state]

    def _remove_absorbed(self) -> None:
        """In each variant, drop those who have reached its absorbing states."""
        for variant, states in enumerate(self._absorbing_sets, 1):
            self._shares[variant, states] = 0
            for state in self._by_entry.keys() & states:
                self._by_entry[state][variant] = 0

    def _advance(self, cell: int, epoch: int) -> Array | None:
        """Go through one cell, and make the moves at its end if there are any.

        Returns those who enter each state, of shape (variants, states, cases). It is None if there
        are no moves, or if the question has no use for them and a whole matrix was applied.
        """
        cycle = self._cycle_of.get(cell)
        if cycle is None:
            for row in self._rows:
                entries, shares = self._occupants(row.state)
                if shares is not None:
                    self._report_by_entry(row, cell, entries, shares, flows=[])
            return None
        matrix = self._constant_matrix(epoch)
        if matrix is not None:
            self._shares = np.einsum("vic,ijc->vjc", self._shares, matrix)
            return None
        arrivals = np.zeros_like(self._shares)
        for row in self._rows:
            self._move_out(row, cell, epoch, cycle, arrivals)
        self._shares += arrivals
        for state, by_entry in self._by_entry.items():
            by_entry[:, cycle + 1] = arrivals[:, state]
        return arrivals

    def _occupants(self, state: int) -> tuple[Index | None, Array | None]:
        """A state's occupied entry times, and its shares of shape (variants, entries, cases).

        The entries are None for a state whose people are pooled. The shares are None if nobody is
        there, in which case its probabilities need have no value.
        """
        if state in self._by_entry:
            by_entry = self._by_entry[state]
            entries = np.flatnonzero(by_entry[0].max(axis=1) > NEGLIGIBLE_SHARE)
            return entries, by_entry[:, entries] if len(entries) else None
        shares = self._shares[:, state, None]
        return None, None if shares[0].max() <= NEGLIGIBLE_SHARE else shares

    def _move_out(
        self, row: TransitionRow, cell: int, epoch: int, cycle: int, arrivals: Array
    ) -> None:
        """Take one cycle's leavers out of a state, and add them to `arrivals`."""
        entries, shares = self._occupants(row.state)
        if shares is None:
            return
        flows: list[Array] = []
        if row.has_probabilities:
            probabilities = self._cycle_probabilities(row, epoch, cycle, entries)
            flows = [shares * probability for probability in probabilities]
        self._report_by_entry(row, cell, entries, shares, flows)
        if not flows:
            return
        totals = [flow[:, 0] if flow.shape[1] == 1 else flow.sum(axis=1) for flow in flows]
        for target, total in zip(row.targets, totals, strict=False):
            arrivals[:, target] += total
        # The last route is that of staying.
        self._shares[:, row.state] = totals[-1]
        if entries is not None:
            self._by_entry[row.state][:, entries] = flows[-1]
        if self._exits:
            self._exits[row.state][:, cell] = [total[0] for total in totals]

    def _constant_matrix(self, epoch: int) -> Array | None:
        """The transition matrix, of shape (states, states, cases), as a shortcut through an epoch.

        It is None until all rows are known to be constant, and if more than occupancy is needed.
        """
        if epoch in self._matrix_by_epoch:
            return self._matrix_by_epoch[epoch]
        needs_flows = self._by_entry or self._requirements.exits or self._requirements.incidence
        if needs_flows or self._n_states > _MAX_DENSE_STATES:
            return None
        for row in self._rows:
            if row.has_probabilities and not row.constant_probabilities(epoch):
                return None
        matrix = np.repeat(np.eye(self._n_states)[..., None], self._cases.n, axis=2)
        for row in self._rows:
            probabilities = row.constant_probabilities(epoch)
            for route, probability in zip(row.routes, probabilities, strict=False):
                matrix[row.state, route.target] = probability[0]
        self._matrix_by_epoch = {epoch: matrix}  # Earlier epochs do not come back.
        return matrix

    def _cycle_probabilities(
        self, row: TransitionRow, epoch: int, cycle: int, entries: Index | None
    ) -> list[Array]:
        """The probability of each route in one cycle, for those who came at some entry times."""
        cycle_start = self._cycles.starts[cycle]
        if entries is None:
            durations = np.zeros(1)
            entered = self._entry_times[:1]
        else:
            # A move counts as made at the end of its cycle. Entry 0 is that to the first state.
            since_move = (cycle - entries) * self._cycles.length
            durations = np.where(entries > 0, since_move, cycle_start - self._entry_times[0])
            durations = np.asarray(tidy(durations, cycle_start))
            entered = self._entry_times[entries]
        probabilities = row.probabilities(epoch, cycle_start, durations, entered)
        fraction = self._cycles.first_fraction
        if cycle > 0 or fraction >= earliest(1.0):
            return probabilities
        # Somebody who joins during a cycle runs that fraction of its risks.
        moving = [fraction * probability for probability in probabilities[:-1]]
        staying = 1 - fraction * (1 - probabilities[-1])
        return [*moving, staying]

    def _report_by_entry(
        self,
        row: TransitionRow,
        cell: int,
        entries: Index | None,
        shares: Array,
        flows: list[Array],
    ) -> None:
        """Hand one cell of a state to the question by time of entry, if it has asked for that."""
        if entries is None or cell < self._first_cell:
            return
        if row.state in self._requirements.states_by_entry:
            exits = [flow[0, :, None] for flow in flows]
            entered = self._entry_times[entries]
            self._report(row, entered, slice(cell, cell + 1), shares[0, :, None], exits)

    def _report(
        self,
        row: TransitionRow,
        entered: Times | None,
        cells: slice,
        present: Array,
        exits: list[Array],
    ) -> None:
        """Hand a state's shares in some cells to the question. They are constant within a cell."""
        cell_end = self._cell_end[None, cells]
        shares = StateShares(
            state=row.state,
            entered=entered,
            cell_start=self._cell_start[None, cells],
            cell_end=cell_end,
            after_moves=self._after_moves[None, cells],
            at_start=present,
            mean=present,
            exits=dict(zip(row.routes, exits, strict=False)),
            exit_times=cell_end,
        )
        self._accumulator.add(shares)
