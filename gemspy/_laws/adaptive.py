"""Adaptive quadrature of a hazard, forwards in time, until the integral reaches a target.

Method
------
This is interpolatory quadrature with local error control, run from left to right as a solver of
differential equations is. Everybody takes a step at once, each with a panel width of their own:

1. The hazard is read at the panel's nine nodes, and interpolated by a polynomial (see `panels`).
2. The panel is accepted if the polynomial's highest Legendre coefficients are small enough, and no
   peak can hide between the nodes (see `smooth_piece`).
3. The next width is this one times ``step_factor * (allowed error / error) ** (1 / 8)``.
4. A rejected panel is tried again narrower, unless that cannot help. A pole at its start is
   integrated as a power of time, and a jump is located by bisection and stepped over (see
   `singularities`).
5. In the panel that passes the target, the polynomial's integral is inverted for the event time.

Accuracy
--------
A panel's estimated error is at most 3e-7 of the person's exponential draw. Without a target it is
at most 3e-8 of the integral so far. These are local estimates, and not bounds on the total. Against
closed forms with jumps, poles, oscillations and narrow peaks, ``tests/laws/test_inversion.py``
holds the distribution function of the event time to within 1e-5.

Source
------
The scheme is our own, and follows no published routine. Its nearest relative is Gonnet (2010),
"Increasing the reliability of adaptive quadrature using explicit interpolants", ACM Transactions on
Mathematical Software 37(3), article 26, which is CQUAD in the GNU Scientific Library. That method
subdivides a fixed interval, whereas here the interval's end is the unknown.
"""

from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Value, pick
from gemspy._basics.checks import GemspyError
from gemspy._laws import panels
from gemspy._laws.panels import Panels
from gemspy._laws.singularities import fit_power_law, locate_jumps, starts_with_pole
from gemspy._laws.smooth_piece import SmoothPiece
from gemspy._laws.tolerances import INFINITE_HAZARD, INFINITE_INTEGRAL, NEGLIGIBLE_HAZARD, TOLERANCE
from gemspy._people.subset import Subset
from gemspy._workers.parallel import raise_if_cancelled

#: A relative difference of times or of integrals that is a few hundred rounding errors.
_ROUNDING = 1e-13

#: After so many steps, a function is refused as too rough.
_MAX_STEPS = 100_000
#: After so many, a table gives up: it has probably met a pole that nobody reaches.
_MAX_TABLE_STEPS = 400
#: After so many, one person is integrated alone, to see whether the work will ever end.
_PROBE_STEP = 1000

#: The first panel is at most this much longer than the time that the clock already shows. Most
#: trouble is near 0, where a clock has just been reset.
_FIRST_WIDTH = 8
# The step factor starts high, since the error usually falls after a rough start. A near miss lowers
# it, and it recovers slowly, so that a steady oscillation is not overshot at every step.
_MAX_STEP_FACTOR = 1.2
_STEP_FACTOR_AFTER_NEAR_MISS = 0.78
_STEP_FACTOR_RECOVERY = 0.01
#: A rejection is a near miss if the error is less than this many times the allowed one.
_NEAR_MISS = 30
#: The step factor for the second try at a rejected panel.
_RETRY_STEP_FACTOR = 0.7
#: The limits of the ratio of one width to the one before.
_MIN_GROWTH = 0.1
_MAX_GROWTH = 8
#: The error ratio given to a panel in which a peak could hide. It about halves the panel.
_HIDDEN_PEAK_ERROR_RATIO = 8.0


class QuadratureResult(NamedTuple):
    """The outcome of `AdaptiveIntegrator.run`. The arrays have an entry for each person."""

    #: The time at which the integral reaches the target, or infinity if it does not.
    times: Array
    #: The integral over all the panels that were accepted.
    totals: Array
    #: The first time at which the integrand has no valid value, or NaN.
    faults: Array
    #: The accepted panels, if they were to be kept.
    panels: list[Panels]


