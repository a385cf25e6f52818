"""Options of a fit that may differ between transitions."""

from collections import defaultdict
from collections.abc import Mapping
from typing import TypeAlias, TypeVar

from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import State
from gemspy._basics.states import state_code

_Option = TypeVar("_Option")
#: The codes of a transition's two states.
Move: TypeAlias = tuple[int, int]
#: One value for all transitions, or values by ``(from, to)`` or ``"from -> to"``.
ByTransition: TypeAlias = (
    _Option
    | Mapping[str, _Option]
    | Mapping[tuple[str, str], _Option]
    | Mapping[tuple[int, int], _Option]
    | Mapping[str | tuple[State, State], _Option]
)


def by_move(
    states: tuple[str, ...], value: ByTransition[_Option], place: str
) -> defaultdict[Move, _Option | None]:
    """An option for any pair of states. Its keys are at first the pairs that the user named."""
    if not isinstance(value, Mapping):
        return defaultdict(lambda: value)
    values = defaultdict[Move, _Option | None](lambda: None)
    for key, one in value.items():
        pair = [end.strip() for end in key.split("->")] if isinstance(key, str) else key
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise GemspyError(f'The keys of {place} are (from, to) or "from -> to"; got {key!r}.')
        ends = (int(end) if end not in states and str(end).isdigit() else end for end in pair)
        source, target = (state_code(states, end, place) for end in ends)
        values[source, target] = one
    return values
