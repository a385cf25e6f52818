"""Discrete-time models: the shares of people, carried from one cycle to the next.

A state whose row or rewards read the time in it keeps its people by their time of entry, so
nobody has to write tunnel states.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import earliest, latest, tidy
from gemspy._functions.arguments import Argument
from gemspy._model.cycles import DRAWN_ROWS, CycleStep
from gemspy._model.timers import Timer
from gemspy._people.block import TIMES
from gemspy._people.subset import Subset
from gemspy._solver.cases import Cases
from gemspy._solver.course import NOBODY, Answer, Condition, Reading, Route, Stays
from gemspy._solver.limits import need_room, refuse
from gemspy._solver.mesh import distinct
from gemspy._workers.parallel import heed_stop

#: The most numbers in the course of a block, and in those of one cycle, which stay in the cache.
_ROOM, _CACHED = 2**22, 2**17
_MOST_CYCLES = 10**6
#: With more states than this, a row at a time is quicker than the whole matrix.
_DENSE = 12


class _Cycles:
    """The moves of somebody who joins at some time: when they are made, and for which period."""

    def __init__(self, step: CycleStep, start: float, end: float) -> None:
        length, first = step.cycle, np.floor(latest(start) / step.cycle)
        if step.moves_at == 1 and first and start <= latest(first * length):
            first -= (
                1  # Whoever joins as a cycle ends sees its event, though with none of its risks.
            )
        if (end - start) / length > _MOST_CYCLES:
            refuse(f"it has more than {_MOST_CYCLES:,} cycles of {length:g} up to time {end:g}")
        numbers = np.arange(first, latest(end) / length + 1)
        ends = np.asarray(tidy((numbers + 1) * length))
        self.begins = np.maximum(tidy(numbers * length), start)
        times = np.asarray(tidy((numbers + step.moves_at) * length))
        if start > latest(times[0]):
            times[0] = start + step.moves_at * (ends[0] - start)
        self.times = np.clip(times[times <= latest(end)], start, end)
        #: Somebody who joins during a cycle runs that share of its risks.
        self.first_share = min(float(tidy(ends[0] - start, ends[0])) / length, 1.0)


class _Cells:
    """Entries of a row that are worked out together, and kept for as long as they hold."""

    def __init__(
        self,
        cases: Cases,
        place: str,
        state: int,
        inputs: frozenset[str],
        read: Callable[[Subset, Value], dict[int, Value]],
    ) -> None:
        self.cases, self.place, self.state, self.inputs, self.read = (
            cases,
            place,
            state,
            inputs,
            read,
        )
        self.width, self.timed = cases.width(inputs), not inputs.isdisjoint(["t", "history"])
        #: Whether they depend on nothing that changes but the time in the state.
        self.lasting = inputs.isdisjoint({"history", *TIMES} - {"t", *cases.model.parameters})
        self.changes, self._epoch = cases.changes(inputs), -1
        self._lags, self._kept = np.empty(0), dict[int, Array]()

    def __call__(self, epoch: int, began: float, lags: Times, entered: Times) -> dict[int, Array]:
        """By target, as lengths of stay by cases. Either axis may have length 1."""
        lags, entered = (lags, entered) if self.timed else (np.zeros(1), entered[:1])
        if not self.lasting:
            return self._worked_out(epoch, began, lags, entered)
        if epoch * self.changes != self._epoch:
            self._epoch, self._lags, self._kept = epoch * self.changes, np.empty(0), {}
        if (new := ~np.isin(lags, self._lags)).any():
            for target, values in self._worked_out(epoch, began, lags[new], entered[new]).items():
                old = self._kept.get(target, values[:0])
                self._kept[target] = np.concatenate([old, values])
            self._lags = np.append(self._lags, lags[new])
        order = np.argsort(self._lags)
        rows = order[np.searchsorted(self._lags, lags, sorter=order)]
        return {target: values[rows] for target, values in self._kept.items()}

    def _worked_out(
        self, epoch: int, began: float, lags: Times, entered: Times
    ) -> dict[int, Array]:
        subset = self.cases.subset(self.place, epoch, self.state, entered, self.inputs, self.width)
        stayed: Value = np.repeat(lags, self.width) if self.timed else 0.0
        subset.origin = began - stayed
        return {
            target: spread(values, len(subset)).reshape(-1, self.width)
            for target, values in self.read(subset, stayed).items()
        }


class _State:
    """A state's row, and its people as variants by entries by cases.

    In the variant of a recurring state nobody leaves it, so its entries are first entries.
    """

    def __init__(self, cases: Cases, timer: Timer, step: CycleStep, code: int) -> None:
        self.code, self.step, self.cells = code, step, list[_Cells]()
        self._advice = DRAWN_ROWS if cases.blocks[0].drawn else ""
        self.targets = cases.paths.leads[code]
        parameters, cells = cases.model.parameters, partial(_Cells, cases, timer.place, code)
        if code in timer.sources and step.whole is not None:
            self.cells = [cells(step.whole.inputs(parameters), partial(step.row, code))]
        elif code in timer.sources:
            given = ((target, one) for target, one in step.rows[code].items() if one is not None)
            self.cells = [cells(one.inputs(parameters), partial(_cell, k, one)) for k, one in given]
        self.timed = any(one.timed for one in self.cells)
        self._steady = all(one.lasting and not one.timed for one in self.cells)
        self._row: tuple[int, list[Array]] | None = None
        self.routes = [Route(target, timer.code) for target in self.targets]
        self.routes += [Route(code, timer.code, moves=False)] * bool(self.cells)

    def kept(self, epoch: int) -> list[Array]:
        """The row, if it is known to hold all through an epoch."""
        return self._row[1] if self._steady and self._row and self._row[0] == epoch else []

    def row(self, epoch: int, began: float, lags: Times, entered: Times) -> list[Array]:
        """The probability of each route."""
        if self._row is None or not self.kept(epoch):
            given: dict[int, Value] = {}
            for cells in self.cells:
                given |= cells(epoch, began, lags, entered)
            try:
                row = self.step.completed(self.code, given, None)
            except GemspyError as error:
                raise GemspyError(
                    f"{error} This is the cycle from time {began:.6g}.{self._advice}"
                ) from None
            # What is left over may be below 0 by a rounding error.
            row[self.code] = np.maximum(row.get(self.code, 0.0), 0)
            self._row = epoch, [np.atleast_2d(row[route.target]) for route in self.routes]
        return self._row[1]


def _cell(target: int, entry: Argument, subset: Subset, t: Value) -> dict[int, Value]:
    return {target: entry(subset, t)}


class _Chain:
    def __init__(self, cases: Cases, reading: Reading, condition: Condition | None) -> None:
        self.cases, self.needs, self.condition = cases, reading.needs, condition
        timer, step = next(
            (t, t.action) for t in cases.model.timers if isinstance(t.action, CycleStep)
        )
        self.cycles = cycles = _Cycles(step, cases.start, cases.end)
        self.states = [_State(cases, timer, step, code) for code in sorted(cases.paths.reachable)]
        points = [
            self.needs.times,
            cycles.times,
            cases.edges,
            [condition.time] if condition else [],
        ]
        times = distinct(np.concatenate(points), cases.start, cases.end)
        if len(cycles.times) and cycles.times[0] <= latest(cases.start):
            times = np.append(cases.start, times)
        #: A cycle's moves are made at the end of a cell. The last cell has no length.
        self.times, self.until = times, np.append(times[1:], times[-1])
        self.settled = np.append(np.diff(times) > 0, True)
        cells = np.searchsorted(times[1:], earliest(cycles.times))
        self.cycle_of = dict(zip(cells.tolist(), range(len(cells)), strict=True))
        self.stopped = self.needs.stopped(cases.paths.recurring)
        count, variants, size = len(cases.model.states), 1 + len(self.stopped), len(times)
        timed = [one.code for one in self.states if one.timed or one.code in self.needs.timed]
        routes = sum(len(one.routes) for one in self.states)
        kept = count * (1 + self.needs.first_entries) + routes * self.needs.moves
        need_room(cases.n, _ROOM / size / (kept + 4 * variants * len(timed)))
        need_room(cases.n, max(_CACHED / variants / (3 * count + routes), 512))
        #: Everybody, as variants by states by cases; and by entry, those of some states.
        self.shares = np.zeros((variants, count, cases.n))
        self.by_entry = {code: np.zeros((variants, len(cells) + 1, cases.n)) for code in timed}
        #: When each entry was.
        self.entered = np.append(cases.paths.entered, cycles.times)
        self.shares[:, cases.paths.initial] = 1
        if cases.paths.initial in timed:
            self.by_entry[cases.paths.initial][:, 0] = 1
        self.tally = reading.tally()
        self._whole: tuple[int, Array] | None = None

    def run(self) -> Answer:
        cases, needs, size = self.cases, self.needs, len(self.times)
        present = np.empty((self.shares.shape[1], size, cases.n))
        ever = np.empty((size, *self.shares.shape[1:])) if needs.first_entries else None
        self.left = {
            one.code: np.zeros((len(one.routes), size, cases.n))
            for one in (self.states if needs.moves else ())
        }
        self.first, weight, epochs = 0, np.ones(cases.n), cases.epoch(self.times).tolist()
        if self.condition is not None:
            self.first = int(np.searchsorted(self.times, latest(self.condition.time), "right")) - 1
        been = self.shares[0].copy()
        for cell in range(size):
            heed_stop()
            if self.condition is not None and cell == self.first:
                self._keep(self.condition.states)
                been, weight = self.shares[0].copy(), self.shares[0].sum(axis=0)
            self._stop()
            present[:, cell] = self.shares[0]
            if ever is not None:
                ever[cell] = been
            if cell in self.cycle_of and (matrix := self._matrix(epochs[cell])) is not None:
                self.shares = np.einsum("vic,ijc->vjc", self.shares, matrix)
                continue
            arrived = self._advance(cell, epochs[cell])
            if ever is not None and arrived is not None:
                for variant, codes in enumerate(self.stopped, 1):
                    arrived[0, codes] = arrived[variant, codes]
                been += arrived[0]
        after = slice(self.first, None)
        for one in self.states:
            left = list(self.left[one.code][:, None, after]) if needs.moves else []
            self._add(one, None, after, present[None, one.code, after], left)
        return self.tally.answer(weight, None if ever is None else ever[after])

    def _matrix(self, epoch: int) -> Array | None:
        """The whole matrix, once it is known for an epoch, if nothing else is needed of a cycle."""
        if self._whole is not None and self._whole[0] == epoch:
            return self._whole[1]
        count, needs = self.shares.shape[1], self.needs
        if self.by_entry or needs.moves or needs.first_entries or count > _DENSE:
            return None
        matrix = None
        if all(one.kept(epoch) or not one.cells for one in self.states):
            matrix = np.repeat(np.eye(count)[..., None], self.cases.n, axis=2)
            for one in self.states:
                for route, chance in zip(one.routes, one.kept(epoch), strict=False):
                    matrix[one.code, route.target] = chance[0]
            self._whole = epoch, matrix
        return matrix

    def _keep(self, states: Index) -> None:
        """Begin again with those who are in some states."""
        given = np.isin(range(self.shares.shape[1]), states)
        self.shares[:] = self.shares[0] * given[:, None]
        for code, shares in self.by_entry.items():
            shares[:] = shares[0] * given[code]

    def _stop(self) -> None:
        for variant, codes in enumerate(self.stopped, 1):
            self.shares[variant, codes] = 0
            for code in self.by_entry.keys() & codes:
                self.by_entry[code][variant] = 0

    def _advance(self, cell: int, epoch: int) -> Array | None:
        """Go through a cell. Gives those who enter each state at its end, if it is a cycle's."""
        cycle = self.cycle_of.get(cell)
        arrived = None if cycle is None else np.zeros_like(self.shares)
        for one in self.states:
            code, entries = one.code, None
            shares = self.shares[:, code, None]
            if code in self.by_entry:
                # Where nobody is, the row need have no value.
                entries = np.flatnonzero(self.by_entry[code][0].max(axis=1) > NOBODY)
                shares = self.by_entry[code][:, entries]
            if not shares.size or (entries is None and shares[0].max() <= NOBODY):
                continue
            flows: list[Array] = []
            if cycle is not None and one.cells:
                flows = [shares * chance for chance in self._row(one, epoch, cycle, entries)]
            if code in self.needs.timed and entries is not None and cell >= self.first:
                left = [flow[0, :, None] for flow in flows]
                self._add(
                    one, self.entered[entries], slice(cell, cell + 1), shares[0, :, None], left
                )
            if flows and arrived is not None:
                totals = [flow[:, 0] if flow.shape[1] == 1 else flow.sum(axis=1) for flow in flows]
                for target, total in zip(one.targets, totals, strict=False):
                    arrived[:, target] += total
                self.shares[:, code] = totals[-1]
                if entries is not None:
                    self.by_entry[code][:, entries] = flows[-1]
                if self.left:
                    self.left[code][:, cell] = [total[0] for total in totals]
        if cycle is not None and arrived is not None:
            self.shares += arrived
            for code, shares in self.by_entry.items():
                shares[:, cycle + 1] = arrived[:, code]
        return arrived

    def _row(self, state: _State, epoch: int, cycle: int, entries: Index | None) -> list[Array]:
        began, share = self.cycles.begins[cycle], self.cycles.first_share
        lags = np.zeros(1)
        if entries is not None:
            # A move counts as made at the end of its cycle.
            lags = np.where(entries, (cycle - entries) * state.step.cycle, began - self.entered[0])
            lags = np.asarray(tidy(lags, began))
        row = state.row(
            epoch, began, lags, self.entered[:1] if entries is None else self.entered[entries]
        )
        if cycle or share >= earliest(1.0):
            return row
        return [*(share * chance for chance in row[:-1]), 1 - share * (1 - row[-1])]

    def _add(
        self, state: _State, entered: Times | None, cells: slice, present: Array, left: list[Array]
    ) -> None:
        since, until = self.times[None, cells], self.until[None, cells]
        settled = self.settled[None, cells]
        routes = dict(zip(state.routes, left, strict=False))
        self.tally.add(
            Stays(state.code, entered, since, until, settled, present, present, routes, until)
        )


def solve_chain(cases: Cases, reading: Reading, condition: Condition | None) -> Answer:
    """The answer, which is exact."""
    return _Chain(cases, reading, condition).run()
