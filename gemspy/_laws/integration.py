"""Integrating a function of time for each person, piece by piece.

Tracing a user's function shows its *switches*: the times at which a comparison, a rounding or a
look-up changes its result. On a *piece* between two switches the function is smooth. Constant,
linear, exponential and power pieces are integrated exactly by `closed_form`, and all others by the
quadrature of `adaptive`, whose docstring gives the accuracy.

A *fault* is a time at which the function has no valid value, such as a negative hazard. Faults are
returned and not raised, since one matters only if the person is still at risk then.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Value, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._expressions.nodes import PIECE, Node, Term, apply
from gemspy._expressions.operations import times_hazard_ratio
from gemspy._functions.batch import Batch
from gemspy._functions.forms import Form, Kind, Unseen, earliest, form_of
from gemspy._functions.function import Piece
from gemspy._laws.adaptive import AdaptiveIntegrator, refuse_too_rough
from gemspy._laws.closed_form import closed_form_integral
from gemspy._laws.lookahead import look_ahead
from gemspy._laws.panels import Panels
from gemspy._laws.smooth_piece import SmoothPiece
from gemspy._laws.tolerances import FOREVER
from gemspy._people.subset import Subset
from gemspy._workers.parallel import raise_if_cancelled

#: One factor of an integrand. It splits a batch into groups of people who share an expression, and
#: gives each group with that expression and the time of its next switch.
Factor: TypeAlias = Callable[[Batch], Iterator[Piece]]

#: So many people's values stay in the processor's cache, and so many people's panels.
_CHUNK = 2**15
_PANEL_CHUNK = 2**13
#: How far after its start a piece's comparisons are read, relative to the time. At the start
#: itself, rounding could put them on the wrong side of the switch.
_INSIDE = 1e-12
#: After so many pieces, a function is refused as too rough.
_MAX_PIECES = 200_000
#: Every so many pieces, the integration looks for people whose pieces may never end.
_REVIEW_INTERVAL = 500
#: What is left of a target that rounding alone has used up. It must stay positive.
_TINY_TARGET = 1e-300

# Symbols by which a batch carries each person's state, so that it is split along with the people:
# the piece's start, what is left of the exponential draw, the whole draw, and the time to stop.
_SINCE = Node(float, level=PIECE)
_REMAINING = Node(float, level=PIECE)
_EXPONENTIAL_DRAW = Node(float, level=PIECE)
_LIMIT = Node(float, level=PIECE)


@dataclass(frozen=True)
class Integrand:
    """A product of functions of time: a hazard times its ratios, or a reward times its weight."""

    factors: Sequence[Factor]
    #: The product at one time for each person. It explains a fault, and may raise.
    value: Callable[[Subset, Array], Value]
    #: The times at which the product is declared to jump.
    breaks: Array = field(default_factory=lambda: np.empty(0))
    #: The narrowest peak to look for, in a factor that cannot be traced.
    resolution: float | None = None
    #: Whether the product may be negative.
    signed: bool = False

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        """Groups of people, each with the product's expression and the time of its next switch."""
        multiply = np.multiply if self.signed else times_hazard_ratio
        pieces = list(self.factors[0](batch))
        for factor in self.factors[1:]:
            pieces = [
                (subgroup, apply(multiply, ratio, product), earliest(switch, ratio_switch))
                for group, product, switch in pieces
                for subgroup, ratio, ratio_switch in factor(group)
            ]
        return iter(pieces)

    def refuse(self, subset: Subset, time: float) -> NoReturn:
        """Raise the error for a fault at a time. The subset holds the one person concerned."""
        value = float(np.ravel(self.value(subset, np.array([time])))[0])
        shown = f"negative ({value:.3g})" if value < 0 else "NaN"
        raise GemspyError(
            f"The hazard of {subset.place} is {shown} at t = {round(time, 9):.6g}, for "
            f"{subset.person(0)}. It must be a number, 0 or more, at every time that a person can "
            "reach."
        )


