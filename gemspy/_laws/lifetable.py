"""Mortality from a life table."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Times, Value, count_below, spread
from gemspy._basics.checks import (
    GemspyError,
    as_numbers,
    is_number,
    listed,
    matching,
    one_of,
    plain,
    warn,
)
from gemspy._basics.inputs import Label, Numbers, Table
from gemspy._basics.times import earliest
from gemspy._files.read import is_file
from gemspy._laws.base import Family
from gemspy._laws.timing import Timing
from gemspy._lifetables.read import read_life_table
from gemspy._lifetables.schedule import Schedule
from gemspy._lifetables.words import sexes_of
from gemspy._people.subset import Subset

#: Nobody reaches this age in years, and no life table goes past it.
OLDEST = 135
#: One sequence, or one for each group.
_Figures: TypeAlias = Numbers | Mapping[str, Numbers] | Mapping[int, Numbers]


class LifeTable(Timing):
    """Mortality by age, and by sex or another column. Use it with ``clock="age"``.

    The last interval's hazard holds for ever. If it is open, as "85+" is, it keeps the life
    expectancy that the table gives it. Failing that, if it is certain death, deaths are spread
    evenly over it, and it is as wide as the one before. Print the law to see what was read.

    Parameters
    ----------
    ages : array-like, DataFrame or path
        The age at which each interval starts. Or a whole table, as it was published, with ages
        and one of ``rate`` (``mx``), ``probability`` (``qx``) and ``survivors`` (``lx``).
    rates, probabilities, survivors : array-like or dict, optional
        Give one: death rates, probabilities of dying in each interval, or the number alive at
        its start. A dict holds one sequence for each value of `by`.
    by : str, default "sex"
        The baseline column, or variable, that chooses a person's table if there are several.
    within : {"constant", "uniform"}, default "constant"
        Whether the hazard is constant within an interval, or deaths are spread evenly over it.
    per : float, optional
        The number of people that the rates or probabilities are for, such as 1000. It is needed
        only where neither a header nor another column tells it.
    select : dict, optional
        Chooses one of several tables, as ``{"year": 2019}`` does. A key is the header of any
        column, or ``"year"``, ``"sex"``, ``"country"``, ``"sheet"``, ``"column"`` or ``"measure"``.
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
        per: float | None = None,
        select: Mapping[str, object] | None = None,
    ) -> None:
        even = one_of("within", within, ["constant", "uniform"]) == "uniform"
        _check_options(by, per, select)
        given = {"rates": rates, "probabilities": probabilities, "survivors": survivors}
        given = {kind: values for kind, values in given.items() if values is not None}
        whose: list[str] = []
        if not given and (isinstance(ages, pd.DataFrame | Mapping) or is_file(ages)):
            groups, whose = read_life_table(ages, by, per, select or {})
        elif len(given) == 1:
            ((kind, values),) = given.items()
            if select or (per and kind == "survivors"):
                raise GemspyError(
                    "select= is for a whole table, and per= for rates or probabilities."
                )
            columns = values if isinstance(values, Mapping) else {None: values}
            groups = {
                key: Schedule(ages, as_numbers(f"The {kind} of LifeTable", x) / (per or 1), kind)
                for key, x in columns.items()
            }
        else:
            raise GemspyError(
                "LifeTable takes a table, or ages and one of rates, probabilities and survivors."
            )
        super().__init__(LifeTableLaw(groups, by, even, whose))


def _check_options(by: object, per: object, select: object) -> None:
    if isinstance(by, list | tuple | set):
        raise GemspyError(
            f"by names one column; got {by!r}. Choose a value of each of the others, as in "
            'by="sex", select={"year": 2019}.'
        )
    if per is not None and not (is_number(per) and 0 < per < np.inf):
        raise GemspyError(f"per must be a positive number, such as 1000; got {per!r:.60}.")
    if select is not None and not isinstance(select, Mapping):
        raise GemspyError(f'select must be a dict, such as {{"year": 2019}}; got {select!r:.60}.')


