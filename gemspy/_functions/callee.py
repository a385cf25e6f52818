"""What the ways of calling a user's function need to know of it."""

import inspect
from collections.abc import Hashable, Mapping
from typing import Protocol, TypeAlias

from gemspy._basics.arrays import Times, Value
from gemspy._basics.inputs import UserFunction
from gemspy._expressions.nodes import Term
from gemspy._expressions.routes import Verdict
from gemspy._functions.batch import Batch
from gemspy._functions.person import Person

#: The single values in a result. The key is None for one number, a position for the entries of a
#: vector, and a name for those of an action's dict.
Entries: TypeAlias = dict[Hashable, Term]
#: The entries of a result once they are evaluated and checked, for one person or several.
Values: TypeAlias = dict[Hashable, Value]


class Callee(Protocol):
    """The part of `Function` that the modules below it use."""

    function: UserFunction
    arguments: dict[str, inspect.Parameter]
    token: str
    needs: frozenset[str]
    reads_time: bool
    is_untraced: bool
    verdict: Verdict | None
    time_grid: Times | None

    @property
    def undeclared(self) -> UserFunction:
        """The user's function, without the wrapper of `untraced` or `vectorized`."""

    def title(self, batch: Batch) -> str:
        """How messages refer to the function."""

    def keyword_arguments(self, person: Person, timed: bool) -> Mapping[str, object]:
        """The arguments for one call, by name."""

    def clocks(self, person: Person) -> Mapping[str, str]:
        """By the name of an argument, the clock that it reads."""

    def result(self, person: Person, timed: bool) -> object:
        """What one call returns."""

    def call(self, person: Person, timed: bool) -> Entries:
        """The single values in what one call returns."""

    def checked(self, key: Hashable, value: Value, batch: Batch) -> Value:
        """The values of one entry of the result, if they are of the right kind."""
