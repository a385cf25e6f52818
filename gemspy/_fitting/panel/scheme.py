"""What a panel model is made of: its states, its moves, and how states are seen."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError, is_number, listed, matching, plain, unknown
from gemspy._basics.inputs import Label, State
from gemspy._basics.states import NONE, several, state_code, state_names
from gemspy._estimators.hazards import move_name
from gemspy._fitting.options import Move
from gemspy._histories.coding import GivenStates

#: In place of a state: a row that does not show it, and one that says it is not absorbing.
UNSEEN, CENSORED = NONE, -2
#: Pairs of states, each as a pair or as ``"from -> to"``.
Pairs: TypeAlias = Iterable[tuple[State, State] | str]


@dataclass(frozen=True)
class Scheme:
    """The structure of a panel model."""

    states: tuple[str, ...]
    moves: list[Move]
    #: The true and the seen state of each possible error.
    mistakes: list[Move]
    #: The states of which every entry is on record, with its time.
    exact: Mask

    def table(self, pairs: list[Move]) -> Mask:
        """Some pairs as a table of states by states."""
        table = np.zeros((len(self.states),) * 2, bool)
        table[ends_of(pairs)] = True
        return table

    @property
    def absorbing(self) -> Mask:
        """The states that no move leaves."""
        return np.asarray(~self.table(self.moves).any(axis=1))

    @property
    def names(self) -> list[str]:
        """The names of the moves."""
        return [move_name(self.states, move) for move in self.moves]

    @property
    def mistake_names(self) -> list[str]:
        """The names of the errors."""
        return [f"{self.states[i]} seen as {self.states[j]}" for i, j in self.mistakes]

    def sights(self, errors: Array | None = None) -> Array:
        """True states by what a row says: its chance, or without ``errors`` 1 if it can be said."""
        if errors is None:
            errors = self.table(self.mistakes) + np.eye(len(self.states))
        # The codes of the last two count from the end.
        return np.column_stack([errors, ~self.absorbing, ~(self.absorbing & self.exact)])

    def check(self) -> None:
        """Refuse errors that cannot go with exact times."""
        final = self.exact & self.absorbing
        for pair, name in zip(self.mistakes, self.mistake_names, strict=True):
            if self.exact[list(pair)].any() and not final[list(pair)].all():
                raise GemspyError(
                    f"misclassification has {name!r}, but a state whose time of entry is exact is "
                    "seen without error, or as another exact absorbing state. Leave that pair out."
                )


def ends_of(pairs: list[Move]) -> tuple[Array, Array]:
    """The first and the second state of each pair."""
    first, second = np.array(pairs, np.intp).reshape(-1, 2).T
    return first, second


def as_code(label: Label) -> Label:
    """A whole number as such, also where a word in its column has made text of it."""
    if isinstance(label, str) and label.strip().removeprefix("-").removesuffix(".0").isdecimal():
        return int(float(label))
    return int(label) if is_number(label) and label % 1 == 0 else plain(label)


def split_pairs(pairs: object, place: str) -> list[tuple[Label, Label]]:
    """The two ends of each pair, as the user wrote them."""
    found = []
    for pair in several(() if pairs is None else pairs):
        ends = [end.strip() for end in pair.split("->")] if isinstance(pair, str) else several(pair)
        if len(ends) != 2 or not all(isinstance(end, str) or is_number(end) for end in ends):
            raise GemspyError(
                f"{place} takes pairs of states, as in [('well', 'ill'), ('ill', 'dead')]; got "
                f"{pair!r:.60}."
            )
        found.append((plain(ends[0]), plain(ends[1])))
    return found


class Naming:
    """The names of the states, and the state that each code or name stands for.

    Parameters
    ----------
    states
        As the user gave them, if they did.
    moves
        The ends of the transitions.
    labels
        What the table calls the states, in their order if that is ``declared``.
    """

    def __init__(
        self,
        states: GivenStates | None,
        moves: list[tuple[Label, Label]],
        labels: list[Label],
        declared: bool,
    ) -> None:
        ends = list(dict.fromkeys([*(a for a, _ in moves), *(b for _, b in moves)]))
        codes = [as_code(label) for label in (*ends, *labels)]
        # A synthetic panel has the names that were made up for the codes.
        made_up = {f"State {code}": code for code in codes[: len(ends)]}
        codes = [made_up.get(str(code), code) for code in codes]
        given = [] if isinstance(states, Mapping | None) else list(several(states))
        if isinstance(states, Iterable) and given and all(map(is_number, given)):
            states = {code: f"State {as_code(code)}" for code in given}
        elif states is None and all(map(is_number, codes)):
            states = {code: f"State {code}" for code in sorted(codes[: len(ends)], key=_size)}
        elif states is None and labels and all(map(is_number, codes[len(ends) :])):
            raise GemspyError(
                f"The table codes its states as {listed(sorted(codes[len(ends) :], key=_size))}, "
                "and transitions names them. Say which is which, as in "
                f"states={{1: {ends[0]!r}, …}}."
            )
        elif states is None and declared:
            spelt = [matching(end, labels) for end in ends if not is_number(as_code(end))]
            states = [str(name) for name in dict.fromkeys([*labels, *spelt])]
        elif states is None and any(is_number(as_code(e)) and e not in labels for e in ends):
            raise GemspyError(
                f"The table names its states, as {listed(labels)}, and transitions numbers them. "
                "Use the names, or list them in order in states=."
            )
        elif states is None:
            states = [str(matching(end, labels)) for end in ends]
        self._lookup: dict[Label, str] = {}
        if isinstance(states, Mapping):
            self._lookup = {as_code(code): name for code, name in states.items()}
            states = list(dict.fromkeys(self._lookup.values()))
        self.names = state_names(states)  # type: ignore[arg-type]  # It checks them.
        if 0 in codes and not self._lookup:
            self._lookup = dict(enumerate(self.names))

    def code(self, label: Label, place: str) -> int:
        """The position of a state. A number is the table's code, if it has codes of its own."""
        label = matching(label, [*self.names, *self._lookup]) if isinstance(label, str) else label
        if as_code(label) in self._lookup:
            return self.names.index(self._lookup[as_code(label)])
        if label not in self.names and any(map(is_number, self._lookup)):
            known = self._lookup if is_number(as_code(label)) else self.names
            raise unknown("state", as_code(label), known, place)
        return state_code(self.names, label if label in self.names else as_code(label), place)

    def pairs(self, pairs: list[tuple[Label, Label]], place: str) -> list[Move]:
        """Distinct pairs of different states."""
        found = [(self.code(a, place), self.code(b, place)) for a, b in pairs]
        for state in (a for a, b in found if a == b):
            raise GemspyError(
                f"{place} pairs {self.names[state]!r} with itself. Leave that out: it is what "
                "remains when the other pairs have had their share."
            )
        return list(dict.fromkeys(found))


def _size(code: Label) -> float:
    return code if is_number(code) else np.inf
