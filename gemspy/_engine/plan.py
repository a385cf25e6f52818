"""A checked request for a simulation, which can be cut into blocks of people."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Value, pick, spread
from gemspy._basics.checks import (
    GemspyError,
    as_numbers,
    folded,
    is_number,
    matching,
    warn,
    whole_number,
)
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label
from gemspy._basics.states import state_code, state_codes
from gemspy._engine.control import Component
from gemspy._engine.joining import PerPerson, checked_start, join
from gemspy._engine.request import FirstStates, GivenTimes, Request
from gemspy._expressions.traces import Traces
from gemspy._functions.arguments import NON_NEGATIVE
from gemspy._functions.function import Function
from gemspy._functions.values import ValueFunction
from gemspy._laws.lifetable import OLDEST, LifeTableLaw
from gemspy._model.definition import Definition
from gemspy._model.drawing import (
    KnownDraws,
    check_draws,
    draw_for_groups,
    draw_for_people,
    redraw_note,
    users_of_laws,
)
from gemspy._model.population import Population
from gemspy._model.shares import DrawnState, Shares
from gemspy._model.validation import check_fixed_age, check_inputs
from gemspy._people.baseline import baseline_frame, frame_columns
from gemspy._people.block import Baseline, Block, Setting, Tables
from gemspy._people.past import Past
from gemspy._random.keys import choose_seed, group_of, person_keys
from gemspy._workers.memory import require_memory
from gemspy._workers.parallel import capacity

#: The most people in a block. In smaller ones, threads spend their time passing the interpreter
#: lock to each other.
BLOCK = 2**18


class Joined(NamedTuple):
    """People at their start."""

    block: Block
    #: The time already spent in the first state.
    elapsed: Value
    #: How many parameter draws were outside each timer's domain.
    redrawn: Counter[str]


@dataclass(frozen=True)
class Plan:
    """Everything that settles the histories of people ``first`` to ``first + n``."""

    model: Definition
    n: int
    to: float
    seed: int
    baseline: Mapping[Label, Array]
    initial: PerPerson
    elapsed: PerPerson
    start: PerPerson
    #: From the earliest start to the horizon.
    span: float
    draws: int | None = None
    group_draws: Mapping[str, Array] = field(default_factory=dict)
    first: int = 0
    #: If they are not all of those, the positions of the people among them.
    chosen: Array | None = None
    #: The number of blocks, if it is not the usual one.
    parts: int | None = None
    #: Draws further baseline columns.
    population: Population | None = None

    def cut(self, low: int, high: int) -> "Plan":
        """The plan for a run of its people."""
        return replace(self._of(slice(low, high), high - low), first=self.first + low)

    def under(self, model: Definition) -> "Plan":
        """The plan for the same people under another model with the same states."""
        if self.draws and model.uncertainty != self.model.uncertainty:
            return replace(
                self, model=model, group_draws=shared_draws(model, self.seed, self.draws)
            )
        return replace(self, model=model)

    def select(self, people: Array) -> "Plan":
        """The plan for any of its people, given in order."""
        chosen = people if self.chosen is None else self.chosen[people]
        return replace(self._of(people, len(people)), chosen=chosen)

    def _of(self, which: Index | slice, n: int) -> "Plan":
        baseline = {name: column[which] for name, column in self.baseline.items()}
        return replace(
            self,
            n=n,
            baseline=baseline,
            initial=pick(self.initial, which),
            elapsed=pick(self.elapsed, which),
            start=pick(self.start, which),
        )

    def block_count(self) -> int:
        """Even, so that two threads finish together, and the same for any number of them."""
        count = 1 if self.n <= BLOCK // 5 else 2 * -(-self.n // (2 * BLOCK))
        return min(self.parts or count, self.n)

    def block(self, number: int) -> "Plan":
        """One of the blocks, which are of equal size."""
        count = self.block_count()
        return self.cut(self.n * number // count, self.n * (number + 1) // count)

    def groups(self) -> Array | None:
        """The parameter draw of each person, if draws are shared."""
        if self.draws is None:
            return None
        if self.chosen is None:
            return group_of(self.first, self.n, self.draws)
        return group_of(self.first, int(self.chosen.max(initial=0)) + 1, self.draws).take(
            self.chosen
        )

    def keys(self) -> Array:
        """The random key of each person."""
        return person_keys(
            self.seed, self.first + (np.arange(self.n) if self.chosen is None else self.chosen)
        )

    def columns(self, keys: Array, traces: Traces) -> Mapping[Label, Array]:
        """The baseline of the people with these keys, who must be the plan's."""
        drawn = (
            {}
            if self.population is None
            else unwrap(self.population).draw(keys, self.first, traces)
        )
        return drawn | dict(self.baseline)

    def joined(self, tables: Tables, traces: Traces) -> Joined:
        """The people at their start."""
        model, keys, groups = self.model, self.keys(), self.groups()
        redrawn: Counter[str] = Counter()
        if groups is None:
            drawn, redrawn = draw_for_people(model, keys)
        else:
            drawn = {name: draws.take(groups, axis=-1) for name, draws in self.group_draws.items()}
        moves = None if model.attached(Component) else model.graph.moves
        block = Block(
            keys,
            Past(self.n, 0, 0.0),
            Setting(model.states, model.parameters, model.switches, moves, self.to, self.span),
            self.first,
            baseline=Baseline(self.columns(keys, traces)),
            drawn=drawn,
            traces=traces,
            tables=tables,
        )
        return Joined(*join(block, model, self.start, self.initial, self.elapsed), redrawn)


