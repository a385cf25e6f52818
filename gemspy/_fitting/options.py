"""Options of a fit that may differ between transitions."""

from collections import defaultdict
from collections.abc import Mapping
from typing import TypeAlias, TypeVar

from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import State
from gemspy._basics.states import state_code

_Option = TypeVar("_Option")
#: The codes, from 0, of a transition's source state and target state.
Move: TypeAlias = tuple[int, int]
#: One value for all transitions, or values by ``(from, to)`` or ``"from -> to"``.
ByTransition: TypeAlias = (
    _Option
    | Mapping[str, _Option]
    | Mapping[tuple[str, str], _Option]
    | Mapping[tuple[int, int], _Option]
    | Mapping[str | tuple[State, State], _Option]
)


def parameter_suffix(move: Move) -> str:
    """What ends the names of a transition's parameters: ``_1_2`` from state 1 to state 2."""
    source, target = move
    return f"_{source + 1}_{target + 1}"


def by_move(
    states: tuple[str, ...], option: ByTransition[_Option], place: str
) -> defaultdict[Move, _Option | None]:
    """An option as a dict that answers for any move, with None for one that the user left out.

    Until another move is looked up, its keys are just the moves that the user named. ``place`` is
    the option's name, for messages.
    """
    if not isinstance(option, Mapping):
        return defaultdict(lambda: option)
    values = defaultdict[Move, _Option | None](lambda: None)
    for key, value in option.items():
        values[move_of(states, key, place)] = value
    return values


def move_of(states: tuple[str, ...], key: object, place: str) -> Move:
    """The transition that a user named as ``(from, to)`` or ``"from -> to"`` in an option."""
    pair = [end.strip() for end in key.split("->")] if isinstance(key, str) else key
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise GemspyError(
            f'The transitions in {place} are (from, to) or "from -> to"; got {key!r}.'
        )
    # In "1 -> 2" the digits are the numbers of states, unless states have such names.
    ends = (int(end) if end not in states and str(end).isdigit() else end for end in pair)
    source, target = (state_code(states, end, place) for end in ends)
    return source, target
