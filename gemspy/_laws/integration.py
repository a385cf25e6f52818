"""Integrating a function of time for each person, from one of its switches to the next.

On a piece between switches it is smooth. The commonest forms have an exact integral there, and the
others are integrated by panels.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Value, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._expressions.nodes import PIECE, Node, Term, apply
from gemspy._expressions.operations import scaled
from gemspy._functions.batch import Batch
from gemspy._functions.forms import Form, Kind, Unseen, earliest, form_of
from gemspy._functions.function import Piece
from gemspy._laws.exact import exact_integral
from gemspy._laws.march import FOREVER, Curve, March, Panels, too_rough
from gemspy._people.subset import Subset
from gemspy._workers.parallel import heed_stop

#: Splits a batch into groups, each with a term.
Factor: TypeAlias = Callable[[Batch], Iterator[Piece]]

#: So many people's values, and so many people's panels, stay in the processor's cache.
_CHUNK, _PANEL_CHUNK = 2**15, 2**13
#: How far inside a piece its switches are read, as a share of the time.
_INSIDE = 1e-12
_MOST_PIECES = 200_000
#: With no horizon, a function that has added nothing in so many pieces is read by panels alone.
_MANY_PIECES = 500
# What each person carries from piece to piece.
_SINCE, _LEFT, _BUDGET, _LIMIT = (Node(float, level=PIECE) for _ in range(4))


@dataclass(frozen=True)
class Integrand:
    """A product of functions of time: a hazard times its ratios, or a reward times its weight."""

    factors: Sequence[Factor]
    #: Its value at one time each, by which a fault is explained. It may raise.
    value: Callable[[Subset, Array], Value]
    #: Times at which it is declared to jump.
    breaks: Array = field(default_factory=lambda: np.empty(0))
    #: The narrowest peak to look for, in a factor that cannot be followed.
    resolution: float | None = None
    #: Whether it may be negative.
    signed: bool = False

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        """Groups of people with the product's term, and its switch."""
        found = list(self.factors[0](batch))
        for factor in self.factors[1:]:
            found = [
                (few, apply(np.multiply if self.signed else scaled, ratio, term), earliest(a, b))
                for some, term, a in found
                for few, ratio, b in factor(some)
            ]
        return iter(found)

    def refuse(self, subset: Subset, time: float) -> NoReturn:
        """Raise the error of one person, for whom it has no valid value at a time."""
        value = float(np.ravel(self.value(subset, np.array([time])))[0])
        shown = f"negative ({value:.3g})" if value < 0 else "NaN"
        raise GemspyError(
            f"The hazard of {subset.place} is {shown} at t = {round(time, 9):.6g}, for "
            f"{subset.person(0)}. It must be a number, 0 or more, at every time that a person can "
            "reach."
        )


class Integral(NamedTuple):
    """For each person: when the budget is spent, or else the total; and any fault before that."""

    values: Array
    #: The first time at which the function has no valid value, or NaN.
    faults: Array


def integrate(
    integrand: Integrand,
    subset: Subset,
    since: Value,
    end: Value,
    budget: Array | None = None,
    limit: Value = np.inf,
    *,
    panels: list[Panels] | None = None,
    switches: list[Array] | None = None,
) -> Integral:
    """Integrate for all the people of a subset.

    Parameters
    ----------
    since, end
        Where to start, and the time past which the function is never read.
    budget
        Stop on gathering this much. With None, go on to the end.
    limit
        Stop after the piece or panel that passes this time. It cuts none short, so a rival's time
        does not change a result.
    panels
        Collects the panels. All pieces then have them, and hard cases count as faults.
    switches
        Collects the ends of the pieces, and nothing is integrated.
    """
    n = len(subset)
    result = Integral(np.full(n, 0.0 if budget is None else np.inf), np.full(n, np.nan))
    for low in range(0, n, _CHUNK):
        some = slice(low, low + _CHUNK) if n > _CHUNK else slice(None)
        own = Integral(result.values[some], result.faults[some])
        given = pick(since, some), pick(end, some), pick(budget, some), pick(limit, some)
        _Walk(integrand, subset.take(some), own, panels, switches, low).run(*given)
    return result


def checked_total(integrand: Integrand, subset: Subset, since: Value, until: Value) -> Array:
    """The integral between two times, over which everybody is at risk."""
    totals, faults = integrate(integrand, subset, since, until)
    if subset.setting.past_faults is not None:
        return np.where(np.isnan(faults), totals, totals + subset.setting.past_faults)
    for who in np.flatnonzero(~np.isnan(faults))[:1]:
        integrand.refuse(subset.take(np.array([who])), faults[who])
    return totals


