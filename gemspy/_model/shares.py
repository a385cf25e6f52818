"""A cohort that starts spread over several states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, is_number, plain
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import State
from gemspy._basics.states import state_code
from gemspy._functions.function import Routine
from gemspy._model.cycles import SUM_TOLERANCE
from gemspy._model.keyed import Keyed
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform


@entry_point
class Shares:
    """The share of a cohort that starts in each state. Pass it as ``initial_state=``.

    Each simulated person's state is drawn at random. With the same seed, they start in the same
    state in every scenario.

    Parameters
    ----------
    shares : dict
        From a state to its share. They must sum to 1; states that are left out get nobody.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.Shares({"early": 0.7, "late": 0.3})
    Shares({'early': 0.7, 'late': 0.3})
    """

    def __init__(self, shares: Keyed[State, float]) -> None:
        if not hasattr(shares, "items"):
            raise GemspyError(f"Shares takes a dict from states to shares; got {shares!r:.60}.")
        pairs = [(plain(state), plain(share)) for state, share in shares.items()]
        for state, share in pairs:
            if not (is_number(share) and share >= 0):
                raise GemspyError(
                    f"The share of {state!r} must be a number from 0 to 1; got {share!r:.60}. For "
                    "shares that depend on parameters or on bl, give initial_state a function."
                )
        total = sum(share for _, share in pairs)
        if abs(total - 1) > SUM_TOLERANCE:
            raise GemspyError(
                f"The Shares sum to {total:.10g}, but must sum to 1. Add the states that are "
                "missing, or divide counts by their total."
            )
        self._inner = tuple(pairs)

    def __repr__(self) -> str:
        return f"Shares({dict(self._inner)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shares) and set(self._inner) == set(unwrap(other))

    def __hash__(self) -> int:
        return hash(frozenset(self._inner))


def shares_by_state(shares: Shares, states: Sequence[str], place: str = "initial_state") -> Array:
    """The initial distribution as a vector in the order of a model's states, which sums to 1."""
    vector = np.zeros(len(states))
    seen = set()
    for state, share in unwrap(shares):
        code = state_code(states, state, f"the Shares of {place}")
        if code in seen:
            raise GemspyError(
                f"{states[code]!r} stands twice in the Shares of {place}, by name and by number. "
                "Keep one."
            )
        seen.add(code)
        vector[code] = share
    return np.asarray(vector / vector.sum())


class DrawnState(Routine):
    """Draws each person's first state, as its number from 1."""

    def __init__(self, shares: Shares, states: Sequence[str], place: str) -> None:
        super().__init__(repr(shares), frozenset({"rng"}))
        self.shares = shares_by_state(shares, states, place)

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """Draw each person's state, by inverting the cumulative shares."""
        possible = np.flatnonzero(self.shares)
        cumulative = np.cumsum(self.shares[possible])
        u = uniform(subset.keys(), "initial_state\0shares")
        # Without the last edge, rounding cannot take a person past the last state.
        return possible[np.searchsorted(cumulative[:-1], u)] + 1
