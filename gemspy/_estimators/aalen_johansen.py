"""The Aalen–Johansen estimator of state probabilities, under censoring and left truncation.

The estimate is the initial distribution times the product of the empirical transition matrices at
the event times, as in R's ``survival::survfit``. It is exact but for rounding: there is no grid.

The risk set at a time holds all who are under observation just before it, those censored at it
included. Somebody who makes several moves at one instant counts once, from the first state to the
last.

There are three variances:

- Greenwood's, by a recursion on the covariance matrix, by default;
- the infinitesimal jackknife over people, if the errors are to be clustered by person;
- a jackknife that deletes one random group of people at a time, under design weights.

All are large-sample approximations.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, spread
from gemspy._basics.checks import GemspyError, warn
from gemspy._basics.states import NONE
from gemspy._basics.times import earliest, latest, merge_near_ties
from gemspy._estimators.landmark import Landmark
from gemspy._estimators.product_integral import (
    EmpiricalTransitions,
    RunningCount,
    running_products,
    transposed,
    with_time_integrals,
)
from gemspy._estimators.sparse_product import MoveSequence, sparse_greenwood
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._random.keys import group_of
from gemspy._results.estimates import ZERO_VARIANCE, Estimates, Z, note_clustering, wilson
from gemspy._results.grouping import Grouping

#: The number of groups that the jackknife deletes in turn. Each costs one more estimate.
_JACKKNIFE_GROUPS = 100
#: Keys in `Part.variables`, where a person's jackknife group and number survive any selection.
_GROUP_KEY = "group"
_NUMBER_KEY = "number"
#: Event times are taken in batches of about so many matrix cells, which bounds the memory.
_BATCH_CELLS = 2**17
_SHORTEST_BATCH = 16
#: One move taken by itself costs about as much as a product of matrices whose side cubed is this.
_CELLS_PER_MOVE = 25**3
#: Estimates that are made side by side have about so many array cells between them.
_SIDE_BY_SIDE_CELLS = 2**23
#: A probability below this is rounding error.
_ZERO_PROBABILITY = 1e-12


class AalenJohansen:
    """The Aalen–Johansen estimator for one group of people.

    Parameters
    ----------
    part, outline
        The people's stays, and what is known about the histories that they come from.
    landmark
        The time from which to estimate, and the states to condition on. None means everybody,
        from the earliest entry.
    markov
        Whether everybody's moves after the landmark are pooled. If not, only the people who are
        in the given states at the landmark count.
    clustered
        Whether the variance is clustered by person.

    Attributes
    ----------
    part : Part
        The people whose moves are counted.
    initial_sample : Part
        The people whose states give the initial distribution.
    """

    def __init__(
        self,
        part: Part,
        outline: Outline,
        landmark: Landmark | None,
        *,
        markov: bool,
        clustered: bool,
    ) -> None:
        self.clustered = clustered
        self._outline = outline
        self._n_states = len(outline.states)
        self._interval = note_clustering(outline.interval, clustered)

        part = _prepared(part, weighted=outline.weighted, clustered=clustered)
        first_entry = float(np.min(part.start))
        # Restricted means count from `_start`. Being in a state counts as incidence after
        # `_incidence_after`. The product integral takes the moves after `_moves_after`.
        self._start = first_entry if landmark is None else landmark.time
        self._incidence_after = _well_before(first_entry) if landmark is None else landmark.time

        if landmark is None or _must_begin_at_first_entry(part, outline, landmark):
            landmark = Landmark(first_entry, given=None)
            markov = True
            part = _at_risk_before(part, first_entry)
            self._moves_after = _well_before(first_entry)
            self.initial_sample = part.select(spread(part.start == first_entry, part.n))
            _warn_if_few_at_first_entry(part, self.initial_sample.n, first_entry)
        else:
            self._moves_after = landmark.time
            self.initial_sample = part.landmark(landmark.time, landmark.given, outline.absorbing)
        self._initial_time = landmark.time

        sample = self.initial_sample
        self._initial_is_known = markov and landmark.given is not None and len(landmark.given) == 1
        self._initial_counts: Array
        if self._initial_is_known:
            self._initial_counts = np.eye(self._n_states)[landmark.given][0]
        elif sample.n:
            counts = np.bincount(sample.initial, sample.weight, self._n_states)
            self._initial_counts = counts.astype(float)
        else:
            raise landmark.empty_error(outline.states)
        self.part = part if markov else sample

    def occupancy(self, times: Times, grouping: Grouping) -> Estimates:
        """The probability of being in each state or group of states, as (times, curves)."""
        mean, variance = self._estimate(self.part, times, grouping.matrix)
        return self._with_wilson_limits(mean, variance)

    def incidence(self, times: Times, grouping: Grouping) -> Estimates:
        """The probability of having been in each state or group of states, as (times, curves).

        For a state that can be left, this is its occupancy once it is made absorbing.
        """
        membership = grouping.matrix
        mean, variance = self._estimate(self.part, times, membership)
        curves = self._transient_curves(grouping)
        stopped = (self._made_absorbing(np.flatnonzero(membership[:, curve])) for curve in curves)
        estimates = self._estimates(stopped, times, membership)
        for curve, (stopped_mean, stopped_variance) in zip(curves, estimates, strict=True):
            mean[:, curve] = stopped_mean[:, curve]
            variance[:, curve] = stopped_variance[:, curve]
        return self._with_wilson_limits(mean, variance)

    def at_risk(self, times: Times, grouping: Grouping) -> dict[str, Array]:
        """The number at risk just before each time, for each curve of states that can be left."""
        part = _at_risk_before(self.part, self._initial_time)
        numbers = {}
        for curve in self._transient_curves(grouping):
            in_curve = grouping.codes[part.state] == curve
            entries = RunningCount(part.entry[in_curve]).before(earliest(times))
            exits = RunningCount(part.exit[in_curve]).before(earliest(times))
            numbers[grouping.names[curve]] = entries - exits
        return numbers

    def length_of_stay(self, to: float) -> Estimates:
        """The restricted mean time in each state: the area under its occupancy curve up to `to`.

        If `to` is infinite, so is the mean of each state that is still occupied at the last exit.
        """
        n_states = self._n_states
        exits = self.part.exit
        end = to if to < np.inf else float(exits[exits < np.inf].max(initial=self._start))
        means, variances = self._estimate(self.part, np.array([end]), np.eye(2 * n_states))
        area = means[0, n_states:]
        se = np.sqrt(np.maximum(variances[0, n_states:], 0))
        if to == np.inf:
            still_occupied = means[0, :n_states] > _ZERO_PROBABILITY
            area = np.where(still_occupied, np.inf, area)
            se = np.where(still_occupied, np.nan, se)
        lower = np.maximum(area - Z * se, 0)
        upper = area + Z * se
        return Estimates(area, se, lower, upper, self._interval)

    def _transient_curves(self, grouping: Grouping) -> Array:
        """The positions of the curves that hold a state that can be left."""
        return np.unique(grouping.codes[~self._outline.absorbing])

    def _made_absorbing(self, states: Index) -> Part:
        """The histories, cut off where each person first counts as being in one of these states."""
        part = self.part
        threshold = latest(self._incidence_after)
        rows = np.arange(len(part.person))
        reached = np.isin(part.state, states) & (part.exit > threshold)
        first_reached = np.full(part.n, len(rows))
        np.minimum.at(first_reached, part.person[reached], rows[reached])
        part = replace(
            part,
            exit=np.where(reached, threshold, part.exit),
            target=np.where(reached, NONE, part.target),
        )
        kept = (rows < first_reached[part.person]) | (part.entry < threshold)
        return part.with_rows(np.flatnonzero(kept))

    def _with_wilson_limits(self, mean: Array, variance: Array) -> Estimates:
        """Probabilities with Wilson's interval, at the sample size that gives their variance."""
        # Only rounding takes these outside their range.
        mean = np.clip(mean, 0, 1)
        variance = np.where(variance > ZERO_VARIANCE, variance, 0)
        head_count = max(self.initial_sample.n, 1)
        with np.errstate(all="ignore"):
            effective_n = np.where(variance > 0, mean * (1 - mean) / variance, head_count)
        lower, upper = wilson(mean, effective_n)
        return Estimates(mean, np.sqrt(variance), lower, upper, self._interval)

    def _estimate(self, part: Part, times: Times, contrasts: Array) -> tuple[Array, Array]:
        """Linear combinations of the state probabilities, with the variances that suit the data.

        `contrasts` has a column for each combination and a row for each state's probability. With
        twice as many rows, the second half stands for the probabilities' integrals over time.
        The estimates and the variances both have the shape (times, combinations).
        """
        (estimate,) = self._estimates([part], times, contrasts)
        return estimate

    def _estimates(
        self, parts: Iterable[Part], times: Times, contrasts: Array
    ) -> Iterator[tuple[Array, Array]]:
        """`_estimate` for each of several versions of the histories."""
        if self.part.weight is not None:
            return (self._grouped_jackknife(part, times, contrasts) for part in parts)
        if self.clustered:
            return (self._infinitesimal_jackknife(part, times, contrasts) for part in parts)
        return self._greenwood(((part, self._initial_counts) for part in parts), times, contrasts)

    def _grouped_jackknife(self, part: Part, times: Times, contrasts: Array) -> tuple[Array, Array]:
        """Weighted estimates, with the variance from deleting each group of people in turn."""
        sample = self.initial_sample
        group = part.variables[_GROUP_KEY]

        def without(deleted: int) -> tuple[Part, Array]:
            kept_weights = sample.relative_weights * (sample.variables[_GROUP_KEY] != deleted)
            initial_counts = np.bincount(sample.initial, kept_weights, self._n_states)
            if self._initial_is_known or not initial_counts.any():
                initial_counts = self._initial_counts
            return part.with_rows(np.flatnonzero(group[part.person] != deleted)), initial_counts

        samples = chain([(part, self._initial_counts)], map(without, np.unique(group)))
        estimates, *replicates = (mean for mean, _ in self._greenwood(samples, times, contrasts))
        return estimates, (len(replicates) - 1) * np.var(replicates, axis=0)

    def _greenwood(
        self, samples: Iterable[tuple[Part, Array]], times: Times, contrasts: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Estimates with Greenwood's variances, for each pair of histories and initial counts.

        Few states are multiplied as whole matrices. With many, it is faster to take one move at a
        time, for a batch of the samples side by side.
        """
        size = len(contrasts)
        counted = ((self._transitions(net_moves(part), times), counts) for part, counts in samples)
        for transitions, counts in counted:
            if len(transitions.times) * size**3 < _CELLS_PER_MOVE * transitions.n_moves:
                yield self._dense_greenwood(transitions, counts, times, contrasts)
                continue
            most = _SIDE_BY_SIDE_CELLS // max(size**2, 10 * transitions.n_moves)
            sequences = []
            initial_counts = []
            for one, its_counts in chain([(transitions, counts)], islice(counted, most)):
                sequences.append(MoveSequence.of(one, self._n_states))
                initial_counts.append(its_counts)
            means, variances = sparse_greenwood(
                sequences,
                np.array(initial_counts),
                times,
                contrasts,
                start=self._start,
                with_variances=self.part.weight is None,
            )
            yield from zip(means, variances, strict=True)

    def _dense_greenwood(
        self,
        transitions: EmpiricalTransitions,
        initial_counts: Array,
        times: Times,
        contrasts: Array,
    ) -> tuple[Array, Array]:
        """Estimates with Greenwood's variances, both as (times, columns of `contrasts`).

        The covariance begins as that of a multinomial sample, and each event time adds the
        multinomial covariance of its moves. For weighted people that recursion is skipped, and
        the variances mean nothing.
        """
        n_states = self._n_states
        size = len(contrasts)
        with_integrals = size > n_states
        intervals, steps_taken = self._steps(transitions, times, with_integrals)

        total = initial_counts.sum()
        initial = initial_counts / total
        mean = np.zeros(size)
        mean[:n_states] = initial
        covariance = np.zeros((size, size))
        covariance[:n_states, :n_states] = (np.diag(initial) - np.outer(initial, initial)) / total
        means = np.tile(mean, (len(times), 1))
        variances = np.tile(np.sum(covariance @ contrasts * contrasts, axis=0), (len(times), 1))

        batch = max(_BATCH_CELLS // size**2, _SHORTEST_BATCH)
        for low in range(0, len(intervals), batch):
            high = min(low + batch, len(intervals))
            matrices, at_risk = transitions.matrices(low, high)
            factors = matrices
            if with_integrals:
                factors = with_time_integrals(matrices, intervals[low:high])
            path = running_products(mean[None], factors)[:, 0]
            mean = path[-1]
            wanted = np.flatnonzero((steps_taken > low) & (steps_taken <= high))
            positions = steps_taken[wanted] - low
            means[wanted] = path[positions]
            if self.part.weight is not None:
                continue
            innovations = _multinomial_covariances(path[:-1, :n_states], matrices, at_risk, size)
            covariances = running_products(covariance, factors, innovations)
            covariance = covariances[-1]
            variances[wanted] = np.sum(covariances[positions] @ contrasts * contrasts, axis=1)
        return means @ contrasts, variances

    def _infinitesimal_jackknife(
        self, part: Part, times: Times, contrasts: Array
    ) -> tuple[Array, Array]:
        """Estimates, with the sum of people's squared influences as their variances.

        A person's influence is the derivative of the estimate with respect to their case weight.
        The influences, of shape (rows of `contrasts`, people), are carried from one wanted time to
        the next, a batch of event times at once.
        """
        n_states = self._n_states
        size = len(contrasts)
        with_integrals = size > n_states
        part = net_moves(part)
        transitions = self._transitions(part, times)
        intervals, steps_taken = self._steps(transitions, times, with_integrals)
        # Each stay is at risk from the step `opens` up to, but not including, the step `closes`.
        opens = np.searchsorted(transitions.times, part.entry, "right")
        closes = np.searchsorted(transitions.times, part.exit, "right")
        ends_in_move = (part.target != NONE) & (part.exit <= latest(times.max()))

        mean = np.zeros(size)
        mean[:n_states] = self._initial_counts / self._initial_counts.sum()
        influence = self._initial_influence(part, mean)
        means = [mean]
        variances = [np.square(contrasts.T @ influence).sum(axis=1)]

        # Each batch costs a pass over the people, so batches grow with their number.
        batch = max(_BATCH_CELLS // size**2, part.n // size, _SHORTEST_BATCH)
        edges = np.union1d(steps_taken, np.arange(0, steps_taken.max(), batch))
        for low, high in pairwise(edges.tolist()):
            matrices, at_risk = transitions.matrices(low, high)
            factors = matrices
            if with_integrals:
                factors = with_time_integrals(matrices, intervals[low:high])
            path = running_products(mean[None], factors)[:, 0]
            # The products of the factors from each step to the end of the batch.
            to_end = transposed(running_products(np.eye(size), transposed(factors[::-1]))[::-1])
            # What being in each state after each step leads to at the end of the batch, and the
            # probability that each person at risk stands for.
            outcome = to_end[1:, :n_states]
            mass = path[:-1, :n_states] / np.maximum(at_risk, 1)

            # A stay's influence is that of staying put at every step at which it is at risk ...
            staying = np.zeros((high - low + 1, n_states, size))
            np.cumsum(mass[:, :, None] * (outcome - matrices @ outcome), axis=0, out=staying[1:])
            rows = np.flatnonzero((opens < high) & (closes > low))
            state = part.state[rows]
            first = np.maximum(opens[rows] - low, 0)
            last = np.minimum(closes[rows], high) - low
            change = staying[last, state] - staying[first, state]
            # ... plus the difference that its move makes.
            moved = np.flatnonzero(ends_in_move[rows] & (closes[rows] <= high))
            step = last[moved] - 1
            source = state[moved]
            target = part.target[rows[moved]]
            change[moved] += mass[step, source, None] * (
                outcome[step, target] - outcome[step, source]
            )

            person = part.person[rows]
            influence = to_end[0].T @ influence
            influence += [np.bincount(person, column, part.n) for column in change.T]
            mean = path[-1]
            means.append(mean)
            variances.append(np.square(contrasts.T @ influence).sum(axis=1))
        positions = np.searchsorted(edges, steps_taken)
        return np.array(means)[positions] @ contrasts, np.array(variances)[positions]

    def _initial_influence(self, part: Part, mean: Array) -> Array:
        """Each person's influence on the initial distribution `mean`, as (len(mean), people)."""
        influence = np.zeros((len(mean), part.n))
        if not self._initial_is_known:
            sample = self.initial_sample
            people = np.searchsorted(part.variables[_NUMBER_KEY], sample.variables[_NUMBER_KEY])
            influence[:, people] = (np.eye(len(mean))[sample.initial] - mean).T / len(people)
        return influence

    def _transitions(self, part: Part, times: Times) -> EmpiricalTransitions:
        """The moves that count towards the estimates at these times."""
        until = float(times.max())
        return EmpiricalTransitions(part, self._n_states, after=self._moves_after, until=until)

    def _steps(
        self, transitions: EmpiricalTransitions, times: Times, with_integrals: bool
    ) -> tuple[Times, Index]:
        """The interval before each step of the product, and the steps taken by each of `times`."""
        step_times = transitions.times
        if with_integrals:
            # One more step adds the area after the last event.
            step_times = np.append(step_times, times.max())
        intervals = np.diff(np.maximum(step_times, self._start), prepend=self._start)
        return intervals, np.searchsorted(step_times, latest(times), "right")


def _multinomial_covariances(
    probabilities: Array, matrices: Array, at_risk: Array, size: int
) -> Array:
    """The covariance that each step's moves add to the state probabilities.

    It is the sum over states ``i`` of ``p_i² / n_i × (diag(P_i) − P_iᵀ P_i)``, for the probability
    ``p_i`` before the step, ``n_i`` people at risk and the row ``P_i`` of the transition matrix.
    The result is padded with zeros to (steps, size, size).
    """
    n_states = matrices.shape[1]
    weighted = (probabilities**2 / np.maximum(at_risk, 1))[:, :, None] * matrices
    covariances = np.zeros((len(matrices), size, size))
    covariances[:, :n_states, :n_states] = -(transposed(matrices) @ weighted)
    diagonal = range(n_states)
    covariances[:, diagonal, diagonal] += weighted.sum(axis=1)
    return covariances


def _prepared(part: Part, *, weighted: bool, clustered: bool) -> Part:
    """The part with exact ties, weights of mean 1, and only the columns that the variance needs."""
    variables: dict[str, Array] = {}
    if clustered:
        variables[_NUMBER_KEY] = np.arange(part.n)
    if weighted:
        variables[_GROUP_KEY] = group_of(0, part.n, min(_JACKKNIFE_GROUPS, part.n))
    entries, exits, starts = merge_near_ties(part.entry, part.exit, np.atleast_1d(part.start))
    return replace(
        part,
        weight=part.relative_weights if weighted else None,
        baseline={},
        variables=variables,
        entry=entries,
        exit=exits,
        start=starts if np.ndim(part.start) else float(starts[0]),
    )


def _well_before(time: float) -> float:
    """A time that is before a non-negative one by more than rounding, whatever its size."""
    return time / 2 - 1


def _warn_if_few_at_first_entry(part: Part, n_present: int, time: float) -> None:
    """Warn if a mix of initial states is estimated from under ten people, and under a tenth."""
    if n_present < min(10, part.n / 10) and len(np.unique(part.initial)) > 1:
        warn(
            f"The first shares rest on the {n_present} who are in view at time "
            f"{time:g}. Use start= for a time when more are, with given= for the "
            "states that are not absorbing."
        )


def _must_begin_at_first_entry(part: Part, outline: Outline, landmark: Landmark) -> bool:
    """Whether the distribution at a landmark must be estimated from the first entry on.

    The alternative is to count who is in each state at the landmark. But absorbed people stay
    under observation while others enter and are censored, so such a count can be biased.
    """
    if outline.complete or landmark.time <= latest(float(np.min(part.start))):
        return False
    all_states = np.arange(len(outline.states))
    is_given = np.isin(all_states, all_states if landmark.given is None else landmark.given)
    _, absorbing_state, absorbed_at = part.absorptions(outline.absorbing)
    any_absorbed = is_given[absorbing_state[absorbed_at <= latest(landmark.time)]].any()
    delayed_entry = np.ptp(part.start) > 0
    if is_given.all():
        # Under delayed entry few may be there at first, so that is used only if it must be.
        return bool(any_absorbed or not delayed_entry)
    any_censored = np.any((part.target == NONE) & (part.exit < earliest(landmark.time)))
    if any_absorbed and is_given.sum() > 1 and (delayed_entry or any_censored):
        raise GemspyError(
            "given= lists an absorbing state with others. The absorbed stay in view and the "
            "censored do not, so their shares at start would be wrong. List only states that can "
            "be left, or leave out given=."
        )
    return False


def _at_risk_before(part: Part, time: float) -> Part:
    """Put those who start at a time at risk just before it, so that moves at that time count."""
    # The extra last element takes the people who have no row.
    entry = np.append(part.entry, 0.0)
    entry[part.openings()[spread(part.start == time, part.n)]] = time - 1
    return replace(part, entry=entry[:-1])


def net_moves(part: Part) -> Part:
    """Histories without stays of no length: each move goes where that instant's moves end."""
    if not np.any(part.entry == part.exit):
        return part
    part = part.in_order()
    zero_length = part.entry == part.exit
    # Such a row makes a further move at the instant at which the row above ended.
    continues = zero_length & (part.target != NONE) & (part.person == np.roll(part.person, 1))
    continues &= part.entry == np.roll(part.exit, 1)
    continues[0] = False
    first_of_instant = np.flatnonzero(~continues)
    last_of_instant = np.append(first_of_instant[1:], len(continues)) - 1
    target = part.target.copy()
    target[first_of_instant] = part.target[last_of_instant]
    return replace(part, target=target).with_rows(np.flatnonzero(~zero_length))
