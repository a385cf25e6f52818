"""The likelihood of any law with a hazard, read from the very law that will be simulated.

A row's share depends on a few arguments of the law, so it is differentiated in those, for all rows
at once. The chain rule then takes it to the coefficients, however many there are.
"""

import itertools
from collections.abc import Callable

import numpy as np

from gemspy._basics.arrays import Array, Value, count_below, spread
from gemspy._basics.checks import GemspyError, listed, warn
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._fitting.contribution import Anchor, Fitted, predictor
from gemspy._fitting.families import FAMILIES, Form, Guide, with_cure
from gemspy._fitting.newton import Slopes
from gemspy._fitting.sample import Sample, with_values
from gemspy._histories.rows import runs
from gemspy._laws.piecewise import Piecewise
from gemspy._laws.timing import Timing
from gemspy._model.uncertainty import SCALES

_STEP = 2e-4


class Parametric:
    """A `Contribution` whose values are the level of each piece, and then the other parameters."""

    def __init__(self, sample: Sample, given: Numbers | None) -> None:
        self.sample, spells = sample, sample.spells
        self.since, self.until = spells.since, self._ends()
        self.form = form = self._form(given)
        self._law = unwrap(form.law(*form.scales))
        self._units = np.eye(len(form.scales)) if form.units is None else form.units
        self._others = [k for k in range(len(form.scales)) if k != form.level]
        self._cut()
        self._events = np.flatnonzero(self.ended)
        self._known_rate: Value = 0.0
        self._known_total: Value = 0.0
        if background := sample.background:
            self._known_rate = background.rate(self.rows[self._events], self.until[self._events])
            self._known_total = background.gathered(self.rows, self.since, self.until)
        self.mean = sample.regressors.mean(axis=0)
        self._centred = (sample.regressors - self.mean)[self.rows]
        own = list(form.scales)
        self.names = [*(self._levels[k] for k in self._seen), *(own[k] for k in self._others)]
        self.ratios, self.late = form.ratios, spells.since.min() > 0
        self.optional = 0 if form.from_zero and self.late else None
        self.starts = [self._start(np.linalg.solve(self._units, one)) for one in form.starts]

    def _ends(self) -> Array:
        """When the rows end, with some length for a stay that has none and ends in the move."""
        sample, spells = self.sample, self.sample.spells
        lengths, instant = spells.until - spells.since, sample.ended & sample.instant
        if not lengths.any():
            sample.refuse("has no time at risk", "Give the stays their lengths.")
        if sample.family in ("exponential", "piecewise") or not instant.any():
            return spells.until
        half = lengths[lengths > 0].min() / 2
        warn(
            f"{instant.sum():,} of the moves {sample.name!r} end a stay of no length, which this "
            f"family cannot give. They count as {half:.3g} long, half the shortest other."
        )
        return np.asarray(spells.until + half * instant)

    def _form(self, given: Numbers | None) -> Form:
        sample, weight = self.sample, self.sample.spells.weight
        events, setup = weight[sample.ended].sum(), FAMILIES[sample.family]
        log_rate = float(np.log(events / (weight @ (self.until - self.since))))
        guide = Guide(sample, self.until[sample.ended], log_rate, given)
        distinct = len(np.unique(guide.times))

        def need(count: int) -> None:
            if distinct < count:
                sample.refuse(
                    f"has too few events for {count} parameters: {sample.ended.sum()}, at "
                    f"{distinct} distinct time{'s' * (distinct > 1)}",
                    'Give that transition family="exponential".',
                )

        need(1 if sample.family in ("exponential", "piecewise") else 2)
        share = np.clip(0.8 * (1 - events / weight.sum()), 0.05, 0.9)
        form = with_cure(setup, guide, share) if sample.cure else setup(guide)
        need(len(form.scales))
        if distinct == 1 == sample.ended.sum() and sample.family == "exponential":
            warn(
                f"The rate of {sample.name!r} rests on one event, so its interval is only a guide."
            )
        return form

    def _cut(self) -> None:
        """Make a row for each piece that a row reaches into, less the pieces without events."""
        from scipy import sparse

        sample, cuts = self.sample, self.form.cuts
        # An event on a cut opens the later piece, unless nobody is followed into that.
        top = count_below(cuts, self.until.max(keepdims=True))
        first, last = (
            np.minimum(count_below(cuts, np.nextafter(t, np.inf)), top)
            for t in (self.since, self.until)
        )
        rows, piece = np.repeat(range(len(last)), last - first + 1), runs(first, last - first + 1)
        edges = np.concatenate([[0], cuts, [np.inf]])
        since, until = (
            t[rows].clip(edges[piece], edges[piece + 1]) for t in (self.since, self.until)
        )
        ended, weight = sample.ended[rows] & (piece == last[rows]), sample.spells.weight[rows]
        events, time = (
            np.bincount(piece, weight * x, len(cuts) + 1) for x in (ended, until - since)
        )
        for k in np.flatnonzero((time == 0) & (events > 0)):
            sample.refuse(f"has events but no time at risk from {edges[k]:g} on", "Use fewer cuts.")
        if not time.all():
            warn(
                f"Nobody is at risk of {sample.name!r} in the pieces that begin at "
                f"{listed(edges[:-1][time == 0])}, so their rates are taken as 0."
            )
        name = list(self.form.scales)[self.form.level]
        self._levels = [f"{name}{k + 1}" for k in range(len(time))] if len(cuts) else [name]
        self._seen, self._live = np.flatnonzero(events), events[piece] > 0
        self._crude = np.log(events[self._seen] / time[self._seen])
        self.rows, self.since, self.until, self.ended, self.weight = (
            rows,
            since,
            until,
            ended,
            weight,
        )
        self._piece = np.searchsorted(self._seen, piece).clip(max=len(self._seen) - 1)
        self._in_piece = sparse.csr_array((self._live * 1.0, (self._piece, np.arange(len(rows)))))

    def _start(self, units: Array) -> Array:
        levels = self._crude if len(self.form.cuts) else units[[self.form.level]]
        return np.append(levels, units[self._others])

    def _arguments(self, normal: list[Value]) -> dict[str, Value]:
        scales = self.form.scales.items()
        return {
            k: SCALES[s][1](np.asarray(v))[()] for (k, s), v in zip(scales, normal, strict=True)
        }

    def _hazards(self, at: Array) -> Callable[[Array], Array]:
        """Each row's cumulative hazard, then each event's hazard, by a change along the units."""
        pieces, own, n = len(self._seen), len(self.names), len(self.rows)
        level: Value = at[0] if pieces == 1 else at[self._piece]
        level = level + self._centred @ at[own:] if len(at) > own else level
        others = np.insert(at[pieces:own], self.form.level, 0)
        since, events = self.since if self.since.any() else 0.0, self._events

        def hazards(change: Array) -> Array:
            normal: list[Value] = list(self._units @ (others + change))
            normal[self.form.level] = normal[self.form.level] + level
            people = with_values(self._arguments(normal), n, self.sample.name)
            try:
                total = self._law.spent(people, since, self.until)
                rate = self._law.rate(people.take(events), self.until[events])
            except GemspyError:  # Outside the law's domain.
                return np.full(n + len(events), np.nan)
            return np.append(spread(total, n) * self._live, spread(rate, len(events)))

        return hazards

    def _shares(self, values: Array, at_events: Array) -> Array:
        """What the rows add to the log-likelihood, or to one of its derivatives."""
        shares = -values[: len(self.rows)]
        shares[self._events] += at_events
        return np.asarray(shares * self.weight)

    def value(self, at: Array) -> float:
        """The log-likelihood."""
        values = self._hazards(at)(np.zeros(len(self._units)))
        rate = values[len(self.rows) :]
        logs = np.log(np.where(rate < 0, np.nan, rate) + self._known_rate)
        total = float(self._shares(values, logs).sum() - np.sum(self._known_total * self.weight))
        return total if total < np.inf else np.nan

    def _derivatives(self, at: Array) -> tuple[list[Array], Callable[[int, int], Array]]:
        """Each row's first derivatives, that in the level first, and a function for its second.

        The log of a hazard is differentiated exactly, as differences fail where it is all but 0.
        """
        hazards, n = self._hazards(at), len(self.rows)
        steps = _STEP * np.eye(len(self._units))[[self.form.level, *self._others]]
        middle = hazards(0 * steps[0])
        ups, downs = (np.array([hazards(s * step) - middle for step in steps]) for s in (1, -1))
        firsts, bends, rate = (
            (ups - downs) / (2 * _STEP),
            ups + downs,
            middle[n:] + self._known_rate,
        )
        relative = firsts[:, n:] / rate

        def second(j: int, k: int) -> Array:
            bend = bends[j]
            if j != k:
                both = hazards(steps[j] + steps[k]) + hazards(-steps[j] - steps[k]) - 2 * middle
                bend = (both - bends[j] - bends[k]) / 2
            bend = bend / _STEP**2
            return self._shares(bend, bend[n:] / rate - relative[j] * relative[k])

        return [self._shares(*pair) for pair in zip(firsts, relative, strict=True)], second

    def slopes(self, at: Array) -> Slopes:
        """Its derivatives."""
        (level, *others), bend = self._derivatives(at)
        pieces, own = len(self._seen), len(self.names)
        linear, x = np.r_[:pieces, own : len(at)], self._centred

        def through_level(rows: Array) -> Array:
            return np.append(self._in_piece @ rows, rows @ x)

        gradient, second = np.zeros(len(at)), np.zeros((len(at), len(at)))
        gradient[linear], gradient[pieces:own] = through_level(level), [o.sum() for o in others]
        rows = bend(0, 0)
        scaled = rows[:, None] * x
        across = self._in_piece @ scaled
        square = [[np.diag(self._in_piece @ rows), across], [across.T, x.T @ scaled]]
        second[np.ix_(linear, linear)] = np.block(square)
        for j, k in itertools.combinations_with_replacement(range(1 + len(others)), 2):
            if k:
                rows = bend(j, k)
                where, sums = (pieces + j - 1, rows.sum()) if j else (linear, through_level(rows))
                second[where, pieces + k - 1] = second[pieces + k - 1, where] = sums
        return Slopes(gradient, -second)

    def scores(self, at: Array) -> Array:
        """Each of the sample's rows' share of the gradient."""
        (level, *others), n = self._derivatives(at)[0], len(self.sample.ended)
        pieces = np.zeros((n, len(self._seen)))
        np.add.at(pieces, (self.rows, self._piece), level)
        others = [np.bincount(self.rows, column, n) for column in others]
        terms = pieces.sum(axis=1)[:, None] * (self.sample.regressors - self.mean)
        return np.column_stack([pieces, *others, terms])

    def fitted(self, at: Array) -> Fitted:
        """The law, with its parameters at covariates of 0."""
        form, sample, own = self.form, self.sample, len(self.names)
        jacobian, names = np.eye(len(at)), list(form.scales)
        arguments: list[object] = [name + sample.suffix for name in names]
        level, ratio = names[form.level], predictor(sample, None)
        if len(form.cuts):
            jacobian[:own, own:] = -self.mean
            law: Timing = Piecewise(form.cuts, [name + sample.suffix for name in self._levels])
            zeros = [name for name in self._levels if name not in self.names]
            scales = dict.fromkeys(self.names, "log")
            return Fitted(law, ratio, scales, jacobian @ at, jacobian, len(self._levels), zeros)
        jacobian[:own, :own] = self._units[:, [form.level, *self._others]]
        jacobian[form.level, own:] = -self.mean
        if sample.cure or form.ratios == "time":
            arguments[form.level], ratio = predictor(sample, level, form.scales[level]), None
        anchor = self._anchor() if self.late and not form.linear else None
        law = form.law(*arguments)
        return Fitted(law, ratio, form.scales, jacobian @ at, jacobian, own, anchor=anchor)

    def _anchor(self) -> Anchor:
        """The hazard gathered in the middle of the data, at the mean of the covariates."""
        law, scales, level, mean = self._law, self.form.scales, self.form.level, self.mean
        logged = np.array([scale == "log" for scale in scales.values()])
        edges = np.linspace(np.quantile(self.since, 0.25), np.quantile(self.until, 0.75), 4)

        def summary(rows: Array, thirds: bool) -> Array:
            normal, n = rows[: len(scales)].copy(), rows.shape[1]
            normal[level] += sum(x * row for x, row in zip(mean, rows[len(scales) :], strict=True))
            normal[logged] = normal[logged].clip(-600, 600)
            pairs = zip(scales.items(), normal, strict=True)
            people = with_values({name: SCALES[s][1](row) for (name, s), row in pairs}, n, "")
            windows = itertools.pairwise(edges if thirds else edges[::3])
            totals = [law.spent(people, np.full(n, a), np.full(n, b)) for a, b in windows]
            return np.asarray(np.log(np.array(totals)))

        return Anchor(summary, level, np.sqrt(3 / len(self._events)))
