"""Solving a model for each kind of person and each draw, in blocks, and adding up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Value, pick, spread
from gemspy._basics.checks import (
    GemspyError,
    as_times,
    is_number,
    listed,
    matching,
    unknown,
    warn,
    whole_number,
)
from gemspy._basics.inputs import Label, OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._basics.times import earliest, latest
from gemspy._engine.plan import Plan, make_plan, shared_draws
from gemspy._engine.request import Request
from gemspy._estimators.tally import coded_groups, in_order
from gemspy._model.definition import Definition
from gemspy._model.drawing import KnownDraws, check_draws
from gemspy._model.population import Population
from gemspy._model.shares import DrawnState
from gemspy._people.baseline import baseline_frame, categories_of
from gemspy._solver.cases import Cases, Findings
from gemspy._solver.course import Answer, Condition, Question
from gemspy._solver.curves import Occupancy
from gemspy._solver.limits import TooManyError, UnalikeError, check_solvable, refuse
from gemspy._solver.refine import solve_cases
from gemspy._workers.memory import keep_freed_memory, require_memory
from gemspy._workers.parallel import Progress

_LARGEST_BLOCK, _MOST_BLOCKS = 2**13, 50_000


def population_size(request: Request) -> int:
    """The number of rows that the per-person arguments describe."""
    arrays = [np.asarray(x) for x in (request.initial_state, request.elapsed, request.start)]
    if request.baseline is None or request.same_baseline():
        return next((len(array) for array in arrays if array.ndim), 1)
    return len(baseline_frame(request.baseline, None))


@dataclass(frozen=True)
class Totals:
    """The sums of the answers over people, as figures by groups by draws."""

    values: Array
    error: float


class People:
    """A checked request to solve a model: its rows of people, and its draws."""

    def __init__(
        self,
        model: Definition,
        request: Request,
        given: OneOrMore[State] | None = None,
        tolerance: float = 1e-5,
        known: KnownDraws | None = None,
    ) -> None:
        check_solvable(model)
        baseline = model.baseline if request.baseline is None else request.baseline
        if isinstance(baseline, Population):
            raise GemspyError(
                "solve needs the people themselves: pass baseline=population.sample(…)."
            )
        if not (is_number(tolerance) and 0 < tolerance < 1):
            raise GemspyError(f"tolerance must be a small positive number; got {tolerance!r}.")
        self.model, self.tolerance, self.condition = model, tolerance, None
        self._arguments, self._progress = (request, given), request.workers.progress
        if given is not None:
            if np.asarray(request.start).ndim:
                raise GemspyError("With given=, start is the one time at which people are in it.")
            states = [state_code(model.states, state, "given") for state in several(given)]
            time = float(as_times(request.start or 0, name="start")[0])
            self.condition, request = (
                Condition(time, np.array(states)),
                replace(request, start=None),
            )
        self.n = max(population_size(request), request.n)
        certain = model.with_uncertainty(None) if model.uncertainty else model
        plan, self._frame = make_plan(certain, replace(request, n=self.n, draws=None), endless=True)
        self.seed, self._certain = plan.seed, plan
        self.draws = None if request.draws is None else whole_number("draws", request.draws, 2)
        self.drawn: Mapping[str, Array] = {}
        if self.draws:
            check_draws(model)
            self.drawn = shared_draws(model, self.seed, self.draws, known)
            plan = replace(plan, model=model)
        #: Plans in which nothing is left to chance, each with its share.
        self._plans = [(plan, 1.0)]
        if isinstance(plan.initial, DrawnState):
            shares = enumerate(plan.initial.shares.tolist())
            self._plans = [(replace(plan, initial=k), share) for k, share in shares if share]
        for name in ("initial", "elapsed", "start"):
            if "rng" in getattr(getattr(self._plans[0][0], name), "needs", ()):
                hint = " (gp.Shares would not)" * (name == "initial")
                refuse(f"the function for {name} draws from rng{hint}")
        self._findings, self._said = Findings(), set[str]()

    def without_draws(self, changes: Mapping[str, Value]) -> "People":
        """The same people at the parameters' given values, but for some that the model has."""
        own = {name: value for name, value in changes.items() if name in self.model.parameters}
        request, given = self._arguments
        model = self.model.with_uncertainty(None).with_parameters(own)
        return People(model, replace(request, draws=None, seed=self.seed), given, self.tolerance)

    @cached_property
    def _starts(self) -> list[Array]:
        """Each row's time of joining, time elapsed and first state, at the given values."""
        plan = replace(self._certain, initial=self._plans[0][0].initial)
        with np.errstate(all="ignore"):
            block, elapsed, _ = plan.joined({}, self._findings.traces)
        return [spread(x, self.n) for x in (block.start, elapsed, block.past.initial)]

    @property
    def period(self) -> tuple[float, float]:
        """The first and the last time from which somebody is followed."""
        if self.condition is not None:
            return self.condition.time, self.condition.time
        return float(self._starts[0].min()), float(self._starts[0].max())

    def need_times_from_start(self, first: float) -> None:
        """Refuse a time before anybody is followed."""
        if first < earliest(self.period[0]):
            raise GemspyError(
                f"times begins at {first:.6g}, before start={self.period[0]:.6g}. Both count "
                "from time 0: ask for times from start on."
            )

    def need_somebody(self, weights: Array) -> None:
        """Refuse a condition that nobody meets."""
        if self.condition is not None and not weights.min() > 1e-12:
            names = listed(self.model.states[state] for state in self.condition.states)
            raise GemspyError(
                f"Nobody is in {names} at time {self.condition.time:.6g}, so there is nothing to "
                "condition on. To begin in that state, use initial_state= in place of given=."
            )

    @np.errstate(all="ignore")
    def try_one(self, end: float) -> None:
        """Solve the first row roughly, so that most refusals come before any long work."""
        question, first = (
            Occupancy(np.array([end]), len(self.model.states), incidence=False),
            np.zeros(1, np.intp),
        )
        self._solved(self._plans[0][0], first, first, question, np.inf)

    def groups(self, by: str | None) -> tuple[list[Label], Index]:
        """The values of a baseline column in order, and each row's position among them."""
        if by is None:
            return [None], np.zeros(self.n, np.intp)
        if not isinstance(by, str | int):
            raise GemspyError(f"by takes one column; got {by!r}. Add one that combines them.")
        columns = self._certain.baseline
        name = matching(by, columns)
        if name in columns:
            values = columns[name]
        elif by in self.model.variables:
            values = self._first_values(str(by))
        else:
            raise unknown("baseline column", by, [*columns, *self.model.variables], "by")
        levels, codes = coded_groups(values, name)
        ordered = in_order(levels, categories_of(self._frame).get(name))
        return ordered, np.array([ordered.index(level) for level in levels])[codes]

    @np.errstate(all="ignore")
    def _first_values(self, name: str) -> Array:
        """A variable as people join; for an intervention's own, whom it would reach."""
        block = self._certain.joined({}, self._findings.traces).block
        enrols = [one.enrol for one in self.model.interventions if one.enrol.flag == name]
        needs = (
            enrols[0].who.inputs() if enrols else getattr(self.model.variables[name], "needs", ())
        )
        if set(needs) - {"bl"}:
            refuse(f"by={name!r} is a variable that the baseline alone does not settle")
        if enrols:
            return np.isin(np.arange(self.n), enrols[0].intended(block))
        return block.variables[name]

    @np.errstate(all="ignore")
    def totals(self, question: Question, groups: Index | None = None) -> Totals:
        """Answer a question for everybody, and give any warnings."""
        groups = np.zeros(self.n, np.intp) if groups is None else groups
        shape = question.size, int(groups.max()) + 1, self.draws or 1
        require_memory(32 * int(np.prod(shape)), f"draws={shape[2]:,}", "Ask for fewer.")
        keep_freed_memory()
        totals = None
        while totals is None:
            totals = self._attempt(question, groups, np.zeros(shape))
        self._findings.traces.findings.report()
        notes = {note for note, ruled_out in self._findings.notes.items() if not ruled_out}
        for note in sorted(notes - self._said):
            warn(note)
        self._said |= notes
        if totals.error > self.tolerance:
            warn(
                f"The solver reached an error of about {totals.error:.1e}, not the tolerance "
                f"{self.tolerance:.1e}. The model may have very fast cycles or undeclared jumps: "
                "declare breakpoints, ask for a shorter period, or use simulate."
            )
        return totals

    def _kinds(self, end: float, groups: Index) -> tuple[Index, Array]:
        """A row of each kind, with those that start alike together, and their numbers by group.

        Rows that agree on everything that was read have the same solution.
        """
        read = [self._certain.baseline[name] for name in sorted(self._findings.read, key=str)]
        kinds = np.zeros(self.n, np.intp)
        for column in [*self._starts, *read] if self.n > 1 else ():
            codes, levels = pd.factorize(column, use_na_sentinel=False)
            kinds = np.unique(kinds * len(levels) + codes, return_inverse=True)[1]
        rows = np.unique(kinds, return_index=True)[1]
        counts = np.zeros((len(rows), groups.max() + 1))
        np.add.at(counts, (kinds, groups), 1)
        joined = self._starts[0][rows] <= latest(end)
        return rows[joined], counts[joined]

    def _attempt(self, question: Question, groups: Index, totals: Array) -> Totals | None:
        """None if a column was read that tells apart rows that were taken as one kind."""
        read, draws, error = len(self._findings.read), self.draws or 1, 0.0
        rows, counts = self._kinds(question.end, groups)
        alike = np.all([np.diff(column[rows]) == 0 for column in self._starts], axis=0)
        edges, cases = draws * np.append(np.flatnonzero(~alike) + 1, len(rows)), len(rows) * draws
        unit = "draws" if len(rows) * len(self._plans) == 1 else "solves"
        with Progress(cases * len(self._plans), unit, self._progress) as bar:
            for plan, share in self._plans:
                low, size, by_row = 0, _LARGEST_BLOCK, False
                while low < cases:
                    edge = edges[np.searchsorted(edges, low, "right")]
                    high = min(low + size, (low // draws + 1) * draws if by_row else edge)
                    if max(cases / size, len(edges), by_row * len(rows)) > _MOST_BLOCKS:
                        raise GemspyError(
                            f"{len(rows):,} different kinds of people × {draws:,} draws are too "
                            "many to solve. Round the baseline, take fewer draws, or use simulate."
                        )
                    kind, draw = np.divmod(np.arange(low, high), draws)
                    try:
                        answer, one = self._solved(plan, rows[kind], draw, question, self.tolerance)
                    except TooManyError as room:
                        size = room.most
                        continue
                    except (UnalikeError, GemspyError):
                        # Fewer at once have more in common, and one alone shows whose a fault is.
                        if high - low == 1:
                            raise
                        if draws > 1 and kind[0] < kind[-1]:
                            by_row = True
                        else:
                            size = (high - low) // 2
                        continue
                    if self.n > 1 and len(self._findings.read) > read:
                        return None
                    _add(totals, answer.values, share * counts[kind], draw)
                    error = max(error, one)
                    bar.add(high - low)
                    low = high
        return Totals(totals, error)

    def _solved(
        self, plan: Plan, rows: Index, draw: Index, question: Question, tolerance: float
    ) -> tuple[Answer, float]:
        drawn = {name: pick(values, draw) for name, values in self.drawn.items()}

        def solved(past_faults: float | None) -> tuple[Answer, float]:
            cases = Cases(plan, rows, drawn, question.end, self._findings, past_faults)
            result = solve_cases(cases, question, self.condition, tolerance)
            cases.finish(question.functions)
            return result

        try:
            return solved(None)
        except GemspyError as fault:
            if self.draws and len(rows) == 1:
                fault.add_note(f"This is draw {draw[0]:,}, counting from 0.")
            if self.model.chain is not None:
                raise
            try:
                # A hazard may fail where nobody is at risk. Then it cannot matter what it is there.
                (never, error), (certain, _) = solved(0.0), solved(np.inf)
            except GemspyError:
                raise fault from fault.__cause__
            if never.gap(certain) > 1e-9:
                raise fault from fault.__cause__
            return never, error


def _add(totals: Array, values: Array, counts: Array, draw: Index) -> None:
    """Add figures by cases, with each case's people by group, to figures by groups by draws."""
    if totals.shape[2] == 1:
        totals[..., 0] += values @ counts
        return
    for some in np.split(np.arange(len(draw)), np.flatnonzero(draw[1:] == 0) + 1):
        own, first = slice(some[0], some[-1] + 1), draw[some[0]]
        totals[..., first : first + len(some)] += values[:, None, own] * counts[some[0], :, None]
