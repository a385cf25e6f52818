"""Mean outcomes of simulated people, from sums that can be added up over blocks of people."""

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
from gemspy._results.estimates import Estimates, of_means, pseudo_values
from gemspy._workers.memory import require_memory_for_times

#: The people of a draw are split at random, to see what simulation noise does to a decision.
_FOLDS = 4


def outcome_sums(
    part: Part, values: Sequence[Array], draws: int | None, by: str | None
) -> dict[Label, Array]:
    """For each subgroup, an object array of the `people`, `sums` and `products` of `SampledMeans`.

    `values` has an array of shape (outcomes, people) for each scenario. Only a comparison weighs
    one outcome against another, so only it gets their cross-products, and its people in folds.
    """
    groups, group_code = group_codes(part, by)
    if part.weight is not None:
        values = [_pseudo_values_by_group(one, part.weight, group_code) for one in values]
    is_comparison = len(values) > 1
    draw_count = draws or 1
    # A cell is one subgroup in one parameter draw.
    cell = group_code * draw_count + (0 if part.group is None else part.group)
    cells = len(groups) * draw_count
    folds = _FOLDS if is_comparison and draws else 1
    fold_cell = cell
    if folds > 1:
        keys = person_keys(0, part.first + np.arange(part.n))
        fold_cell = cell + cells * (uniform(keys, "fold") * folds).astype(np.intp)

    # Differences are summed as such, as they may be lost in the rounding of the totals.
    series = [*values, *(scenario - values[0] for scenario in values[1:])]
    people = np.bincount(fold_cell, minlength=folds * cells).reshape(folds, cells)
    sums = np.array([_sum_by_cell(rows, fold_cell, folds * cells) for rows in series])
    sums = sums.reshape(len(series), -1, folds, cells)
    if is_comparison:
        products = np.array([_cross_products(rows, cell, cells) for rows in series])
    else:
        products = np.array([_sum_by_cell(rows * rows, cell, cells) for rows in series])

    by_group = {}
    for number, group in enumerate(groups):
        own_cells = slice(number * draw_count, (number + 1) * draw_count)
        # In an object array, the three are added to those of other parts by a single +.
        totals = np.empty(3, object)
        for position, array in enumerate((people, sums, products)):
            totals[position] = array[..., own_cells]
        by_group[group] = totals
    return by_group


def _pseudo_values_by_group(values: Array, weight: Array, group_code: Index) -> Array:
    """Values whose plain mean in each subgroup is the weighted one."""
    pseudo = np.empty_like(values)
    for code in np.unique(group_code):
        members = group_code == code
        pseudo[:, members] = pseudo_values(values[:, members], weight[members])
    return pseudo


def _sum_by_cell(rows: Array, cell: Index, cells: int) -> Array:
    """Sum an array of shape (rows, people) over the people of each cell, to (rows, cells)."""
    if cells == 1:
        return np.reshape(rows.sum(axis=-1), (-1, 1))
    return np.reshape([np.bincount(cell, row, cells) for row in rows], (-1, cells))


def _cross_products(rows: Array, cell: Index, cells: int) -> Array:
    """The sums of the products of each pair of rows, with shape (rows, rows, cells)."""
    products = np.empty((len(rows), len(rows), cells))
    for k, row in enumerate(rows):
        products[k, k:] = _sum_by_cell(row * rows[k:], cell, cells)
        products[k:, k] = products[k, k:]
    return products


@dataclass(frozen=True)
class SampledMeans(Means):
    """The mean outcomes of a group of people, with the sums that give their Monte Carlo errors.

    A draw that holds none of the people has NaN. The *series* on the first axis of the sums are the
    scenarios, and then each later scenario less the first.
    """

    #: The numbers of people, with shape (folds, draws).
    people: Array
    #: The sums over people, with shape (series, outcomes, folds, draws).
    sums: Array
    #: The sums of squares, (series, outcomes, draws); or in a comparison, of cross-products,
    #: (series, outcomes, outcomes, draws).
    products: Array
    #: What the intervals of the estimates mean, in words.
    interval: str

    @classmethod
    def of(cls, totals: Array, interval: str) -> Self:
        """Make the means from the results of `outcome_sums`, added up over all the parts."""
        people, sums, products = totals
        scenarios = (len(sums) + 1) // 2
        with np.errstate(invalid="ignore"):
            values = sums[:scenarios].sum(axis=2) / people.sum(axis=0)
        return cls(values, people, sums, products, interval)

    def overall(self) -> Array:
        """The means over all the people, with shape (scenarios, outcomes)."""
        means: Array = self.sums[: len(self.values)].sum(axis=(2, 3)) / self.people.sum()
        return means

    def estimates(self, weights: Array, paired: bool) -> Estimates:
        """Weighted sums of the outcomes with their errors, with shape (scenarios, rows of weights).

        With `paired`, they are those of each scenario after the first, less the first.
        """
        scenarios = len(self.values)
        series = slice(scenarios, None) if paired else slice(scenarios)
        n_draws = self.people.shape[-1]
        n_estimates = scenarios * len(weights) * n_draws
        require_memory_for_times(len(weights), n_estimates, "values of wtp or bands")
        sums = weights @ self.sums[series].sum(axis=2)
        products = self.products[series]
        if products.ndim == 3:
            squares = weights**2 @ products
        else:
            squares = np.einsum("wi,sijd,wj->swd", weights, products, weights)
        count = np.broadcast_to(self.people.sum(axis=0), sums.shape)
        return of_means(np.array([count, sums, squares]), self.interval)

    def folds(self, draws: Mask | slice) -> Folds:
        """The gains over the first scenario in some of the draws, split by fold."""
        people = self.people[:, draws]
        count = people.sum(axis=0)
        gains = self.sums[len(self.values) :, ..., draws]
        contributions = np.concatenate([np.zeros_like(gains[:1]), gains]) / count
        return Folds(contributions, shares=people / count, people=float(count.mean()))
