"""Checking the arguments of a simulation, and the resulting plan, which is cut into blocks."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Value, pick, spread
from gemspy._basics.checks import GemspyError, as_numbers, is_number, matching, warn, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label
from gemspy._basics.states import state_code, state_codes
from gemspy._engine.clock_checks import check_clocks
from gemspy._engine.control import Component
from gemspy._engine.joining import PerPerson, checked_start, initialise_block
from gemspy._engine.request import FirstStates, GivenTimes, Request
from gemspy._expressions.traces import Traces
from gemspy._functions.arguments import NON_NEGATIVE
from gemspy._functions.function import Function
from gemspy._functions.values import ValueFunction
from gemspy._histories.weights import WEIGHT, baseline_weights
from gemspy._model.definition import Definition
from gemspy._model.drawing import (
    KnownDraws,
    check_draws,
    draw_for_groups,
    draw_for_people,
    redraw_warning,
)
from gemspy._model.population import Population
from gemspy._model.shares import DrawnState, Shares
from gemspy._model.validation import check_inputs
from gemspy._people.baseline import baseline_frame, frame_columns
from gemspy._people.block import Baseline, Block, Setting, Tables
from gemspy._people.past import Past
from gemspy._random.keys import choose_seed, group_of, person_keys
from gemspy._workers.memory import require_memory
from gemspy._workers.parallel import capacity

#: The most people in a block. In smaller ones, threads spend their time passing the interpreter
#: lock to each other.
BLOCK = 2**18
#: The most values of uncertain parameters in a batch. A Cox fit has a hundred for each person.
_MOST_DRAWN_NUMBERS = 2**21
#: The working memory of a parameter draw: a fixed part, and a part for each number in it.
_BYTES_PER_DRAW = 40
_BYTES_PER_DRAWN_NUMBER = 24
_ONE_PER_PERSON = "Give one value for all, or a flat sequence with one per person."


class JoinedBlock(NamedTuple):
    """A block of people at their time of joining."""

    block: Block
    #: The time already spent in the first state.
    elapsed: Value
    #: For each timer, the number of parameter draws that were outside its domain and drawn again.
    redrawn: Counter[str]


@dataclass(frozen=True)
class Plan:
    """Everything that determines the histories of `n` people of a cohort.

    Random numbers are keyed by each person's number in the cohort. So a plan for some of the people
    gives them the same histories as the plan for all.
    """

    model: Definition
    n: int
    #: The horizon.
    to: float
    seed: int
    #: The covariates that were given, with a value per person.
    baseline: Mapping[Label, Array]
    #: The code of the first state, the time already spent in it, and the time of joining.
    initial: PerPerson
    elapsed: PerPerson
    start: PerPerson
    #: The time from the cohort's earliest start to the horizon.
    span: float
    #: The number of parameter draws that groups of people share; None if each has their own.
    draws: int | None = None
    #: The shared draws of each uncertain parameter, with the draws on the last axis.
    group_draws: Mapping[str, Array] = field(default_factory=dict)
    #: The people's numbers in the cohort count from here.
    first: int = 0
    #: If the people are not consecutive, their numbers less `first`.
    chosen: Array | None = None
    #: The number of blocks, if it is not the default of `block_count`.
    parts: int | None = None
    #: The first person of each block, and then `n`, if the blocks are not of equal size.
    block_edges: tuple[int, ...] = ()
    #: Draws further baseline columns.
    population: Population | None = None
    #: Whether people may have unequal design weights.
    weighted: bool = False

    def cut(self, low: int, high: int) -> "Plan":
        """The plan for the consecutive people at positions `low` up to `high`."""
        return replace(self._restricted_to(slice(low, high), high - low), first=self.first + low)

    def select(self, people: Array) -> "Plan":
        """The plan for the people at some positions, which must be in ascending order."""
        chosen = people if self.chosen is None else self.chosen[people]
        return replace(self._restricted_to(people, len(people)), chosen=chosen)

    def _restricted_to(self, people: Index | slice, n: int) -> "Plan":
        """The plan with the per-person inputs of only `n` people. The caller renumbers them."""
        baseline = {name: column[people] for name, column in self.baseline.items()}
        return replace(
            self,
            n=n,
            baseline=baseline,
            initial=pick(self.initial, people),
            elapsed=pick(self.elapsed, people),
            start=pick(self.start, people),
            block_edges=(),
        )

    def under(self, model: Definition) -> "Plan":
        """The plan for the same people under another model with the same states."""
        if self.draws and model.uncertainty != self.model.uncertainty:
            group_draws = shared_draws(model, self.seed, self.draws)
            return replace(self, model=model, group_draws=group_draws)
        return replace(self, model=model)

    def block_count(self) -> int:
        """The number of blocks, which does not depend on the number of threads.

        A small run is one block. Otherwise the number is even, so that two threads finish together.
        """
        if self.weighted:  # Weights are scaled by their mean, which needs everybody at once.
            count = 1
        elif self.block_edges:
            count = len(self.block_edges) - 1
        elif self.parts:
            count = self.parts
        elif self.n <= BLOCK // 5:
            count = 1
        else:
            count = 2 * math.ceil(self.n / (2 * BLOCK))
        return min(count, self.n)

    def block(self, number: int) -> "Plan":
        """The plan for one block, numbered from 0. Without `block_edges`, all are of one size."""
        if self.block_edges:
            return self.cut(self.block_edges[number], self.block_edges[number + 1])
        return self._equal_share(number, self.block_count())

    def batches(self) -> list["Plan"]:
        """The plan cut so that the parameter draws of the people at work fit in little memory."""
        count = math.ceil(self.n * _numbers_per_draw(self.model) / _MOST_DRAWN_NUMBERS)
        if count <= 1 or self.chosen is not None:
            return [self]
        count = min(count, self.n)
        return [self._equal_share(number, count) for number in range(count)]

    def _equal_share(self, number: int, count: int) -> "Plan":
        return self.cut(self.n * number // count, self.n * (number + 1) // count)

    def groups(self) -> Array | None:
        """The number of each person's parameter draw, or None if draws are not shared."""
        if self.draws is None:
            return None
        if self.chosen is None:
            return group_of(self.first, self.n, self.draws)
        n_spanned = int(self.chosen.max(initial=0)) + 1
        return group_of(self.first, n_spanned, self.draws).take(self.chosen)

    def keys(self) -> Array:
        """The random key of each person."""
        offsets = np.arange(self.n) if self.chosen is None else self.chosen
        return person_keys(self.seed, self.first + offsets)

    def columns(self, keys: Array, traces: Traces) -> Mapping[Label, Array]:
        """The people's covariates, both drawn and given. `keys` must be this plan's `keys()`."""
        if self.population is None:
            return dict(self.baseline)
        drawn = unwrap(self.population).draw(keys, self.first, traces)
        return drawn | dict(self.baseline)

    def joined(self, tables: Tables, traces: Traces) -> JoinedBlock:
        """The people at their time of joining, with covariates, parameters, state and variables.

        `tables` and `traces` are the caches of integrated hazards and of traced user functions.
        """
        model = self.model
        keys = self.keys()
        groups = self.groups()
        redrawn: Counter[str] = Counter()
        if groups is None:
            drawn, redrawn = draw_for_people(model, keys)
        else:
            drawn = {name: draws.take(groups, axis=-1) for name, draws in self.group_draws.items()}
        setting = Setting(
            states=model.states,
            parameters=model.parameters,
            switches=model.switches,
            # A component may move people in ways that the graph does not show.
            moves=None if model.attached(Component) else model.graph.moves,
            to=self.to,
            span=self.span,
        )
        block = Block(
            keys=keys,
            past=Past(
                n=self.n, initial=0, entered=0.0
            ),  # `initialise_block` puts in the true first states.
            setting=setting,
            first=self.first,
            baseline=Baseline(self.columns(keys, traces)),
            drawn=drawn,
            traces=traces,
            tables=tables,
        )
        block, elapsed = initialise_block(block, model, self.start, self.initial, self.elapsed)
        return JoinedBlock(block, elapsed, redrawn)


