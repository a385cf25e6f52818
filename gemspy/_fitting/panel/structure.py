"""The structure of a panel model: its states, its transitions, and how states are observed."""

from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask
from gemspy._basics.checks import GemspyError
from gemspy._basics.states import NONE
from gemspy._estimators.hazards import move_name
from gemspy._fitting.options import Move

# In place of a state's code, a row may have one of these. They are negative, so as indices they
# pick the last columns of the emission matrix.
#: The row does not show the state.
UNSEEN = NONE
#: The row says only that the state is not absorbing.
CENSORED = -2


def code_of_set(number: int) -> int:
    """The code of a row that says only that the state is in one of the `censoring_sets`."""
    return CENSORED - 1 - number


@dataclass(frozen=True)
class PanelStructure:
    """Which transitions and which misclassifications are possible, and which times are exact."""

    states: tuple[str, ...]
    moves: list[Move]
    #: The true and the observed state of each possible misclassification.
    misclassifications: list[Move]
    #: For each state, whether every entry to it is on record with its exact time.
    exact: Mask
    #: The sets of states that the user's codes of censoring stand for, as msm's censor.states.
    censoring_sets: list[list[int]]

    def adjacency(self, pairs: list[Move]) -> Mask:
        """A matrix of shape (states, states) that is true at these pairs."""
        matrix = np.zeros((len(self.states), len(self.states)), bool)
        matrix[pair_indices(pairs)] = True
        return matrix

    @property
    def absorbing(self) -> Mask:
        """For each state, whether no transition leaves it."""
        return np.asarray(~self.adjacency(self.moves).any(axis=1))

    @property
    def move_names(self) -> list[str]:
        """The names of the transitions, such as ``"well -> ill"``."""
        return [move_name(self.states, move) for move in self.moves]

    @property
    def misclassification_names(self) -> list[str]:
        """The names of the misclassifications, such as ``"ill seen as well"``."""
        states = self.states
        return [f"{states[true]} seen as {states[seen]}" for true, seen in self.misclassifications]

    def emission_matrix(self, misclassification: Array | None = None) -> Array:
        """The probability of what a row says given the true state, with a row for each state.

        The columns are for the states, the `censoring_sets` in reverse, `CENSORED` and `UNSEEN`.
        Without a ``misclassification`` matrix, an entry is 1 wherever the observation is possible.
        """
        if misclassification is None:
            misclassification = self.adjacency(self.misclassifications) + np.eye(len(self.states))
        censored = ~self.absorbing
        # Somebody in an exact absorbing state would have had a row for entering it.
        unseen = ~(self.absorbing & self.exact)
        codes = np.arange(len(self.states))
        in_sets = [np.isin(codes, members) for members in reversed(self.censoring_sets)]
        return np.column_stack([misclassification, *in_sets, censored, unseen])

    def check(self) -> None:
        """Refuse a misclassification that cannot go with exact times of entry."""
        exact_absorbing = self.exact & self.absorbing
        for pair, name in zip(self.misclassifications, self.misclassification_names, strict=True):
            if self.exact[list(pair)].any() and not exact_absorbing[list(pair)].all():
                raise GemspyError(
                    f"misclassification has {name!r}, but a state whose time of entry is exact is "
                    "seen without error, or as another exact absorbing state. Leave that pair out."
                )


def pair_indices(pairs: list[Move]) -> tuple[Array, Array]:
    """The first and the second state of each pair, as two arrays that can index a matrix."""
    first, second = np.array(pairs, np.intp).reshape(-1, 2).T
    return first, second


def shows_one_of(seen: Index, states: Mask) -> Mask:
    """Which rows show one of some states. Rows that are unseen or censored show none."""
    return np.asarray((seen >= 0) & states[np.maximum(seen, 0)])