class Integral(NamedTuple):
    """The outcome of `integrate`, with an entry for each person."""

    #: The event time if there was an exponential draw, and otherwise the integral.
    values: Array
    #: The first time at which the function has no valid value, or NaN.
    faults: Array


def integrate(
    integrand: Integrand,
    subset: Subset,
    since: Value,
    end: Value,
    exponential_draw: Array | None = None,
    limit: Value = np.inf,
    *,
    panels: list[Panels] | None = None,
    switches: list[Array] | None = None,
) -> Integral:
    """Integrate a function of time for all the people of a subset.

    Parameters
    ----------
    since, end
        Where to start, and the time past which the function is never read.
    exponential_draw
        If it is given, the result is the time at which the integral equals it, or infinity.
        Otherwise the result is the integral up to `end`.
    limit
        Stop after the piece or panel that passes this time. None is cut short, so the time of a
        competing event does not change a result.
    panels
        A list that collects the panels for a table. Every piece is then integrated by quadrature,
        and hard cases count as faults.
    switches
        A list that collects the ends of the pieces. Nothing is then integrated.
    """
    n = len(subset)
    initial = 0.0 if exponential_draw is None else np.inf
    result = Integral(values=np.full(n, initial), faults=np.full(n, np.nan))
    for first in range(0, n, _CHUNK):
        chunk = slice(first, first + _CHUNK) if n > _CHUNK else slice(None)
        _PieceByPiece(
            integrand,
            subset.take(chunk),
            end=pick(end, chunk),
            exponential_draw=pick(exponential_draw, chunk),
            limit=pick(limit, chunk),
            result=Integral(result.values[chunk], result.faults[chunk]),
            first=first,
            panels=panels,
            switches=switches,
        ).run(pick(since, chunk))
    return result


def checked_integral(integrand: Integrand, subset: Subset, since: Value, until: Value) -> Array:
    """Each person's integral from `since` to `until`, in which an invalid hazard is an error.

    If the run sets ``hazard_past_faults``, that is added for such people in place of the error. The
    solver tries 0 and infinity, to see whether anybody gets that far.
    """
    totals, faults = integrate(integrand, subset, since, until)
    has_fault = ~np.isnan(faults)
    if subset.setting.hazard_past_faults is not None:
        return np.where(has_fault, totals + subset.setting.hazard_past_faults, totals)
    if has_fault.any():
        who = has_fault.argmax()
        integrand.refuse(subset.take(np.array([who])), faults[who])
    return totals


