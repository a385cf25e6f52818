"""Ages in one unit, and time in another: what is converted, and what gets a warning.

An age clock adds the time since entry to the age in the baseline, so the two must have one unit. A
life table knows the unit of its ages, which are taken to be those of the baseline too, and so it
can be converted. Any other use of the current age can only be checked.
"""

import copy
from collections.abc import Collection, Sequence

import numpy as np

from gemspy._basics.arrays import Array, pick
from gemspy._basics.checks import GemspyError, folded, warn
from gemspy._files.dates import DAYS
from gemspy._laws.base import Law
from gemspy._laws.lifetable import MAX_AGE, LifeTableLaw
from gemspy._people.block import CLOCK_INPUTS
from gemspy._people.subset import Subset

#: If the oldest person has an age from this up to `MAX_AGE`, the ages look like years.
_MIDDLE_AGE = 40


def standard_unit(unit: str | None) -> str | None:
    """A unit of time in its standard spelling, as "months" for "Month"; None if it is unknown."""
    return next((name for name in DAYS if folded(unit) in (name, name[:-1])), None)


def life_tables_in(law: Law) -> list[LifeTableLaw]:
    """The life tables that a law is, or is made from."""
    return [layer for layer in law.layers() if isinstance(layer, LifeTableLaw)]


def in_unit_of_time(law: Law, unit: str | None, parameters: Collection[str]) -> Law:
    """A law for the age clock, with its life table converted to a model's unit of time.

    It stays as it is if a unit is unknown, or if a function in it reads a clock, since the unit
    which that function expects is unknown too.
    """
    target = standard_unit(unit)
    reads_clock = not law.inputs().isdisjoint(CLOCK_INPUTS.difference(parameters))
    if target is None or reads_clock or not life_tables_in(law):
        return law
    return _converted(law, target)


def _converted(law: Law, unit: str) -> Law:
    """A copy of a law, whose lowest layer is a life table, with that table in another unit."""
    if isinstance(law, LifeTableLaw):
        return law.in_unit(unit)
    assert law.underlying is not None
    underlying = _converted(law.underlying, unit)
    if underlying is law.underlying:
        return law
    outer = copy.copy(law)
    outer.underlying = underlying
    return outer


def age_scale_of(law: Law) -> float:
    """How many units of a law's clock make one unit of the ages in the baseline."""
    return next((table.age_scale for table in life_tables_in(law)), 1.0)


def birth_on_clock_of(law: Law, people: Subset) -> Array:
    """The time at which each person's age was 0, in the unit of a law's clock."""
    birth = people.birth()
    scale = age_scale_of(law)
    if scale == 1:
        return birth
    start = pick(people.block.start, people.index)
    return np.asarray(start - scale * people.column("age"), dtype=float)


def check_life_tables(
    tables: Sequence[LifeTableLaw], unit: str | None, ages: Array | None, place: str
) -> None:
    """Report life tables that were converted by inference, or whose unit is not that of time."""
    time_unit = standard_unit(unit)
    for table in tables:
        if time_unit is None:
            if table.given_unit is not None:
                warn(
                    f"The life table of {place} is in {table.given_unit}, but the unit of time is "
                    "unknown, so it is taken to be the same. Give the model, or the data of a fit, "
                    "its unit=."
                )
        elif table.age_scale != 1:
            _check_conversion(table, time_unit, ages, place)
        elif table.given_unit not in (None, time_unit):
            raise GemspyError(
                f"Time is in {unit}, but the life table of {place} is in {table.given_unit}. It is "
                "converted only on the age clock, in continuous time, and with no hazard ratio "
                f"that reads a clock. Keep time in {table.given_unit}."
            )
        elif time_unit != "years" and not table.given_unit and table.breaks().max() <= MAX_AGE:
            warn(
                f"Time is in {unit}, but the life table of {place} seems to be in years. Nothing "
                "is converted, so people would age a year in each unit of time. Say which it is, "
                'as in LifeTable(…, unit="years"); or keep time in years, with cycle=1/12 for '
                "monthly cycles."
            )


def _check_conversion(table: LifeTableLaw, unit: str, ages: Array | None, place: str) -> None:
    """Refuse ages that cannot be in a converted table's unit, and say if that was inferred."""
    was_in_years = table.given_unit in (None, "years")
    if was_in_years and ages is not None and _oldest(ages) > MAX_AGE:
        raise GemspyError(
            f"The life table of {place} is in years, so the baseline column 'age' must be in years "
            f"too; but somebody is aged {_oldest(ages):,.0f}. Divide the ages."
        )
    if table.given_unit is None:
        warn(
            f"Time is in {unit}, but the life table of {place} seems to be in years, so it and the "
            'baseline ages are converted. LifeTable(…, unit="years") silences this, and '
            f'unit="{unit}" leaves them as they are.'
        )


def warn_of_ages_in_years(unit: str | None, ages: Array, place: str) -> None:
    """Warn if times in a shorter unit are about to be added to ages that look like years."""
    if standard_unit(unit) not in (None, "years") and _MIDDLE_AGE <= _oldest(ages) <= MAX_AGE:
        warn(
            f"Time is in {unit}, but the ages for {place} seem to be in years, so people would age "
            "a year in each unit of time. The times must be in the unit of the ages: convert one "
            "of the two."
        )


def _oldest(ages: Array) -> float:
    """The greatest of some ages. Ages that are not numbers are refused elsewhere, and give 0."""
    if ages.dtype.kind not in "iuf":
        return 0.0
    return float(np.nanmax(ages, initial=0))
