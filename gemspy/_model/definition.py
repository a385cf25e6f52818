"""A model that has been checked, with its states and timers numbered."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._basics.checks import GemspyError, as_numbers, one_of, unknown
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._basics.states import state_code, state_names
from gemspy._basics.times import Stage
from gemspy._functions.arguments import Given
from gemspy._functions.function import Function
from gemspy._model.actions import Expectation, Placed
from gemspy._model.counting import Chain
from gemspy._model.cycles import CycleStep
from gemspy._model.enrolment import switches_of, timing_events
from gemspy._model.graph import Graph
from gemspy._model.shares import Shares, shares_by_state
from gemspy._model.specification import Specification
from gemspy._model.timers import Event, Transition, build_timers, stage_of
from gemspy._model.uncertainty import GivenUncertainty, as_uncertainty, without
from gemspy._model.validation import (
    check_inputs,
    check_timers,
    checked_defaults,
    checked_parameters,
    checked_rewards,
    checked_variables,
)
from gemspy._people.block import CURRENT_AGE

_Kind = TypeVar("_Kind")


class Definition:
    """What the engine and the solver know of a `Model`. It is never changed.

    For another model, make a definition of ``replace(definition.given, …)``.
    """

    def __init__(self, given: Specification) -> None:
        self.states = state_names(given.states)
        self.uncertainty = as_uncertainty(given.uncertainty)
        self.parameters = checked_parameters(given.parameters, self.uncertainty)
        self.variables = checked_variables(given.variables, self.parameters)
        #: In the order in which they act: by their start, and then as they were made.
        self.interventions = sorted(given.interventions, key=lambda one: one.enrol.start)
        self.baseline = checked_defaults(given.baseline)
        enrols = [intervention.enrol for intervention in self.interventions]
        for enrol in enrols:
            check_inputs(enrol.needs, "intervene", self.parameters, self.variables)
        uncertain = {name for source in self.uncertainty for name in source.names}
        self.switches = switches_of(self.interventions, uncertain)
        # Where these are active depends on the rest of the model, so it is worked out anew.
        own = [self._placed(one) for one in given.timers if stage_of(one) is not Stage.INTERVENTION]
        flags = {name: [one.flag for one in each] for name, each in self.switches.items()}
        flags["bl"] = [enrol.flag for enrol in enrols if enrol.forced]
        self.timers = build_timers(own, self.states, self.parameters, flags)
        if events := timing_events(self.interventions, self.timers):
            self.timers = build_timers(own + events, self.states, self.parameters, flags)
        check_timers(self.timers, self.parameters, self.variables)
        self.graph = Graph(len(self.states), self.timers)
        first = given.initial_state
        if isinstance(first, Shares):
            shares_by_state(first, self.states)
        self.initial_state = (
            first
            if callable(first) or isinstance(first, Shares)
            else self.states[state_code(self.states, first, "initial_state")]
        )
        self.elapsed, self.charges = given.elapsed, given.charges
        if not (given.unit is None or (isinstance(given.unit, str) and given.unit.strip())):
            raise GemspyError(f'unit must be a word such as "years"; got {given.unit!r:.50}.')
        self.order = one_of("order", given.order, ["listed", "random"])
        self.rewards = checked_rewards(
            given.rewards, self.states, self.timers, self.parameters, self.variables
        )
        #: The specification in its checked form, with no tie to the user's lists and dicts.
        self.given = replace(
            given,
            states=self.states,
            timers=[timer.given for timer in self.timers],
            parameters=self.parameters,
            uncertainty=self.uncertainty,
            variables=self.first_values,
            baseline=self.baseline,
            initial_state=self.initial_state,
            rewards=self.rewards,
        )

    @property
    def first_values(self) -> dict[str, Given]:
        """Those of the variables, with functions as the user gave them."""
        return {k: v.function if isinstance(v, Function) else v for k, v in self.variables.items()}

    @property
    def unit(self) -> str | None:
        """The unit of time, if it was named."""
        return self.given.unit

    @property
    def chain(self) -> Chain | None:
        """When its people move, if it is a discrete-time model."""
        steps = (timer.action for timer in self.timers if isinstance(timer.action, CycleStep))
        return next((Chain(step.cycle, step.moves_at) for step in steps), None)

    def may_read_baseline(self) -> bool:
        """Whether it has covariates of its own, or anything that could read some."""
        functions = [*self.variables.values(), *(timer.action for timer in self.timers)]
        inputs = [one.needs for one in functions if isinstance(one, Function)]
        inputs += [timer.inputs | {timer.clock} for timer in self.timers]
        inputs += [one.enrol.needs for one in self.interventions]
        for rewards in self.rewards.values():
            inputs += [v.inputs() for kind in unwrap(rewards).given.values() for v in kind.values()]
        others = self.baseline, callable(self.initial_state), callable(self.elapsed)
        return any(others) or any(names & {"bl", "age", CURRENT_AGE} for names in inputs)

    def attached(self, kind: type[_Kind]) -> _Kind | None:
        """The latest value of this type that was attached to it, if any."""
        return next((one for one in self.given.attached[::-1] if isinstance(one, kind)), None)

    def with_uncertainty(self, uncertainty: GivenUncertainty | None) -> "Definition":
        """As `Model.with_uncertainty`."""
        return Definition(replace(self.given, uncertainty=uncertainty))

    def with_parameters(self, changes: Mapping[str, Numbers]) -> "Definition":
        """As `Model.with_parameters`."""
        for name, value in changes.items():
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
            shape = as_numbers(f"The parameter {name!r}", value).shape
            if shape != np.shape(self.parameters[name]):
                raise GemspyError(
                    f"The parameter {name!r} has shape {np.shape(self.parameters[name])}; got "
                    f"{shape}. For values that differ between people, use the baseline."
                )
        return Definition(
            replace(
                self.given,
                parameters={**self.parameters, **changes},
                uncertainty=[without(source, set(changes)) for source in self.uncertainty],
                interventions=tuple(one.overwritten(changes) for one in self.interventions),
            )
        )

    def _placed(self, timer: Transition | Event) -> Transition | Event:
        """A cycle's event, active in the states that it can move people out of."""
        if not (isinstance(timer, Event) and isinstance(timer.action, Placed)):
            return timer
        action = timer.action.placed(self._may_be_nonzero)
        return replace(timer, during=action.sources() or timer.during, action=action)

    def _may_be_nonzero(self, name: str, before: float = np.inf) -> Value:
        """The entries of a parameter that are not 0 in some draw, or under some intervention."""
        possible = np.asarray(self.parameters.get(name, 1)) != 0
        for source in (source for source in self.uncertainty if name in source.names):
            possible = possible | unwrap(source).may_be_nonzero(self.parameters, name)
        for switch in (one for one in self.switches.get(name, ()) if one.number < before):
            to = switch.value
            new = self._may_be_nonzero(to, switch.number) if isinstance(to, str) else to != 0
            possible = possible | new
        return np.asarray(possible)

    def expectations(self) -> dict[str, Expectation]:
        """By the warning to give if it fails, what should hold of a run."""
        actions = [*(one.enrol for one in self.interventions), *(t.action for t in self.timers)]
        return {note: test for one in actions if one for note, test in one.expectations().items()}
