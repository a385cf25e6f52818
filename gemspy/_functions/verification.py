"""Choosing the people on whom a fast route is checked, and comparing their results.

A check on a sample cannot prove a trace right. So the sample is aimed at where traces go wrong: it
has somebody of each category and the extremes of each input, as well as ordinary people.
"""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._expressions.nodes import Node
from gemspy._functions.batch import Batch
from gemspy._functions.callee import Values

#: How many people of a path are checked for no reason but that they take it.
_ORDINARY_PEOPLE = 24
#: Of an input with more distinct values than this, not every value is checked.
_MOST_CATEGORIES = 64
#: Batches are searched for unusual people until their sizes add up to this, plus twice the largest.
_SEARCHED_PEOPLE = 20_000
#: That holds for no more batches than this. After it, only ever rarer batches are searched.
_SEARCHED_BATCHES = 32
#: Arrays and plain calls round differently, and a difference of near values magnifies that.
_RELATIVE_ERROR = 1e-7
_ABSOLUTE_ERROR = 1e-14


class Sampling:
    """Chooses whom to check, from each batch of people that takes one path through a function."""

    def __init__(self) -> None:
        self.batches = 0
        #: Whether the latest batch was searched for unusual people.
        self.searches = False
        self._ordinary = 0
        self._searched = 0
        self._largest = 0
        self._categories: dict[Node, set[Hashable]] = {}
        self._ranges: dict[Node, tuple[float, float]] = {}

    def choose(self, batch: Batch, inputs: Iterable[Node]) -> list[int]:
        """The positions of the people to check in a new batch."""
        n = len(batch)
        self.batches += 1
        self._largest = max(self._largest, n)
        within_budget = self._searched + n <= _SEARCHED_PEOPLE + 2 * self._largest
        is_power_of_two = self.batches & (self.batches - 1) == 0
        self.searches = (within_budget and self.batches <= _SEARCHED_BATCHES) or is_power_of_two
        count = min(_ORDINARY_PEOPLE - self._ordinary, n)
        self._ordinary += count
        chosen = [k * n // count for k in range(count)]
        if self.searches:
            self._searched += n
            chosen += self.unusual(batch, inputs)
        return list(dict.fromkeys(chosen))

    def unusual(self, batch: Batch, inputs: Iterable[Node]) -> list[int]:
        """The positions of people with a category or an extreme that no check has met yet."""
        chosen = []
        for node in inputs:
            values = batch.value(node)
            if not isinstance(values, np.ndarray) or values.ndim != 1:
                continue
            if values.dtype.kind in "iufmM":
                chosen += self._new_extremes(node, values)
            if values.dtype.kind not in "fmM":
                chosen += self._new_categories(node, values)
        return chosen

    def _new_extremes(self, node: Node, values: Array) -> list[int]:
        """The positions of the least and greatest value if they are records, or else of a NaN."""
        lowest = int(values.argmin())
        highest = int(values.argmax())
        low, high = self._ranges.get(node, (np.inf, -np.inf))
        least, greatest = values[[lowest, highest]].astype(float).tolist()
        self._ranges[node] = min(low, least), max(high, greatest)
        records = {lowest: not least >= low, highest: not greatest <= high}
        return [position for position, is_record in records.items() if is_record]

    def _new_categories(self, node: Node, values: Array) -> list[int]:
        """The position of one person with each value that is new."""
        seen = self._categories.setdefault(node, set())
        if len(seen) >= _MOST_CATEGORIES or (values.dtype == bool and len(seen) == 2):
            return []
        try:
            distinct = pd.unique(values)[:_MOST_CATEGORIES].tolist()
        except TypeError:  # The column holds lists or the like, which have no categories.
            return []
        new = [value for value in distinct if not pd.isna(value) and value not in seen]
        seen.update(new)
        return [int(np.argmax(values == _as_one(value, values))) for value in new]


def _as_one(value: object, column: Array) -> Array:
    """A value as an array of one, so that NumPy does not take it for a sequence or trim it."""
    one = np.empty(1, column.dtype)
    one[0] = value
    return one


def agree(one: Values, other: Values | GemspyError) -> bool:
    """Whether two results for one person differ by no more than rounding."""
    if isinstance(other, GemspyError) or one.keys() != other.keys():
        return False
    return all(_same_value(one[key], other[key]) for key in one)


def _same_value(first: object, second: object) -> bool:
    a = first if type(first) is float else np.asarray(first).item()
    b = second if type(second) is float else np.asarray(second).item()
    if a == b or (a != a and b != b):
        return True
    if not isinstance(a, int | float) or not isinstance(b, int | float):
        return False
    return abs(a - b) <= _RELATIVE_ERROR * min(abs(a), abs(b)) + _ABSOLUTE_ERROR
