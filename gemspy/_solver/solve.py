"""Solving a model for a population, and for each draw of its parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, Times, pick, spread
from gemspy._basics.checks import GemspyError, as_times, is_number, listed, warn, whole_number
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._basics.times import earliest, latest
from gemspy._engine.plan import make_plan, shared_draws
from gemspy._engine.request import Request
from gemspy._expressions.traces import Traces
from gemspy._model.definition import Definition
from gemspy._model.drawing import check_draws, draws_frame
from gemspy._model.population import Population
from gemspy._model.timers import Transition
from gemspy._people.baseline import baseline_frame
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.past import Past
from gemspy._results.estimates import Estimates, across_draws
from gemspy._solver.outcome import Condition, Outcome
from gemspy._solver.profile import Profile, check_solvable, refuse
from gemspy._solver.refine import solve_profile
from gemspy._solver.solution import Solution
from gemspy._workers.memory import require_memory
from gemspy._workers.parallel import Progress

_MOST_SOLVES = 50_000


def solve(
    model: Definition,
    times: Numbers,
    request: Request,
    given: OneOrMore[State] | None,
    tolerance: float,
) -> Solution:
    """Check the arguments, solve, and average."""
    check_solvable(model)
    progress = request.workers.progress
    if isinstance(model.baseline if request.baseline is None else request.baseline, Population):
        raise GemspyError("solve needs the people themselves: pass baseline=population.sample(…).")
    times = as_times(times)
    if not (is_number(tolerance) and 0 < tolerance < 1):
        raise GemspyError(f"tolerance must be a small positive number; got {tolerance!r}.")
    condition = None
    if given is not None:
        if np.asarray(request.start).ndim:
            raise GemspyError("With given=, start is the one time at which people are in it.")
        states = np.array([state_code(model.states, state, "given") for state in several(given)])
        condition = Condition(float(as_times(request.start or 0, name="start")[0]), states)
        request = replace(request, start=None)
    size = 64 * len(times) * len(model.states) ** 2
    require_memory(size, f"Solving at {len(times):,} times", "Ask for fewer times.")
    population = _Population(model, request, times, condition, tolerance)
    if request.draws is None:
        values, error = population.solve({}, 1, progress)
        interval = "none: solved exactly"
        interval += ", at the parameters' given values" * bool(model.uncertainty)
        results = [Estimates(v, 0 * v, v, v, interval) for v in _figures(values, times)]
        drawn = None
    else:
        count = whole_number("draws", request.draws, 2)
        size = count * (500 + 100 * len(times) * len(model.states))
        require_memory(size, f"draws={count:,} at {len(times):,} times", "Ask for fewer.")
        check_draws(model)
        draws, each, error = shared_draws(model, population.seed, count), [], 0.0
        with Progress(count, "draws", progress) as bar:
            for draw in range(count):
                values, one = population.solve(
                    {k: v[..., [draw]] for k, v in draws.items()}, count, False
                )
                each.append(_figures(values, times))
                error = max(error, one)
                bar.add(1)
        stacks = (np.stack(figures, axis=-1) for figures in zip(*each, strict=True))
        results = [across_draws(stack.mean(axis=-1), stack, 0 * stack) for stack in stacks]
        drawn = draws_frame(draws, count, "draw")
    population.traces.findings.report()
    if error > tolerance:
        warn(
            f"The solver reached an error of about {error:.1e}, not the tolerance {tolerance:.1e}. "
            "The model may have very fast cycles or undeclared jumps: declare breakpoints, ask "
            "for a shorter period, or use simulate."
        )
    return Solution(
        times, model.states, results, error, drawn, None if drawn is None else population.seed
    )


def _figures(values: Array, times: Times) -> list[Array]:
    # Extrapolation can overshoot 0 or 1, by less than the error.
    return [*np.clip(values[:2], 0, 1), np.maximum(values[2, times.argmax()], 0)]


def population_size(request: Request) -> int:
    """The number of rows that the per-person arguments describe."""
    arrays = [np.asarray(x) for x in (request.initial_state, request.elapsed, request.start)]
    if request.baseline is None or request.same_baseline():
        return next((len(array) for array in arrays if array.ndim), 1)
    return len(baseline_frame(request.baseline, None))


class _Population:
    def __init__(
        self,
        model: Definition,
        request: Request,
        times: Times,
        condition: Condition | None,
        tolerance: float,
    ) -> None:
        self.model, self.times, self.condition, self.tolerance = model, times, condition, tolerance
        self.n = n = population_size(request)
        moves = [timer for timer in model.given.timers if isinstance(timer, Transition)]
        certain = replace(
            model.given,
            timers=moves,
            uncertainty=None,
            variables=None,
            rewards=None,
            interventions=(),
        )
        plan, _ = make_plan(Definition(certain), replace(request, n=n, draws=None), endless=True)
        for name in ("initial", "elapsed", "start"):
            if "rng" in getattr(getattr(plan, name), "needs", ()):
                refuse(f"the function for {name} draws from rng")
        self.plan, self.seed = plan, plan.seed
        self.traces = Traces()

    @np.errstate(all="ignore")
    def solve(
        self, drawn: dict[str, Array], repeats: int, progress: bool | None
    ) -> tuple[Array, float]:
        """The population's figures for one value of the parameters, and their error."""
        plan = replace(self.plan, draws=1, group_draws=drawn)
        block, elapsed, _ = plan.joined({}, self.traces)
        own = [spread(x, self.n) for x in (block.past.initial, elapsed, block.start)]
        first = self.condition.time if self.condition else own[2].min()
        if self.times.min() < earliest(first):
            raise GemspyError(
                f"times begins at {self.times.min():.6g}, before start={first:.6g}. Both count "
                "from time 0: ask for times from start on."
            )
        totals = np.zeros((3, len(self.times), len(block.setting.states)))
        weights, error = np.zeros(len(self.times)), 0.0
        todo = own[2] <= latest(self.times.max())
        kinds: dict[frozenset[Label], Index] = {}
        with Progress(self.n, "rows", progress) as bar:
            while todo.any():
                row = int(todo.argmax())
                joined = self.times >= earliest(own[2][row])
                outcome, one, read = self._solve_row(block, own, row, joined)
                # Rows that agree on everything that was read have the same solution.
                if read not in kinds:
                    kinds[read] = self._kinds(
                        [*own, *(block.baseline[name] for name in read)], repeats
                    )
                alike = todo & (kinds[read] == kinds[read][row])
                totals[:, joined] += alike.sum() * outcome.values
                weights[joined] += alike.sum() * outcome.weight
                todo, error = todo & ~alike, max(error, one)
                bar.add(int(alike.sum()))
        if self.condition is not None and not weights.min() > 1e-12:
            names = listed(block.setting.states[state] for state in self.condition.states)
            raise GemspyError(
                f"Nobody is in {names} at time {self.condition.time:.6g}, so there is nothing to "
                "condition on. To begin in that state, use initial_state= in place of given=."
            )
        return totals / weights[:, None], error

    def _kinds(self, columns: list[Array], repeats: int) -> Index:
        codes = np.transpose([pd.factorize(column)[0] for column in columns])
        kinds = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
        if (kinds.max() + 1) * repeats > _MOST_SOLVES:
            raise GemspyError(
                f"{kinds.max() + 1:,} different kinds of people × {repeats:,} draws are too many "
                "to solve one by one. Round the baseline, take fewer draws, or use simulate."
            )
        return kinds

    def _solve_row(
        self, everybody: Block, own: list[Array], row: int, joined: Mask
    ) -> tuple[Outcome, float, frozenset[Label]]:
        """One row's outcome, its error, and the baseline columns that were read."""
        one, (initial, elapsed, start) = np.array([row]), (column[row] for column in own)
        times = np.maximum(self.times[joined], start)
        span = float(times.max() - start) or 1.0
        model = self.model
        setting = Setting(
            model.states,
            model.parameters,
            model.switches,
            model.graph.moves,
            float(times.max()),
            span,
            alike=True,
        )
        block = Block(
            everybody.keys[one],
            Past(1, initial, start - elapsed),
            setting,
            row,
            float(start),
            Baseline({name: column[one] for name, column in everybody.baseline.items()}),
            {name: pick(values, one) for name, values in everybody.drawn.items()},
            traces=self.traces,
        )

        def solved(past_faults: float | None) -> tuple[Outcome, float]:
            person = replace(block, setting=replace(setting, past_faults=past_faults))
            profile = Profile(model, person, float(elapsed))
            return solve_profile(profile, times, self.condition, self.tolerance)

        try:
            return *solved(None), frozenset(block.baseline.read)
        except GemspyError as fault:
            # A hazard may fail where nobody is at risk. Then it cannot matter what it is there.
            (never, error), (certain, _) = solved(0.0), solved(np.inf)
            if np.abs(never.values[:2] - certain.values[:2]).max() > 1e-9:
                raise fault from fault.__cause__
            return never, error, frozenset(block.baseline.read)
