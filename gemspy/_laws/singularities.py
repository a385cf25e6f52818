"""Poles and jumps of a hazard, which no polynomial can follow however narrow its panel is.

Adaptive quadrature calls these functions for panels that it has rejected. Arrays have a column for
each such panel.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask
from gemspy._laws.panels import NODES
from gemspy._laws.tolerances import INFINITE_HAZARD

#: ``hazard(panels, t)`` is the hazard of some panels, at times with a column for each of them.
HazardOfPanels: TypeAlias = Callable[[Index, Array], Array]

#: A pole is suspected where the hazard at the first node is this many times that at the second.
_POLE_RATIO = 8
#: An integral that grows with a lower power of time than this is taken to diverge, as that of 1/t.
_MIN_POWER = 1e-6
#: An interval on which the power law does not fit is shortened by this factor.
_SHRINK = 8
#: A jump is suspected where the hazard changes this many times as much as in a neighbouring gap.
_JUMP_RATIO = 4
#: Bisection keeps all of a jump, but about half of a slope. A jump must keep more than this share.
_JUMP_PERSISTENCE = 0.8


def starts_with_pole(values: Array) -> Mask:
    """Whether a hazard falls steeply from each panel's start. ``values`` are those at the nodes."""
    size = np.abs(values[:3])
    pole: Mask = (size[0] > _POLE_RATIO * size[1]) & (size[1] >= size[2])
    return pole


class PowerLawFit(NamedTuple):
    """For each pole, the interval after it on which the hazard follows a power of time."""

    width: Array
    #: The integral over the interval.
    area: Array
    #: The power of time with which the integral grows.
    power: Array
    #: The hazard at the interval's end.
    end_value: Array
    #: Whether the integral is infinite. Its ``area`` is then `INFINITE_HAZARD`.
    diverges: Mask


def fit_power_law(
    hazard: HazardOfPanels,
    allowed_error: Callable[[Index, Array], Array],
    start: Array,
    first_width: Array,
) -> PowerLawFit:
    """Integrate away from a pole at ``start``, as if the hazard were ``c * (t - start) ** b``.

    The hazard is read at the end of an interval and at three earlier times, which gives three
    estimates of the exponent and so of the integral. The interval shrinks from ``first_width``
    until they agree within ``allowed_error(panels, area)``, or floats can resolve no less.
    """
    n = len(start)
    fit = PowerLawFit(
        width=first_width.copy(),
        area=np.zeros(n),
        power=np.ones(n),
        end_value=np.zeros(n),
        diverges=np.zeros(n, bool),
    )
    min_offset = 4 * np.spacing(start) + 1e-200
    pending = np.arange(n)
    while len(pending):
        origin = start[pending]
        min_width = 16 * min_offset[pending]
        width = np.maximum(fit.width[pending], min_width)
        nearest = np.maximum(width * 1e-12, min_offset[pending])
        # Adding and subtracting the origin gives the offsets as floats can really hold them.
        offsets = (origin + np.array([width, width / 4, width / 1.7, nearest])) - origin
        values = hazard(pending, origin + offsets)
        end_value = values[0]

        powers = 1 + np.log(end_value / values[1:]) / np.log(offsets[0] / offsets[1:])
        areas = offsets[0] * end_value / powers
        areas_agree = np.ptp(areas, axis=0) <= allowed_error(pending, areas[0])
        fits = (powers.min(axis=0) > _MIN_POWER) & areas_agree
        done = fits | (width <= min_width)
        integrable = powers[0] > _MIN_POWER
        diverges = done & (~integrable | (end_value == INFINITE_HAZARD)) & (end_value > 0)

        fit.width[pending] = np.where(done, offsets[0], width / _SHRINK)
        fit.area[pending] = np.where(diverges, INFINITE_HAZARD, np.nan_to_num(areas[0]))
        fit.power[pending] = np.where(integrable, powers[0], 1)
        fit.end_value[pending] = end_value
        fit.diverges[pending] = diverges
        pending = pending[~done]
    return fit


def locate_jumps(
    hazard: HazardOfPanels, left: Array, width: Array, values: Array, negligible_area: Array
) -> tuple[Array, Array]:
    """The times just before and just after each panel's first jump, or NaN if it has none.

    The first steep gap between nodes is bisected until the integral across it is below
    ``negligible_area``. A gap that flattens as it narrows was only a slope, and is given up.
    ``values`` are the hazard at the nodes, of shape (9, panels).
    """
    before = np.full(len(left), np.nan)
    after = np.full(len(left), np.nan)
    steep = _steep_gaps(values)
    pending = np.flatnonzero(steep.any(axis=0))
    gap = steep[:, pending].argmax(axis=0)
    low = left[pending] + width[pending] * NODES[gap]
    high = left[pending] + width[pending] * NODES[gap + 1]
    at_low = values[gap, pending]
    at_high = values[gap + 1, pending]
    while len(pending):
        middle = (low + high) / 2
        largest_area = (high - low) * np.abs([at_low, at_high]).max(axis=0)
        located = (largest_area < negligible_area[pending]) | (middle <= low) | (middle >= high)
        before[pending[located]] = low[located]
        after[pending[located]] = high[located]

        at_middle = hazard(pending, middle)
        jump_size = np.abs(at_high - at_low)
        in_first_half = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low = np.where(in_first_half, low, middle)
        at_low = np.where(in_first_half, at_low, at_middle)
        high = np.where(in_first_half, middle, high)
        at_high = np.where(in_first_half, at_middle, at_high)

        persists = np.abs(at_high - at_low) > _JUMP_PERSISTENCE * jump_size
        rest = np.flatnonzero(~located & persists)
        if len(rest) < len(pending):
            pending, low, high, at_low, at_high = (
                column[rest] for column in (pending, low, high, at_low, at_high)
            )
    return before, after


def _steep_gaps(values: Array) -> Mask:
    """Which gaps between nodes may hold a jump, in the shape (8, panels).

    A jump stands out from a gap beside it, and a smooth slope does not.
    """
    changes = np.abs(np.diff(values, axis=0))
    following = np.vstack([changes[1:], changes[-2]])
    preceding = np.vstack([changes[1], changes[:-1]])
    stands_out = changes > _JUMP_RATIO * np.minimum(following, preceding)
    steep: Mask = stands_out & (changes > changes.max(axis=0) / _JUMP_RATIO)
    return steep
