"""What can lie at the end of a path through a user's function."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from gemspy._expressions.nodes import Node, Term
from gemspy._functions.batch import Batch
from gemspy._functions.callee import Entries, Values
from gemspy._functions.plain_calls import PlainCalls
from gemspy._functions.verification import Sampling


@dataclass(eq=False)
class Result:
    """The function returns these terms."""

    entries: Entries
    #: The values for each person on which the path and the entries rest.
    inputs: list[Node]
    #: Steps that follow the rule for equal times, each beside the step as Python takes it.
    tie_rules: list[tuple[Term, Term]]
    #: Whether it adds or inverts truth values, which NumPy and Python do differently.
    computes_with_truths: bool
    warnings: set[str]
    sampling: Sampling = field(default_factory=Sampling)


@dataclass(eq=False)
class Failure:
    """The function raises an error."""

    inputs: list[Node]
    sampling: Sampling = field(default_factory=Sampling)


@dataclass(eq=False)
class UntestedGap:
    """The function uses a missing covariate without testing for it."""

    column: Hashable


@dataclass(eq=False)
class Untraceable:
    """The function has to be called for each person."""

    reason: str
    calls: PlainCalls
    warnings: set[str] = field(default_factory=set)
    #: Whether it was seen to use a random generator other than ``rng``.
    uses_generator: bool = False
    #: Whether it has been tried for randomness, and on a vector of times.
    is_tried: bool = False


End: TypeAlias = Result | Failure | UntestedGap | Untraceable


class Group(NamedTuple):
    """People who take the same path through a function."""

    batch: Batch
    end: End
    #: Where the function is being integrated, the time at which each person leaves the path.
    switch: Term
    #: Elsewhere, the values of a `Result`.
    values: Values
