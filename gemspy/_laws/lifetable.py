"""Mortality from a life table."""

from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Times, Value, count_below, spread
from gemspy._basics.checks import GemspyError, as_numbers, listed, matching, one_of, plain
from gemspy._basics.inputs import Label, Numbers, Table
from gemspy._basics.times import earliest
from gemspy._files.read import find_column, is_file, numbers_in, one_spelling, read_table
from gemspy._laws.base import Family
from gemspy._laws.timing import Timing
from gemspy._people.subset import Subset

#: One sequence, or one for each group.
_Figures: TypeAlias = Numbers | Mapping[str, Numbers] | Mapping[int, Numbers]
#: Each group's ages and figures, not yet checked. A table without groups has the key None.
_Groups: TypeAlias = dict[Label, tuple[object, object]]

_ALIASES = {
    "age": ("age", "ages", "x"),
    "rates": ("rate", "rates", "mx", "death_rate", "hazard"),
    "probabilities": ("probability", "probabilities", "qx", "q"),
    "survivors": ("survivors", "lx", "survival"),
}


class LifeTable(Timing):
    """Mortality by age, and by sex or another column. Use it with ``clock="age"``.

    The last interval's hazard holds for ever. If it is certain death, deaths are spread evenly
    over it, and it is as wide as the one before.

    Parameters
    ----------
    ages : array-like, DataFrame or path
        The age at which each interval starts. Or a whole table, with a column ``age``, one of
        ``rate`` (``mx``), ``probability`` (``qx``) and ``survivors`` (``lx``), and optionally
        the column named in `by`.
    rates, probabilities, survivors : array-like or dict, optional
        Give one: death rates, probabilities of dying in each interval, or the number alive at
        its start. A dict holds one sequence for each value of `by`.
    by : str, default "sex"
        The baseline column, or variable, that chooses a person's table if there are several.
    within : {"constant", "uniform"}, default "constant"
        Whether the hazard is constant within an interval, or deaths are spread evenly over it.
    """

    def __init__(
        self,
        ages: Numbers | Table,
        rates: _Figures | None = None,
        *,
        probabilities: _Figures | None = None,
        survivors: _Figures | None = None,
        by: str = "sex",
        within: str = "constant",
    ) -> None:
        given = {"rates": rates, "probabilities": probabilities, "survivors": survivors}
        given = {kind: values for kind, values in given.items() if values is not None}
        if not given and (isinstance(ages, pd.DataFrame) or is_file(ages)):
            kind, groups = _from_frame(read_table(ages), by)
        elif len(given) == 1:
            ((kind, values),) = given.items()
            columns = values if isinstance(values, Mapping) else {None: values}
            groups = {key: (ages, column) for key, column in columns.items()}
        else:
            raise GemspyError(
                "LifeTable takes a table, or ages and one of rates, probabilities and survivors."
            )
        even = one_of("within", within, ["constant", "uniform"]) == "uniform"
        super().__init__(LifeTableLaw(groups, kind, by, even))


class LifeTableLaw(Family[Index | None, str]):
    """The law behind `LifeTable`. Its formulas take each person's group, and the place."""

    smooth = True

    def __init__(self, groups: _Groups, kind: str, by: str, even: bool) -> None:
        super().__init__()
        self._by = by
        self.tables: dict[Label, _Table] = {}
        for key, pair in groups.items():
            try:
                self.tables[key] = _Table(*pair, kind, even)
            except GemspyError as error:
                whose = "" if key is None else f" See the rows for {by} {key!r}."
                raise GemspyError(f"{error}{whose}") from None

    def _details(self) -> list[str]:
        ages = self.breaks()
        by = [] if None in self.tables else [f"by {self._by}: {listed(self.tables)}"]
        return [f"ages {ages[0]:g} to {ages[-1]:g}", *by]

    def identity(self) -> tuple[object, ...]:
        tables = tuple((k, t.steps.tobytes(), t.even.tobytes()) for k, t in self.tables.items())
        return super().identity(), tables

    def breaks(self) -> Times:
        return np.unique(np.concatenate([table.ages for table in self.tables.values()]))

    def own_inputs(self, known: Collection[str]) -> frozenset[str]:
        return frozenset() if None in self.tables else frozenset({"bl", "status"})

    def _values(self, subset: Subset) -> tuple[Index | None, str]:
        if None in self.tables:
            return None, subset.place
        by = matching(self._by, [*subset.block.variables, *subset.block.baseline])
        values = subset.variable(by) if by in subset.block.variables else subset.column(by)
        keys, (where, distinct) = list(self.tables), pd.factorize(values)
        found = (matching(value, keys) for value in distinct)
        group = np.array([keys.index(key) if key in keys else -1 for key in found])[where]
        if group.min() < 0:
            who = int(group.argmin())
            raise GemspyError(
                f"The life table of {subset.place} has no {by} {plain(values[who])!r} "
                f"({subset.person(who)}); it has {listed(self.tables)}. Code them alike."
            )
        return group, subset.place

    def _each(
        self,
        method: Callable[["_Table", Array, str], Array],
        x: Value,
        group: Index | None,
        place: str,
    ) -> Array:
        tables = list(self.tables.values())
        if group is None:
            return method(tables[0], np.atleast_1d(x), place)
        if np.size(x) == 1 and len(group) > 99 and np.bincount(group, minlength=len(tables)).all():
            each = [method(table, np.atleast_1d(x), place)[0] for table in tables]
            return np.asarray(np.take(each, group))
        x, result = spread(x, len(group)), np.empty(len(group))
        for code, table in enumerate(tables):
            who = np.flatnonzero(group == code)
            result[who] = method(table, x[who], place)
        return result

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        # As an array, so that a start at 0 is checked against the first age too.
        return super().reach(subset, np.atleast_1d(since), budget, limit)

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        return super().spent(subset, np.atleast_1d(since), until)

    def cumulative(self, t: Value, group: Index | None, place: str) -> Value:
        return self._each(_Table.cumulative, t, group, place)

    def hazard(self, t: Value, group: Index | None, place: str) -> Value:
        return self._each(_Table.hazard, t, group, place)

    def inverse(self, total: Array, group: Index | None, place: str) -> Array:
        return self._each(_Table.inverse, total, group, place)


