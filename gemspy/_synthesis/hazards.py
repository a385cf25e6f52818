"""A `Model` with a flexible hazard for each kind of move that a cohort made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE
from gemspy._fitting.flexible.follow_up import ENTRY
from gemspy._fitting.flexible.pieces import Spells
from gemspy._fitting.flexible.recording import (
    NotYetEntered,
    TimeGrid,
    entries_so_far,
    states_entered_once,
)
from gemspy._fitting.flexible.regression import PiecewiseHazard, best_hazard
from gemspy._fitting.flexible.variables import LEAST_COUNT, Inputs, Quantity, Variable
from gemspy._functions.function import Routine
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._histories.weights import WEIGHT
from gemspy._laws.piecewise import Piecewise
from gemspy._model.timers import Transition
from gemspy._people.subset import Subset

#: The baseline column for a person's time 0 on the calendar.
TIME_0 = "time 0"
#: Columns that a user's own baseline need not have. Everybody then has their mean.
_OPTIONAL = (TIME_0, WEIGHT)
#: The earlier visits to at most so many states may change a hazard.
_MOST_REMEMBERED = 10


class Visits(NamedTuple):
    """The name of the input that counts a person's entries to a state so far."""

    state: int


@dataclass(frozen=True, eq=False)
class FittedMove:
    """The hazard of one kind of move. Its states and its cause are codes."""

    source: int
    target: int
    cause: int
    n_events: int
    clock: str
    hazard: PiecewiseHazard
    #: Whether it can come at the moment of entering its source, and only once.
    may_be_instant: bool
    happens_once: bool

    def name(self, outline: Outline) -> str:
        """The name of its transition."""
        name = f"{outline.states[self.source]} -> {outline.states[self.target]}"
        return name if self.cause == NONE else f"{name} ({outline.events[self.cause]})"

    def transition(self, outline: Outline) -> tuple[Transition, dict[str, Array]]:
        """Its transition in a model, and the parameters that this reads."""
        suffix = f"_{self.source + 1}_{self.target + 1}"
        suffix += "" if self.cause == NONE else f"_{self.cause + 1}"
        parameters = {f"rates{suffix}": self.hazard.baseline_rates}
        rates: str | _Rates = f"rates{suffix}"
        if self.hazard.terms.variables:
            parameters[f"beta{suffix}"] = self.hazard.coefficients
            rates = _Rates(self.hazard, f"rates{suffix}", f"beta{suffix}")
        target = outline.states[self.target]
        transition = Transition(
            outline.states[self.source],
            target,
            Piecewise(self.hazard.cuts, rates),
            clock=self.clock,
            name=self.name(outline),
            when=NotYetEntered(self.target, target) if self.happens_once else None,
        )
        return transition, parameters


class _Rates(Routine[Array]):
    """A fitted hazard's rates by piece and person, from the parameters with these names."""

    def __init__(self, hazard: PiecewiseHazard, rates: str, coefficients: str) -> None:
        names = [variable.name for variable in hazard.terms.variables]
        sources = {"history" if isinstance(name, tuple) else "bl" for name in names}
        shown = [str(name) for name in names if not isinstance(name, tuple)]
        text = f"regression({', '.join([*shown, *sources - {'bl'}, rates, coefficients])})"
        super().__init__(text, frozenset({*sources, rates, coefficients}))
        self._hazard = hazard
        self._rates = rates
        self._coefficients = coefficients

    def __call__(self, subset: Subset, t: Value | None = None) -> Array:
        inputs = {one.name: _read(one, subset) for one in self._hazard.terms.variables}
        coefficients = np.asarray(subset.parameter(self._coefficients))
        n_pieces = len(self._hazard.baseline_rates)
        rates: Array = np.reshape(subset.parameter(self._rates), (n_pieces, -1))
        return np.asarray(rates * self._hazard.hazard_ratios(inputs, len(subset), coefficients))


def _read(variable: Variable, subset: Subset) -> Array:
    """The encoded values of one input for people who are being simulated."""
    name = variable.name
    past = subset.block.past
    if name == ENTRY:
        return np.asarray(past.entered()[subset.index])
    if isinstance(name, Visits):
        return np.log1p(past.visits(name.state, subset.index))
    if name in _OPTIONAL and name not in subset.block.baseline:
        return np.full(len(subset), variable.mean if isinstance(variable, Quantity) else 0.0)
    return variable.encode(subset.column_with_missing(name))


def fit_moves(
    part: Part,
    n_states: int,
    variables: Sequence[Variable],
    inputs: Inputs,
    grid: TimeGrid,
    report: Callable[[], None],
) -> list[FittedMove]:
    """Fit every kind of move among some stays in order. `report` is called after each."""
    once = states_entered_once(part, n_states)
    commonest = pd.Series(part.state).value_counts().index[:_MOST_REMEMBERED].tolist()
    visits = {state: entries_so_far(part, state) for state in {*commonest, *once}}
    entered = part.entered()
    moves = []
    for source, target, cause in sorted(part.routes()):
        is_at_risk = part.state == source
        if target in once:
            is_at_risk &= visits[target] == 0
        rows = np.flatnonzero(is_at_risk)
        past: dict[Label, Array] = {ENTRY: entered[rows]}
        past |= {Visits(state): np.log1p(visits[state][rows]) for state in commonest}
        predictors = [*variables, *(Quantity.of(name, values) for name, values in past.items())]
        by_stay = {name: values[part.person[rows]] for name, values in inputs.items()} | past

        stays = part.with_rows(rows)
        is_event = (stays.target == target) & (stays.event == cause)
        has_no_length = stays.exit - stays.entry <= grid.instant
        may_be_instant = bool(np.sum(is_event & has_no_length) >= LEAST_COUNT)
        # A move of no length that is too rare to be shown is taken for a very quick one.
        widths = np.where(has_no_length & (may_be_instant | ~is_event), grid.instant, grid.width)
        spells = Spells(
            since=stays.entry,
            until=np.where(has_no_length, stays.entry + widths, stays.exit),
            width=widths,
            is_event=is_event,
            is_exit=stays.target != NONE,
        )
        offsets = {"reset": -entered[rows]}
        if entered[rows].any() and not may_be_instant:
            offsets["forward"] = np.zeros(len(rows))
        clock, hazard = best_hazard(spells, offsets, predictors, by_stay)
        move = FittedMove(
            source=source,
            target=target,
            cause=cause,
            n_events=int(is_event.sum()),
            clock=clock,
            hazard=hazard,
            may_be_instant=may_be_instant,
            happens_once=target in once,
        )
        moves.append(move)
        report()
    return moves
