"""Means over people, with the sums that tell how noisy they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask
from gemspy._basics.inputs import Label
from gemspy._economics.analysis import Folds, Means
from gemspy._estimators.tally import group_codes
from gemspy._histories.parts import Part
from gemspy._random.keys import person_keys, uniform
from gemspy._results.estimates import Estimates, of_means

#: The people of a draw are split at random, to see what the noise does to a decision.
_FOLDS = 4


def sums_of(
    part: Part, values: Sequence[Array], draws: int | None, by: str | None
) -> dict[Label, Array]:
    """For each group, the sums that `SampledMeans.of` takes.

    `values` holds outcomes by people for each scenario. Only a comparison weighs one outcome
    against another, so only it needs their products, and its people split into folds.
    """
    levels, level = group_codes(part, by)
    compared, count = len(values) > 1, draws or 1
    cell, cells = level * count + (0 if part.group is None else part.group), len(levels) * count
    folds = _FOLDS if compared and draws else 1
    fine = cell
    if folds > 1:
        keys = person_keys(0, part.first + np.arange(part.n))
        fine = cell + cells * (uniform(keys, "fold") * folds).astype(np.intp)

    def summed(where: Index, rows: Array, size: int) -> Array:
        if size == 1:
            return np.reshape(rows.sum(axis=-1), (-1, 1))
        return np.reshape([np.bincount(where, row, size) for row in rows], (-1, size))

    def products(rows: Array) -> Array:
        if not compared:
            return summed(cell, rows * rows, cells)
        table = np.empty((len(rows), len(rows), cells))
        for k, row in enumerate(rows):
            table[k, k:] = table[k:, k] = summed(cell, row * rows[k:], cells)
        return table

    people = np.bincount(fine, minlength=folds * cells).reshape(folds, cells)
    # Differences are summed as such, as they may be lost in the rounding of the totals.
    each = [*values, *(rows - values[0] for rows in values[1:])]
    sums = np.array([summed(fine, rows, folds * cells) for rows in each])
    parts = people, sums.reshape(len(each), -1, folds, cells), np.array(list(map(products, each)))
    groups = {}
    for number, key in enumerate(levels):
        groups[key] = totals = np.empty(len(parts), object)
        for k, array in enumerate(parts):
            totals[k] = array[..., number * count : (number + 1) * count]
    return groups


@dataclass(frozen=True)
class SampledMeans(Means):
    """The mean outcomes of a group of people. A draw with none of them has NaN."""

    #: Folds by draws.
    people: Array
    #: The scenarios and then their differences from the first, by outcomes, folds and draws.
    sums: Array
    #: The same by outcomes, by outcomes again in a comparison, and by draws.
    products: Array
    interval: str

    @classmethod
    def of(cls, totals: Array, interval: str) -> Self:
        """From `sums_of`, added up over the parts."""
        people, sums, products = totals
        with np.errstate(invalid="ignore"):
            values = sums[: (len(sums) + 1) // 2].sum(axis=2) / people.sum(axis=0)
        return cls(values, people, sums, products, interval)

    def overall(self) -> Array:
        """The means over all the people, as scenarios by outcomes."""
        means: Array = self.sums[: len(self.values)].sum(axis=(2, 3)) / self.people.sum()
        return means

    def estimates(self, weights: Array, paired: bool) -> Estimates:
        """Weighted sums of the outcomes, as scenarios by rows of weights."""
        rows = slice(len(self.values), None) if paired else slice(len(self.values))
        sums, products = weights @ self.sums[rows].sum(axis=2), self.products[rows]
        if products.ndim == 3:
            squares = weights**2 @ products
        else:
            squares = np.einsum("wi,sijd,wj->swd", weights, products, weights)
        count = np.broadcast_to(self.people.sum(axis=0), sums.shape)
        return of_means(np.array([count, sums, squares]), self.interval)

    def folds(self, draws: Mask | slice) -> Folds:
        """What tells the simulation noise within these draws."""
        people, gains = self.people[:, draws], self.sums[len(self.values) :, ..., draws]
        count = people.sum(axis=0)
        parts = np.concatenate([np.zeros_like(gains[:1]), gains]) / count
        return Folds(parts, people / count, float(count.mean()))
