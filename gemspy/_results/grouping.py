"""Groups of states that share one curve, such as "alive" for "well" and "ill"."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Codes
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import OneOrMore, State
from gemspy._basics.states import CODE, several, state_code

#: From the name of a group to its states.
GivenGroups: TypeAlias = Mapping[str, OneOrMore[State]]


@dataclass(frozen=True)
class Grouping:
    """The curve in which each state counts. A state that is in no group has its own."""

    #: From each state, in order, to the name of its curve.
    curve_of_state: Mapping[str, str]

    @classmethod
    def of(cls, states: Sequence[str], given: GivenGroups | None = None) -> "Grouping":
        """The grouping of a model's `states` that the user asked for with ``states=given``."""
        if given is None:
            given = {}
        if not isinstance(given, Mapping):
            raise GemspyError(
                'states must be a dict such as {"alive": ["well", "ill"]}; got '
                f"{given!r:.60}. To show only some curves, use .plot(states=…)."
            )
        group_of = _group_of_each_member(states, given)
        for name in given:
            if name in states and name not in group_of:
                raise GemspyError(
                    f"The group {name!r} has the name of a state that is not in it. Add that "
                    "state to it, or choose another name."
                )
        return cls({state: group_of.get(state, state) for state in states})

    @classmethod
    def across(cls, scenarios: Iterable[Sequence[str]], given: GivenGroups | None) -> "Grouping":
        """The grouping of all the states that occur in any of several models."""
        scenarios = list(scenarios)
        if all(states == scenarios[0] for states in scenarios):
            return cls.of(scenarios[0], given)
        for name, members in given.items() if isinstance(given, Mapping) else ():
            if not all(isinstance(member, str) for member in several(members)):
                raise GemspyError(
                    f"The scenarios differ in their states, so a number in the group {name!r} "
                    "could name two of them. Give the states' names."
                )
        all_states = dict.fromkeys(state for states in scenarios for state in states)
        return cls.of(list(all_states), given)

    def within(self, states: Sequence[str]) -> "Grouping":
        """The grouping of only some of the states."""
        return Grouping({state: self.curve_of_state[state] for state in states})

    @property
    def names(self) -> list[str]:
        """The names of the curves, in order. A group takes the place of its first state."""
        return list(dict.fromkeys(self.curve_of_state.values()))

    @property
    def merges(self) -> bool:
        """Whether any curve has several states."""
        return len(self.names) < len(self.curve_of_state)

    @property
    def codes(self) -> Codes:
        """The position of each state's curve."""
        position = {name: k for k, name in enumerate(self.names)}
        return np.array([position[name] for name in self.curve_of_state.values()], CODE)

    @property
    def matrix(self) -> Array:
        """A matrix of shape (states, curves), which is 1 where the state counts in the curve."""
        return np.eye(len(self.names))[self.codes]


def _group_of_each_member(states: Sequence[str], groups: GivenGroups) -> dict[str, str]:
    """From each state that is listed in a group to that group's name. Groups must not overlap."""
    group_of: dict[str, str] = {}
    for name, given_members in groups.items():
        if not (isinstance(name, str) and name):
            raise GemspyError(f"A group in states needs text as its name; got {name!r}.")
        members = several(given_members)
        if not members:
            raise GemspyError(f"The group {name!r} in states is empty. List its states.")
        for member in members:
            state = states[state_code(states, member, f"the group {name!r}")]
            if group_of.setdefault(state, name) != name:
                raise GemspyError(
                    f"The state {state!r} is in the groups {group_of[state]!r} and {name!r}. "
                    "Ask for groups that overlap in separate calls."
                )
    return group_of
