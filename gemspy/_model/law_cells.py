"""A timing law as an entry in the transition matrix of a discrete-time model."""

import numpy as np

from gemspy._basics.arrays import Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import tidy
from gemspy._functions.function import Function, Routine
from gemspy._laws.composite import as_law
from gemspy._laws.distributions import as_distribution
from gemspy._laws.lifetable import LifeTableLaw
from gemspy._laws.timing import Timing
from gemspy._people.block import CURRENT_AGE
from gemspy._people.subset import Subset


def is_law(entry: object) -> bool:
    """Whether an entry of the matrix is a timing law, a SciPy distribution or a lifelines fit."""
    return isinstance(entry, Timing) or as_distribution(entry) is not None or hasattr(entry, "fit")


class LawCell(Routine):
    """The probability that a law's event happens within a cycle, given that it has not yet.

    This is 1 − S(t + cycle) / S(t), where S is the law's survival function and t is the time in the
    state, or the age for a life table. Competing risks in the same row are not allowed for.
    """

    def __init__(self, given: object, cycle: float, role: str) -> None:
        self.place = f"the {role}"
        self.law = as_law(given, self.place)
        self.cycle = cycle
        if not self.law.has_hazard:
            raise GemspyError(
                f"The {role} is {self.law!r}, which has no hazard to give a probability for each "
                "cycle. Use a law such as gp.Weibull, or a function of t."
            )
        self.by_age = any(isinstance(layer, LifeTableLaw) for layer in self.law.layers())
        clock = CURRENT_AGE if self.by_age else "t"
        super().__init__(repr(self.law), self.law.inputs() | {clock})
        functions = list(filter(None, self.functions()))
        self.accepts = frozenset().union(*(function.accepts for function in functions))
        self.inputs = self.needs | self.accepts
        self.takes_rest = any(function.takes_rest for function in functions)

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """Each person's probability for the cycle that starts at their time `t` in the state."""
        assert t is not None
        start: Value
        origin: Value
        if self.by_age:
            start = subset.clock("age", t)
            origin = subset.birth()
        else:
            start = tidy(t, subset.origin)
            origin = subset.origin
        on_law_clock = Subset(
            subset.block,
            subset.index,
            self.place,
            label=subset.label,
            occurrence=subset.occurrence,
            origin=origin,
        )
        start = spread(start, len(subset))
        with np.errstate(all="ignore"):
            end = np.asarray(tidy(start + self.cycle))
            integrated_hazard = self.law.integrated_hazard(on_law_clock, start, end)
        # Rounding can take the difference of two equal cumulative hazards below 0.
        return -np.expm1(-np.maximum(integrated_hazard, 0))

    def functions(self) -> list[Function | None]:
        """The functions among the law's arguments."""
        return [
            leaf.function
            for layer in self.law.layers()
            for argument in layer.arguments.values()
            for leaf in argument.leaves()
        ]