def make_plan(
    model: Definition, request: Request, *, endless: bool = False
) -> tuple[Plan, pd.DataFrame]:
    """Check the arguments of a simulation, and fill in the model's defaults.

    With `endless`, an infinite horizon is allowed even if nobody can be absorbed.

    Returns the plan, and the baseline as a table. That has a row per person if it was given so, and
    otherwise only the first person's row.
    """
    n = request.n
    to = request.to
    if not is_number(to) or not to > 0:
        raise GemspyError(f"to must be a positive time, or np.inf; got {to!r}.")
    seed = choose_seed(request.seed)
    frame, columns, population = _checked_baseline(model, request, seed)

    start = _per_person_times(model, "start", 0.0 if request.start is None else request.start, n)
    first_start = 0.0
    if not isinstance(start, Function):
        first_start = float(np.min(start))
        start = checked_start(start, to)
    if to == np.inf and model.graph.endless and not endless:
        raise GemspyError(
            "With to=np.inf this run would never end: no transition leads to an absorbing state. "
            "Give a finite horizon."
        )
    elapsed = model.elapsed if request.elapsed is None else request.elapsed
    plan = Plan(
        model=model,
        n=n,
        to=float(to),
        seed=seed,
        baseline=columns,
        initial=initial_states(model, request.initial_state, n),
        elapsed=_per_person_times(model, "elapsed", elapsed, n),
        start=start,
        span=to - first_start if to > first_start else to,
        population=population,
        weighted=_has_unequal_weights(frame, columns),
    )

    executor = request.workers.executor
    if executor is not None:  # Even a small run may be slow, so each worker gets some of it.
        plan = replace(plan, parts=max(plan.block_count(), 2 * capacity(executor)))
    if model.uncertainty:
        check_draws(model)
    if request.draws is not None:
        plan = _with_shared_draws(plan, request.draws)
    return plan, frame