def make_plan(
    model: Definition, request: Request, *, endless: bool = False
) -> tuple[Plan, pd.DataFrame]:
    """Check the arguments of a simulation.

    Also gives the baseline as a table: whole if it was given by person, and else its first row.
    """
    to, start, elapsed, draws = request.to, request.start, request.elapsed, request.draws
    n, executor = request.n, request.workers.executor
    if not is_number(to) or not to > 0:
        raise GemspyError(f"to must be a positive time, or np.inf; got {to!r}.")
    seed, given = choose_seed(request.seed), request.baseline
    population = model.baseline if given is None else given
    if isinstance(population, Population):
        drawn = unwrap(population).draw(person_keys(seed, np.arange(1)), 0, Traces())
        frame = pd.DataFrame(drawn).astype(unwrap(population).categories)
    else:
        population, drawn = None, {}
        frame = baseline_frame(given, 1 if given is None or request.same_baseline() else n)
    for name, value in model.baseline.items() if isinstance(model.baseline, dict) else ():
        if matching(name, frame.columns) not in frame:
            frame[name] = cast("float | str", value)
    columns = frame_columns(frame)
    check_clocks(model, columns)
    columns = {name: spread(column, n) for name, column in columns.items() if name not in drawn}
    start = per_person_times(model, "start", 0.0 if start is None else start, n)
    first = 0.0 if isinstance(start, Function) else float(np.min(start))
    if not isinstance(start, Function):
        start = checked_start(start, to)
    if to == np.inf and model.graph.endless and not endless:
        raise GemspyError(
            "With to=np.inf this run would never end: no transition leads to an absorbing state. "
            "Give a finite horizon."
        )
    plan = Plan(
        model=model,
        n=n,
        to=float(to),
        seed=seed,
        baseline=columns,
        initial=initial_states(model, request.initial_state, n),
        elapsed=per_person_times(
            model, "elapsed", model.elapsed if elapsed is None else elapsed, n
        ),
        start=start,
        span=max(to - first, 0) or to,
        population=population,
    )
    if executor is not None:  # Even a small run may be slow, so each worker gets some of it.
        plan = replace(plan, parts=max(plan.block_count(), 2 * capacity(executor)))
    if model.uncertainty:
        check_draws(model)
    if draws is None:
        return plan, frame
    draws = whole_number("draws", draws, 2)
    if draws > n:
        raise GemspyError(
            f"draws={draws:,} is more than the {n:,} people. n is the total, which is shared out "
            "among the draws: use draws × the people you want in each."
        )
    return replace(plan, draws=draws, group_draws=shared_draws(model, seed, draws)), frame