class _Table:
    """One group's table, as the hazard gathered in each interval."""

    def __init__(self, ages: object, values: object, kind: str, even: bool) -> None:
        ages = np.atleast_1d(as_numbers("The ages of LifeTable", ages))
        values = np.atleast_1d(as_numbers(f"The {kind} of LifeTable", values))
        least = 1 if kind == "rates" else 2
        if ages.ndim != 1 or ages.shape != values.shape or len(ages) < least:
            raise GemspyError(
                f"LifeTable needs as many {kind} as ages, and at least {least}; got "
                f"{values.size} and {ages.size}."
            )
        widths = np.diff(ages)
        if not (np.isfinite(ages).all() and ages[0] >= 0 and np.all(widths > 0)):
            raise GemspyError(
                "The ages of LifeTable must be 0 or more, increase and not repeat. For a table "
                "of several groups, name their column in by=."
            )
        widths = np.append(widths, widths[-1] if len(widths) else 1.0)
        bad = ~np.isfinite(values) | (values < 0) | ((values > 1) & (kind == "probabilities"))
        if kind == "survivors":
            bad |= np.append(values[0] == 0, np.diff(values) > 0)
        if bad.any():
            rule = {"rates": "0 or more", "probabilities": "0 to 1", "survivors": "never rising"}
            raise GemspyError(
                f"The {kind} of LifeTable must be {rule[kind]}; got {values[bad][0]} at age "
                f"{ages[bad][0]:g}."
            )
        with np.errstate(all="ignore"):
            if kind == "survivors":
                steps = np.log(values[:-1] / values[1:])
            else:
                steps = values * widths if kind == "rates" else np.abs(np.log1p(-values))
        count = int(np.isinf(steps).argmax()) + 1 if np.isinf(steps).any() else len(steps)
        self.ages, self.widths, self.steps = ages[:count], widths[:count], steps[:count]
        self.even = np.isinf(self.steps) | (even & (self.steps > 0))
        if self.even[-1] and np.isfinite(self.steps[-1]):
            self.ages = np.append(self.ages, self.ages[-1] + self.widths[-1])
            self.widths, self.steps = (np.append(x, x[-1]) for x in (self.widths, self.steps))
            self.even = np.append(self.even, False)
        self.totals = np.append(0.0, np.cumsum(self.steps[:-1]))
        self.risks = -np.expm1(-self.steps)

    def _locate(self, t: Array, place: str) -> tuple[Index, Array]:
        if t.size and t.min() < earliest(self.ages[0]):
            raise GemspyError(
                f"The life table of {place} starts at age {self.ages[0]:g}, but is needed at "
                f'{t.min():.6g}. Extend the table, or check that the clock is "age".'
            )
        piece = count_below(self.ages[1:], t)
        return piece, np.maximum(t - self.ages[piece], 0) / self.widths[piece]

    def cumulative(self, t: Array, place: str) -> Array:
        piece, part = self._locate(t, place)
        spread_out = -np.log1p(-np.minimum(part * self.risks[piece], 1))
        inside = np.where(self.even[piece], spread_out, part * self.steps[piece])
        return np.asarray(self.totals[piece] + inside)

    def hazard(self, t: Array, place: str) -> Array:
        piece, part = self._locate(t, place)
        spread_out = self.risks[piece] / np.maximum(1 - part * self.risks[piece], 0)
        per_interval = np.where(self.even[piece], spread_out, self.steps[piece])
        return np.asarray(per_interval / self.widths[piece])

    def inverse(self, total: Array, place: str) -> Array:
        piece = count_below(self.totals[1:], total)
        rest = total - self.totals[piece]
        spread_out = -np.expm1(-rest) / self.risks[piece]
        part = np.where(self.even[piece], spread_out, rest / self.steps[piece])
        return np.asarray(self.ages[piece] + part * self.widths[piece])


def _from_frame(frame: pd.DataFrame, by: str) -> tuple[str, _Groups]:
    found = {kind: find_column(frame, *names) for kind, names in _ALIASES.items()}
    age = found.pop("age")
    kind = next((kind for kind, column in found.items() if column is not None), None)
    if age is None or kind is None:
        raise GemspyError(
            "A life table needs a column 'age' and one of 'rate', 'probability' and 'survivors'; "
            f"this one has {listed(frame.columns)}."
        )
    if frame[age].dtype.kind == "O":  # Such as "1-4" and "110+".
        frame[age] = (
            frame[age].astype(str).str.replace(r"(?<=\d)\s*(\+|[-–]\s*\d+)$", "", regex=True)
        )
    ages, values = numbers_in(frame, age), numbers_in(frame, found[kind])
    order, column = np.argsort(ages, kind="stable"), find_column(frame, by)
    if column is None:
        return kind, {None: (ages[order], values[order])}
    codes, levels = pd.factorize(one_spelling(frame[column]), sort=True)
    if codes.min() < 0:
        raise GemspyError(
            f"The column {by!r} of the life table has a missing value in row "
            f"{frame.index[int(codes.argmin())]}. Fill it in."
        )
    groups = {plain(level): order[codes[order] == code] for code, level in enumerate(levels)}
    return kind, {level: (ages[rows], values[rows]) for level, rows in groups.items()}
