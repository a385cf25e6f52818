"""The link between a public object and the plain value that it stands in front of.

Users see only what the manual describes. The value behind has public names for everything that the
rest of the package needs, and these may change from one release to the next.
"""

from typing import Protocol, TypeVar

_Value_co = TypeVar("_Value_co", covariant=True)
_Kind = TypeVar("_Kind", bound="Front[object]")


class Front(Protocol[_Value_co]):
    """A public object that keeps its value in ``_inner``."""

    @property
    def _inner(self) -> _Value_co: ...


def unwrap(front: Front[_Value_co]) -> _Value_co:
    """The value behind a public object."""
    return front._inner  # noqa: SLF001


def wrap(kind: type[_Kind], value: object) -> _Kind:
    """A public object for a value that is known to be valid."""
    front = object.__new__(kind)
    object.__setattr__(front, "_inner", value)
    return front