class _PieceByPiece:
    """The work of `integrate` for one chunk of people, whose arguments it takes.

    ``result`` is filled in place, and ``first`` is the position of the chunk's first person.
    """

    def __init__(
        self,
        integrand: Integrand,
        subset: Subset,
        *,
        end: Value,
        exponential_draw: Array | None,
        limit: Value,
        result: Integral,
        first: int,
        panels: list[Panels] | None,
        switches: list[Array] | None,
    ) -> None:
        self._integrand = integrand
        self._people = Batch(subset)
        self._traces = subset.block.traces
        self._has_target = exponential_draw is not None
        if exponential_draw is None:
            exponential_draw = np.full(len(subset), np.inf)
        self._exponential_draw = exponential_draw
        self._end = np.minimum(end, FOREVER)
        self._limit = np.minimum(limit, self._end)
        self._result = result
        self._first = first
        self._panels = panels
        self._switches = switches
        #: Each person's progress at the latest review, by which the next one sees a stall.
        self._progress: Array | None = None

    def run(self, since: Value) -> None:
        """Take everybody through their pieces in step, until each has finished."""
        subset = self._people.subset
        n = len(subset)
        margin = _INSIDE * (np.abs(subset.origin) + 1)
        who = np.arange(n)
        since = spread(since, n).astype(float)
        remaining = self._exponential_draw
        for count in range(_MAX_PIECES):
            raise_if_cancelled()
            if count == 0:
                # The first piece counts however short it is.
                inside = np.minimum(since * (1 + _INSIDE) + margin, (since + self._end) / 2)
                unfinished = since < self._limit
            else:
                # What rounding leaves before the end is no piece.
                inside = since * (1 + _INSIDE) + pick(margin, who)
                unfinished = inside < pick(self._limit, who)
                if count % _REVIEW_INTERVAL == 0:
                    unfinished &= ~self._end_stalled(who, since, remaining)
            if not unfinished.all():
                rest = unfinished.nonzero()[0]
                who, since, remaining, inside = (
                    column[rest] for column in (who, since, remaining, inside)
                )
            if not len(who):
                return

            is_everybody = count == 0 and len(who) == n
            state: dict[Node, Value] = {
                _SINCE: since,
                _REMAINING: remaining,
                self._traces.inside: inside,
            }
            batch = self._batch(None if is_everybody else who, state)
            groups = [self._advance(who, piece) for piece in self._integrand.pieces(batch)]
            if len(groups) == 1:
                who, since, remaining = groups[0]
            else:
                who, since, remaining = map(np.concatenate, zip(*groups, strict=True))
            if not len(who):
                return
        refuse_too_rough(subset, since[0])

    def _batch(self, who: Index | None, state: dict[Node, Value]) -> Batch:
        """A batch of some people, or with None of all. Their draws and limits join ``state``."""
        fixed = {
            _EXPONENTIAL_DRAW: self._exponential_draw,
            _LIMIT: self._limit,
            self._traces.end: self._end,
        }
        for symbol, value in fixed.items():
            state[symbol] = value if who is None else pick(value, who)
        return Batch(self._people, state, who)

    def _advance(self, who: Index, piece: Piece) -> tuple[Index, Array, Array]:
        """Take one group of people through its piece.

        Returns those who go on, the time that they have come to, and what is left of their draws.
        """
        batch, term, switch = piece
        if batch.positions is not None:
            who = batch.positions
        form = form_of(term, self._traces)
        stop = spread(self._end_of_piece(batch, earliest(switch, form.switch)), len(who))
        if self._switches is not None:
            self._switches.append(stop)
            remaining = _per_person(batch, _REMAINING)
        elif form.kind is Kind.CURVE or self._panels is not None:
            remaining = self._by_quadrature(form, batch, who, stop)
        else:
            remaining = self._in_closed_form(form, batch, who, stop)
        going_on = ((remaining > 0) & (stop < batch.value(_LIMIT))).nonzero()[0]
        return who[going_on], stop[going_on], remaining[going_on]

    def _end_of_piece(self, batch: Batch, switch: Term) -> Value:
        """The earliest of the next switch, the next declared break and the end."""
        stop: Value = np.fmin(batch.value(switch), batch.value(self._traces.end))
        breaks = self._integrand.breaks
        if len(breaks):
            following = np.searchsorted(breaks, batch.value(self._traces.inside), "right")
            stop = np.minimum(stop, np.append(breaks, np.inf)[following])
        return stop

    def _in_closed_form(self, form: Form, batch: Batch, who: Index, stop: Array) -> Array:
        """Integrate a piece by its formula, and by quadrature for whom that does not hold.

        Returns what is left of each draw, which is 0 or less for those who have finished.
        """
        since = _per_person(batch, _SINCE)
        target = _per_person(batch, _REMAINING)
        area, valid, waiting_time = closed_form_integral(
            form, batch, since, stop - since, signed=self._integrand.signed
        )
        if self._has_target:
            remaining: Array = target - area
            reached = ((remaining <= 0) & valid).nonzero()[0]
            if len(reached):
                times = since[reached] + waiting_time(reached, target[reached])
                self._result.values[who[reached]] = np.minimum(times, stop[reached])
        else:
            remaining = target.copy()
            self._result.values[who] += area if valid is True else np.where(valid, area, 0)
        if valid is True:
            return remaining

        invalid = (~valid).nonzero()[0]
        if form.kind is Kind.LEVEL:
            # An invalid constant is invalid from the piece's start.
            self._result.faults[who[invalid]] = _per_person(batch, self._traces.inside)[invalid]
            remaining[invalid] = 0
        else:
            remaining[invalid] = self._by_quadrature(
                form, batch.take(invalid), who[invalid], stop[invalid]
            )
        return remaining

    def _by_quadrature(self, form: Form, batch: Batch, who: Index, stop: Array) -> Array:
        """Integrate a piece by adaptive quadrature.

        Returns what is left of each draw, which is 0 for those who have finished.
        """
        for_table = self._panels is not None
        piece = SmoothPiece(form, batch, self._integrand.resolution, for_table=for_table)
        since = _per_person(batch, _SINCE)
        target = _per_person(batch, _REMAINING)
        exponential_draw = _per_person(batch, _EXPONENTIAL_DRAW)
        limit = batch.value(_LIMIT)
        times_ahead: Value = np.inf
        if piece.prefers_many_times and not for_table:
            since, passed, times_ahead = look_ahead(
                piece,
                since=since,
                end=stop,
                limit=limit,
                target=target,
                exponential_draw=exponential_draw if self._has_target else None,
            )
            target = target - passed
            if not self._has_target:
                self._result.values[who] += passed
        people = np.arange(len(batch))
        remaining = np.empty(len(who))
        for first in range(0, len(people), _PANEL_CHUNK):
            chunk = slice(first, first + _PANEL_CHUNK)
            found = AdaptiveIntegrator(
                piece,
                people[chunk],
                since=since[chunk],
                end=stop[chunk],
                limit=pick(limit, chunk),
                target=target[chunk],
                exponential_draw=exponential_draw[chunk] if self._has_target else None,
                signed=self._integrand.signed,
                keep_panels=for_table,
            ).run()
            positions = who[chunk]
            self._result.faults[positions] = found.faults
            going_on = np.isnan(found.faults)
            if self._has_target:
                times = np.minimum(found.times, pick(times_ahead, chunk))
                self._result.values[positions] = times
                going_on &= np.isinf(times)
            else:
                self._result.values[positions] += found.totals
            still_needed = np.fmax(target[chunk] - found.totals, _TINY_TARGET)
            remaining[chunk] = np.where(going_on, still_needed, 0)
            if self._panels is not None:
                for group in found.panels:
                    self._panels.append(group._replace(who=positions[group.who] + self._first))
        return remaining

    def _end_stalled(self, who: Index, since: Array, remaining: Array) -> Mask:
        """Finish for the people whose pieces may never end, and return which of ``who`` they are.

        They have no horizon, and their integral has not grown since the latest review. The rest
        of their time is integrated as one piece, without regard to switches. A table or a list of
        switches just stops here, with a fault for everybody.
        """
        if self._panels is not None or self._switches is not None:
            self._result.faults[who] = since
            return np.ones(len(who), bool)

        earlier = self._progress
        self._progress = self._result.values.copy()
        if self._has_target:
            self._progress[who] = remaining
        if earlier is None:
            return np.zeros(len(who), bool)

        stalled: Mask = earlier[who] == self._progress[who]
        stalled &= pick(self._limit, who) >= FOREVER
        if stalled.any():
            state: dict[Node, Value] = {_SINCE: since[stalled], _REMAINING: remaining[stalled]}
            batch = self._batch(who[stalled], state)
            untraced = apply(Unseen(at_each_time, self._integrand.value), self._traces.time)
            form = form_of(untraced, self._traces)
            self._by_quadrature(form, batch, who[stalled], stop=np.full(len(batch), FOREVER))
        return stalled


def _per_person(batch: Batch, symbol: Node) -> Array:
    """The value of a symbol that the batch was given with an entry for each person."""
    return np.asarray(batch.value(symbol))


def at_each_time(subset: Subset, function: Callable[[Subset, Array], Value], t: Array) -> Array:
    """Call a function of one time per person on each row of ``t``, of shape (nodes, people)."""
    rows = [spread(function(subset, row), len(subset)) for row in np.atleast_2d(t)]
    return np.array(rows).reshape(t.shape)
