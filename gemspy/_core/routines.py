"""Code of our own that stands where a user's function could."""

from typing import Any

from gemspy._core.arrays import Value
from gemspy._core.functions import Function
from gemspy._core.scope import Scope


class Routine(Function):
    """A function that reads the scope directly, and needs no probing."""

    def __init__(self, text: str, needs: frozenset[str]) -> None:
        self.function, self.role, self.needs = self, text, needs
        self.accepts, self.unkeyed, self.takes_rest = frozenset(), False, False

    def __repr__(self) -> str:
        return self.role

    def __call__(self, scope: Scope, t: Value = None) -> Any:
        """Its result for a scope's people."""
        raise NotImplementedError
