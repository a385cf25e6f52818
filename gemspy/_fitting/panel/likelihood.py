"""The likelihood of a panel and its derivatives, by a pass forward and a pass back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Index
from gemspy._fitting.panel.chains import Batch, Chains
from gemspy._fitting.panel.exponential import Exponentials
from gemspy._fitting.panel.scheme import Scheme, ends_of

#: With more moves than this to expect in one step, rounding would take over.
_FASTEST = 1e9


class Evaluated(NamedTuple):
    """The likelihood at some values."""

    log_likelihood: float
    #: Values by distinct chains: the derivatives of each one's log-likelihood.
    scores: Array
    #: Moves by periods, given the data: how often it is made, and the time at risk of it.
    events: Array
    time: Array


class _Forward(NamedTuple):
    """States by steps: the chances given the sights so far, at three points of each step."""

    before: Array
    moved: Array
    after: Array
    #: The chance of each step's sight, given the earlier ones.
    chance: Array


class Likelihood:
    """A function of one vector: each move's log rates and coefficients, then the errors' log odds.

    Parameters
    ----------
    scheme, chains
    periods
        How many there are.
    terms
        For each move, its regressors among those of the chains.

    Attributes
    ----------
    rates, coefficients : list of slice
        Where each move's are in the vector.
    odds : slice
    weight : array
        That of each distinct chain.
    """

    def __init__(
        self, scheme: Scheme, chains: Chains, periods: int, terms: Sequence[slice]
    ) -> None:
        self.scheme, self.chains, self._terms = scheme, chains, terms
        self.rates, self.coefficients, at = list[slice](), list[slice](), 0
        for own in terms:
            self.rates.append(slice(at, at + periods))
            self.coefficients.append(slice(at + periods, at := at + periods + own.stop - own.start))
        self._periods = np.arange(periods)[:, None]
        self.size = at + len(scheme.mistakes)
        self.odds = slice(at, self.size)
        self.weight = np.concatenate([batch.weight for batch in chains.batches])
        self._from, self._to = ends_of(scheme.moves)
        # Between two rows nobody enters a state of which every entry has a row.
        self._unseen = ~scheme.exact[self._to]
        self._leaves = np.eye(len(scheme.states))[:, self._from]
        self._enters = np.eye(len(scheme.states))[:, self._to]

    def errors(self, values: Array) -> Array:
        """True by seen states."""
        odds = np.where(np.eye(len(self.scheme.states), dtype=bool), 0.0, -np.inf)
        odds[ends_of(self.scheme.mistakes)] = values[self.odds]
        return np.asarray(special.softmax(odds, axis=1))

    def __call__(self, values: Array) -> Evaluated:
        """Its value, which is minus infinity where it cannot be worked out."""
        sights = self.scheme.sights(self.errors(values))
        with np.errstate(all="ignore"):
            each = [self._of_batch(batch, values, sights) for batch in self.chains.batches]
        heights, scores, events, time = zip(*each, strict=True)
        total = sum(heights) if all(np.isfinite(one.sum()) for one in scores) else -np.inf
        return Evaluated(total, np.hstack(scores), np.sum(events, axis=0), np.sum(time, axis=0))

    def unexplained(self) -> Index:
        """The first row of each distinct chain that no rates could lead to."""
        scheme, rows = self.scheme, []
        reach = np.eye(len(scheme.states), dtype=bool) | scheme.table(scheme.moves) & ~scheme.exact
        for _ in range(len(reach).bit_length()):
            reach = reach @ reach
        for batch in self.chains.batches:
            chances = np.where(batch.length > 0, reach[..., None], np.eye(len(reach))[..., None])
            rates = np.ones((len(self._from), len(batch.row)))
            with np.errstate(invalid="ignore"):
                passed = self._forward(batch, chances, rates, scheme.sights()[:, batch.seen])
            rows.append(batch.row[passed.chance == 0])
        return np.concatenate(rows)

    def _forward(self, batch: Batch, chances: Array, rates: Array, sight: Array) -> _Forward:
        before, moved, after = np.empty((3, *sight.shape))
        passed = _Forward(before, moved, after, np.empty(len(batch.row)))
        now = np.eye(len(sight))[:, batch.first]
        for at in batch.positions:
            passed.before[:, at] = now = now[:, : at.stop - at.start]
            passed.moved[:, at] = now = np.einsum("in,ijn->jn", now, chances[..., at])
            entering = self._enters @ (now[self._from] * rates[:, at])
            now = np.where(batch.entered[at], entering, now) * sight[:, at]
            passed.chance[at] = now.sum(axis=0)
            passed.after[:, at] = now = now / passed.chance[at]
        return passed

    def _backward(
        self, batch: Batch, chances: Array, rates: Array, sight: Array
    ) -> tuple[Array, Array]:
        """The chance of what is still to be seen, by state: after each sight, and as it nears."""
        after, moved = np.empty((2, *sight.shape))
        rest = np.ones((len(sight), len(batch.first)))
        for at in reversed(batch.positions):
            going = slice(at.stop - at.start)
            after[:, at] = rest[:, going]
            now = rest[:, going] * sight[:, at]
            entering = self._leaves @ (now[self._to] * rates[:, at])
            moved[:, at] = now = np.where(batch.entered[at], entering, now)
            rest[:, going] = np.einsum("ijn,jn->in", chances[..., at], now)
        return after, moved

    def _of_batch(self, batch: Batch, values: Array, sights: Array) -> Evaluated:
        source, target, count = self._from, self._to, len(sights)
        places = list(zip(self.rates, self.coefficients, self._terms, strict=True))
        rates = np.exp([values[a][batch.period] + values[b] @ batch.terms[c] for a, b, c in places])
        hazards, sight = rates * batch.length, sights[:, batch.seen]
        if not hazards.max() < _FASTEST:
            nothing = np.full((self.size, len(batch.first)), np.nan)
            return Evaluated(-np.inf, nothing, *np.zeros((2, len(source), len(self._periods))))
        generators = np.zeros((count, count, len(batch.row)))
        generators[source, target] = hazards * self._unseen[:, None]
        generators[range(count), range(count)] = -self._leaves @ hazards
        exponentials = Exponentials(generators)
        passed = self._forward(batch, exponentials.chances, rates, sight)
        sight = sight / passed.chance
        after, moved = self._backward(batch, exponentials.chances, rates, sight)
        slopes = exponentials.slopes(passed.before, moved)
        events = generators[source, target] * slopes[source, target]
        events += batch.entered * passed.moved[source] * rates * (after * sight)[target]
        time = slopes[source, source] * batch.length
        scores, during = np.empty((self.size, len(batch.row))), batch.period == self._periods
        for (levels, coefficients, terms), surplus in zip(
            places, events - rates * time, strict=True
        ):
            scores[levels] = surplus * during
            scores[coefficients] = surplus * batch.terms[terms]
        true, seen = ends_of(self.scheme.mistakes)
        there = (passed.after * after)[true] * (batch.seen >= 0)
        scores[self.odds] = there * ((batch.seen == seen[:, None]) - sights[true, seen, None])
        for at in batch.positions[1:]:
            scores[:, : at.stop - at.start] += scores[:, at]
        weight = batch.weight[batch.chain]
        height = float(np.log(passed.chance) @ weight)
        totals = (each @ (during * weight).T for each in (events, time))
        return Evaluated(height, scores[:, : len(batch.first)], *totals)