class _Walk:
    def __init__(
        self,
        integrand: Integrand,
        subset: Subset,
        result: Integral,
        panels: list[Panels] | None,
        switches: list[Array] | None,
        first: int,
    ) -> None:
        self.integrand, self.people, self.traces = integrand, Batch(subset), subset.block.traces
        self.result, self.panels, self.switches, self.first = result, panels, switches, first

    def run(self, since: Value, end: Value, budget: Array | None, limit: Value) -> None:
        subset, n, end = self.people.subset, len(self.people), np.minimum(end, FOREVER)
        self.aims, left = budget is not None, np.full(n, np.inf) if budget is None else budget
        self.settings = {_BUDGET: left, _LIMIT: np.minimum(limit, end), self.traces.end: end}
        margin = _INSIDE * (np.abs(subset.origin) + 1)
        who, since, mark = np.arange(n), spread(since, n).astype(float), None
        for count in range(_MOST_PIECES):
            heed_stop()
            inside = since * (1 + _INSIDE) + (pick(margin, who) if count else margin)
            # What rounding leaves before the end is no piece, unless it is all that there is.
            if count:
                going = inside < pick(self.settings[_LIMIT], who)
            else:
                going, inside = since < self.settings[_LIMIT], np.minimum(inside, (since + end) / 2)
            if count and count % _MANY_PIECES == 0:
                ending, mark = self._review(who, since, left, mark)
                going &= ~ending
            if not going.all():
                going = going.nonzero()[0]
                who, since, left, inside = who[going], since[going], left[going], inside[going]
            if not len(who):
                return
            positions = None if not count and len(who) == n else who
            batch = self._batch(positions, {_SINCE: since, _LEFT: left, self.traces.inside: inside})
            ahead = [self._advance(who, *piece) for piece in self.integrand.pieces(batch)]
            who, since, left = (
                ahead[0] if len(ahead) == 1 else map(np.concatenate, zip(*ahead, strict=True))
            )
            if not len(who):
                return
        too_rough(subset, since[0])

    def _batch(self, who: Index | None, given: dict[Node, Value]) -> Batch:
        for symbol, value in self.settings.items():
            given[symbol] = value if who is None else pick(value, who)
        return Batch(self.people, given, who)

    def _advance(self, who: Index, batch: Batch, term: Term, switch: Term) -> tuple[Array, ...]:
        """Integrate a group's piece. Gives those who go on, the time, and their budgets."""
        traces, breaks, form = self.traces, self.integrand.breaks, form_of(term, self.traces)
        stop = np.fmin(batch.value(earliest(switch, form.switch)), batch.value(traces.end))
        if len(breaks):
            following = np.searchsorted(breaks, batch.value(traces.inside), "right")
            stop = np.minimum(stop, np.append(breaks, np.inf)[following])
        who = who if batch.positions is None else batch.positions
        stop = spread(stop, len(who))
        if self.switches is None:
            left = self._gather(form, batch, who, stop)
        else:
            left = _carried(batch, _LEFT)
            self.switches.append(stop)
        going = ((left > 0) & (stop < batch.value(_LIMIT))).nonzero()[0]
        return who[going], stop[going], left[going]

    def _gather(self, form: Form, batch: Batch, who: Index, stop: Array) -> Array:
        """Integrate one piece. Gives what is left of each budget: 0 or less for those who end."""
        since, left, signed = _carried(batch, _SINCE), _carried(batch, _LEFT), self.integrand.signed
        if form.kind is Kind.CURVE or self.panels is not None:
            return self._marched(form, batch, who, stop)
        area, valid, wait = exact_integral(form, batch, since, stop - since, signed)
        rest: Array = left - area if self.aims else left.copy()
        if not self.aims:
            self.result.values[who] += area if valid is True else np.where(valid, area, 0)
        elif len(done := ((rest <= 0) & valid).nonzero()[0]):
            self.result.values[who[done]] = np.minimum(
                since[done] + wait(done, left[done]), stop[done]
            )
        if valid is not True and len(odd := (~valid).nonzero()[0]):
            if form.kind is Kind.LEVEL:
                self.result.faults[who[odd]] = _carried(batch, self.traces.inside)[odd]
                rest[odd] = 0
            else:
                rest[odd] = self._marched(form, batch.take(odd), who[odd], stop[odd])
        return rest

    def _marched(self, form: Form, batch: Batch, who: Index, stop: Array) -> Array:
        rest, signed, keep = np.empty(len(who)), self.integrand.signed, self.panels is not None
        curve = Curve(form, batch, self.integrand.resolution, finer=keep)
        since, left, whole = (_carried(batch, key) for key in (_SINCE, _LEFT, _BUDGET))
        people, limit = np.arange(len(batch)), batch.value(_LIMIT)
        for low in range(0, len(people), _PANEL_CHUNK):
            some = slice(low, low + _PANEL_CHUNK)
            given = people[some], since[some], left[some], whole[some], pick(limit, some)
            march = March(curve, *given, stop[some], aims=self.aims, signed=signed, keep=keep).run()
            own, sound = who[some], np.isnan(march.faults)
            self.result.faults[own] = march.faults
            if self.aims:
                self.result.values[own] = march.times
                sound &= np.isinf(march.times)
            else:
                self.result.values[own] += march.totals
            rest[some] = np.where(sound, np.fmax(left[some] - march.totals, 1e-300), 0)
            if self.panels is not None:
                self.panels += [one._replace(who=own[one.who] + self.first) for one in march.panels]
        return rest

    def _review(
        self, who: Index, since: Array, left: Array, mark: Array | None
    ) -> tuple[Mask, Array]:
        """After many pieces, end the walk of those for whom it may have no end of its own."""
        gathered = self.result.values.copy()
        if self.panels is not None or self.switches is not None:
            self.result.faults[who] = since
            return np.ones(len(who), bool), gathered
        if self.aims:
            gathered[who] = left
        idle = np.zeros(len(who), bool) if mark is None else mark[who] == gathered[who]
        idle &= pick(self.settings[_LIMIT], who) >= FOREVER
        if idle.any():
            some = self._batch(who[idle], {_SINCE: since[idle], _LEFT: left[idle]})
            unseen = apply(Unseen(at_each_time, self.integrand.value), self.traces.time)
            self._marched(
                form_of(unseen, self.traces), some, who[idle], np.full(len(some), FOREVER)
            )
        return idle, gathered


def _carried(batch: Batch, symbol: Node) -> Array:
    """The value of a symbol that is given as an entry for each person."""
    return np.asarray(batch.value(symbol))


def at_each_time(subset: Subset, function: Callable[[Subset, Array], Value], t: Array) -> Array:
    """A function of one time for each person, at times with a column per person."""
    rows = [spread(function(subset, row), len(subset)) for row in np.atleast_2d(t)]
    return np.array(rows).reshape(t.shape)
