"""The integrals of level, straight, exponential and power pieces, and their inverses."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Value, pick
from gemspy._functions.batch import Batch
from gemspy._functions.forms import Form, Kind
from gemspy._laws.march import FLOOR


class Exact(NamedTuple):
    """The integral over each person's piece."""

    area: Array
    #: For whom the formulas hold; True itself if for all.
    valid: Mask | Literal[True]
    #: Given some people and amounts within their areas, how long it takes to gather those.
    wait: Callable[[Index, Array], Value]


def exact_integral(form: Form, batch: Batch, since: Array, width: Array, signed: bool) -> Exact:
    """The integral of a form that is not a curve."""
    factor = np.asarray(batch.value(form.factor), float)
    if form.kind is Kind.LEVEL:
        rate = factor if signed or factor.min() >= 0 else np.where(factor < -FLOOR, -1, abs(factor))
        exact = Exact(rate * width, True, lambda who, amount: amount / pick(rate, who))
    else:
        slope = np.asarray(batch.value(form.slope), float)
        start = batch.value(form.offset) + slope * since
        if form.kind is Kind.LINE:
            exact = _line(start, slope, width, signed)
        elif form.kind is Kind.EXPONENTIAL:
            exact = _exponential(factor, start, slope, width)
        else:
            exact = _power(factor, start, slope, batch.value(form.exponent) + 1.0, width)
    valid = (np.isfinite(exact.area) if signed else exact.area >= 0) & exact.valid
    return exact._replace(valid=True if valid.all() else valid)


def _line(start: Array, slope: Value, width: Array, signed: bool) -> Exact:
    def wait(who: Index, amount: Array) -> Value:
        first = start[who]
        last = np.sqrt(np.maximum(first * first + 2 * pick(slope, who) * amount, 0))
        return np.asarray(2 * amount / (first + last))

    end = start + slope * width
    return Exact((start + end) * (width / 2), signed or np.minimum(start, end) >= -FLOOR, wait)


def _exponential(factor: Array, start: Array, slope: Array, width: Array) -> Exact:
    def wait(who: Index, amount: Array) -> Value:
        steady, own = amount / rate[who], pick(slope, who)
        bent: Array = np.log1p(np.maximum(own * steady, -1)) / own
        return bent if level is None else np.where(pick(level, who), steady, bent)

    rate, grown = factor * np.exp(start), np.expm1(slope * width) / slope
    level = None if slope.all() else slope == 0
    area = rate * (grown if level is None else np.where(level, width, grown))
    if not factor.all():
        area = np.where(factor == 0, 0.0, area)
    # A rate that starts too small for a float may yet grow.
    return Exact(area, start.min() > -600 or (start > -600) | (slope <= 0), wait)


def _power(factor: Value, start: Array, slope: Value, power: Value, width: Array) -> Exact:
    """``power`` is that of the integral."""

    def wait(who: Index, amount: Array) -> Value:
        first, own, root = start[who], pick(slope, who), 1 / pick(power, who)
        share = amount / pick(scale, who)
        later = np.expm1(np.log1p(np.maximum(share / before[who], -1)) * root) * first
        return (np.where(first == 0, np.power(share, root), later) if from_zero else later) / own

    scale, before, moved = factor / (power * slope), np.power(start, power), slope * width
    gained = before * np.expm1(power * np.log1p(moved / start))
    if from_zero := not start.all():
        gained = np.where(start == 0, np.power(moved, power), gained)
    area = scale * gained
    return Exact(area, (start >= 0) & (start + moved > 0) & (np.abs(area) < np.inf), wait)