class LifeTableLaw(Family[Index | None, str]):
    """The law behind `LifeTable`. Its formulas take each person's group, and the place."""

    smooth = True
    #: What was read, in words. It is no part of the law's identity.
    _reading: Sequence[str] = ()

    def __init__(
        self, groups: Mapping[Label, Schedule], by: str, even: bool, whose: Sequence[str]
    ) -> None:
        super().__init__()
        self._by = by
        self.tables: dict[Label, _Table] = {}
        for key, schedule in groups.items():
            try:
                self.tables[key] = _Table(schedule, even)
            except GemspyError as error:
                rows = "" if key is None else f" See the rows for {by} {key!r}."
                raise GemspyError(f"{error}{rows}") from None
        sources = dict.fromkeys(one.source for one in groups.values() if one.source)
        left = [f"{one.remaining:.3g}" for one in groups.values() if one.remaining]
        ending = [f"{' and '.join(left)} years left at the last age"] if left else []
        self._reading = (*sources, *whose, *ending)
        cut = [t for key, t in self.tables.items() if groups[key].open and t.is_cut_short()]
        if cut:
            age, width = cut[0].ages[-1], cut[0].widths[-1]
            warn(
                f"The life table does not say how long people live after {age:g}, so all die by "
                f"{age + width:g}. Add a column of life expectancy (ex) or of rates (mx)."
            )

    def __repr__(self) -> str:
        return f"{self.name}({', '.join([*self._details(), *self._reading])})"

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
        try:
            values = subset.variable(by) if by in subset.block.variables else subset.column(by)
        except GemspyError as error:
            total = dict(zip(sexes_of(self.tables), self.tables, strict=True)).get("total")
            if total is None:
                raise
            raise GemspyError(
                f'{error} To use one life table for everybody, pass select={{"sex": "{total}"}}.'
            ) from None
        keys, (where, distinct) = list(self.tables), pd.factorize(values)
        group = np.array(_positions(list(distinct), keys))[where]
        if group.min() < 0:
            who = int(group.argmin())
            raise GemspyError(
                f"The life table of {subset.place} has no {by} {plain(values[who])!r} "
                f"({subset.person(who)}); it has {listed(self.tables)}. Code them alike."
            )
        return group, subset.place

    def _each(
        self,
        method: Callable[[_Table, Array, str], Array],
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


def _positions(values: list[Label], keys: list[Label]) -> list[int]:
    """Where each value's table is, or -1. A sex finds its table in any sure spelling."""
    found = [matching(value, keys) for value in values]
    if all(key in keys for key in found):
        return [keys.index(key) for key in found]
    sexes = sexes_of(keys)
    return [
        keys.index(key)
        if key in keys
        else sexes.index(sex)
        if sex and sexes.count(sex) == 1
        else -1
        for key, sex in zip(found, sexes_of(values), strict=True)
    ]


class _Table:
    """One group's table, as the hazard gathered in each interval."""

    def __init__(self, schedule: Schedule, even: bool) -> None:
        kind = schedule.kind
        ages = np.atleast_1d(as_numbers("The ages of LifeTable", schedule.ages))
        values = np.atleast_1d(as_numbers(f"The {kind} of LifeTable", schedule.values))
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
        if schedule.remaining:
            steps = np.append(steps[: len(ages) - 1], widths[-1] / schedule.remaining)
        count = int(np.isinf(steps).argmax()) + 1 if np.isinf(steps).any() else len(steps)
        self.ages, self.widths, self.steps = ages[:count], widths[:count], steps[:count]
        self.even = np.isinf(self.steps) | (even & (self.steps > 0))
        # Even deaths would lengthen the life that a wide open interval has left.
        wide = schedule.open and kind == "rates" and widths[-1] > 1
        if count == len(ages) and (schedule.remaining or wide):
            self.even[-1] = np.isinf(self.steps[-1])
        if self.even[-1] and np.isfinite(self.steps[-1]):
            self.ages = np.append(self.ages, self.ages[-1] + self.widths[-1])
            self.widths, self.steps = (np.append(x, x[-1]) for x in (self.widths, self.steps))
            self.even = np.append(self.even, False)
        self.totals = np.append(0.0, np.cumsum(self.steps[:-1]))
        self.risks = -np.expm1(-self.steps)

    def is_cut_short(self) -> bool:
        """Whether more than a few people reach a last interval of certain death."""
        return bool(np.isinf(self.steps[-1]) and np.exp(-self.totals[-1]) > 0.05)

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
