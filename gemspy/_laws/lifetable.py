"""Mortality from a life table, with one table for everybody or one for each group."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Times, Value, spread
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
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import Label, Numbers, SelfChecked, Table
from gemspy._files.dates import DAYS
from gemspy._files.read import is_file
from gemspy._laws.base import Family
from gemspy._laws.mortality import AgeSpecificMortality
from gemspy._laws.timing import Timing
from gemspy._lifetables.read import read_life_table
from gemspy._lifetables.schedule import MortalitySchedule
from gemspy._lifetables.words import sexes_of
from gemspy._people.subset import Subset

#: Nobody reaches this age in years, and no life table goes past it.
MAX_AGE = 135
#: A table that ends before this age in years does not cover a whole life.
_OLD_AGE = 60
#: From so many people on, an age that they share is looked up once in each table.
_MANY_PEOPLE = 100
#: One sequence of figures by age, or one for each group.
_Figures: TypeAlias = Numbers | Mapping[str, Numbers] | Mapping[int, Numbers]


@entry_point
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
    unit : {"years", "months", "weeks", "days", "hours"}, optional
        The unit of the table's ages and rates, and of people's ``age`` in the baseline. A model or
        a fit whose time is in another of these converts them. By default, a table that covers a
        whole human life is taken to be in years.

    Examples
    --------
    >>> import gemspy as gp
    >>> table = gp.LifeTable(ages=[0, 60, 80], rates=[0.001, 0.02, 0.1])
    >>> table.survival([60, 80]).round(3).tolist()
    [0.942, 0.631]
    >>> by_sex = gp.LifeTable([0, 60], {"female": [0.001, 0.02], "male": [0.002, 0.03]})
    >>> round(float(by_sex.hazard(70, baseline={"sex": "male"})), 3)
    0.03
    """

    def __init__(
        self,
        ages: Numbers | Table,
        rates: _Figures | None = None,
        *,
        probabilities: _Figures | None = None,
        survivors: _Figures | None = None,
        by: SelfChecked[str] = "sex",
        within: str = "constant",
        per: float | None = None,
        select: Mapping[str, object] | None = None,
        unit: str | None = None,
    ) -> None:
        if unit is not None:
            one_of("unit", unit, list(DAYS))
        uniform_deaths = one_of("within", within, ["constant", "uniform"]) == "uniform"
        _check_options(by, per, select)
        given = {"rates": rates, "probabilities": probabilities, "survivors": survivors}
        given = {kind: figures for kind, figures in given.items() if figures is not None}
        selection: list[str] = []
        if not given and (isinstance(ages, pd.DataFrame | Mapping) or is_file(ages)):
            groups, selection = read_life_table(ages, by, per, select or {})
        elif len(given) == 1:
            kind, figures = given.popitem()
            if select or (per and kind == "survivors"):
                raise GemspyError(
                    "select= is for a whole table, and per= for rates or probabilities. Remove "
                    f"{'select' if select else 'per'}=."
                )
            by_group = figures if isinstance(figures, Mapping) else {None: figures}
            groups = {}
            for key, column in by_group.items():
                values = as_numbers(f"The {kind} of LifeTable", column) / (per or 1)
                groups[key] = MortalitySchedule(ages, values, kind)
        else:
            raise GemspyError(
                "LifeTable takes a table, or ages and one of rates, probabilities and survivors."
            )
        super().__init__(LifeTableLaw(groups, by, uniform_deaths, selection, unit))


