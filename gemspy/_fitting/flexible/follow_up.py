"""A model of how a cohort's follow-up ended, which then censors simulated people in the same way.

Follow-up ends in three ways. A *closing time* stops everybody's, on some time scale: the calendar,
the time since entry, or age. *Loss* has a hazard, which depends on the covariates and the state,
on the time scale that fits best. And some are last seen at the moment of a move.

A move is seen if it has the same time as the end of follow-up, so whoever moves at a time is not at
risk of loss in their old state then. That is the order of ``prodlim(reverse = TRUE)`` in R.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Keys, Mask, Times, pick, spread
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE
from gemspy._files.dates import DAYS
from gemspy._fitting.flexible.pieces import Spells
from gemspy._fitting.flexible.recording import TimeGrid, first_rows, last_rows
from gemspy._fitting.flexible.regression import PiecewiseHazard, best_hazard
from gemspy._fitting.flexible.variables import LEAST_COUNT, Factor, Inputs, Quantity, Variable
from gemspy._histories.parts import Part
from gemspy._laws.piecewise import PiecewiseLinear
from gemspy._random.keys import exponential, uniform

#: The names of inputs that are no covariates. No header of a table is a tuple.
START = ("start",)
ENTRY = ("entry",)
_STATE = ("state",)
#: A covariate may be a clock, as the year of diagnosis is, if those with higher values were
#: censored sooner by this correlation. So many of the likeliest are tried.
_CLOCK_CORRELATION = -0.15
_MOST_CLOCKS = 2
#: A fall in the AIC that chance seldom gives.
_CLEAR_GAIN = 10
_UNIT_RATIOS = sorted({long / short for long in DAYS.values() for short in DAYS.values()})


class TimeScale(NamedTuple):
    """A clock that shows ``time + slope × (value − zero)``, for a person's value of an input."""

    name: Label = None
    slope: float = 0.0
    zero: float = 0.0
    #: The value for somebody who has none.
    usual: float = 0.0
    #: If the input is a factor of numbers, such as a few calendar years, its levels.
    levels: tuple[Label, ...] = ()

    @classmethod
    def of(cls, variable: Variable, slope: float, inputs: Inputs) -> "TimeScale":
        """The scale that is ahead by `slope` for each unit of a variable."""
        levels = variable.levels if isinstance(variable, Factor) else ()
        values = _as_numbers(inputs[variable.name], levels)
        return cls(variable.name, slope, np.nanmin(values), float(np.nanmedian(values)), levels)

    def offset(self, inputs: Inputs, n: int) -> Array:
        """How far it is ahead of the cohort's own clock."""
        if self.name is None:
            return np.zeros(n)
        values: Array = np.nan_to_num(_as_numbers(inputs[self.name], self.levels), nan=self.usual)
        return self.slope * (values - self.zero)


def _as_numbers(values: Array, levels: tuple[Label, ...]) -> Array:
    """An input's own numbers, where it has been encoded by these levels."""
    if not levels:
        return values
    return np.array([*levels, None], float).take(np.nan_to_num(values, nan=-1).astype(int))


@dataclass(frozen=True, eq=False)
class FollowUp:
    """How follow-up ends."""

    grid: TimeGrid
    #: Nobody is followed past these readings of some time scales.
    closings: tuple[tuple[TimeScale, float], ...]
    #: The chance of being last seen on arriving in each state, and in the last place on entering.
    on_arrival: Array
    loss: PiecewiseHazard | None
    loss_scale: TimeScale
    #: Whether the data show that its length differs with people's entry, covariates or state.
    differs: bool = False

    @property
    def horizon(self) -> float:
        """The time past which nobody is followed."""
        return self.closings[0][1]

    def censor(self, part: Part, inputs: Inputs, keys: Keys) -> Part:
        """Simulated stays in order, cut off where each person's follow-up ends."""
        start = spread(part.start, part.n)
        inputs = {**inputs, START: start}
        limits = [time - scale.offset(inputs, part.n) for scale, time in self.closings]
        ends = np.maximum(self.grid.down(np.minimum.reduce(limits), start), start)
        np.minimum.at(ends, part.person, self._times_of_loss(part, inputs, keys))
        return part.censored(ends)

    def _times_of_loss(self, part: Part, inputs: Inputs, keys: Keys) -> Times:
        """For each stay, the time at which the person is lost in it, or else infinity."""
        n_stays = len(part.person)
        row_keys = keys[part.person]
        stay_number = pd.Series(part.person).groupby(part.person).cumcount().to_numpy()
        start = pick(part.start, part.person)
        times = np.full(n_stays, np.inf)
        if self.loss is not None:
            by_stay = _inputs_by_stay(part, inputs)
            offset = self.loss_scale.offset(by_stay, n_stays)
            rates = self.loss.baseline_rates[:, None] * self.loss.hazard_ratios(by_stay, n_stays)
            cumulative = PiecewiseLinear(np.append(0, self.loss.cuts))
            table = cumulative.tabulate(rates)
            since = self.grid.down(part.entry, start) + self.grid.step + offset
            total = cumulative.value(since, *table) + exponential(row_keys, "loss", stay_number)
            times = self.grid.down(cumulative.inverse(total, *table) - offset, start)
        chance = self.on_arrival[np.where(first_rows(part), -1, part.state)]
        is_last_seen = uniform(row_keys, "last seen on arrival", stay_number) < chance
        times = np.where(is_last_seen, part.entry, times)
        return np.where(times < part.exit - self.grid.instant / 2, times, np.inf)


