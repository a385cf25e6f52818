"""A timing law as the probability of a move within one cycle."""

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
    """Whether an entry of the matrix is a law of ours, of SciPy or of lifelines."""
    return isinstance(entry, Timing) or as_distribution(entry) is not None or hasattr(entry, "fit")


class LawCell(Routine):
    """1 − S(t + cycle) / S(t), with t the time in the state, or the age for a life table."""

    def __init__(self, given: object, cycle: float, role: str) -> None:
        self.law, self.cycle, self.place = as_law(given, f"the {role}"), cycle, f"the {role}"
        if not self.law.has_hazard:
            raise GemspyError(
                f"The {role} is {self.law!r}, which has no hazard to give a probability for each "
                "cycle. Use a law such as gp.Weibull, or a function of t."
            )
        self.by_age = any(isinstance(layer, LifeTableLaw) for layer in self.law.layers())
        super().__init__(repr(self.law), self.law.inputs() | {CURRENT_AGE if self.by_age else "t"})
        functions = list(filter(None, self.functions()))
        self.accepts = frozenset().union(*(function.accepts for function in functions))
        self.inputs = self.needs | self.accepts
        self.takes_rest = any(function.takes_rest for function in functions)

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """The probability for a cycle that starts at a time in the state."""
        assert t is not None
        since, origin = tidy(t, subset.origin), subset.origin
        if self.by_age:
            since, origin = subset.clock("age", t), subset.birth()
        own = Subset(
            subset.block, subset.index, self.place, subset.label, subset.occurrence, origin
        )
        since = spread(since, len(subset))
        with np.errstate(all="ignore"):
            gathered = self.law.spent(own, since, np.asarray(tidy(since + self.cycle)))
        # Rounding can take the difference of two equal totals below 0.
        return -np.expm1(-np.maximum(gathered, 0))

    def functions(self) -> list[Function | None]:
        """Those among the law's arguments."""
        arguments = (one for layer in self.law.layers() for one in layer.arguments.values())
        return [leaf.function for argument in arguments for leaf in argument.leaves()]
