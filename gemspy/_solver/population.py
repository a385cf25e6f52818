"""Solving a model for a population: for each kind of person and each draw, and adding up.

Rows of people that start alike, and agree in the baseline columns that the model reads, are of one
*kind* and are solved once. A *case* is a kind under one draw of the parameters. The cases are
solved in blocks, which are made smaller whenever they prove too large or too varied.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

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
from gemspy._estimators.tally import coded_groups, ordered_levels
from gemspy._expressions.routes import RouteChanged
from gemspy._histories.weights import baseline_weights
from gemspy._model.definition import Definition
from gemspy._model.drawing import KnownDraws, check_draws
from gemspy._model.population import Population
from gemspy._model.shares import DrawnState
from gemspy._people.baseline import baseline_frame, categories_of
from gemspy._solver.cases import Cases, SolverRecord
from gemspy._solver.curves import OccupancyQuestion
from gemspy._solver.limits import (
    BlockTooLargeError,
    CasesDifferError,
    check_elapsed,
    check_solvable,
    refuse,
)
from gemspy._solver.questions import Answer, Question
from gemspy._solver.refine import solve_cases
from gemspy._solver.trajectory import StateCondition
from gemspy._workers.memory import keep_freed_memory, require_memory
from gemspy._workers.parallel import Progress

DEFAULT_TOLERANCE = 1e-5
#: The most cases in a block, and the most blocks before a request is refused as too slow.
_LARGEST_BLOCK = 2**13
_MAX_BLOCKS = 50_000
#: The memory for each total: 8 bytes, and room for the copies that summarising them makes.
_BYTES_PER_TOTAL = 32
#: A condition that a smaller number of people is expected to meet is met by nobody.
_NOBODY = 1e-12
#: A hazard's faulty values do not matter if the answer depends on them by less than this.
_HARMLESS_FAULT = 1e-9


def population_size(request: Request) -> int:
    """The number of rows that the per-person arguments describe."""
    arrays = [np.asarray(x) for x in (request.initial_state, request.elapsed, request.start)]
    if request.baseline is None or request.baseline_suits_any_size():
        return next((len(array) for array in arrays if array.ndim), 1)
    return len(baseline_frame(request.baseline, None))


@dataclass(frozen=True)
class PopulationTotals:
    """The sums of a question's answers over people."""

    #: Of shape (figures, groups, draws).
    values: Array
    #: The largest estimated error of any block.
    error: float


class _RowStarts(NamedTuple):
    """How each row of people starts. Only rows that agree in all three can share a block."""

    time: Array
    elapsed: Array
    state: Array


