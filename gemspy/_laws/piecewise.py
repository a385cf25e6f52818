"""A hazard that is constant between cut points."""

from typing import Any

import numpy as np

from gemspy._basics.arrays import Array, Value, count_below, read_only
from gemspy._basics.checks import GemspyError, as_numbers
from gemspy._functions.arguments import NON_NEGATIVE, Argument, GivenVector
from gemspy._laws.base import Family
from gemspy._laws.timing import Timing


class Piecewise(Timing):
    """A hazard that is constant between cut points.

    Parameters
    ----------
    cuts : sequence of float
        Positive, increasing times at which the rate changes.
    rates : sequence, str or function
        One more rate than cuts. The last holds for ever.
    """

    def __init__(self, cuts: Any, rates: GivenVector) -> None:
        super().__init__(PiecewiseLaw(cuts, rates))


class PiecewiseLaw(Family):
    """The law behind `Piecewise`."""

    smooth = True

    def __init__(self, cuts: Any, rates: GivenVector) -> None:
        points = np.atleast_1d(as_numbers("The cuts of Piecewise", cuts))
        self.edges = read_only(np.append(0.0, points))
        if points.ndim != 1 or not np.all(np.diff(self.edges) > 0) or np.isinf(points).any():
            raise GemspyError(
                "The cuts of Piecewise must be positive, finite and increasing (leave out 0 and "
                f"infinity); got {points.tolist()!r:.80}."
            )
        super().__init__(Argument(rates, "rates", NON_NEGATIVE, vector=True))

    def __repr__(self) -> str:
        cuts = Argument(self.breaks(), "cuts", NON_NEGATIVE, vector=True)
        return f"Piecewise(cuts={cuts!r}, rates={self.arguments['rates']!r})"

    def breaks(self) -> Array:
        return self.edges[1:]

    def check_together(self, place: str, *values: Value) -> None:
        entries = self.arguments["rates"].entries if values[0] is None else values[0]
        if (values[0] is not None or entries) and len(entries) != len(self.edges):
            raise GemspyError(
                f"{place[0].upper()}{place[1:]} has {len(self.edges) - 1} cuts, so it needs "
                f"{len(self.edges)} rates; got {len(entries)}."
            )

    def _values(self, subset: Any) -> list[Value]:
        (rates,) = super()._values(subset)
        self.check_together(subset.place, rates)
        totals = np.zeros(rates.shape)
        np.cumsum(rates[:-1] * np.diff(self.edges)[:, None], axis=0, out=totals[1:])
        return [np.abs(rates), totals]

    def cumulative(self, t: Value, *values: Any) -> Value:
        piece = count_below(self.edges[1:], t)
        return _entry(values[1], piece) + _entry(values[0], piece) * (t - self.edges[piece])

    def hazard(self, t: Value, *values: Any) -> Value:
        return _entry(values[0], count_below(self.edges[1:], t))

    def inverse(self, total: Array, *values: Any) -> Array:
        rates, totals = values
        if totals.shape[1] == 1:
            piece = count_below(totals[1:, 0], total)
        else:
            piece = (totals[1:] < total).sum(axis=0)
        t: Array = self.edges[piece] + (total - _entry(totals, piece)) / _entry(rates, piece)
        return t


def _entry(table: Array, piece: Array) -> Value:
    """Each person's entry in a table of pieces by people, or by 1."""
    return table[:, 0][piece] if table.shape[1] == 1 else table[piece, np.arange(table.shape[1])]