@dataclass(slots=True)
class _ActivePeople:
    """The state of those who are still being integrated. Each array has an entry for each."""

    #: Their positions in the result, and in the batch of the integrand.
    who: Index
    people: Index
    #: The start and the width of the next panel to try.
    left: Array
    width: Array
    #: The integrand at ``left``. It is NaN at the start and after a jump, where a pole may be.
    left_value: Array
    #: The integral up to ``left``, and the value at which to stop.
    integral: Array
    target: Array
    #: The error allowed in a panel, if there is a target.
    tolerance: Array
    #: The safety factor by which the next width is multiplied.
    step_factor: Array
    #: No panel goes past ``end``, and none starts at or after ``limit``.
    end: Array
    limit: Array
    #: Panels stop at the next breakpoint, which is a located jump or the end, and resume after it.
    next_breakpoint: Array
    after_breakpoint: Array

    def __len__(self) -> int:
        return len(self.who)

    def keep(self, which: Index) -> None:
        """Drop everybody but the people at these positions."""
        if len(which) < len(self):
            for name in self.__dataclass_fields__:
                setattr(self, name, getattr(self, name).take(which))


@dataclass(slots=True)
class _TrialPanels:
    """The panels of one step, one for each active person."""

    right: Array
    #: The integrand at the nodes, of shape (9, people).
    values: Array
    area: Array
    accepted: Mask
    #: As in `Panels`. It is None if every panel passed the error test.
    power: Array | None = None


def refuse_too_rough(subset: Subset, time: float) -> NoReturn:
    """Raise the error for a hazard whose integration makes no headway near a time."""
    raise GemspyError(
        f"The hazard of {subset.place} is too rough to integrate near t = {time:.6g}. It must give "
        "the same value each time it is asked; if it has many thousands of steps, use gp.Piecewise."
    )