def _check_options(by: object, per: object, select: object) -> None:
    """Refuse options of `LifeTable` that are of the wrong kind."""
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
    """The law behind `LifeTable`.

    Its formulas take the position of each person's table, which is None if there is only one, and
    the place in the model to name in an error.

    Parameters
    ----------
    groups
        The figures of each value of `by`. The one key is None if everybody has the same.
    by
        The baseline column or variable that chooses a person's table.
    uniform_deaths
        Whether deaths are spread evenly over each interval, in place of a constant hazard.
    selection
        Words that say which of a file's tables was read.
    unit
        The unit of the ages, if the user gave it.
    """

    smooth = True
    #: What was read, in words. It is printed, but is no part of the law's identity.
    _provenance: Sequence[str] = ()
    #: How many units of the law's clock make one unit of the ages in the baseline.
    age_scale = 1.0
    #: The units to which it has been converted, in order.
    conversions: tuple[str, ...] = ()

    def __init__(
        self,
        groups: Mapping[Label, MortalitySchedule],
        by: str,
        uniform_deaths: bool,
        selection: Sequence[str],
        unit: str | None = None,
    ) -> None:
        super().__init__()
        self.given_unit = unit
        self.by = by
        self.uniform_deaths = uniform_deaths
        self.selection = selection
        self.tables: dict[Label, AgeSpecificMortality] = {}
        for key, schedule in groups.items():
            try:
                self.tables[key] = AgeSpecificMortality(schedule, uniform_deaths=uniform_deaths)
            except GemspyError as error:
                rows = "" if key is None else f" See the rows for {by} {key!r}."
                raise GemspyError(f"{error}{rows}", suggestions=error.suggestions) from None
        self._provenance = _provenance(groups, selection)
        #: The unit of the ages, as given or inferred; None if it is unknown.
        self.unit = unit
        if unit is None and all(map(_spans_a_life_in_years, self.tables.values())):
            self.unit = "years"
        for key, table in self.tables.items():
            if groups[key].open and table.is_cut_short():
                last_age = table.ages[-1]
                warn(
                    f"The life table does not say how long people live after {last_age:g}, so all "
                    f"die by {last_age + table.widths[-1]:g}. Add a column of life expectancy (ex) "
                    "or of rates (mx)."
                )
                break

    def __repr__(self) -> str:
        return f"{self.name}({', '.join([*self._details(), *self._provenance])})"

    def in_unit(self, unit: str) -> LifeTableLaw:
        """The same mortality on a clock that runs in another unit, if the table's own is known."""
        if self.unit in (None, unit):
            return self
        factor = DAYS[str(self.unit)] / DAYS[unit]
        converted = copy.copy(self)
        converted.tables = {key: table.rescaled(factor) for key, table in self.tables.items()}
        converted.age_scale = self.age_scale * factor
        converted.unit = unit
        converted.conversions = (*self.conversions, unit)
        converted._provenance = [*self._provenance, f"converted from {self.unit} to {unit}"]  # noqa: SLF001
        return converted

    def _details(self) -> list[str]:
        ages = self.breaks()
        details = [f"ages {ages[0]:g} to {ages[-1]:g}"]
        if None not in self.tables:
            details.append(f"by {self.by}: {listed(self.tables)}")
        return details

    def identity(self) -> tuple[object, ...]:
        tables = tuple(
            (key, table.increments.tobytes(), table.is_uniform.tobytes())
            for key, table in self.tables.items()
        )
        return super().identity(), tables, self.unit

    def breaks(self) -> Times:
        return np.unique(np.concatenate([table.ages for table in self.tables.values()]))

    def own_inputs(self, known: Collection[str]) -> frozenset[str]:
        return frozenset() if None in self.tables else frozenset({"bl", "status"})

    def _values(self, subset: Subset) -> tuple[Index | None, str]:
        if None in self.tables:
            return None, subset.place
        by = matching(self.by, [*subset.block.variables, *subset.block.baseline])
        labels = self._group_labels(subset, by)
        codes, distinct = pd.factorize(labels)
        group = np.array(_table_positions(list(distinct), list(self.tables)))[codes]
        if group.min() < 0:
            who = int(group.argmin())
            raise GemspyError(
                f"The life table of {subset.place} has no {by} {plain(labels[who])!r} "
                f"({subset.person(who)}); it has {listed(self.tables)}. Code them alike."
            )
        return group, subset.place

    def _group_labels(self, subset: Subset, by: str) -> Array:
        """Each person's value of the variable or baseline column that chooses the table."""
        try:
            return subset.variable(by) if by in subset.block.variables else subset.column(by)
        except GemspyError as error:
            key_of_sex = dict(zip(sexes_of(self.tables), self.tables, strict=True))
            total = key_of_sex.get("total")
            if total is None:
                raise
            raise GemspyError(
                f'{error} To use one life table for everybody, pass select={{"sex": "{total}"}}.',
                suggestions=error.suggestions,
            ) from None

    def _in_own_table(
        self,
        method: Callable[[AgeSpecificMortality, Array, str], Array],
        x: Value,
        group: Index | None,
        place: str,
    ) -> Array:
        """Apply a method of each person's own table to that person's ``x``."""
        tables = list(self.tables.values())
        if group is None:
            return method(tables[0], np.atleast_1d(x), place)
        is_shared = np.size(x) == 1 and len(group) >= _MANY_PEOPLE
        # A table that nobody uses must not be asked, since it may refuse the age.
        if is_shared and np.bincount(group, minlength=len(tables)).all():
            per_table = [method(table, np.atleast_1d(x), place)[0] for table in tables]
            return np.asarray(np.take(per_table, group))
        x = spread(x, len(group))
        result = np.empty(len(group))
        for position, table in enumerate(tables):
            who = np.flatnonzero(group == position)
            result[who] = method(table, x[who], place)
        return result

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        # As an array, so that a start at 0 is checked against the first age too.
        return super().inverse_cumulative_hazard(
            subset, np.atleast_1d(since), exponential_draw, limit
        )

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        return super().integrated_hazard(subset, np.atleast_1d(since), until)

    def cumulative(self, t: Value, group: Index | None, place: str) -> Value:
        return self._in_own_table(AgeSpecificMortality.cumulative, t, group, place)

    def hazard(self, t: Value, group: Index | None, place: str) -> Value:
        return self._in_own_table(AgeSpecificMortality.hazard, t, group, place)

    def inverse(self, total: Array, group: Index | None, place: str) -> Array:
        return self._in_own_table(AgeSpecificMortality.inverse, total, group, place)


