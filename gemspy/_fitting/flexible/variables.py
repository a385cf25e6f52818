"""Covariates as numbers for a regression, in a form that shows nothing of any single person.

A category is known only if `LEAST_COUNT` people have it, and a quantity is top- and bottom-coded
at the value that so many people reach.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, plain
from gemspy._basics.inputs import Label
from gemspy._codebooks.columns import value_key
from gemspy._files.dates import TimeColumns, TimeKind, kind_of

#: The least number of people who must share a value for it to be shown.
LEAST_COUNT = 5
#: Numbers with at most so many distinct values are categories.
MOST_CODES = 12
#: The ranks of a quantity are interpolated between so many quantiles.
_N_KNOTS = 41
#: Only so many of a factor's commonest levels have indicators.
_MOST_INDICATORS = 30
#: Values count as rounded if this share of them is, to at most so many decimals.
_ROUNDED_SHARE = 0.95
_MOST_DECIMALS = 6

#: Each variable's encoded values, by its name.
Inputs: TypeAlias = Mapping[Label, Array]


@dataclass(frozen=True, eq=False)
class Quantity:
    """A measurement, a count, a date or a duration. It is encoded as a float, with NaN for none."""

    name: Label
    kind: TimeKind
    dayfirst: bool | None
    #: Increasing values, from the bottom code to the top code, and their mid-ranks from 0 to 1.
    knots: Array
    ranks: Array
    mean: float
    sd: float
    has_gaps: bool

    @classmethod
    def of(
        cls, name: Label, values: Array, kind: TimeKind = "numbers", dayfirst: bool | None = None
    ) -> "Quantity":
        """The quantity that has these encoded values."""
        known = np.sort(values[np.isfinite(values)])
        coded = np.clip(known, *extremes(known)) if len(known) else np.zeros(1)
        knots = np.unique(np.quantile(coded, np.linspace(0, 1, _N_KNOTS), method="nearest"))
        n_below = np.searchsorted(coded, knots, "left")
        n_up_to = np.searchsorted(coded, knots, "right")
        return cls(
            name=name,
            kind=kind,
            dayfirst=dayfirst,
            knots=knots,
            ranks=(n_below + n_up_to) / (2 * len(coded)),
            mean=float(coded.mean()),
            sd=float(coded.std()) if len(knots) > 1 else 1.0,
            has_gaps=len(known) < len(values),
        )

    @property
    def median(self) -> float:
        """Its middle value."""
        return float(np.interp(0.5, self.ranks, self.knots))

    def encode(self, values: Array | pd.Series) -> Array:
        """A column as floats, with dates and durations in days."""
        if self.kind == "numbers" and values.dtype.kind in "biuf":
            return np.asarray(values, float)
        table = pd.DataFrame({self.name: values})
        return TimeColumns(table, {self.name: self.kind}, self.dayfirst)[self.name]

    def rank(self, values: Array) -> Array:
        """The share of people below each value; one half for a missing one."""
        return np.nan_to_num(np.interp(values, self.knots, self.ranks), nan=0.5)

    def main_effects(self, values: Array) -> Array:
        """The standardised value, and a flag for a missing one if the data had any."""
        standardised = (np.clip(values, self.knots[0], self.knots[-1]) - self.mean) / self.sd
        columns = [np.nan_to_num(standardised)]
        if self.has_gaps:
            columns.append(np.isnan(values))
        return np.column_stack(columns)

    def curve(self, values: Array) -> Array:
        """Legendre polynomials of the rank, of degrees 1 to 3, each with a variance of about 1."""
        polynomials = np.polynomial.legendre.legvander(2 * self.rank(values) - 1, 3)[:, 1:]
        return np.asarray(polynomials * np.sqrt([3, 5, 7]))


@dataclass(frozen=True, eq=False)
class Factor:
    """Categories. Each is encoded as its position among the levels, and a rare one as NaN."""

    name: Label
    #: The commonest first. None stands for a missing value.
    levels: tuple[Label, ...]
    #: For levels that are numbers, each one's standardised value; otherwise None.
    scores: Array | None

    @classmethod
    def of(cls, name: Label, values: pd.Series) -> "Factor":
        """The factor that has the common values of a column."""
        codes, distinct = pd.factorize(values)
        counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
        common = {
            plain(value): count
            for value, count in zip(distinct, counts, strict=True)
            if count >= LEAST_COUNT
        }
        scores = None
        if values.dtype.kind in "iuf" and len(common) > 2:
            numbers = np.array(list(common), float)
            scores = dict(zip(common, (numbers - numbers.mean()) / numbers.std(), strict=True))
        if (codes < 0).any() or not common:
            common[None] = np.sum(codes < 0)
        levels = tuple(sorted(common, key=lambda level: (-common[level], str(level))))
        if scores is None:
            return cls(name, levels, None)
        return cls(name, levels, np.array([scores.get(level, 0.0) for level in levels]))

    def encode(self, values: Array | pd.Series) -> Array:
        """A column as the positions of its values among the levels."""
        exact = {level: code for code, level in enumerate(self.levels)}
        alike = {value_key(level): code for level, code in exact.items()}
        where, distinct = pd.factorize(values)
        codes = [exact.get(value, alike.get(value_key(value), np.nan)) for value in distinct]
        return np.array([*codes, exact.get(None, np.nan)], float)[where]

    def indicators(self, codes: Array) -> Array:
        """A column of 0 and 1 for each of the commonest levels."""
        return np.asarray(codes[:, None] == np.arange(len(self.levels))[:_MOST_INDICATORS], float)

    def main_effects(self, codes: Array) -> Array:
        """Indicators against the commonest level and, among numbers, a trend."""
        indicators = self.indicators(codes)[:, 1:]
        if self.scores is None:
            return indicators
        trend = np.append(self.scores, 0)[np.nan_to_num(codes, nan=-1).astype(int)]
        return np.column_stack([trend, indicators])


Variable: TypeAlias = Quantity | Factor


def variable_of(
    name: Label, column: pd.Series, dayfirst: bool | None, *, is_factor: bool | None = None
) -> Variable:
    """A column as a variable. By default text, and numbers with few values, make a factor."""
    kind = kind_of(column) or "numbers"
    if is_factor is None:
        is_numeric = column.dtype.kind in "iuf"
        is_time = kind != "numbers" and _can_be_read(column, kind, dayfirst)
        has_many_values = column.nunique() > MOST_CODES and column.count() >= 2 * LEAST_COUNT
        is_factor = not ((is_numeric or is_time) and has_many_values)
    if is_factor:
        return Factor.of(name, column)
    times = TimeColumns(column.to_frame(name), {name: kind}, dayfirst)
    return Quantity.of(name, times[name], kind, times.dayfirst)


def _can_be_read(column: pd.Series, kind: TimeKind, dayfirst: bool | None) -> bool:
    try:
        TimeColumns(column.to_frame(0), {0: kind}, dayfirst)
    except GemspyError:
        return False
    return True


def extremes(ordered: Array) -> tuple[float, float]:
    """The lowest and the highest of some sorted values that `LEAST_COUNT` of them reach."""
    depth = min(LEAST_COUNT, (len(ordered) + 1) // 2)
    return float(ordered[depth - 1]), float(ordered[-depth])


def rounding_step(values: Array) -> float:
    """The step to which nearly all of some values are rounded, such as 0.1 or 5; or else 0."""
    values = values[np.isfinite(values) & (values != 0)]
    if not len(values) or np.abs(values).max() > 1e12:
        return 0.0
    # Some programs store numbers in single precision.
    precision = 2e-7 if np.array_equal(values, values.astype(np.float32)) else 1e-11
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10**decimals
        tolerance = np.minimum(precision * np.abs(scaled) + 1e-9, 0.01)
        is_whole = np.abs(scaled - np.round(scaled)) <= tolerance
        if is_whole.mean() >= _ROUNDED_SHARE:
            whole = np.round(scaled[is_whole]).astype(np.int64)
            # A few distinct values may have a common divisor by chance.
            divisor = np.gcd.reduce(whole) if len(np.unique(whole)) > LEAST_COUNT else 1
            return float(divisor / 10**decimals)
    return 0.0


def rounded(values: Array, step: float) -> Array:
    """The nearest multiples of a step, without stray decimals. A step of 0 changes nothing."""
    return np.round(np.round(values / step) * step, _MOST_DECIMALS) if step else values
