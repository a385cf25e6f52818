"""The values that were last computed, so that a change works out only what depends on it."""

import warnings
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

from gemspy._app.advice import for_the_page
from gemspy._basics.checks import GemspyWarning

_MOST_VALUES = 80


class Computed(NamedTuple):
    """A value, and the warnings that came with it, as the page words them."""

    value: object
    warnings: list[str]


class Memory:
    """A cache of values by their keys, which drops the least recently used."""

    def __init__(self) -> None:
        self._kept: OrderedDict[str, Computed] = OrderedDict()

    def recall(self, key: str, compute: Callable[[], object]) -> Computed:
        """The value of a key, which is computed only if it is not known."""
        if key not in self._kept:
            self._kept[key] = _with_warnings(compute)
            if len(self._kept) > _MOST_VALUES:
                self._kept.popitem(last=False)
        self._kept.move_to_end(key)
        return self._kept[key]


def _with_warnings(compute: Callable[[], object]) -> Computed:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", GemspyWarning)
        value = compute()
    ours = [record.message for record in caught if isinstance(record.message, GemspyWarning)]
    return Computed(value, [for_the_page(warning) for warning in ours])
