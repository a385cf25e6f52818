"""The type of a dict whose keys may be of several kinds."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

_Key_co = TypeVar("_Key_co", covariant=True)
_Item_co = TypeVar("_Item_co", covariant=True)


class Keyed(Protocol[_Key_co, _Item_co]):
    """Anything with ``items()``, such as a dict or a Series.

    Unlike `Mapping` it is covariant in its keys, so a ``dict[str, float]`` passes as a
    ``Keyed[str | int, float]``.
    """

    def items(self) -> Iterable[tuple[_Key_co, _Item_co]]:
        """The pairs of key and value."""