def fit_follow_up(
    part: Part,
    variables: Sequence[Variable],
    inputs: Inputs,
    grid: TimeGrid,
    n_states: int,
    calendar: TimeScale | None = None,
) -> FollowUp:
    """Fit the model to some stays in order, whose people have these variables.

    `calendar` is the scale of dates, if the people's time 0 is known on it.
    """
    inputs = {**inputs, START: spread(part.start, part.n)}
    by_stay = _inputs_by_stay(part, inputs)
    is_last = last_rows(part)
    is_censored = is_last & (part.target == NONE)
    if not is_censored.any():
        closing = TimeScale(), float(part.exit.max())
        return FollowUp(grid, (closing,), np.zeros(n_states + 1), None, TimeScale())

    known_scales = [TimeScale(), *([TimeScale(START, -1)] if np.ptp(inputs[START]) else [])]
    known_scales += [] if calendar is None else [calendar]
    scales = [*known_scales, *_covariate_clocks(variables, by_stay, part.exit, is_censored)]
    readings = {one: part.exit + one.offset(by_stay, len(is_last)) for one in scales}
    closings = {}
    is_lost = is_censored.copy()
    for scale, reading in readings.items():
        time, is_shared = _closing_time(reading[is_last], is_censored[is_last], grid)
        if is_shared or scale in known_scales:
            closings[scale] = time
            is_lost &= reading < time - grid.width / 2

    has_length = part.exit - part.entry > grid.instant
    arrival = np.where(first_rows(part), n_states, part.state)
    n_lost = np.bincount(arrival, is_lost & ~has_length, n_states + 1)
    n_arrived = np.bincount(arrival, is_lost | has_length, n_states + 1)
    on_arrival = n_lost / np.maximum(n_arrived, 1)
    is_lost &= has_length
    differs = len(closings) > 1
    if not is_lost.any():
        return FollowUp(grid, tuple(closings.items()), on_arrival, None, TimeScale(), differs)

    since = part.entry + grid.step
    until = np.maximum(part.exit + grid.step * is_lost, since)
    spells = Spells(since, until, grid.width, is_event=is_lost, is_exit=is_lost)
    if not first_rows(part).all():
        scales.append(TimeScale(ENTRY, -1))
    state = Factor(_STATE, tuple(range(n_states)), None)
    predictors = [*variables, Quantity.of(START, inputs[START]), state]
    offsets = {scale: scale.offset(by_stay, len(since)) for scale in scales}
    scale, loss = best_hazard(spells, offsets, predictors, by_stay)
    if scale in readings and scale not in closings:
        closings[scale], _ = _closing_time(readings[scale][is_last], is_censored[is_last], grid)
    _, common_loss = best_hazard(spells, {None: np.zeros(len(since))}, [], by_stay)
    differs |= loss.aic < common_loss.aic - _CLEAR_GAIN
    return FollowUp(grid, tuple(closings.items()), on_arrival, loss, scale, differs)


def _inputs_by_stay(part: Part, inputs: Inputs) -> Inputs:
    by_stay = {name: values[part.person] for name, values in inputs.items()}
    return by_stay | {ENTRY: part.entry, _STATE: part.state.astype(float)}


def _covariate_clocks(
    variables: Sequence[Variable], by_stay: Inputs, exits: Times, is_censored: Mask
) -> list[TimeScale]:
    """Scales on which a covariate counts time, in any unit that the censoring times allow."""
    slopes = {}
    correlations = {}
    for variable in variables:
        if isinstance(variable, Factor) and variable.scores is None:
            continue
        values = _as_numbers(by_stay[variable.name], getattr(variable, "levels", ()))
        is_used = is_censored & np.isfinite(values)
        values = values[is_used]
        if len(values) > LEAST_COUNT and np.ptp(values) and np.ptp(exits[is_used]):
            covariance = np.cov(values, exits[is_used])
            slopes[variable] = -covariance[0, 1] / covariance[0, 0]
            correlations[variable] = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    likeliest = sorted(correlations, key=correlations.__getitem__)[:_MOST_CLOCKS]
    # Loss to follow-up flattens the slope, so the true one may be several times steeper.
    return [
        TimeScale.of(variable, ratio, by_stay)
        for variable in likeliest
        for ratio in _UNIT_RATIOS
        if correlations[variable] < _CLOCK_CORRELATION and 0.7 < ratio / slopes[variable] < 5
    ]


def _closing_time(ends: Times, is_censored: Mask, grid: TimeGrid) -> tuple[float, bool]:
    """The end of all follow-up on one scale, and whether several people were censored just then.

    If not, it is the mean of the last few times, so that it is nobody's own.
    """
    last = np.sort(ends)[-LEAST_COUNT:]
    n_censored_then = np.sum(is_censored & (np.abs(ends - last[0]) < grid.width / 2))
    if n_censored_then >= LEAST_COUNT:
        return float(last[0]), True
    return float(last.mean()), False
