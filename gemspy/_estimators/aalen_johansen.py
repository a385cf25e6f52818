"""The Aalen–Johansen estimator, for censored and late-entering people.

At a time with several moves, all who are in view just before it are at risk, those censored at
it included. Somebody who makes several moves at one instant counts once, from the first state to
the last.

The variance is Greenwood's; or the infinitesimal jackknife over people, if it is to be clustered;
or, under design weights, a jackknife over groups of people.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, pick, spread
from gemspy._basics.checks import GemspyError, warn
from gemspy._basics.states import NONE
from gemspy._basics.times import earliest, latest, tied
from gemspy._estimators.landmark import Landmark
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._random.keys import group_of
from gemspy._results.estimates import Estimates, Z, by_person, wilson
from gemspy._results.grouping import Grouping

#: The number of groups that a jackknife leaves out in turn.
_GROUPS, _GROUP, _NUMBER = 100, "group", "number"


class Process:
    """The people whose moves are counted from some time on, and the shares at that time."""

    def __init__(
        self, part: Part, outline: Outline, landmark: Landmark | None, markov: bool, clustered: bool
    ) -> None:
        self.outline, self.count = outline, len(outline.states)
        self.clustered, self.interval = clustered, by_person(outline.interval, clustered)
        # Each person's number and jackknife group are dealt once, and travel as variables.
        groups: dict[str, Array] = {_NUMBER: np.arange(part.n)} if clustered else {}
        if outline.weighted:
            groups[_GROUP] = group_of(0, part.n, min(_GROUPS, part.n))
        weight = part.relative_weights if outline.weighted else None
        entry, leave, start = tied(part.entry, part.exit, np.atleast_1d(part.start))
        part = replace(part, weight=weight, baseline={}, variables=groups, entry=entry, exit=leave)
        part = replace(part, start=start if np.ndim(part.start) else float(start[0]))
        outset = Landmark(float(np.min(part.start)), None)
        from_outset = landmark is None or _needs_the_past(part, outline, landmark)
        #: Moves count after `after`, the first shares are at `time`, and areas begin at `start`.
        self.start = (landmark or outset).time
        #: Being in a state counts as incidence after this time.
        self.opening = self.start if landmark else self.start / 2 - 1
        landmark = outset if from_outset or landmark is None else landmark
        self.time = self.after = landmark.time
        if from_outset:
            part, self.after, markov = _at_risk_before(part, self.time), self.time / 2 - 1, True
            self.present = present = part.select(spread(part.start == self.time, part.n))
            if present.n < min(10, part.n / 10) and len(np.unique(part.initial)) > 1:
                warn(
                    f"The first shares rest on the {present.n} who are in view at time "
                    f"{self.time:g}. Use start= for a time when more are, with given= for the "
                    "states that are not absorbing."
                )
        else:
            self.present = present = part.landmark(self.time, landmark.given, outline.absorbing)
        self.first = np.bincount(present.initial, present.weight, self.count).astype(float)
        self.known = markov and landmark.given is not None and len(landmark.given) == 1
        if self.known:
            self.first = np.eye(self.count)[landmark.given][0]
        elif not present.n:
            raise landmark.nobody(outline.states)
        self.part = part if markov else present

    def occupancy(self, times: Times, grouping: Grouping) -> Estimates:
        """The share in each state or group."""
        return self._shares(*self._estimate(self.part, times, grouping.matrix))

    def incidence(self, times: Times, grouping: Grouping) -> Estimates:
        """The share that has been in each state or group: occupancy, were it absorbing."""
        sums = grouping.matrix
        mean, variance = self._estimate(self.part, times, sums)
        for curve in np.unique(grouping.codes[~self.outline.absorbing]):
            stopped = self._estimate(self._stopped_at(np.flatnonzero(sums[:, curve])), times, sums)
            mean[:, curve], variance[:, curve] = (values[:, curve] for values in stopped)
        return self._shares(mean, variance)

    def at_risk(self, times: Times, grouping: Grouping) -> dict[str, Array]:
        """The number of people in view just before each time, in the states that can be left."""
        part = _at_risk_before(self.part, self.time)
        numbers = {}
        for curve in np.unique(grouping.codes[~self.outline.absorbing]):
            own = grouping.codes[part.state] == curve
            came, went = (
                _Tally(t[own], None).before(earliest(times)) for t in (part.entry, part.exit)
            )
            numbers[grouping.names[curve]] = came - went
        return numbers

    def length_of_stay(self, to: float) -> Estimates:
        """The area under each occupancy curve."""
        exits = self.part.exit
        end = to if to < np.inf else float(exits[exits < np.inf].max(initial=self.start))
        means, variances = self._estimate(self.part, np.array([end]), np.eye(2 * self.count))
        mean, se = means[0, self.count :], np.sqrt(np.maximum(variances[0, self.count :], 0))
        if to == np.inf:
            endless = means[0, : self.count] > 1e-12
            mean, se = np.where(endless, np.inf, mean), np.where(endless, np.nan, se)
        return Estimates(mean, se, np.maximum(mean - Z * se, 0), mean + Z * se, self.interval)

    def _stopped_at(self, states: Index) -> Part:
        """The histories in which nobody leaves some states once they count as incidence."""
        part, edge = self.part, latest(self.opening)
        rows = np.arange(len(part.person))
        inside = np.isin(part.state, states) & (part.exit > edge)
        there = np.full(part.n, len(rows))
        np.minimum.at(there, part.person[inside], rows[inside])
        part = replace(
            part, exit=np.where(inside, edge, part.exit), target=np.where(inside, NONE, part.target)
        )
        return part.with_rows(np.flatnonzero((rows < there[part.person]) | (part.entry < edge)))

    def _shares(self, mean: Array, variance: Array) -> Estimates:
        # Only rounding takes these outside their range.
        mean, variance = np.clip(mean, 0, 1), np.where(variance > 1e-18, variance, 0)
        with np.errstate(all="ignore"):
            worth = np.where(variance > 0, mean * (1 - mean) / variance, max(self.present.n, 1))
        return Estimates(mean, np.sqrt(variance), *wilson(mean, worth), self.interval)

    def _estimate(self, part: Part, times: Times, sums: Array) -> tuple[Array, Array]:
        """As `_run`, with the variances that suit the histories."""
        if part.weight is None and self.clustered:
            return self._with_influence(part, times, sums)
        if part.weight is None:
            return self._run(part, self.first, times, sums)
        present, group, runs = self.present, part.variables[_GROUP], []
        for left_out in np.unique(group):
            kept = present.relative_weights * (present.variables[_GROUP] != left_out)
            first = np.bincount(present.initial, kept, self.count)
            rest = part.with_rows(np.flatnonzero(group[part.person] != left_out))
            first = self.first if self.known or not first.any() else first
            runs.append(self._run(rest, first, times, sums)[0])
        return self._run(part, self.first, times, sums)[0], (len(runs) - 1) * np.var(runs, axis=0)

    def _run(self, part: Part, first: Array, times: Times, sums: Array) -> tuple[Array, Array]:
        """Means and variances at the times, of the sums that the columns of a matrix give.

        Its rows are the states' shares, and may go on with the integrals of those.
        """
        count, size, areas = self.count, len(sums), len(sums) > self.count
        risk = _RiskSets(net_moves(part), count, self.after, float(times.max()))
        points = np.append(risk.times, times.max()) if areas else risk.times
        wanted = np.searchsorted(points, latest(times), "right")
        mean, covariance = np.zeros(size), np.zeros((size, size))
        mean[:count] = share = first / first.sum()
        covariance[:count, :count] = (np.diag(share) - np.outer(share, share)) / first.sum()
        means, variances = (
            np.tile(mean, (len(times), 1)),
            np.tile(np.sum(covariance @ sums * sums, axis=0), (len(times), 1)),
        )
        gaps, batch = self._gaps(points), max(2**17 // size**2, 16)
        for low in range(0, len(points), batch):
            high = min(low + batch, len(points))
            steps, at_risk = risk.steps(low, high)
            matrices = _widened(steps, gaps[low:high]) if areas else steps
            path = _scan(mean[None], matrices, None)[:, 0]
            here = np.flatnonzero((wanted > low) & (wanted <= high))
            mean, means[here] = path[-1], path[wanted[here] - low]
            if part.weight is not None:
                continue
            weighted = (path[:-1, :count] ** 2 / np.maximum(at_risk, 1))[:, :, None] * steps
            noise = np.zeros(matrices.shape)
            noise[:, :count, :count] = -(_turned(steps) @ weighted)
            noise[:, range(count), range(count)] += weighted.sum(axis=1)
            spreads = _scan(covariance, matrices, noise)
            covariance = spreads[-1]
            variances[here] = np.sum(spreads[wanted[here] - low] @ sums * sums, axis=1)
        return means @ sums, variances

    def _gaps(self, points: Times) -> Times:
        return np.diff(np.maximum(points, self.start), prepend=self.start)

    def _with_influence(self, part: Part, times: Times, sums: Array) -> tuple[Array, Array]:
        """As `_run`, with the sum of people's squared influences as the variance.

        The influences are carried from one wanted time to the next, a stretch of steps at once.
        """
        count, size, areas = self.count, len(sums), len(sums) > self.count
        part = net_moves(part)
        risk = _RiskSets(part, count, self.after, float(times.max()))
        points = np.append(risk.times, times.max()) if areas else risk.times
        wanted = np.searchsorted(points, latest(times), "right")
        opens, closes = (np.searchsorted(risk.times, t, "right") for t in (part.entry, part.exit))
        moves = (part.target != NONE) & (part.exit <= latest(times.max()))
        mean, influence = np.zeros(size), np.zeros((size, part.n))
        mean[:count] = self.first / self.first.sum()
        if not self.known:
            who = np.searchsorted(part.variables[_NUMBER], self.present.variables[_NUMBER])
            influence[:, who] = (np.eye(size)[self.present.initial] - mean).T / len(who)
        # Each stretch costs a pass over the people, so stretches grow with their number.
        batch = max(2**17 // size**2, part.n // size, 16)
        edges, gaps = np.union1d(wanted, np.arange(0, wanted.max(), batch)), self._gaps(points)
        means, variances = [mean], [np.square(sums.T @ influence).sum(axis=1)]
        for low, high in pairwise(edges.tolist()):
            steps, at_risk = risk.steps(low, high)
            matrices = _widened(steps, gaps[low:high]) if areas else steps
            path = _scan(mean[None], matrices, None)[:, 0]
            # The products of the matrices from each step to the end of the stretch.
            onward = _turned(_scan(np.eye(size), _turned(matrices[::-1]), None)[::-1])
            # What one person's being in each state after each step comes to, and at what weight.
            worth, unit = onward[1:, :count], path[:-1, :count] / np.maximum(at_risk, 1)
            staying = np.zeros((high - low + 1, count, size))
            np.cumsum(unit[:, :, None] * (worth - steps @ worth), axis=0, out=staying[1:])
            rows = np.flatnonzero((opens < high) & (closes > low))
            state, last = part.state[rows], np.minimum(closes[rows], high) - low
            change = staying[last, state] - staying[np.maximum(opens[rows] - low, 0), state]
            moved = np.flatnonzero(moves[rows] & (closes[rows] <= high))
            step, source, target = last[moved] - 1, state[moved], part.target[rows[moved]]
            change[moved] += unit[step, source, None] * (worth[step, target] - worth[step, source])
            mean, influence, person = path[-1], onward[0].T @ influence, part.person[rows]
            influence += [np.bincount(person, column, part.n) for column in change.T]
            means.append(mean)
            variances.append(np.square(sums.T @ influence).sum(axis=1))
        back = np.searchsorted(edges, wanted)
        return np.array(means)[back] @ sums, np.array(variances)[back]


def _needs_the_past(part: Part, outline: Outline, landmark: Landmark) -> bool:
    """Whether the shares at a landmark must be estimated from the outset, and not counted.

    The absorbed stay in view while others come and go, so a head count has too many or too few.
    """
    if outline.complete or landmark.time <= latest(float(np.min(part.start))):
        return False
    every = np.arange(len(outline.states))
    chosen = np.isin(every, every if landmark.given is None else landmark.given)
    _, state, since = part.rests(outline.absorbing)
    absorbed = chosen[state[since <= latest(landmark.time)]].any()
    late = np.ptp(part.start) > 0
    if chosen.all():
        # Under late entry the outset may rest on a few, so it is used only if it must be.
        return bool(absorbed or not late)
    lost = np.any((part.target == NONE) & (part.exit < earliest(landmark.time)))
    if absorbed and chosen.sum() > 1 and (late or lost):
        raise GemspyError(
            "given= lists an absorbing state with others. The absorbed stay in view and the "
            "censored do not, so their shares at start would be wrong. List only states that can "
            "be left, or leave out given=."
        )
    return False


def _widened(steps: Array, gaps: Times) -> Array:
    """Transition matrices that also add up the time spent in each state."""
    count = steps.shape[1]
    matrices = np.zeros((len(steps), 2 * count, 2 * count)) + np.eye(2 * count)
    matrices[:, :count, :count] = steps
    matrices[:, :count, count:] = gaps[:, None, None] * np.eye(count)
    return matrices


class _RiskSets:
    """The times of moves in a window, with the moves and the numbers at risk."""

    def __init__(self, part: Part, count: int, after: float, until: float) -> None:
        self.count = count
        inside = (part.exit > latest(after)) & (part.exit <= latest(until))
        moves = np.flatnonzero((part.target != NONE) & inside)
        moves = moves[np.argsort(part.exit[moves])]
        when = part.exit[moves]
        new = np.diff(when, prepend=-np.inf) > 0
        self.times, self.step = when[new], np.cumsum(new) - 1
        self.state, self.target = part.state[moves].astype(np.intp), part.target[moves]
        weight = pick(part.weight, part.person)
        self.weight = pick(weight, moves)
        self._spans = []
        for state in range(count):
            rows = np.flatnonzero(part.state == state)
            self._spans.append(
                [_Tally(t[rows], pick(weight, rows)) for t in (part.entry, part.exit)]
            )

    def steps(self, low: int, high: int) -> tuple[Array, Array]:
        """The transition matrix at some of the times, and the numbers at risk."""
        count, times = self.count, self.times[low:high]
        rows = slice(*np.searchsorted(self.step, [low, high]))
        cell = ((self.step[rows] - low) * count + self.state[rows]) * count + self.target[rows]
        weight = None if self.weight is None else self.weight[rows]
        moved = np.bincount(cell, weight, (high - low) * count**2).reshape(-1, count, count)
        at_risk = np.zeros((high - low, count))
        at_risk[: len(times)] = np.transpose(
            [a.before(times) - b.before(times) for a, b in self._spans]
        )
        steps = moved / np.where(at_risk > 0, at_risk, 1)[:, :, None]
        steps[:, range(count), range(count)] += 1 - steps.sum(axis=2)
        return steps, at_risk


class _Tally:
    """The number, or the weight, of times that lie before others."""

    def __init__(self, times: Times, weight: Array | None) -> None:
        self.times = np.sort(times)
        self.totals = None if weight is None else np.append(0, np.cumsum(weight[np.argsort(times)]))

    def before(self, times: Times) -> Array:
        count = np.searchsorted(self.times, times)
        return count if self.totals is None else self.totals[count]


def _at_risk_before(part: Part, time: float) -> Part:
    """Put those who start at a time at risk just before it, so that moves at that time count."""
    entry = np.append(part.entry, 0.0)
    entry[part.openings()[spread(part.start == time, part.n)]] = time - 1
    return replace(part, entry=entry[:-1])


def net_moves(part: Part) -> Part:
    """Histories without stays of no length: each move goes where that instant's moves end."""
    instant = part.entry == part.exit
    if not instant.any():
        return part
    part = part.in_order()
    instant = part.entry == part.exit
    follows = instant & (part.target != NONE) & (part.person == np.roll(part.person, 1))
    follows &= part.entry == np.roll(part.exit, 1)
    follows[0] = False
    heads = np.flatnonzero(~follows)
    target = part.target.copy()
    target[heads] = part.target[np.append(heads[1:], len(follows)) - 1]
    return replace(part, target=target).with_rows(np.flatnonzero(~instant))


def _turned(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices.swapaxes(-1, -2))


def _scan(first: Array, matrices: Array, noise: Array | None) -> Array:
    """Every value of ``x ← x M``, or with noise of ``V ← Mᵀ V M + W``, the first included.

    Steps are merged in pairs, and the pairs in pairs, so no Python loop runs over the times.
    """

    def step(value: Array, matrix: Array, added: Array | None) -> Array:
        result: Array = (
            value @ matrix if added is None else _turned(matrix) @ value @ matrix + added
        )
        return result

    values = np.empty((len(matrices) + 1, *first.shape))
    values[0] = first
    even = slice(0, len(matrices) // 2 * 2, 2)
    if len(matrices) > 1:
        merged = None if noise is None else step(noise[even], matrices[1::2], noise[1::2])
        values[::2] = _scan(first, matrices[even] @ matrices[1::2], merged)
    values[1::2] = step(values[:-1:2], matrices[::2], None if noise is None else noise[::2])
    return values
