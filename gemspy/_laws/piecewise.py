"""A hazard that is constant between cut points."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, count_below, read_only
from gemspy._basics.checks import GemspyError, as_numbers
from gemspy._basics.inputs import Numbers
from gemspy._functions.arguments import NON_NEGATIVE, Argument, GivenVector
from gemspy._laws.base import Family
from gemspy._laws.timing import Timing
from gemspy._people.subset import Subset


class Piecewise(Timing):
    """A hazard that is constant between cut points.

    Parameters
    ----------
    cuts : sequence of float
        Positive, increasing times at which the rate changes.
    rates : sequence, str or function
        One more rate than cuts. The last holds for ever.
    """

    def __init__(self, cuts: Numbers, rates: GivenVector) -> None:
        super().__init__(PiecewiseLaw(cuts, rates))


class PiecewiseLaw(Family[Array, Array]):
    """The law behind `Piecewise`. Its formulas take each piece's rate, and the total before it."""

    smooth = True

    def __init__(self, cuts: Numbers, rates: GivenVector) -> None:
        points = np.atleast_1d(as_numbers("The cuts of Piecewise", cuts))
        self.edges = read_only(np.append(0.0, points))
        if points.ndim != 1 or not np.all(np.diff(self.edges) > 0) or np.isinf(points).any():
            raise GemspyError(
                "The cuts of Piecewise must be positive, finite and increasing (leave out 0 and "
                f"infinity); got {points.tolist()!r:.80}."
            )
        self._lines = Pieces(self.edges)
        super().__init__(Argument(rates, "rates", NON_NEGATIVE, vector=True))

    def __repr__(self) -> str:
        cuts = Argument(self.breaks(), "cuts", NON_NEGATIVE, vector=True)
        return f"Piecewise(cuts={cuts!r}, rates={self.arguments['rates']!r})"

    def breaks(self) -> Times:
        return self.edges[1:]

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        entries = np.asarray(known["rates"]) if known else self.arguments["rates"].entries
        if (known or entries) and len(entries) != len(self.edges):
            raise GemspyError(
                f"{place[0].upper()}{place[1:]} has {len(self.edges) - 1} cuts, so it needs "
                f"{len(self.edges)} rates; got {len(entries)}."
            )

    def _values(self, subset: Subset) -> tuple[Array, Array]:
        rates = np.asarray(self.arguments["rates"](subset))
        self.check_together(subset.place, {"rates": rates})
        return self._lines.table(rates)

    def cumulative(self, t: Value, rates: Array, totals: Array) -> Value:
        return self._lines.cumulative(t, rates, totals)

    def hazard(self, t: Value, rates: Array, totals: Array) -> Value:
        return self._lines.hazard(t, rates, totals)

    def inverse(self, total: Array, rates: Array, totals: Array) -> Array:
        return self._lines.inverse(total, rates, totals)


class Pieces(NamedTuple):
    """A function that rises from 0 in straight pieces, which begin at some edges."""

    edges: Array

    def table(self, rates: Array) -> tuple[Array, Array]:
        """Each piece's slope and the total before it, by people or by 1."""
        totals = np.zeros(rates.shape)
        np.cumsum(rates[:-1] * np.diff(self.edges)[:, None], axis=0, out=totals[1:])
        return np.abs(rates), totals

    def cumulative(self, t: Value, rates: Array, totals: Array) -> Value:
        """Its value."""
        piece = count_below(self.edges[1:], t)
        return _entry(totals, piece) + _entry(rates, piece) * (t - self.edges[piece])

    def hazard(self, t: Value, rates: Array, totals: Array) -> Value:
        """Its slope."""
        return _entry(rates, count_below(self.edges[1:], t))

    def inverse(self, total: Array, rates: Array, totals: Array) -> Array:
        """Where it reaches each total."""
        if totals.shape[1] == 1:
            piece = count_below(totals[1:, 0], total)
        else:
            piece = (totals[1:] < total).sum(axis=0)
        t: Array = self.edges[piece] + (total - _entry(totals, piece)) / _entry(rates, piece)
        return t


def _entry(table: Array, piece: Index) -> Value:
    """Each person's entry in a table of pieces by people, or by 1."""
    return table[:, 0][piece] if table.shape[1] == 1 else table[piece, np.arange(table.shape[1])]
