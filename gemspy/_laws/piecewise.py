"""The piecewise exponential law, whose hazard is constant between cut points."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import (
    Array,
    Index,
    Times,
    Value,
    count_below,
    is_zero,
    read_only,
    spread,
)
from gemspy._basics.checks import GemspyError, as_numbers
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import Numbers
from gemspy._functions.arguments import NON_NEGATIVE, Argument, GivenVector
from gemspy._laws.base import Family
from gemspy._laws.timing import Timing
from gemspy._people.subset import Subset

#: A greater cumulative hazard before a person's entry would swamp the digits of what follows, so
#: the pieces that they have missed are left out.
_LARGE_TOTAL = 1e4


@entry_point
class Piecewise(Timing):
    """A hazard that is constant between cut points: the piecewise exponential law.

    Parameters
    ----------
    cuts : sequence of float
        Positive, increasing times at which the rate changes.
    rates : sequence, str or function
        One more rate than cuts. The last holds for ever.

    Examples
    --------
    >>> import gemspy as gp
    >>> law = gp.Piecewise(cuts=[1, 5], rates=[0.3, 0.1, 0.02])
    >>> law.cumulative_hazard([1, 5, 10]).round(3).tolist()
    [0.3, 0.7, 0.8]
    """

    def __init__(self, cuts: Numbers, rates: GivenVector) -> None:
        super().__init__(PiecewiseLaw(cuts, rates))


class PiecewiseLaw(Family[Array, Array]):
    """The law behind `Piecewise`.

    Its formulas take each piece's rate and the cumulative hazard at its start, in the shapes that
    `PiecewiseLinear` describes.
    """

    smooth = True

    def __init__(self, cuts: Numbers, rates: GivenVector) -> None:
        points = np.atleast_1d(as_numbers("The cuts of Piecewise", cuts))
        self.edges = read_only(np.append(0.0, points))
        if points.ndim != 1 or not np.all(np.diff(self.edges) > 0) or np.isinf(points).any():
            raise GemspyError(
                "The cuts of Piecewise must be positive, finite and increasing (leave out 0 and "
                f"infinity); got {points.tolist()!r:.80}."
            )
        self._cumulative = PiecewiseLinear(self.edges)
        super().__init__(Argument(rates, "rates", NON_NEGATIVE, vector=True))

    def __repr__(self) -> str:
        cuts = Argument(self.breaks(), "cuts", NON_NEGATIVE, vector=True)
        return f"Piecewise(cuts={cuts!r}, rates={self.arguments['rates']!r})"

    def breaks(self) -> Times:
        return self.edges[1:]

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        # A list with names in it has a known length, even while its values are unknown.
        entries = np.asarray(known["rates"]) if known else self.arguments["rates"].entries
        length_is_known = bool(known or entries)
        if length_is_known and len(entries) != len(self.edges):
            raise GemspyError(
                f"{place[0].upper()}{place[1:]} has {len(self.edges) - 1} cuts, so it needs "
                f"{len(self.edges)} rates; got {len(entries)}."
            )

    def _values(self, subset: Subset) -> tuple[Array, Array]:
        rates = np.asarray(self.arguments["rates"](subset))
        self.check_together(subset.place, {"rates": rates})
        return self._cumulative.tabulate(rates)

    def _values_from(self, subset: Subset, since: Value) -> tuple[Array, Array]:
        rates, totals = self._values(subset)
        if is_zero(since) or totals[-1].max() <= _LARGE_TOTAL:
            return rates, totals
        piece = count_below(self.edges[1:], spread(since, len(subset)))
        is_past = np.arange(len(rates))[:, None] < piece
        is_dropped = is_past & (_entry(totals, piece) > _LARGE_TOTAL)
        return self._cumulative.tabulate(np.where(is_dropped, 0.0, rates))

    def cumulative(self, t: Value, rates: Array, totals: Array) -> Value:
        return self._cumulative.value(t, rates, totals)

    def hazard(self, t: Value, rates: Array, totals: Array) -> Value:
        return self._cumulative.slope(t, rates)

    def inverse(self, total: Array, rates: Array, totals: Array) -> Array:
        return self._cumulative.inverse(total, rates, totals)


class PiecewiseLinear(NamedTuple):
    """A continuous function that rises from 0 in straight pieces, which start at ``edges``.

    The methods take each piece's slope, and the function's value at its start. Both have the shape
    (pieces, people), or (pieces, 1) if they are the same for everybody.
    """

    edges: Array

    def tabulate(self, slopes: Array) -> tuple[Array, Array]:
        """The slopes and the values at the pieces' starts, as the other methods take them."""
        starts = np.zeros(slopes.shape)
        widths = np.diff(self.edges)
        if slopes.shape[1] <= len(widths):
            np.cumsum(slopes[:-1] * widths[:, None], axis=0, out=starts[1:])
        else:  # Across many people, the same sums are several times faster row by row.
            for piece, width in enumerate(widths):
                np.add(starts[piece], slopes[piece] * width, out=starts[piece + 1])
        # A slope of -0.0 would make the inverse minus infinity.
        return np.abs(slopes), starts

    def value(self, t: Value, slopes: Array, starts: Array) -> Value:
        """The function's value at one time for each person."""
        piece = count_below(self.edges[1:], t)
        return _entry(starts, piece) + _entry(slopes, piece) * (t - self.edges[piece])

    def slope(self, t: Value, slopes: Array) -> Value:
        """The slope at one time for each person. At an edge it is that of the earlier piece."""
        return _entry(slopes, count_below(self.edges[1:], t))

    def inverse(self, level: Array, slopes: Array, starts: Array) -> Array:
        """The first time at which the function reaches each person's level."""
        if starts.shape[1] == 1:
            piece = count_below(starts[1:, 0], level)
        else:
            is_passed = starts[1:] < level
            piece = is_passed.sum(axis=0, dtype=np.min_scalar_type(len(starts))).astype(np.intp)
        t: Array = self.edges[piece] + (level - _entry(starts, piece)) / _entry(slopes, piece)
        return t


def _entry(table: Array, piece: Index) -> Value:
    """Each person's entry for their piece, in a table of shape (pieces, people) or (pieces, 1)."""
    if table.shape[1] == 1:
        return table[:, 0][piece]
    return table[piece, np.arange(table.shape[1])]
