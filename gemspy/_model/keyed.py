"""The type of a dict whose keys may be of several kinds."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

_Key_co = TypeVar("_Key_co", covariant=True)
_Item_co = TypeVar("_Item_co", covariant=True)


class Keyed(Protocol[_Key_co, _Item_co]):
    """A dict or a Series. Unlike a Mapping, it may have only some of the kinds of key."""

    def items(self) -> Iterable[tuple[_Key_co, _Item_co]]:
        """Its keys with their values."""
