"""Closed-form integrals of constant, linear, exponential and power functions, and their inverses.

Most hazards that users write have one of these forms between their switches, and so need no
quadrature. The formulas are exact but for rounding. They use ``expm1`` and ``log1p``, so that short
intervals keep their digits.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Value, pick
from gemspy._functions.batch import Batch
from gemspy._functions.forms import Form, Kind
from gemspy._laws.tolerances import NEGLIGIBLE_HAZARD

#: The exponential of less than this is about to underflow.
_MIN_EXPONENT = -600


class ClosedFormIntegral(NamedTuple):
    """The integral over each person's piece of time, and its inverse."""

    area: Array
    #: The people for whom the formulas hold, or True if they hold for all.
    valid: Mask | Literal[True]
    #: ``waiting_time(who, level)`` is the time from the piece's start until the integral of some
    #: people reaches a level, which must not exceed their area.
    waiting_time: Callable[[Index, Array], Value]


def closed_form_integral(
    form: Form, batch: Batch, since: Array, width: Array, *, signed: bool
) -> ClosedFormIntegral:
    """Integrate a form of any kind but `Kind.CURVE` from ``since`` to ``since + width``.

    Unless the integrand is ``signed``, the result is not valid where it is negative.
    """
    factor = np.asarray(batch.value(form.factor), float)
    if form.kind is Kind.LEVEL:
        integral = _constant(factor, width, signed=signed)
    else:
        slope = np.asarray(batch.value(form.slope), float)
        start = batch.value(form.offset) + slope * since
        if form.kind is Kind.LINE:
            integral = _linear(start, slope, width, signed=signed)
        elif form.kind is Kind.EXPONENTIAL:
            integral = _exponential(factor, start, slope, width)
        else:
            integral = _power(factor, start, slope, batch.value(form.exponent), width)
    valid = np.isfinite(integral.area) if signed else integral.area >= 0
    valid &= integral.valid
    return integral._replace(valid=True if valid.all() else valid)


def _constant(rate: Array, width: Array, *, signed: bool) -> ClosedFormIntegral:
    """The integral of a constant ``rate`` over an interval of length ``width``."""
    if not (signed or rate.min() >= 0):
        # A rounding error below 0 is forgiven. A negative area marks the others as invalid.
        rate = np.where(rate < -NEGLIGIBLE_HAZARD, -1, abs(rate))

    def waiting_time(who: Index, level: Array) -> Value:
        return level / pick(rate, who)

    return ClosedFormIntegral(area=rate * width, valid=True, waiting_time=waiting_time)


def _linear(start: Array, slope: Value, width: Array, *, signed: bool) -> ClosedFormIntegral:
    """The integral of ``start + slope * s``, for ``s`` from 0 to ``width``."""

    def waiting_time(who: Index, level: Array) -> Value:
        # This form of the quadratic's root has no cancellation, and holds for a slope of 0.
        first_rate = start[who]
        last_rate = np.sqrt(np.maximum(first_rate * first_rate + 2 * pick(slope, who) * level, 0))
        return np.asarray(2 * level / (first_rate + last_rate))

    end = start + slope * width
    return ClosedFormIntegral(
        area=(start + end) * (width / 2),
        valid=signed or np.minimum(start, end) >= -NEGLIGIBLE_HAZARD,
        waiting_time=waiting_time,
    )


def _exponential(factor: Array, start: Array, slope: Array, width: Array) -> ClosedFormIntegral:
    """The integral of ``factor * exp(start + slope * s)``, for ``s`` from 0 to ``width``."""
    first_rate = factor * np.exp(start)
    area_per_rate = np.expm1(slope * width) / slope
    is_constant = None if slope.all() else slope == 0
    if is_constant is not None:
        area_per_rate = np.where(is_constant, width, area_per_rate)
    area = first_rate * area_per_rate
    if not factor.all():
        area = np.where(factor == 0, 0.0, area)

    def waiting_time(who: Index, level: Array) -> Value:
        at_constant_rate = level / first_rate[who]
        own_slope = pick(slope, who)
        wait: Array = np.log1p(np.maximum(own_slope * at_constant_rate, -1)) / own_slope
        if is_constant is None:
            return wait
        return np.where(pick(is_constant, who), at_constant_rate, wait)

    # A rate that starts too small for a float may yet grow, which the formula would miss.
    if start.min() > _MIN_EXPONENT:
        return ClosedFormIntegral(area, valid=True, waiting_time=waiting_time)
    valid = (start > _MIN_EXPONENT) | (slope <= 0)
    return ClosedFormIntegral(area, valid, waiting_time)


def _power(
    factor: Value, start: Array, slope: Value, exponent: Value, width: Array
) -> ClosedFormIntegral:
    """The integral of ``factor * (start + slope * s) ** exponent``, for ``s`` up to ``width``."""
    # The antiderivative is scale * base ** power, where base = start + slope * s.
    power = exponent + 1.0
    scale = factor / (power * slope)
    power_at_start = np.power(start, power)
    base_change = slope * width
    power_change = power_at_start * np.expm1(power * np.log1p(base_change / start))
    some_start_at_zero = not start.all()
    if some_start_at_zero:
        power_change = np.where(start == 0, np.power(base_change, power), power_change)
    area = scale * power_change

    def waiting_time(who: Index, level: Array) -> Value:
        base = start[who]
        root = 1 / pick(power, who)
        needed = level / pick(scale, who)
        change = np.expm1(np.log1p(np.maximum(needed / power_at_start[who], -1)) * root) * base
        if some_start_at_zero:
            change = np.where(base == 0, np.power(needed, root), change)
        return np.asarray(change / pick(slope, who))

    valid = (start >= 0) & (start + base_change > 0) & (np.abs(area) < np.inf)
    return ClosedFormIntegral(area, valid, waiting_time)
