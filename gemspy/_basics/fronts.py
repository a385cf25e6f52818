"""The link between a public object, called a front, and the internal value that it wraps.

For example, a `Model` wraps a `Definition`. The front shows only what the manual describes. The
internal value has everything that the rest of the package needs, and may change between releases.
"""

from typing import Protocol, TypeVar

_Value_co = TypeVar("_Value_co", covariant=True)
_Kind = TypeVar("_Kind", bound="Front[object]")


class Front(Protocol[_Value_co]):
    """A public object that keeps its value in ``_inner``."""

    @property
    def _inner(self) -> _Value_co: ...


def unwrap(front: Front[_Value_co]) -> _Value_co:
    """The internal value that a public object wraps."""
    return front._inner  # noqa: SLF001


def wrap(kind: type[_Kind], value: object) -> _Kind:
    """Wrap a valid internal value in a public class, without running that class's ``__init__``."""
    front = object.__new__(kind)
    object.__setattr__(front, "_inner", value)
    return front
