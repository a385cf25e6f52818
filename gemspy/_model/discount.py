"""Discounting: the present value, at time 0, of amounts that are paid later."""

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

#: One rate, or piecewise constant rates, for all outcomes or for each by name.
GivenDiscount: TypeAlias = float | Piecewise | Mapping[str, float | Piecewise]


@dataclass(frozen=True)
class Discount:
    """A discount rate that is piecewise constant in time.

    The discount factor is the product, over steps, of ``(1 + rate) ** -(the time in the step)``.
    The equivalent continuous rate, ``log(1 + rate)``, is called the force of discount. All sums and
    integrals are in closed form.
    """

    rates: tuple[float, ...] = (0.0,)
    #: The times at which the rate changes.
    breaks: tuple[float, ...] = ()

    def __str__(self) -> str:
        bounded = zip(self.rates, self.breaks, strict=False)
        parts = [f"{rate:.2%} until {end:g}" for rate, end in bounded]
        return " then ".join([*parts, f"{self.rates[-1]:.2%}"])

    @cached_property
    def steps(self) -> list[tuple[float, float, float]]:
        """The start, the end and the force of discount of each step."""
        starts = (0.0, *self.breaks)
        ends = (*self.breaks, np.inf)
        forces = np.log1p(self.rates).tolist()
        return list(zip(starts, ends, forces, strict=True))

    def steps_of(self, cycle: float | None) -> list[tuple[float, float, float]]:
        """The start, end and force of each step, with the breaks rounded up to whole cycles.

        So each cycle belongs to the step in which it starts.
        """
        if not cycle:
            return self.steps
        edges = np.ceil(earliest(np.array([0.0, *self.breaks, np.inf])) / cycle) * cycle
        return [(edges[k], edges[k + 1], force) for k, (_, _, force) in enumerate(self.steps)]

    def factor(self, times: Value) -> Value:
        """The discount factor: the present value of 1 that is paid at each of these times."""
        if not self.breaks and self.rates[0]:
            _, _, force = self.steps[0]
            return np.exp(times * -force)
        exponent: Value = np.zeros(np.shape(times))
        for start, end, force in self.steps:
            if force:
                exponent = exponent - force * (np.clip(times, start, end) - start)
        return np.exp(exponent)

    def integral(self, since: Value, until: Value, cycle: float | None = None) -> Value:
        """The present value of 1 per unit of time, paid from `since` to `until`.

        With a cycle, what accrues within each cycle is discounted as if paid at its start.
        """
        return self._annuity(until, cycle) - self._annuity(since, cycle)

    def _annuity(self, times: Value, cycle: float | None) -> Value:
        """The present value of 1 per unit of time, paid from time 0 to each of these times."""
        if not any(self.rates):
            return times
        if cycle:
            return self._annuity_by_cycle(times, cycle)
        if not self.breaks:
            _, _, force = self.steps[0]
            return np.expm1(times * -force) / -force
        total: Value = 0.0
        for start, end, force in self.steps:
            duration = np.clip(times, start, end) - start
            if force:
                duration = np.expm1(-force * duration) / -force
            total = total + self.factor(start) * duration
        return total

    def _annuity_by_cycle(self, times: Value, cycle: float) -> Value:
        """The present value of 1 per unit of time up to these times, paid as each cycle starts."""
        last_cycle_start = np.floor(latest(times) / cycle) * cycle
        whole_cycles: Value = 0.0
        for start, end, force in self.steps_of(cycle):
            duration = np.clip(last_cycle_start, start, end) - start
            if force:
                # The sum of a geometric series, with a term for each cycle.
                duration = np.expm1(-force * duration) / (np.expm1(-force * cycle) / cycle)
            whole_cycles = whole_cycles + self.factor(start) * duration
        with np.errstate(invalid="ignore"):
            part_cycle: Array = np.where(
                times < np.inf, (times - last_cycle_start) * self.factor(last_cycle_start), 0
            )
        return whole_cycles + part_cycle

    def jumps(self, to: float, cycle: float | None = None) -> Times:
        """The times before `to` at which the discount factor has a kink, or with cycles a jump."""
        times = cycle * np.arange(1, to / cycle) if cycle and any(self.rates) else self.breaks
        return np.array([time for time in times if time < earliest(to)], float)


def discounts_of(given: GivenDiscount, outcomes: Collection[str]) -> dict[str, Discount]:
    """Check the argument ``discount``, and give the `Discount` of each outcome."""
    by_outcome = dict(given) if isinstance(given, Mapping) else dict.fromkeys(outcomes, given)
    for name in by_outcome:
        if name not in outcomes:
            raise unknown("outcome", name, outcomes, "discount")
    return {name: _checked_discount(by_outcome.get(name), name) for name in outcomes}


def _checked_discount(given: object, name: str) -> Discount:
    """The discount of the outcome `name`, from one rate or from a `Piecewise` of constant rates."""
    if is_number(given) and -1 < given < 1:
        return Discount(rates=(float(given),))
    if isinstance(given, Piecewise):
        law = unwrap(given)
        rates = law.arguments["rates"].constant
        if rates is not None and np.all(rates < 1):
            return Discount(
                rates=tuple(np.ravel(rates).tolist()), breaks=tuple(law.breaks().tolist())
            )
    raise GemspyError(
        f"discount needs a rate for {name!r}, as a share per unit of time such as 0.03, or such "
        f"numbers in steps, as in gp.Piecewise([30], [0.035, 0.03]); got {given!r:.80}."
    )