def _checked_baseline(
    model: Definition, request: Request, seed: int
) -> tuple[pd.DataFrame, dict[Label, Array], Population | None]:
    """Combine the baseline of a request with the model's default, and check it against the clocks.

    Returns the baseline as a table of one row or a row per person, the columns that are not drawn
    with a value per person, and the population that draws the others, if there is one.
    """
    given = request.baseline
    source = model.baseline if given is None else given
    population = source if isinstance(source, Population) else None
    if population is None:
        drawn = {}
        one_row = given is None or request.baseline_suits_any_size()
        frame = baseline_frame(given, 1 if one_row else request.n)
    else:
        first_key = person_keys(seed, np.arange(1))
        drawn = unwrap(population).draw(first_key, 0, Traces())
        frame = pd.DataFrame(drawn).astype(unwrap(population).categories)
    if isinstance(model.baseline, dict):
        for name, default in model.baseline.items():
            if matching(name, frame.columns) not in frame:
                frame[name] = cast("float | str", default)
    columns = frame_columns(frame)
    check_clocks(model, columns)
    not_drawn = {
        name: spread(column, request.n) for name, column in columns.items() if name not in drawn
    }
    return frame, not_drawn, population


def _has_unequal_weights(baseline: pd.DataFrame, given: Mapping[Label, Array]) -> bool:
    """Whether design weights differ among the `given` columns, or are drawn and so may differ."""
    if matching(WEIGHT, baseline.columns) not in baseline:
        return False
    weights = baseline_weights(given)
    return weights is None or bool(np.ptp(weights))


