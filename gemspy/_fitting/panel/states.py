"""The states of a panel, worked out from its table, ``transitions=`` and ``states=``.

Each of the three may refer to a state by a name or by a number.
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from gemspy._basics.checks import GemspyError, is_number, listed, matching, plain, unknown
from gemspy._basics.inputs import Label, State
from gemspy._basics.states import several, state_code, state_names, with_codes
from gemspy._fitting.options import Move
from gemspy._histories.coding import GivenStates

#: Pairs of states, each as a pair or as ``"from -> to"``.
Pairs: TypeAlias = Iterable[tuple[State, State] | str]


def as_code(label: Label) -> Label:
    """A label that is a whole number as an int, even if it is text. Any other stays as it is.

    One word in a column of numbers, such as "censored", makes text of them all.
    """
    if isinstance(label, str) and label.strip().removeprefix("-").removesuffix(".0").isdecimal():
        return int(float(label))
    if is_number(label) and label % 1 == 0:
        return int(label)
    return plain(label)


def split_pairs(pairs: object, place: str) -> list[tuple[Label, Label]]:
    """The two states of each pair in the option ``place``, as the user wrote them."""
    split = []
    for pair in several(() if pairs is None else pairs):
        ends = [end.strip() for end in pair.split("->")] if isinstance(pair, str) else several(pair)
        if len(ends) != 2 or not all(isinstance(end, str) or is_number(end) for end in ends):
            raise GemspyError(
                f"{place} takes pairs of states, as in [('well', 'ill'), ('ill', 'dead')]; got "
                f"{pair!r:.60}."
            )
        split.append((plain(ends[0]), plain(ends[1])))
    return split


class PanelStates:
    """The names of a panel's states, and the state that each code or name stands for.

    Parameters
    ----------
    states
        The user's ``states=``, if any.
    moves
        The two states of each transition, as the user wrote them.
    labels
        What the table calls the states.
    ordered
        Whether the table declares the order of its labels, as a categorical column does.

    Attributes
    ----------
    names : tuple of str
    """

    def __init__(
        self,
        states: GivenStates | None,
        moves: list[tuple[Label, Label]],
        labels: list[Label],
        *,
        ordered: bool,
    ) -> None:
        sources = [source for source, _ in moves]
        targets = [target for _, target in moves]
        ends = list(dict.fromkeys(sources + targets))
        # A synthetic panel has the names that were made up for the codes, such as "State 1".
        made_up = {f"State {as_code(end)}": as_code(end) for end in ends}
        end_codes = [made_up.get(str(code), code) for code in map(as_code, ends)]
        label_codes = [made_up.get(str(code), code) for code in map(as_code, labels)]

        if states is None:
            states = _inferred_states(ends, labels, end_codes, label_codes, ordered=ordered)
        elif not isinstance(states, Mapping):
            given = list(several(states))
            if isinstance(states, Iterable) and given and all(map(is_number, given)):
                states = {code: f"State {as_code(code)}" for code in given}

        self._name_of_code: dict[Label, str] = {}
        if isinstance(states, Mapping):
            self._name_of_code = {as_code(code): name for code, name in states.items()}
            states = list(dict.fromkeys(self._name_of_code.values()))
        self.names = state_names(states)  # type: ignore[arg-type]  # It checks them.
        if not self._name_of_code and 0 in end_codes + label_codes:
            # States are numbered from 1, unless a 0 shows that they are numbered from 0.
            self._name_of_code = dict(enumerate(self.names))
        if self._name_of_code:
            self.names = with_codes(self.names, self._name_of_code)

    def code(self, label: Label, place: str) -> int:
        """The position of a state. A number is the table's code, if that has codes of its own."""
        if isinstance(label, str):
            label = matching(label, [*self.names, *self._name_of_code])
        code = as_code(label)
        if code in self._name_of_code:
            return self.names.index(self._name_of_code[code])
        if label in self.names:
            return state_code(self.names, label, place)
        if any(map(is_number, self._name_of_code)):
            known = self._name_of_code if is_number(code) else self.names
            raise unknown("state", code, known, place)
        return state_code(self.names, code, place)

    def pairs(self, pairs: list[tuple[Label, Label]], place: str) -> list[Move]:
        """The positions of the states of some pairs, without repeats. Each must join two states."""
        coded = [(self.code(first, place), self.code(second, place)) for first, second in pairs]
        for first, second in coded:
            if first == second:
                raise GemspyError(
                    f"{place} pairs {self.names[first]!r} with itself. Leave that out: it is what "
                    "remains when the other pairs have had their share."
                )
        return list(dict.fromkeys(coded))


def _inferred_states(
    ends: list[Label],
    labels: list[Label],
    end_codes: list[Label],
    label_codes: list[Label],
    *,
    ordered: bool,
) -> GivenStates:
    """What ``states=`` would be, given the states in the transitions and the table's labels.

    ``end_codes`` and ``label_codes`` are the same two lists, with numbers wherever they can be.
    """
    if all(map(is_number, end_codes + label_codes)):
        return {code: f"State {code}" for code in sorted(end_codes, key=_numeric_order)}
    if labels and all(map(is_number, label_codes)):
        raise GemspyError(
            f"The table codes its states as {listed(sorted(label_codes, key=_numeric_order))}, "
            "and transitions names them. Say which is which, as in "
            f"states={{1: {ends[0]!r}, …}}.",
            suggestions=[{"states": ...}],
        )
    if ordered:
        named = [matching(end, labels) for end in ends if not is_number(as_code(end))]
        return [str(name) for name in dict.fromkeys([*labels, *named])]
    if any(is_number(as_code(end)) and end not in labels for end in ends):
        raise GemspyError(
            f"The table names its states, as {listed(labels)}, and transitions numbers them. "
            "Use the names, or list them in order in states=.",
            suggestions=[{"states": ...}],
        )
    return [str(matching(end, labels)) for end in ends]


def _numeric_order(code: Label) -> float:
    return code if is_number(code) else np.inf
