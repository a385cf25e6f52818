"""States that are counted as one."""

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
    homes: Mapping[str, str]

    @classmethod
    def of(cls, states: Sequence[str], given: GivenGroups | None = None) -> "Grouping":
        """Check the argument ``states``."""
        if not (given is None or isinstance(given, Mapping)):
            raise GemspyError(
                'states must be a dict such as {"alive": ["well", "ill"]}; got '
                f"{given!r:.60}. To show only some curves, use .plot(states=…)."
            )
        homes: dict[str, str] = {}
        for name, members in (given or {}).items():
            if not (isinstance(name, str) and name):
                raise GemspyError(f"A group in states needs text as its name; got {name!r}.")
            if not (own := several(members)):
                raise GemspyError(f"The group {name!r} in states is empty. List its states.")
            for state in (states[state_code(states, one, f"the group {name!r}")] for one in own):
                if homes.setdefault(state, name) != name:
                    raise GemspyError(
                        f"The state {state!r} is in the groups {homes[state]!r} and {name!r}. "
                        "Ask for groups that overlap in separate calls."
                    )
        for name in given or ():
            if name in states and name not in homes:
                raise GemspyError(
                    f"The group {name!r} has the name of a state that is not in it. Add that "
                    "state to it, or choose another name."
                )
        return cls({state: homes.get(state, state) for state in states})

    @classmethod
    def across(cls, scenarios: Iterable[Sequence[str]], given: GivenGroups | None) -> "Grouping":
        """The same for the states of several models together."""
        return cls.of(list(dict.fromkeys(state for own in scenarios for state in own)), given)

    def within(self, states: Sequence[str]) -> "Grouping":
        """The same for some of the states."""
        return Grouping({state: self.homes[state] for state in states})

    @property
    def names(self) -> list[str]:
        """The curves. A group takes the place of its first state."""
        return list(dict.fromkeys(self.homes.values()))

    @property
    def merges(self) -> bool:
        """Whether any curve has several states."""
        return len(self.names) < len(self.homes)

    @property
    def codes(self) -> Codes:
        """The position of each state's curve."""
        places = {name: place for place, name in enumerate(self.names)}
        return np.array([places[home] for home in self.homes.values()], CODE)

    @property
    def matrix(self) -> Array:
        """States by curves: 1 where the state counts in the curve."""
        return np.eye(len(self.names))[self.codes]
