"""A model that has been checked, with its states and timers numbered."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._basics.checks import GemspyError, as_numbers, one_of, unknown
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers, State, UserFunction
from gemspy._basics.states import state_code, state_names
from gemspy._basics.times import Stage
from gemspy._functions.arguments import Given
from gemspy._functions.function import Function
from gemspy._model.actions import Expectation, ParametricMoves
from gemspy._model.counting import CycleTiming
from gemspy._model.cycles import CycleStep
from gemspy._model.enrolment import start_and_stop_events, switches_of
from gemspy._model.graph import Graph
from gemspy._model.shares import Shares, shares_by_state
from gemspy._model.specification import Specification
from gemspy._model.timers import Event, Timer, Transition, build_timers, stage_of
from gemspy._model.uncertainty import GivenUncertainty, as_uncertainty, remaining_uncertainty
from gemspy._model.validation import (
    check_inputs,
    check_timers,
    check_unit,
    checked_defaults,
    checked_parameters,
    checked_rewards,
    checked_variables,
)
from gemspy._people.block import CURRENT_AGE

_Kind = TypeVar("_Kind")


class Definition:
    """The checked form of a `Model`, which the engine and the solver work on.

    It is never changed. For another model, make a definition of ``replace(definition.given, …)``.
    """

    def __init__(self, given: Specification) -> None:
        self.states = state_names(given.states)
        self.uncertainty = as_uncertainty(given.uncertainty)
        self.parameters = checked_parameters(given.parameters, self.uncertainty)
        self.variables = checked_variables(given.variables, self.parameters)
        #: In the order in which they act: by their start, and then as they were made.
        self.interventions = sorted(given.interventions, key=lambda one: one.enrol.start)
        self.baseline = checked_defaults(given.baseline)
        for intervention in self.interventions:
            check_inputs(intervention.enrol.needs, "intervene", self.parameters, self.variables)
        #: For each parameter, the changes that interventions make to it person by person.
        self.switches = switches_of(self.interventions, self.uncertain_parameters)
        check_unit(given.unit)
        self.timers = self._build_timers(given.timers, given.unit)
        check_timers(self.timers, self.parameters, self.variables)
        self.graph = Graph(len(self.states), self.timers)
        self.initial_state = _checked_initial_state(given.initial_state, self.states)
        self.elapsed = given.elapsed
        self.charges = given.charges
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

    def _build_timers(
        self, given: Iterable[Transition | Event], unit: str | None
    ) -> tuple[Timer, ...]:
        """The model's own timers, and the events at which its interventions start and stop."""
        # Those events are active in whichever states can be left, so they are made anew.
        own = [
            self._with_active_states(timer)
            for timer in given
            if stage_of(timer) is not Stage.INTERVENTION
        ]
        flags = {
            name: [switch.flag for switch in switches] for name, switches in self.switches.items()
        }
        flags["bl"] = [one.enrol.flag for one in self.interventions if one.enrol.forced]
        timers = build_timers(own, self.states, self.parameters, flags, unit)
        events = start_and_stop_events(self.interventions, timers)
        if not events:
            return timers
        return build_timers(own + events, self.states, self.parameters, flags, unit)

    @property
    def uncertain_parameters(self) -> set[str]:
        """The names of the parameters that have a distribution."""
        return {name for source in self.uncertainty for name in source.names}

    @property
    def first_values(self) -> dict[str, Given]:
        """The initial value of each variable, with functions as the user gave them."""
        return {
            name: value.function if isinstance(value, Function) else value
            for name, value in self.variables.items()
        }

    @property
    def unit(self) -> str | None:
        """The unit of time, if it was named."""
        return self.given.unit

    @property
    def chain(self) -> CycleTiming | None:
        """The timing of the moves of a discrete-time model; None in continuous time."""
        for timer in self.timers:
            if isinstance(timer.action, CycleStep):
                return CycleTiming(cycle=timer.action.cycle, moves_at=timer.action.moves_at)
        return None

    def may_read_baseline(self) -> bool:
        """Whether the model has covariates of its own, or anything that could read some."""
        if self.baseline or callable(self.initial_state) or callable(self.elapsed):
            return True
        functions = [*self.variables.values(), *(timer.action for timer in self.timers)]
        inputs = [function.needs for function in functions if isinstance(function, Function)]
        inputs += [timer.inputs | {timer.clock} for timer in self.timers]
        inputs += [intervention.enrol.needs for intervention in self.interventions]
        for rewards in self.rewards.values():
            inputs += [argument.inputs() for argument in unwrap(rewards).arguments()]
        return any(names & {"bl", "age", CURRENT_AGE} for names in inputs)

    def attached(self, kind: type[_Kind]) -> _Kind | None:
        """The latest object of this type that was attached to the model, if any."""
        for attachment in reversed(self.given.attached):
            if isinstance(attachment, kind):
                return attachment
        return None

    def with_uncertainty(self, uncertainty: GivenUncertainty | None) -> "Definition":
        """A model with another distribution of its parameters, or with none."""
        return Definition(replace(self.given, uncertainty=uncertainty))

    def with_parameters(self, changes: Mapping[str, Numbers]) -> "Definition":
        """A model with other values of some parameters.

        A multivariate normal is centred on the new values. Any other uncertainty of these
        parameters is dropped.
        """
        for name, value in changes.items():
            if name not in self.parameters:
                raise unknown_parameter(name, self)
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
                uncertainty=[
                    remaining_uncertainty(source, set(changes)) for source in self.uncertainty
                ],
                interventions=tuple(one.overwritten(changes) for one in self.interventions),
            )
        )

    def _with_active_states(self, timer: Transition | Event) -> Transition | Event:
        """Make a cycle's event active in the states that it can move people out of.

        Any other timer is returned as it is.
        """
        if not (isinstance(timer, Event) and isinstance(timer.action, ParametricMoves)):
            return timer
        action = timer.action.with_possible_moves(self._may_be_nonzero)
        return replace(timer, during=action.sources() or timer.during, action=action)

    def _may_be_nonzero(self, name: str, before: float = np.inf) -> Value:
        """A mask of a parameter's entries that are not 0 in some draw, or under some intervention.

        Only the interventions whose number is below `before` count.
        """
        possible = np.asarray(self.parameters.get(name, 1)) != 0
        for source in self.uncertainty:
            if name in source.names:
                possible = possible | unwrap(source).may_be_nonzero(self.parameters, name)
        for switch in self.switches.get(name, ()):
            if switch.number >= before:
                continue
            if isinstance(switch.value, str):
                possible = possible | self._may_be_nonzero(switch.value, before=switch.number)
            else:
                possible = possible | (switch.value != 0)
        return np.asarray(possible)

    def expectations(self) -> dict[str, Expectation]:
        """Tests that a run should pass, each under the warning to give if it does not."""
        tests: dict[str, Expectation] = {}
        for intervention in self.interventions:
            tests |= intervention.enrol.expectations()
        for timer in self.timers:
            if timer.action:
                tests |= timer.action.expectations()
        return tests


def unknown_parameter(name: str, model: Definition, place: str = "") -> GemspyError:
    """The error for a change to a parameter that a model does not have."""
    error = unknown("parameter", name, model.parameters, place)
    advice = "To add a parameter, use model.extend(parameters=…)."
    return GemspyError(f"{error} {advice}", suggestions=error.suggestions)


def _checked_initial_state(
    given: State | Shares | UserFunction, states: Sequence[str]
) -> str | Shares | UserFunction:
    """Check the argument ``initial_state``. A state's number is turned into its name."""
    if isinstance(given, Shares):
        shares_by_state(given, states)  # Refuses unknown states.
        return given
    if callable(given):
        return given
    return states[state_code(states, given, "initial_state")]
