"""Users' functions that give something else than one number."""

from collections.abc import Hashable, Sequence

import numpy as np

from gemspy._basics.arrays import Array, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._functions.batch import Batch
from gemspy._functions.callee import Entries
from gemspy._functions.failures import WrongResult
from gemspy._functions.function import Function, Joined, Share, column_of, single
from gemspy._functions.items import as_objects
from gemspy._functions.tracer import items_of
from gemspy._people.subset import Subset


class ValueFunction(Function[Joined]):
    """A function whose result is a number, a truth value or text, kept as it is."""

    def _entries(self, result: object, subset: Subset) -> Entries:
        if result is None:
            raise WrongResult("it returned None where a number or text is needed")
        return {None: single(result)}

    def checked(self, key: Hashable, value: Value, batch: Batch) -> Value:
        """An entry's values, if they are of the right kind."""
        values = np.asarray(value)
        if values.dtype.kind not in "fiubUO":
            raise WrongResult(f"it returned {value!r:.50} where a number or text is needed")
        return values if values.ndim else values.item()


class VectorFunction(Function):
    """A function that gives a vector or matrix. Its last axis runs over people, or has length 1."""

    gives_vector = True

    def _entries(self, result: object, subset: Subset) -> Entries:
        return dict(np.ndenumerate(np.atleast_1d(_squeezed(result))))

    def _joined(self, shares: Sequence[Share], subset: Subset) -> Value:
        keys = list(shares[0][1])
        if any(list(values) != keys for _, values in shares):
            raise GemspyError(
                f"The {self.title(Batch(subset))} must give everybody as many values."
            )
        columns = [column_of(key, shares, len(subset)) for key in keys]
        differs_between_people = any(map(np.ndim, columns))
        n = len(subset) if differs_between_people else 1
        # The keys are the entries' positions, in order, so the last one gives the shape.
        shape = np.array(keys[-1]) + 1
        rows = np.array([spread(column, n) for column in columns])
        return rows.reshape(*shape, n)


def _squeezed(result: object) -> Array:
    """Nested lists as an array of terms, without the axes of code that was written for arrays."""
    if not isinstance(result, list | tuple):
        return as_objects(items_of(result)).squeeze()
    entries = np.broadcast_arrays(*map(_squeezed, result))
    return np.stack(entries).squeeze()