class SolverPopulation:
    """A checked request to solve a model: its rows of people, and its draws of the parameters.

    Parameters
    ----------
    model, request
        The model, and the people and number of draws.
    given
        Condition on being in these states at ``request.start``. People then begin at time 0.
    tolerance
        The numerical error that is allowed.
    known_draws
        Draws to share with other scenarios.
    """

    def __init__(
        self,
        model: Definition,
        request: Request,
        given: OneOrMore[State] | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        known_draws: KnownDraws | None = None,
    ) -> None:
        _check_arguments(model, request, tolerance)
        self.model = model
        self.tolerance = tolerance
        self._request = request
        self._given = given
        self.condition = None
        if given is not None:
            self.condition = _condition(model, request, given)
            request = replace(request, start=None)
        self.n_rows = max(population_size(request), request.n)

        without_uncertainty = model.with_uncertainty(None) if model.uncertainty else model
        plan, self._baseline_frame = make_plan(
            without_uncertainty, replace(request, n=self.n_rows, draws=None), endless=True
        )
        self._plan_without_draws = plan
        self.seed = plan.seed
        self.draws = None if request.draws is None else whole_number("draws", request.draws, 2)
        #: The uncertain parameters, with the draws on the last axis.
        self.drawn: Mapping[str, Array] = {}
        if self.draws:
            check_draws(model)
            self.drawn = shared_draws(model, self.seed, self.draws, known_draws)
            plan = replace(plan, model=model)
        self._weighted_plans = _plans_by_initial_state(plan)
        self._first_plan, _ = self._weighted_plans[0]
        _refuse_random_start(self._first_plan)
        self._record = SolverRecord()
        self._warnings_given: set[str] = set()

    def without_draws(self, changes: Mapping[str, Value]) -> "SolverPopulation":
        """The same people at the parameters' given values, or at those in `changes`.

        Names that this model does not have are ignored, as they may belong to another scenario.
        """
        own = {name: value for name, value in changes.items() if name in self.model.parameters}
        model = self.model.with_uncertainty(None).with_parameters(own)
        request = replace(self._request, draws=None, seed=self.seed)
        return SolverPopulation(model, request, given=self._given, tolerance=self.tolerance)

    @property
    def first_start(self) -> float:
        """The earliest time from which somebody is followed."""
        return self.condition.time if self.condition else float(self._starts.time.min())

    @property
    def last_start(self) -> float:
        """The latest time from which somebody is followed."""
        return self.condition.time if self.condition else float(self._starts.time.max())

    def check_first_time(self, time: float) -> None:
        """Refuse to give curves from a time at which nobody is followed yet."""
        if time < earliest(self.first_start):
            raise GemspyError(
                f"times begins at {time:.6g}, before start={self.first_start:.6g}. Both count "
                "from time 0: ask for times from start on."
            )

    def check_condition_met(self, weights: Array) -> None:
        """Refuse a condition, given the expected numbers who meet it, if any of those is 0."""
        if self.condition is not None and not weights.min() > _NOBODY:
            names = listed(self.model.states[state] for state in self.condition.states)
            raise GemspyError(
                f"Nobody is in {names} at time {self.condition.time:.6g}, so there is nothing to "
                "condition on. To begin in that state, use initial_state= in place of given=."
            )

    @np.errstate(all="ignore")
    def check_first_case(self, end: float) -> None:
        """Solve the first case roughly, so that most refusals come before any long work."""
        question = OccupancyQuestion(np.array([end]), len(self.model.states), incidence=False)
        first = np.zeros(1, np.intp)
        self._solve_block(self._first_plan, first, first, question, tolerance=np.inf)

    def groups(self, by: str | None) -> tuple[list[Label], Index]:
        """The ordered values of a baseline column or variable, and each row's place among them."""
        if by is None:
            return [None], np.zeros(self.n_rows, np.intp)
        if not isinstance(by, str | int):
            raise GemspyError(f"by takes one column; got {by!r}. Add one that combines them.")
        columns = self._plan_without_draws.baseline
        name = matching(by, columns)
        if name in columns:
            values = columns[name]
        elif by in self.model.variables:
            values = self._variable_at_joining(str(by))
        else:
            raise unknown("baseline column", by, [*columns, *self.model.variables], "by")
        levels, codes = coded_groups(values, name)
        ordered = ordered_levels(levels, categories_of(self._baseline_frame).get(name))
        positions = np.array([ordered.index(level) for level in levels])
        return ordered, positions[codes]

    @np.errstate(all="ignore")
    def totals(self, question: Question, groups: Index | None = None) -> PopulationTotals:
        """Answer a question for everybody, sum within each row's group, and give any warnings."""
        if groups is None:
            groups = np.zeros(self.n_rows, np.intp)
        n_draws = self.draws or 1
        shape = (question.n_figures, int(groups.max()) + 1, n_draws)
        n_bytes = _BYTES_PER_TOTAL * int(np.prod(shape))
        what = f"{question.n_figures:,} figures" + (f" for draws={n_draws:,}" if self.draws else "")
        require_memory(n_bytes, what, "Ask for fewer times, bands or draws.")
        check_elapsed(self._starts.elapsed, question.end)
        keep_freed_memory()
        totals = None
        while totals is None:
            totals = self._try_totals(question, groups, np.zeros(shape))
        self._give_warnings(totals.error)
        return totals

    @cached_property
    def _starts(self) -> _RowStarts:
        """How each row starts, at the parameters' given values."""
        plan = replace(self._plan_without_draws, initial=self._first_plan.initial)
        with np.errstate(all="ignore"):
            block, elapsed, _ = plan.joined({}, self._record.traces)
        return _RowStarts(
            time=spread(block.start, self.n_rows),
            elapsed=spread(elapsed, self.n_rows),
            state=spread(block.past.initial, self.n_rows),
        )

    @np.errstate(all="ignore")
    def _variable_at_joining(self, name: str) -> Array:
        """A variable's value for each row. For an intervention's flag, whom it is meant for."""
        block = self._plan_without_draws.joined({}, self._record.traces).block
        enrolments = (intervention.enrol for intervention in self.model.interventions)
        enrol = next((enrol for enrol in enrolments if enrol.flag == name), None)
        if enrol is None:
            inputs = getattr(self.model.variables[name], "needs", ())
        else:
            inputs = enrol.who.inputs()
        if set(inputs) - {"bl"}:
            refuse(f"by={name!r} is a variable that depends on more than the baseline")
        if enrol is None:
            return block.variables[name]
        return np.isin(np.arange(self.n_rows), enrol.intended(block))

    def _give_warnings(self, error: float) -> None:
        """Give the warnings that are new, and one if the tolerance was missed."""
        self._record.traces.reports.emit()
        warnings = self._record.warnings()
        for text in sorted(warnings - self._warnings_given):
            warn(text)
        self._warnings_given |= warnings
        if error > self.tolerance:
            warn(
                f"The solver reached an error of about {error:.1e}, not the tolerance "
                f"{self.tolerance:.1e}. The model may have very fast cycles or undeclared jumps: "
                "declare breakpoints, ask for a shorter period, or use simulate."
            )

    def _kinds(self, end: float, groups: Index) -> tuple[Index, Array]:
        """A row of each kind that joins by `end`, and the people of shape (kinds, groups).

        Kinds that start alike are next to each other. People count by any design weights.
        """
        names_read = sorted(self._record.columns_read, key=str)
        columns_read = [self._plan_without_draws.baseline[name] for name in names_read]
        kind_of_row = np.zeros(self.n_rows, np.intp)
        if self.n_rows > 1:
            for column in [*self._starts, *columns_read]:
                codes, levels = pd.factorize(column, use_na_sentinel=False)
                _, kind_of_row = np.unique(kind_of_row * len(levels) + codes, return_inverse=True)
        _, rows = np.unique(kind_of_row, return_index=True)
        counts = np.zeros((len(rows), groups.max() + 1))
        weights = baseline_weights(self._plan_without_draws.baseline)
        np.add.at(counts, (kind_of_row, groups), 1 if weights is None else weights / weights.mean())
        joined = self._starts.time[rows] <= latest(end)
        return rows[joined], counts[joined]

    def _try_totals(
        self, question: Question, groups: Index, totals: Array
    ) -> PopulationTotals | None:
        """Solve all the cases, and add their answers to `totals`.

        Which columns the model reads shows only in solving. If a new one is read, rows that were
        taken as one kind may differ. The result is then None, and the caller starts again.
        """
        n_columns_read = len(self._record.columns_read)
        rows, counts = self._kinds(question.end, groups)
        starts_alike = np.all([np.diff(column[rows]) == 0 for column in self._starts], axis=0)
        run_ends = np.append(np.flatnonzero(~starts_alike) + 1, len(rows))
        n_draws = self.draws or 1
        n_solves = len(rows) * n_draws * len(self._weighted_plans)
        unit = "draws" if n_solves == n_draws else "solves"
        error = 0.0
        with Progress(n_solves, unit, self._request.workers.progress) as bar:
            for plan, share in self._weighted_plans:
                queue = _CaseQueue(len(rows), n_draws, run_ends)
                while queue.has_cases():
                    kinds, draws = queue.next_block()
                    try:
                        answer, block_error = self._solve_block(
                            plan, rows[kinds], draws, question, self.tolerance
                        )
                    except BlockTooLargeError as too_large:
                        queue.block_size = too_large.max_cases
                        continue
                    except RouteChanged:
                        raise
                    except (CasesDifferError, GemspyError):
                        # Fewer cases have more in common, and one alone shows whose error it is.
                        if len(kinds) == 1:
                            raise
                        queue.split(kinds)
                        continue
                    if self.n_rows > 1 and len(self._record.columns_read) > n_columns_read:
                        return None
                    _add_to_totals(totals, answer.values, share * counts[kinds], draws)
                    error = max(error, block_error)
                    bar.add(len(kinds))
                    queue.mark_solved(len(kinds))
        return PopulationTotals(totals, error)

    def _solve_block(
        self, plan: Plan, rows: Index, draws: Index, question: Question, tolerance: float
    ) -> tuple[Answer, float]:
        """The answer and its error, for the cases that have these rows and these draws."""
        drawn = {name: pick(values, draws) for name, values in self.drawn.items()}

        def solve(past_faults: float | None) -> tuple[Answer, float]:
            cases = Cases(plan, rows, drawn, question.end, self._record, past_faults)
            result = solve_cases(cases, question, self.condition, tolerance)
            cases.check_after_solving(question.functions)
            return result

        try:
            return solve(past_faults=None)
        except RouteChanged:
            raise
        except GemspyError as fault:
            if self.draws and len(rows) == 1:
                fault.add_note(f"This is draw {draws[0]:,}, counting from 0.")
            if self.model.chain is not None:
                raise
            # A hazard may be invalid where nobody is at risk. That is so if the answer is the same
            # whether the hazard is taken as 0 there or as infinite.
            try:
                with_zero, error = solve(past_faults=0.0)
                with_infinite, _ = solve(past_faults=np.inf)
            except RouteChanged:
                raise
            except GemspyError:
                raise fault from fault.__cause__
            if with_zero.relative_difference(with_infinite) > _HARMLESS_FAULT:
                raise fault from fault.__cause__
            return with_zero, error