def shared_draws(
    model: Definition, seed: int, draws: int, known: KnownDraws | None = None
) -> dict[str, Array]:
    """The parameter draws that groups share, with any warning about them."""
    values = sum(np.size(model.parameters[n]) for one in model.uncertainty for n in one.names)
    require_memory(draws * (40 + 24 * int(values)), f"draws={draws:,}", "Ask for fewer.")
    if not model.uncertainty:
        warn("draws= has nothing to draw: the model has no uncertainty, so bands show only noise.")
    drawn, redrawn = draw_for_groups(model, seed, draws, known)
    if redrawn:
        warn(redraw_note(redrawn, draws))
    return drawn


def check_clocks(model: Definition, columns: Mapping[Label, Array]) -> None:
    """Refuse an age clock without ages, and point out what ignores or misreads them."""
    ages = columns.get(matching("age", columns))
    for timer in model.timers:
        if timer.clock == "age" and ages is None:
            raise GemspyError(
                f"The {timer.place} runs on the age clock, so the baseline needs a column 'age' "
                "with each person's age at their start. For a cohort followed from birth, pass "
                'baseline={"age": 0}.'
            )
        if ages is not None:
            inputs = timer.inputs.union(timer.action.needs if timer.action else ())
            check_fixed_age(inputs, timer.place, model.parameters)
        table = any(type(law) is LifeTableLaw for law in timer.law.layers())
        if table and timer.clock != "age" and ages is not None and np.any(ages != 0):
            warn(
                f"The life table of {timer.place} is on the {timer.clock} clock, so it ignores "
                'the baseline ages and starts everybody at 0. You probably want clock="age".'
            )
    for user in users_of_laws(model) if re.match("day|week|month", folded(model.unit)) else ():
        tables = (law for law in user.law.layers() if type(law) is LifeTableLaw)
        if any(table.breaks().max(initial=0) <= OLDEST for table in tables):
            warn(
                f"Time is in {model.unit}, but the life table of {user.place} seems to be in "
                "years. Nothing is converted, so people would age a year in each unit of time. "
                "Keep time in years, with cycle=1/12 for monthly cycles."
            )


def initial_states(
    model: Definition, given: FirstStates | None, n: int, name: str = "initial_state"
) -> PerPerson:
    """One state code, one for each person, or the function that gives them."""
    given = model.initial_state if given is None else given
    if isinstance(given, Shares):
        return DrawnState(given, model.states, name)
    if callable(given):
        return _function(model, ValueFunction(given, "state"), name)
    if isinstance(given, Mapping):
        raise GemspyError(
            f"{name} is one state, one per person, or a function. For shares, use "
            "gp.Shares({state: share}). Only comparisons take a dict, by scenario."
        )
    if np.ndim(given) == 0:
        return state_code(model.states, np.asarray(given).item(), name)
    _need_length(name, np.shape(given)[0], n)
    return state_codes(model.states, given, name)


def per_person_times(model: Definition, name: str, given: GivenTimes, n: int) -> PerPerson:
    """One time, one for each person, or the function that gives them."""
    if callable(given):
        return _function(model, Function(given, "value"), name)
    values = as_numbers(name, given)
    if values.ndim:
        _need_length(name, len(values) if values.ndim == 1 else values.size + n, n)
    bad = np.flatnonzero(~NON_NEGATIVE.holds(values))
    if len(bad):
        whose = f" for person {bad[0]}" if values.ndim else ""
        raise GemspyError(f"{name} must be {NON_NEGATIVE.words}; got {values.flat[bad[0]]}{whose}.")
    return values if values.ndim else float(values)


def _function(model: Definition, function: Function, place: str) -> Function:
    if function.needs & {"history", "status"}:
        raise GemspyError(f"The function for {place} runs before there is a history or a status.")
    check_inputs(function.needs, place, model.parameters, ())
    return function


def _need_length(name: str, length: int, n: int) -> None:
    if length != n:
        raise GemspyError(
            f"{name} has {length:,} entries, but there are {n:,} people. Give one value for all, "
            "or a flat sequence with one per person."
        )