def _spans_a_life_in_years(table: AgeSpecificMortality) -> bool:
    """Whether a table ends at an old age in years, with the steep rise in mortality of old age.

    A table of children, by month of age, may end at the same number but does not rise so.
    """
    last_age = table.ages[-1]
    if not _OLD_AGE <= last_age <= MAX_AGE:
        return False
    middle_age = max(table.ages[0], last_age / 2)
    with np.errstate(all="ignore"):
        in_middle, at_end = table.hazard(np.array([middle_age, last_age]), "LifeTable")
    return bool(at_end > 2 * in_middle)


def _provenance(groups: Mapping[Label, MortalitySchedule], selection: Sequence[str]) -> list[str]:
    """Phrases that tell the user which figures were read, and how the table ends."""
    sources = dict.fromkeys(group.source for group in groups.values() if group.source)
    phrases = [*sources, *selection]
    expectancies = [f"{group.remaining:.3g}" for group in groups.values() if group.remaining]
    if expectancies:
        phrases.append(f"{' and '.join(expectancies)} years left at the last age")
    return phrases


def _table_positions(labels: list[Label], keys: list[Label]) -> list[int]:
    """The position among the tables' ``keys`` of each of people's labels, or -1 if it has none.

    A sex finds its table under any spelling that is unambiguous, as "F" finds "female".
    """
    matched = [matching(label, keys) for label in labels]
    if all(key in keys for key in matched):
        return [keys.index(key) for key in matched]
    table_sexes = sexes_of(keys)
    positions = []
    for key, sex in zip(matched, sexes_of(labels), strict=True):
        if key in keys:
            positions.append(keys.index(key))
        elif sex and table_sexes.count(sex) == 1:
            positions.append(table_sexes.index(sex))
        else:
            positions.append(-1)
    return positions
