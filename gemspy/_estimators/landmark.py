"""The landmark of an estimate: the time from which people are followed, and their states then."""

from dataclasses import dataclass, replace

import numpy as np

from gemspy._basics.arrays import Index, Times
from gemspy._basics.checks import GemspyError, as_times, listed
from gemspy._basics.inputs import OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._basics.times import earliest
from gemspy._histories.outline import Outline
from gemspy._histories.table import HistoryTable
from gemspy._model.graph import reachable
from gemspy._results.estimates import Estimates
from gemspy._results.grouping import Grouping


@dataclass(frozen=True)
class Landmark:
    """A time from which people are followed, and the states that they must then be in."""

    time: float
    #: The codes of the states that are conditioned on. None means any state.
    given: Index | None

    @classmethod
    def of(
        cls, histories: HistoryTable, start: float | None, given: OneOrMore[State] | None
    ) -> "Landmark | None":
        """The landmark of the user's ``start`` and ``given``, or None if both are left out.

        Without ``start``, it is at the earliest time at which anybody enters.
        """
        if start is None and given is None:
            return None
        if start is None:
            start = min(float(np.min(part.start)) for part in histories.parts)
        if np.ndim(start):
            raise GemspyError(f"start must be one time; got {start!r:.60}.")
        states = histories.outline.states
        codes = None if given is None else [state_code(states, s, "given") for s in several(given)]
        time = float(as_times(start, histories.outline.follow_up, "start")[0])
        return cls(time, None if codes is None else np.array(codes))

    def check(self, times: Times, name: str = "times") -> None:
        """Refuse times before the landmark. `name` is the argument that gave them."""
        if times.min() < earliest(self.time):
            raise GemspyError(
                f"{name} begins at {times.min():.6g}, before start={self.time:.6g}. Both count "
                "from time 0: ask for times from start on."
            )

    def exact_where_ruled_out(
        self, estimates: Estimates, outline: Outline, grouping: Grouping
    ) -> Estimates:
        """Curves, of shape (times, curves), with no interval where the possible moves settle them.

        A state that cannot be reached from the given ones has a probability of exactly 0. If only
        one curve is left, its probability is exactly 1.
        """
        if self.given is None:
            return estimates
        states = list(reachable(outline.successors(), self.given.tolist()))
        is_possible = np.isin(np.arange(len(grouping.names)), grouping.codes[states])
        is_possible |= np.any(estimates.estimate > 0, axis=0)
        is_settled = ~is_possible | (is_possible.sum() == 1)
        return replace(
            estimates,
            lower=np.where(is_settled, estimates.estimate, estimates.lower),
            upper=np.where(is_settled, estimates.estimate, estimates.upper),
        )

    def empty_error(self, states: tuple[str, ...]) -> GemspyError:
        """The error to raise if nobody is in the given states at the landmark."""
        if self.given is None:
            where = "in view"
        else:
            where = f"in {listed(states[code] for code in self.given)}"
        return GemspyError(
            f"Nobody is {where} at time {self.time:.6g}, so there is nothing to condition "
            "on. Choose another start or state, or simulate more people."
        )