class AdaptiveIntegrator:
    """One integration of a smooth piece of a function, for many people at once.

    The module's docstring gives the method. Arrays have an entry for each of `people`.

    Parameters
    ----------
    piece
        The integrand.
    people
        The positions in the integrand's batch of the people to integrate for.
    since, end
        Where to start, and the time past which the integrand is never read.
    limit
        Stop after the panel that passes this time.
    target
        Stop when the integral reaches this. It is infinite for a plain integral.
    exponential_draw
        The whole draw, of which `target` is what earlier pieces have left. The tolerance is
        relative to it. It is None for a plain integral.
    signed
        Whether the integrand may be negative, as a reward may.
    keep_panels
        Whether to keep the panels for a table. A hard case then counts as a fault at once, so
        that only the people who get there pay for it.
    """

    def __init__(
        self,
        piece: SmoothPiece,
        people: Index,
        *,
        since: Array,
        end: Array,
        limit: Value,
        target: Array,
        exponential_draw: Array | None,
        signed: bool,
        keep_panels: bool,
    ) -> None:
        n = len(people)
        self._piece = piece
        self._has_target = exponential_draw is not None
        self._signed = signed
        self._keep_panels = keep_panels
        self._min_valid = -INFINITE_HAZARD if signed else -NEGLIGIBLE_HAZARD
        self._result = QuadratureResult(
            times=np.full(n, np.inf), totals=np.zeros(n), faults=np.full(n, np.nan), panels=[]
        )
        # The panels in which people reach their targets, and the integral still needed at the
        # start of each. They are all inverted together at the end.
        self._final_panels: list[Panels] = []
        self._final_levels: list[Array] = []

        # At the end itself, the function may already have the value of its next piece.
        end = end * (1 - _ROUNDING)
        self._active = _ActivePeople(
            who=np.arange(n),
            people=people,
            left=since.copy(),
            width=np.minimum(piece.max_width(since) / 4, _FIRST_WIDTH + since),
            left_value=np.full(n, np.nan),
            integral=np.zeros(n),
            target=target,
            tolerance=TOLERANCE * (target if exponential_draw is None else exponential_draw),
            step_factor=np.full(n, _MAX_STEP_FACTOR),
            end=end,
            limit=np.minimum(end, limit),
            next_breakpoint=end.copy(),
            after_breakpoint=end.copy(),
        )
        self._active.keep(np.flatnonzero(self._active.left < self._active.limit))

    def run(self) -> QuadratureResult:
        """Integrate until everybody has reached their target, their limit or a fault."""
        active = self._active
        for step in range(_MAX_STEPS):
            if not len(active):
                self._finish()
                return self._result
            raise_if_cancelled()
            if step == _MAX_TABLE_STEPS and self._keep_panels:
                self._result.faults[active.who] = active.left
                return self._result
            if step == _PROBE_STEP and len(active) > 1:
                self._probe()
            self._advance(self._try_panels())
        refuse_too_rough(self._piece.batch.subset, active.left[0])

    def _probe(self) -> None:
        """Integrate one person alone, so that a hopeless function fails before all pay for it."""
        active = self._active
        AdaptiveIntegrator(
            self._piece,
            active.people[:1],
            since=active.left[:1],
            end=active.end[:1],
            limit=active.limit[:1],
            target=active.target[:1],
            exponential_draw=active.target[:1] if self._has_target else None,
            signed=self._signed,
            keep_panels=False,
        ).run()

    def _hazard(self, which: Index, t: Array) -> Array:
        """The integrand of some active people, with `INFINITE_HAZARD` in place of infinity."""
        values = self._piece.values_at(self._active.people[which], t)
        capped: Array = np.minimum(values, INFINITE_HAZARD)
        return capped

    def _allowed_error(self, which: Index | slice, area: Value) -> Array:
        """The absolute error that some active people's panels may have, given their integrals."""
        if self._has_target:
            return self._active.tolerance[which] + _ROUNDING * area
        size = np.abs(self._active.integral[which]) + np.abs(area)
        return np.asarray(TOLERANCE / 10 * size + NEGLIGIBLE_HAZARD)

    def _try_panels(self) -> _TrialPanels:
        """Integrate each active person's next panel, test its error, and choose the next width."""
        active = self._active
        right = np.minimum(active.left + active.width, active.next_breakpoint)
        width = right - active.left
        times = node_times(active.left, right, width)
        values = self._values_at_nodes(times)
        hidden = self._piece.hidden_variation(active.people, times[0], right)

        valid: Mask | np.bool_ = np.True_
        if not (values.min() >= self._min_valid and values.max() < INFINITE_HAZARD):
            valid = ~self._is_invalid(values).any(axis=0)
            np.minimum(values, INFINITE_HAZARD, out=values)
            # An infinite hazard at the start makes the event certain, whatever may hide after it.
            hidden = np.where(values[0] == INFINITE_HAZARD, 0, hidden)

        area, error = panels.mean_and_error(values)
        area *= width
        allowed = self._allowed_error(slice(None), area) / width
        error_ratio = error / allowed
        if np.ndim(hidden):
            # Nothing says how fast this bound falls with the width, so it sets no width itself.
            raised = np.maximum(error_ratio, _HIDDEN_PEAK_ERROR_RATIO)
            error_ratio = np.where(hidden > allowed, raised, error_ratio)

        trial = _TrialPanels(right, values, area, accepted=(error_ratio <= 1) & valid)
        self._choose_next_width(trial, width, error_ratio)
        if not trial.accepted.all():
            self._handle_rejections(trial, width, valid)
        return trial

    def _values_at_nodes(self, times: Array) -> Array:
        """The integrand of the active people at times of shape (9, people), as a new array."""
        active = self._active
        values = np.empty(times.shape)
        unknown_left = np.flatnonzero(np.isnan(active.left_value))
        if len(unknown_left) == len(active) or not self._piece.is_untraced:
            values[:] = self._piece.values_at(active.people, times)
            return values
        # An untraced function is slow, so the last value of the panel before is used again.
        values[0] = active.left_value
        values[1:] = self._piece.values_at(active.people, times[1:])
        if len(unknown_left):
            values[0, unknown_left] = self._hazard(unknown_left, times[0, unknown_left])
        return values

    def _is_invalid(self, values: Array) -> Mask:
        """Which values are NaN, negative in a hazard, or infinite in a signed integrand."""
        invalid: Mask = ~(values >= self._min_valid)
        if self._signed:
            invalid |= values >= INFINITE_HAZARD
        return invalid

    def _choose_next_width(self, trial: _TrialPanels, width: Array, error_ratio: Array) -> None:
        """Set the next widths, on the rule that the error grows with the width's eighth power."""
        active = self._active
        recovered = np.minimum(active.step_factor + _STEP_FACTOR_RECOVERY, _MAX_STEP_FACTOR)
        active.step_factor = np.where(trial.accepted, recovered, active.step_factor)
        near_miss = ~trial.accepted & (active.integral != 0) & (error_ratio < _NEAR_MISS)
        active.step_factor[near_miss] = _STEP_FACTOR_AFTER_NEAR_MISS

        eighth_root = np.sqrt(np.sqrt(np.sqrt(error_ratio)))
        growth = np.where(trial.accepted, active.step_factor, _RETRY_STEP_FACTOR) / eighth_root
        next_width = width * np.clip(growth, _MIN_GROWTH, _MAX_GROWTH)
        active.width = np.minimum(next_width, self._piece.max_width(trial.right))

    def _handle_rejections(self, trial: _TrialPanels, width: Array, valid: Mask | np.bool_) -> None:
        """Treat the rejected panels that may need more than a narrower second try."""
        active = self._active
        trial.power = np.full(len(active), np.nan)
        suspect = ~trial.accepted
        if not self._piece.may_jump:
            can_narrow = width > _narrowest_width(active.left)
            only_too_wide = valid & can_narrow & ~np.isnan(active.left_value)
            suspect &= ~only_too_wide
        if suspect.any():
            self._treat_singularities(trial, np.flatnonzero(suspect))
        trial.area[~trial.accepted] = 0

    def _treat_singularities(self, trial: _TrialPanels, which: Index) -> None:
        """Look for invalid values, poles and jumps in some rejected panels, and treat each."""
        left = self._active.left[which]
        width = trial.right[which] - left
        values = trial.values.take(which, axis=1)

        invalid_nodes = self._is_invalid(values)
        invalid = invalid_nodes.any(axis=0)
        if invalid.any():
            first_node = invalid_nodes[:, invalid].argmax(axis=0)
            self._approach_invalid_value(which[invalid], first_node, width[invalid])

        narrowest = width <= _narrowest_width(left)
        self._accept_narrowest(trial, which[narrowest & ~invalid])

        rough = ~narrowest & ~invalid
        pole = rough & np.isnan(self._active.left_value[which]) & starts_with_pole(values)
        if pole.any():
            self._integrate_from_pole(trial, which[pole], width[pole])
        if self._piece.may_jump:
            rest = rough & ~pole
            self._set_breakpoints_at_jumps(which[rest], values.compress(rest, axis=1), width[rest])

    def _approach_invalid_value(self, which: Index, node: Array, width: Array) -> None:
        """Shorten panels to end before ``node``, the first at which the integrand is invalid.

        An invalid value is a fault only for somebody who gets there, so it is recorded only when
        no valid stretch is left before it.
        """
        active = self._active
        left = active.left[which]
        to_last_valid_node = width * panels.NODES[np.maximum(node - 1, 0)]
        # Where only the first node is valid, half the way to the second is tried.
        active.width[which] = np.where(node == 1, width / 16, to_last_valid_node)

        arrived = (node == 0) | (width < _ROUNDING * (left + 1)) | self._keep_panels
        offset = np.where(node == 0, _first_node_offset(left, width), width * panels.NODES[node])
        self._result.faults[active.who[which[arrived]]] = (left + offset)[arrived]
        active.limit[which[arrived]] = -np.inf

    def _accept_narrowest(self, trial: _TrialPanels, which: Index) -> None:
        """Accept panels that floats cannot make narrower, at the least of their values.

        Such a panel lies on the side of a pole, and holds next to none of the integral.
        """
        left = self._active.left[which]
        trial.values[:, which] = trial.values[:, which].min(axis=0)
        trial.area[which] = trial.values[0, which] * (trial.right[which] - left)
        trial.accepted[which] = True
        # Ten times the narrowest width, so that the next panel has room to shrink.
        self._active.width[which] = 1e-13 * left + 1e-289

    def _integrate_from_pole(self, trial: _TrialPanels, which: Index, width: Array) -> None:
        """Replace panels that start at a pole by shorter ones on which a power law fits."""
        active = self._active
        left = active.left[which]
        # The fit reads only four values, which must not stand for a stretch that may hide a peak.
        hides_no_peak = pick(self._piece.safe_length, active.people[which]) >= width
        fit = fit_power_law(
            hazard=lambda some, t: self._hazard(which[some], t),
            allowed_error=lambda some, area: self._allowed_error(which[some], area),
            start=left,
            first_width=width / np.where(hides_no_peak, 8, 1e6),
        )
        if self._keep_panels:
            self._result.faults[active.who[which[fit.diverges]]] = left[fit.diverges]
        elif (fit.diverges & (left == 0)).any():
            raise GemspyError(
                f"The hazard of {self._piece.batch.subset.place} has no finite integral from "
                "t = 0, so everybody would leave at once. It may grow like t**-0.99, but not "
                "like 1/t."
            )
        assert trial.power is not None
        trial.right[which] = left + fit.width
        trial.area[which] = fit.area
        trial.power[which] = fit.power
        trial.values[-1, which] = fit.end_value
        trial.accepted[which] = True
        active.width[which] = 2 * fit.width

    def _set_breakpoints_at_jumps(self, which: Index, values: Array, width: Array) -> None:
        """Where a rejected panel holds a jump, make the next one end just before it."""
        active = self._active
        before, after = locate_jumps(
            hazard=lambda some, t: self._hazard(which[some], t),
            left=active.left[which],
            width=width,
            values=values,
            negligible_area=self._allowed_error(which, area=0.0) / 10,
        )
        found = np.flatnonzero(~np.isnan(before))
        active.next_breakpoint[which[found]] = before[found]
        active.after_breakpoint[which[found]] = after[found]
        active.width[which[found]] = width[found]

    def _advance(self, trial: _TrialPanels) -> None:
        """Move past the accepted panels, and drop the people who have finished."""
        active = self._active
        integral = active.integral + trial.area * trial.accepted
        unfinished = integral < active.target
        if self._keep_panels:
            self._result.panels.append(self._panels_of(trial, np.flatnonzero(trial.accepted)))
        elif not unfinished.all():
            finished = np.flatnonzero(~unfinished)
            self._final_panels.append(self._panels_of(trial, finished))
            self._final_levels.append(active.target[finished] - active.integral[finished])

        active.integral = integral
        self._result.totals[active.who] = integral
        if trial.power is None:
            active.left = trial.right
            active.left_value = trial.values[-1]
        else:
            active.left = np.where(trial.accepted, trial.right, active.left)
            active.left_value = np.where(trial.accepted, trial.values[-1], active.left_value)

        unfinished &= active.left < active.limit
        at_jump = np.flatnonzero((active.left >= active.next_breakpoint) & unfinished)
        if len(at_jump):
            self._step_over_breakpoint(at_jump)
            unfinished[at_jump] = active.left[at_jump] < active.limit[at_jump]
        active.keep(np.flatnonzero(unfinished))

    def _panels_of(self, trial: _TrialPanels, which: Index) -> Panels:
        """The trial panels of some active people, as a record that outlasts the step."""
        left = self._active.left[which]
        return Panels(
            who=self._active.who[which],
            left=left,
            width=trial.right[which] - left,
            area=trial.area[which],
            power=np.full(len(which), np.nan) if trial.power is None else trial.power[which],
            values=trial.values.take(which, axis=1),
        )

    def _step_over_breakpoint(self, which: Index) -> None:
        """Start some active people afresh on the far side of the jump that they have come to."""
        active = self._active
        left = active.after_breakpoint[which]
        active.left[which] = left
        active.left_value[which] = np.nan
        active.width[which] = np.minimum(self._piece.max_width(left), _FIRST_WIDTH + left)
        active.next_breakpoint[which] = active.end[which]
        active.after_breakpoint[which] = active.end[which]

    def _finish(self) -> None:
        """Restore infinite totals, and find each event time within its panel."""
        totals = self._result.totals
        totals[totals > INFINITE_INTEGRAL] = np.inf
        if not self._final_panels:
            return
        final = panels.concatenate(self._final_panels)
        fraction = panels.fraction_at_level(
            panels.antiderivative(final.values, final.width),
            area=final.area,
            power=final.power,
            level=np.concatenate(self._final_levels),
        )
        self._result.times[final.who] = final.left + final.width * fraction


def node_times(left: Array, right: Array, width: Array) -> Array:
    """The times of the panels' nodes, in the shape (9, panels)."""
    times: Array = panels.NODES[:, None] * width
    times += left
    times[0] += _first_node_offset(left, width)
    times[-1] = right
    return times


def _first_node_offset(left: Array, width: Array) -> Array:
    """How far inside a panel its first value is read, since the very start may be a pole."""
    offset: Array = np.minimum(_ROUNDING * (left + width), width / 64)
    return offset


def _narrowest_width(left: Array) -> Array:
    """The width below which floats can no longer keep a panel's nodes well apart."""
    return 1e-14 * left + 1e-290