def _with_shared_draws(plan: Plan, draws: int) -> Plan:
    """The plan with its people shared out among so many parameter draws."""
    draws = whole_number("draws", draws, 2)
    if draws > plan.n:
        raise GemspyError(
            f"draws={draws:,} is more than the {plan.n:,} people. n is the total, which is shared "
            "out among the draws: use draws × the people you want in each."
        )
    return replace(plan, draws=draws, group_draws=shared_draws(plan.model, plan.seed, draws))


def shared_draws(
    model: Definition, seed: int, draws: int, known: KnownDraws | None = None
) -> dict[str, Array]:
    """Draw the uncertain parameters for groups of people, and warn if any had to be drawn again.

    Each parameter's array has the draws on its last axis.
    """
    bytes_per_draw = _BYTES_PER_DRAW + _BYTES_PER_DRAWN_NUMBER * _numbers_per_draw(model)
    require_memory(draws * bytes_per_draw, f"draws={draws:,}", "Ask for fewer.")
    if not model.uncertainty:
        warn("draws= has nothing to draw: the model has no uncertainty, so bands show only noise.")
    drawn, redrawn = draw_for_groups(model, seed, draws, known)
    if redrawn:
        warn(redraw_warning(redrawn, draws))
    return drawn


def _numbers_per_draw(model: Definition) -> int:
    """The number of values in one draw of a model's uncertain parameters."""
    names = [name for distribution in model.uncertainty for name in distribution.names]
    return int(sum(np.size(model.parameters[name]) for name in names))


def initial_states(
    model: Definition, given: FirstStates | None, n: int, name: str = "initial_state"
) -> PerPerson:
    """Check the first states of `n` people, which messages call `name`.

    Returns one state code, a code for each person, or the function that gives them.
    """
    if given is None:
        given = model.initial_state
    if isinstance(given, Shares):
        return DrawnState(given, model.states, name)
    if callable(given):
        return _checked_function(model, ValueFunction(given, "state"), name)
    if isinstance(given, Mapping):
        raise GemspyError(
            f"{name} is one state, one per person, or a function. For shares, use "
            "gp.Shares({state: share}). Only comparisons take a dict, by scenario."
        )
    if np.ndim(given) == 0:
        return state_code(model.states, np.asarray(given).item(), name)
    _require_length(name, np.shape(given)[0], n)
    return state_codes(model.states, given, name)


def _per_person_times(model: Definition, name: str, given: GivenTimes, n: int) -> PerPerson:
    """Check the argument ``start`` or ``elapsed``: one time, one per person, or a function."""
    if callable(given):
        return _checked_function(model, Function(given, "value"), name)
    times = as_numbers(name, given)
    if times.ndim > 1:
        raise GemspyError(
            f"{name} has entries in the shape {times.shape}, but there are {n:,} people. "
            f"{_ONE_PER_PERSON}"
        )
    if times.ndim == 1:
        _require_length(name, len(times), n)
    invalid = np.flatnonzero(~NON_NEGATIVE.holds(times))
    if len(invalid):
        person = invalid[0]
        whose = f" for person {person}" if times.ndim else ""
        raise GemspyError(f"{name} must be {NON_NEGATIVE.words}; got {times.flat[person]}{whose}.")
    return times if times.ndim else float(times)


def _checked_function(model: Definition, function: Function, place: str) -> Function:
    """Refuse a function that asks for something which is not known when a person joins."""
    if function.needs & {"history", "status"}:
        raise GemspyError(f"The function for {place} runs before there is a history or a status.")
    check_inputs(function.needs, place, model.parameters, ())
    return function


def _require_length(name: str, length: int, n: int) -> None:
    """Refuse a sequence that does not have one entry for each of `n` people."""
    if length != n:
        raise GemspyError(
            f"{name} has {length:,} entries, but there are {n:,} people. {_ONE_PER_PERSON}"
        )
