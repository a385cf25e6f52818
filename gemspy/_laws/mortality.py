"""One group's life table, as a hazard by age.

The table fixes the cumulative hazard at the start of each age interval. Within an interval, either
the hazard is constant, or deaths are uniformly distributed, so that survival falls in a straight
line. An interval of certain death always has uniform deaths.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from gemspy._basics.arrays import Array, Index, count_below
from gemspy._basics.checks import GemspyError, as_numbers
from gemspy._basics.times import earliest
from gemspy._lifetables.schedule import MortalitySchedule

#: A table is cut short if more than this share of people reach a last interval of certain death.
_FEW_SURVIVORS = 0.05
_RULES = {"rates": "0 or more", "probabilities": "0 to 1", "survivors": "never rising"}


class AgeSpecificMortality:
    """The hazard, cumulative hazard and inverse of one life table. The last interval never ends.

    Attributes
    ----------
    ages, widths
        The start and the width of each age interval.
    increments
        The hazard integrated over each interval. It is infinite where death is certain.
    is_uniform
        Whether each interval has uniform deaths, and not a constant hazard.
    """

    def __init__(self, schedule: MortalitySchedule, *, uniform_deaths: bool) -> None:
        ages, values = _checked_figures(schedule)
        #: The checked figures from which it was made.
        self.schedule = replace(schedule, ages=ages, values=values)
        widths = np.diff(ages)
        # The last interval is as wide as the one before.
        widths = np.append(widths, widths[-1] if len(widths) else 1.0)
        increments = _hazard_increments(schedule.kind, values, widths)
        if schedule.remaining:
            # A constant hazard of 1 / e keeps the life expectancy e at the last age.
            increments = np.append(increments[: len(ages) - 1], widths[-1] / schedule.remaining)

        # Nobody lives past the first interval of certain death.
        is_certain = np.isinf(increments)
        count = int(is_certain.argmax()) + 1 if is_certain.any() else len(increments)
        self.ages = ages[:count]
        self.widths = widths[:count]
        self.increments = increments[:count]
        self.is_uniform = is_certain[:count] | (uniform_deaths & (self.increments > 0))

        # Uniform deaths would lengthen the life that an open last interval has left.
        is_wide_and_open = schedule.open and schedule.kind == "rates" and widths[-1] > 1
        if count == len(ages) and (schedule.remaining or is_wide_and_open):
            self.is_uniform[-1] = np.isinf(self.increments[-1])
        if self.is_uniform[-1] and np.isfinite(self.increments[-1]):
            self._append_constant_hazard()
        self._total_before = np.append(0.0, np.cumsum(self.increments[:-1]))
        self._death_probabilities = -np.expm1(-self.increments)

    def _append_constant_hazard(self) -> None:
        """Repeat the last interval with a constant hazard, which can go on for ever."""
        self.ages = np.append(self.ages, self.ages[-1] + self.widths[-1])
        self.widths = np.append(self.widths, self.widths[-1])
        self.increments = np.append(self.increments, self.increments[-1])
        self.is_uniform = np.append(self.is_uniform, False)

    def rescaled(self, factor: float) -> Self:
        """The same table, with ages in a unit of which `factor` make one of its own."""
        table = copy.copy(self)
        table.ages = self.ages * factor
        table.widths = self.widths * factor
        return table

    def is_cut_short(self) -> bool:
        """Whether more than a few people reach a last interval of certain death."""
        survivors = np.exp(-self._total_before[-1])
        return bool(np.isinf(self.increments[-1]) and survivors > _FEW_SURVIVORS)

    def _locate(self, age: Array, place: str) -> tuple[Index, Array]:
        """The interval that holds each age, and the fraction of its width that has passed."""
        if age.size and age.min() < earliest(self.ages[0]):
            raise GemspyError(
                f"The life table of {place} starts at age {self.ages[0]:g}, but is needed at "
                f'{age.min():.6g}. Extend the table, or check that the clock is "age".'
            )
        interval = count_below(self.ages[1:], age)
        return interval, np.maximum(age - self.ages[interval], 0) / self.widths[interval]

    def cumulative(self, age: Array, place: str) -> Array:
        """The hazard integrated from the table's first age to each age."""
        interval, fraction = self._locate(age, place)
        if_uniform = -np.log1p(-np.minimum(fraction * self._death_probabilities[interval], 1))
        within = np.where(
            self.is_uniform[interval], if_uniform, fraction * self.increments[interval]
        )
        return np.asarray(self._total_before[interval] + within)

    def hazard(self, age: Array, place: str) -> Array:
        """The hazard at each age."""
        interval, fraction = self._locate(age, place)
        probability = self._death_probabilities[interval]
        if_uniform = probability / np.maximum(1 - fraction * probability, 0)
        per_interval = np.where(self.is_uniform[interval], if_uniform, self.increments[interval])
        return np.asarray(per_interval / self.widths[interval])

    def inverse(self, total: Array, place: str) -> Array:
        """The age at which the cumulative hazard reaches each total."""
        interval = count_below(self._total_before[1:], total)
        within = total - self._total_before[interval]
        if_uniform = -np.expm1(-within) / self._death_probabilities[interval]
        fraction = np.where(
            self.is_uniform[interval], if_uniform, within / self.increments[interval]
        )
        return np.asarray(self.ages[interval] + fraction * self.widths[interval])


def _checked_figures(schedule: MortalitySchedule) -> tuple[Array, Array]:
    """A table's ages and its rates, probabilities or survivors, as checked arrays of floats."""
    kind = schedule.kind
    ages = np.atleast_1d(as_numbers("The ages of LifeTable", schedule.ages))
    values = np.atleast_1d(as_numbers(f"The {kind} of LifeTable", schedule.values))
    min_length = 1 if kind == "rates" else 2
    if ages.ndim != 1 or ages.shape != values.shape or len(ages) < min_length:
        raise GemspyError(
            f"LifeTable needs as many {kind} as ages, and at least {min_length}; got "
            f"{values.size} and {ages.size}."
        )
    if not (np.isfinite(ages).all() and ages[0] >= 0 and np.all(np.diff(ages) > 0)):
        raise GemspyError(
            "The ages of LifeTable must be 0 or more, increase and not repeat. For a table "
            "of several groups, name their column in by=."
        )
    bad = ~np.isfinite(values) | (values < 0)
    if kind == "probabilities":
        bad |= values > 1
    if kind == "survivors":
        bad |= np.append(values[0] == 0, np.diff(values) > 0)
    if bad.any():
        raise GemspyError(
            f"The {kind} of LifeTable must be {_RULES[kind]}; got {values[bad][0]} at age "
            f"{ages[bad][0]:g}."
        )
    return ages, values


def _hazard_increments(kind: str, values: Array, widths: Array) -> Array:
    """The hazard integrated over each interval. Survivors give none for the last interval."""
    with np.errstate(all="ignore"):
        if kind == "survivors":
            return np.asarray(np.log(values[:-1] / values[1:]))
        if kind == "rates":
            return np.asarray(values * widths)
        return np.asarray(np.abs(np.log1p(-values)))
