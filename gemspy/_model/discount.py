"""What an amount at a later time is worth at time 0."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Times, Value
from gemspy._basics.checks import GemspyError, is_number, unknown
from gemspy._basics.fronts import unwrap
from gemspy._basics.times import earliest, latest
from gemspy._laws.piecewise import Piecewise

#: One rate, or rates in steps, for all outcomes or for each.
GivenDiscount: TypeAlias = float | Piecewise | Mapping[str, float | Piecewise]


@dataclass(frozen=True)
class Discount:
    """The product, over steps of time, of ``(1 + rate) ** -(the time in the step)``."""

    rates: tuple[float, ...] = (0.0,)
    #: The times at which the rate changes.
    breaks: tuple[float, ...] = ()

    def __str__(self) -> str:
        steps = zip(self.rates, self.breaks, strict=False)
        return "".join(f"{r:.2%} until {cut:g} then " for r, cut in steps) + f"{self.rates[-1]:.2%}"

    @cached_property
    def steps(self) -> list[tuple[float, float, float]]:
        """Each step's first and last time, and its continuous rate."""
        forces = np.log1p(self.rates).tolist()
        return list(zip((0.0, *self.breaks), (*self.breaks, np.inf), forces, strict=True))

    def steps_of(self, cycle: float | None) -> list[tuple[float, float, float]]:
        """The same, where each cycle belongs to the step in which it starts."""
        if not cycle:
            return self.steps
        edges = np.ceil(earliest(np.array([0.0, *self.breaks, np.inf])) / cycle) * cycle
        return [(edges[k], edges[k + 1], step[2]) for k, step in enumerate(self.steps)]

    def factor(self, times: Value) -> Value:
        """The worth of 1 that is paid at these times."""
        if not self.breaks and self.rates[0]:
            return np.exp(times * -self.steps[0][2])
        exponent: Value = np.zeros(np.shape(times))
        for low, high, force in self.steps:
            if force:
                exponent = exponent - force * (np.clip(times, low, high) - low)
        return np.exp(exponent)

    def integral(self, since: Value, until: Value, cycle: float | None = None) -> Value:
        """The worth of 1 per unit of time; with a cycle, as if paid at the start of each."""
        return self._up_to(until, cycle) - self._up_to(since, cycle)

    def _up_to(self, times: Value, cycle: float | None) -> Value:
        if not any(self.rates):
            return times
        if not cycle and not self.breaks:
            force = self.steps[0][2]
            return np.expm1(times * -force) / -force
        begun = np.floor(latest(times) / cycle) * cycle if cycle else times
        total: Value = 0.0
        for low, high, force in self.steps_of(cycle):
            length = np.clip(begun, low, high) - low
            if force:
                length = np.expm1(-force * length) / (
                    np.expm1(-force * cycle) / cycle if cycle else -force
                )
            total = total + self.factor(low) * length
        if not cycle:
            return total
        with np.errstate(invalid="ignore"):
            rest: Array = np.where(times < np.inf, (times - begun) * self.factor(begun), 0)
        return total + rest

    def jumps(self, to: float, cycle: float | None = None) -> Times:
        """The times before a horizon at which the weight of a flow bends or jumps."""
        times = cycle * np.arange(1, to / cycle) if cycle and any(self.rates) else self.breaks
        return np.array([time for time in times if time < earliest(to)], float)


def discounts_of(given: GivenDiscount, outcomes: Collection[str]) -> dict[str, Discount]:
    """Check the argument ``discount``, and give that of each outcome."""
    each = dict(given) if isinstance(given, Mapping) else dict.fromkeys(outcomes, given)
    for name in each.keys() - set(outcomes):
        raise unknown("outcome", name, outcomes, "discount")
    return {name: _checked(each.get(name), name) for name in outcomes}


def _checked(given: object, name: str) -> Discount:
    if is_number(given) and -1 < given < 1:
        return Discount((float(given),))
    if isinstance(given, Piecewise):
        law = unwrap(given)
        rates = law.arguments["rates"].constant
        if rates is not None and np.all(rates < 1):
            return Discount(tuple(np.ravel(rates).tolist()), tuple(law.breaks().tolist()))
    raise GemspyError(
        f"discount needs a rate for {name!r}, as a share per unit of time such as 0.03, or such "
        f"numbers in steps, as in gp.Piecewise([30], [0.035, 0.03]); got {given!r:.80}."
    )