class _CaseQueue:
    """The cases still to be solved, handed out in blocks, by kind and then by draw.

    `run_ends` says after how many kinds each run of kinds that start alike ends. No block crosses
    the end of a run.
    """

    def __init__(self, n_kinds: int, n_draws: int, run_ends: Index) -> None:
        self.block_size = _LARGEST_BLOCK
        self._n_kinds = n_kinds
        self._n_draws = n_draws
        self._n_cases = n_kinds * n_draws
        self._run_ends = n_draws * run_ends
        self._n_solved = 0
        self._one_kind_per_block = False

    def has_cases(self) -> bool:
        """Whether any case is unsolved."""
        return self._n_solved < self._n_cases

    def next_block(self) -> tuple[Index, Index]:
        """The kind and the draw of each case in the first unsolved block."""
        first = self._n_solved
        if self._one_kind_per_block:
            limit = (first // self._n_draws + 1) * self._n_draws
            n_runs = self._n_kinds
        else:
            limit = self._run_ends[np.searchsorted(self._run_ends, first, "right")]
            n_runs = len(self._run_ends)
        if max(self._n_cases / self.block_size, n_runs) > _MAX_BLOCKS:
            raise GemspyError(
                f"{self._n_kinds:,} different kinds of people × {self._n_draws:,} draws are too "
                "many to solve. Round the baseline, take fewer draws, or use simulate."
            )
        cases = np.arange(first, min(first + self.block_size, limit))
        return cases // self._n_draws, cases % self._n_draws

    def split(self, kinds: Index) -> None:
        """After a block of these kinds has failed, keep the kinds apart, or else halve the size."""
        if self._n_draws > 1 and kinds[0] < kinds[-1]:
            self._one_kind_per_block = True
        else:
            self.block_size = len(kinds) // 2

    def mark_solved(self, n_cases: int) -> None:
        """Move past a block."""
        self._n_solved += n_cases


def _check_arguments(model: Definition, request: Request, tolerance: float) -> None:
    """Refuse a model that cannot be solved, a population to sample from, and a bad tolerance."""
    check_solvable(model)
    baseline = model.baseline if request.baseline is None else request.baseline
    if isinstance(baseline, Population):
        raise GemspyError("solve needs the people themselves: pass baseline=population.sample(…).")
    if not (is_number(tolerance) and 0 < tolerance < 1):
        raise GemspyError(f"tolerance must be a small positive number; got {tolerance!r}.")


def _condition(model: Definition, request: Request, given: OneOrMore[State]) -> StateCondition:
    """The condition that the user's ``given=`` and ``start=`` describe."""
    if np.asarray(request.start).ndim:
        raise GemspyError("With given=, start is the one time at which people are in it.")
    states = [state_code(model.states, state, "given") for state in several(given)]
    time = float(as_times(request.start or 0, name="start")[0])
    return StateCondition(time, np.array(states))


def _plans_by_initial_state(plan: Plan) -> list[tuple[Plan, float]]:
    """Plans with their weights: one for each state of a `Shares`, or else just this plan."""
    if not isinstance(plan.initial, DrawnState):
        return [(plan, 1.0)]
    shares = plan.initial.shares.tolist()
    return [(replace(plan, initial=state), share) for state, share in enumerate(shares) if share]


def _refuse_random_start(plan: Plan) -> None:
    """Refuse a user's function that draws the first state, the elapsed time or the start."""
    for name in ("initial", "elapsed", "start"):
        if "rng" in getattr(getattr(plan, name), "needs", ()):
            hint = " (gp.Shares would not)" if name == "initial" else ""
            refuse(f"the function for {name} draws from rng{hint}")


def _add_to_totals(totals: Array, values: Array, counts: Array, draws: Index) -> None:
    """Add a block's answer to `totals`, which has the shape (figures, groups, draws).

    `values` has the shape (figures, cases), and `counts`, the people whom each case stands for,
    (cases, groups). `draws` holds each case's draw.
    """
    if totals.shape[2] == 1:
        totals[..., 0] += values @ counts
        return
    kind_starts = np.flatnonzero(draws[1:] == 0) + 1
    for of_kind in np.split(np.arange(len(draws)), kind_starts):
        first_case = of_kind[0]
        own_cases = slice(first_case, first_case + len(of_kind))
        own_draws = slice(draws[first_case], draws[first_case] + len(of_kind))
        totals[..., own_draws] += values[:, None, own_cases] * counts[first_case, :, None]
