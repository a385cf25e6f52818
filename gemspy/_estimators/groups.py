"""Tests of whether groups differ: the log-rank test of hazards, and Gray's test of incidence.

Both are score tests, whose statistic has a chi-squared distribution in large samples. The log-rank
test is that of Mantel (1966), as ``scipy.stats.logrank`` cites it. The other is that of Gray (1988,
Annals of Statistics 16, 1141–1154), as R's ``cmprsk::cuminc`` cites it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Index, Mask, Times, spread
from gemspy._basics.checks import GemspyError, listed, one_of, warn
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.times import latest, merge_near_ties
from gemspy._estimators.hazards import move_name
from gemspy._estimators.risk_sets import RiskIntervals, states_with_repeated_stays
from gemspy._estimators.tally import group_codes
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part, concatenate_parts
from gemspy._histories.since_entry import on_clock
from gemspy._histories.table import HistoryTable

#: With fewer events than this in a group, a variance from residuals is far too small.
_FEW_EVENTS = 5
#: An eigenvalue of a covariance matrix is 0 but for rounding if it is below this share of the
#: largest, or below this multiple of the squared mean weight.
_RELATIVE_ZERO = 1e-10
_ABSOLUTE_ZERO = 1e-12
#: A group that expects less than this share of the events is never at risk when they happen.
_NEVER_AT_RISK = 1e-9

#: The event times of Gray's test are taken in batches of so many, as products of matrices.
_GRAY_BATCH = 128


class _GroupScores(NamedTuple):
    """The score vector of a test for equal groups, and its covariance matrix."""

    #: Each group's observed less expected events.
    score: Array
    covariance: Array
    #: Whether the covariance rests on too few events.
    unreliable: bool = False

    def chi_squared(self, zero: float) -> tuple[float, int, float]:
        """The statistic, its degrees of freedom and its p-value.

        The statistic is the quadratic form of the score in the pseudo-inverse of its covariance,
        where eigenvalues up to `zero` count as 0. So a group that is never at risk beside another
        adds no degree of freedom.
        """
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariance)
        kept = eigenvalues > max(_RELATIVE_ZERO * eigenvalues.max(), zero)
        statistic = float(np.sum((self.score @ eigenvectors[:, kept]) ** 2 / eigenvalues[kept]))
        df = int(kept.sum())
        p_value = float(special.chdtrc(df, statistic)) if df else 1.0
        return statistic, df, p_value


def compare_groups(
    self: Front[HistoryTable], by: str, test: str = "logrank", *, clock: str | None = None
) -> pd.DataFrame:
    """Test whether groups differ in their hazards, or in their cumulative incidence.

    Parameters
    ----------
    by : str
        A baseline column with two or more values, and none missing.
    test : {"logrank", "gray"}, default "logrank"
        The log-rank test compares the hazard of each transition on the forward clock, with other
        moves as censoring. Its variance is clustered by person under design weights, and where
        somebody has two stays in the state. Gray's test compares the cumulative incidence of each
        absorbing state, with the others competing. It refuses late entry, gaps and design weights.
    clock : {"forward", "entry"}, optional
        Whether to compare people by the time since 0, or since their own entry, as in a trial. By
        default it is the first, with a warning if they enter at different times.

    Returns
    -------
    DataFrame
        The chi-squared ``statistic``, ``df`` and ``p``, by transition or by absorbing state.

    Notes
    -----
    The log-rank test (Mantel 1966) has the hypergeometric variance or, when clustered, that of
    people's score residuals. Gray's test (Gray 1988) gives all times equal weight, as R's
    ``cmprsk::cuminc`` does by default. Both p-values are large-sample approximations.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.illness_death()
    >>> cohort = model.simulate(200, to=10, seed=1, baseline={"arm": ["a", "b"] * 100})
    >>> cohort.compare_groups("arm")["p"].round(2).to_dict()
    {'well -> ill': 0.99, 'well -> dead': 0.18, 'ill -> dead': 0.76}
    """
    histories = on_clock(unwrap(self), clock)
    outline = histories.outline
    test = one_of("test", test, ["logrank", "gray"])
    if outline.draws:
        raise GemspyError(
            "People who share a parameter draw are not independent, as these tests need. "
            "Simulate without draws=."
        )
    part = concatenate_parts(list(histories.parts))
    levels, group = group_codes(part, by)
    if len(levels) < 2:
        raise GemspyError(f"by={by!r} gives only one group. Name a column with two or more values.")

    if test == "gray":
        scores = _gray_scores_by_state(part, outline, group)
        row_label = "state"
        title = "Gray's test"
    else:
        clustered = (
            set(range(len(outline.states)))
            if outline.weighted
            else states_with_repeated_stays([part])
        )
        scores = {}
        for source, target in histories.moves():
            spells = RiskIntervals.of(part, source, "forward")
            scores[move_name(outline.states, (source, target))] = _log_rank_scores(
                spells, spells.target == target, group, clustered=source in clustered
            )
        row_label = "transition"
        title = "log-rank test (clustered by person)" if clustered else "log-rank test"
    if not scores:
        raise GemspyError(
            f"Nobody {'enters an absorbing state' if test == 'gray' else 'moves'} in these "
            f"histories, so test={test!r} has nothing to compare."
        )

    mean_weight = 1.0 if part.weight is None else float(np.mean(part.weight))
    table = pd.DataFrame(
        [score.chi_squared(zero=_ABSOLUTE_ZERO * mean_weight**2) for score in scores.values()],
        index=pd.Index(list(scores), name=row_label),
        columns=pd.Index(["statistic", "df", "p"], name=title),
    )
    _warn_of_weak_tests(table, scores)
    return table


def _warn_of_weak_tests(table: pd.DataFrame, scores: dict[str, _GroupScores]) -> None:
    """Warn of the tests that have no degrees of freedom, or too few events for their variance."""
    if empty := list(table.index[table["df"] == 0]):
        warn(f"The data cannot tell the groups apart for {listed(empty)}, so df is 0 and p is 1.")
    if unreliable := [name for name, score in scores.items() if score.unreliable]:
        warn(
            f"In some group fewer than {_FEW_EVENTS} people make the move {listed(unreliable)}, so "
            "the clustered variance is unreliable and p may be much too small. Merge small groups."
        )


def _counts_by_time_and_group(
    step: Index, group: Index, weight: Array | None, shape: tuple[int, int]
) -> Array:
    """Counts or summed weights, as (event times, groups). A step after the last counts nowhere."""
    n_times, n_groups = shape
    totals = np.bincount(step * n_groups + group, weight, (n_times + 1) * n_groups)
    return totals.reshape(-1, n_groups)[:-1].astype(float)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """A ratio that is 0 where the denominator is not positive, as when nobody is at risk."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))


def _log_rank_scores(
    spells: RiskIntervals, ended: Mask, person_group: Index, *, clustered: bool
) -> _GroupScores:
    """The log-rank scores for the move that ends the stays in the mask `ended`.

    Their covariance is the hypergeometric one or, if `clustered`, the sum over people of the outer
    products of their score residuals.
    """
    times, events, at_risk = spells.risk_table(ended)
    group = person_group[spells.person]
    weight = spells.weight
    n_people = len(person_group)
    n_groups = int(person_group.max()) + 1
    # Each stay is at risk from the event time `opens` up to, but not including, `closes`.
    opens = np.searchsorted(times, spells.at_risk_after(), "right")
    closes = np.searchsorted(times, spells.until, "right")
    entries = _counts_by_time_and_group(opens, group, weight, (len(times), n_groups))
    exits = _counts_by_time_and_group(closes, group, weight, (len(times), n_groups))
    risk_share = np.cumsum(entries - exits, axis=0) / at_risk[:, None]
    expected = events @ risk_share
    score = np.bincount(group[ended], weight[ended], n_groups) - expected

    if not clustered:
        # The weights are all equal here, so counts are in units of one person's weight.
        one = float(weight.max(initial=0))
        several_at_risk = at_risk > 1.5 * one
        variances = events * _ratio(at_risk - events, at_risk - one) * several_at_risk * one
        covariance = np.diag(variances @ risk_share) - (risk_share.T * variances) @ risk_share
        return _GroupScores(score, covariance)

    hazard = events / at_risk
    cumulative_hazard = np.append(0, np.cumsum(hazard))
    expected_of_stay = cumulative_hazard[closes] - cumulative_hazard[opens]
    residuals = np.empty((n_groups, n_people))
    for k in range(n_groups):
        cumulative_share = np.append(0, np.cumsum(hazard * risk_share[:, k]))
        residual = (
            cumulative_share[closes] - cumulative_share[opens] - (group == k) * expected_of_stay
        )
        residual[ended] += (group[ended] == k) - risk_share[closes[ended] - 1, k]
        residuals[k] = np.bincount(spells.person, weight * residual, n_people)
    movers = np.bincount(person_group[np.unique(spells.person[ended])], minlength=n_groups)
    too_few = (movers < _FEW_EVENTS) & (expected > _NEVER_AT_RISK * expected.sum())
    return _GroupScores(score, residuals @ residuals.T, unreliable=bool(too_few.any()))


def _gray_scores_by_state(part: Part, outline: Outline, group: Index) -> dict[str, _GroupScores]:
    """Gray's scores for each absorbing state that somebody enters.

    Each history counts as one time to absorption, whichever states came between.
    """
    for feature, present in (
        ("late entry", np.max(part.start) > latest(float(np.min(part.start)))),
        ("gaps in follow-up", part.gaps),
        ("design weights", outline.weighted),
    ):
        if present:
            raise GemspyError(
                f"Gray's test does not allow for {feature}, as these histories have. Use "
                'test="logrank", or compare the bands of cumulative_incidence(times, by=…).'
            )
    last_seen = np.array(spread(part.start, part.n), float)
    np.maximum.at(last_seen, part.person, part.exit)
    (last_seen,) = merge_near_ties(last_seen)
    absorbed, absorbing_state, _ = part.absorptions(outline.absorbing)
    cause = np.full(part.n, -1)
    cause[absorbed] = absorbing_state
    return {
        outline.states[state]: _gray_scores(
            last_seen, of_cause=cause == state, of_any_cause=cause >= 0, group=group
        )
        for state in np.unique(absorbing_state)
    }


def _gray_scores(
    last_seen: Times, *, of_cause: Mask, of_any_cause: Mask, group: Index
) -> _GroupScores:
    """The scores of Gray's test for one cause, with rho = 0, and their covariance.

    The arguments have an element for each person. The masks tell whose follow-up ends in an event
    of the cause, and in any event. The tables within are (event times, groups). Tied events have
    the variances and the covariance of multinomial counts.
    """
    times = np.unique(last_seen[of_any_cause])
    n_groups = int(group.max()) + 1
    shape = (len(times), n_groups)
    closes = np.searchsorted(times, last_seen, "right")
    exits = _counts_by_time_and_group(closes, group, None, shape)
    at_risk = np.bincount(group) - np.cumsum(exits, axis=0)
    of_others = of_any_cause & ~of_cause
    events = _counts_by_time_and_group(closes[of_cause] - 1, group[of_cause], None, shape)
    competing = _counts_by_time_and_group(closes[of_others] - 1, group[of_others], None, shape)

    survival = np.cumprod(1 - _ratio(events + competing, at_risk), axis=0)
    survival_before = np.vstack([np.ones(n_groups), survival[:-1]])
    # Gray's h: how many would be uncensored had nobody had an event.
    uncensored = _ratio(at_risk, survival_before)
    incidence_jumps = _ratio(events, uncensored)
    # The risk set of the subdistribution hazard keeps those who had a competing event.
    risk_set = uncensored * (1 - np.cumsum(incidence_jumps, axis=0) + incidence_jumps)
    all_events = events.sum(axis=1)
    all_uncensored = uncensored.sum(axis=1)
    score = events.sum(axis=0) - _ratio(all_events, risk_set.sum(axis=1)) @ risk_set

    # The cumulative incidence that all groups share under the null hypothesis.
    null_jump = all_events / all_uncensored
    null_complement = 1 - np.cumsum(null_jump)
    null_hazard = _ratio(null_jump, null_complement + null_jump)

    # The variances of the two kinds of jump in each group, with their corrections for ties.
    untied_variance = _ratio(null_jump[:, None], uncensored)
    pooled_at_risk = all_uncensored[:, None] * survival_before
    event_ties = np.maximum(1 - _ratio(all_events[:, None] - 1, pooled_at_risk - 1), 0)
    event_variance = untied_variance * event_ties
    competing_ties = 1 - _ratio(competing - 1, at_risk - 1)
    competing_variance = _ratio(competing, uncensored**2) * competing_ties
    jump_covariance = -untied_variance * _ratio(competing, at_risk)

    # An event moves the scores at once, and both kinds of jump move them through the later terms,
    # by these factors.
    competing_effect = -_ratio(null_complement[:, None], survival)
    event_effect = 1 + competing_effect
    mixed = event_variance * event_effect + jump_covariance * competing_effect
    later = event_effect * (mixed + jump_covariance * competing_effect)
    later += competing_variance * competing_effect**2
    covariance = _gray_covariance(uncensored, null_hazard, event_variance, mixed, later)
    return _GroupScores(score, covariance)


def _gray_covariance(
    uncensored: Array, hazard: Array, immediate: Array, mixed: Array, later: Array
) -> Array:
    """The covariance of Gray's scores, without forming a matrix of groups for each time.

    With ``h`` for a row of `uncensored`, a jump at time ``t`` moves the scores at once by a column
    of ``M = diag(h) − h hᵀ / Σh``, and later by one of ``L``, the sum of ``hazard × M`` over the
    times after ``t``. The covariance is the sum over times of ``M A M + M B L + L B M + L C L``,
    where the diagonals of A, B and C are the rows of `immediate`, `mixed` and `later`.
    """
    hazard = hazard[:, None]
    shares = uncensored / uncensored.sum(axis=1, keepdims=True)
    increments = hazard * uncensored

    # Summation by parts turns the terms L C L into terms of the two other kinds.
    later_so_far = hazard * _sums_before(later)
    a = uncensored**2 * (immediate + hazard * later_so_far)
    b = uncensored * (mixed + later_so_far)

    # Half of the sum of M A M, and the sum of M B L, each up to a transpose.
    diagonal = a / 2 + _sums_before(b) * increments
    half = np.diag(diagonal.sum(axis=0)) - (diagonal + a / 2).T @ shares
    half += (shares.T * a.sum(axis=1) / 2) @ shares
    half -= shares.T @ _later_products(increments, shares, b)
    return np.asarray(half + half.T)


def _sums_before(rows: Array) -> Array:
    """For each row, the sum of the rows above it."""
    sums = np.zeros(rows.shape)
    np.cumsum(rows[:-1], axis=0, out=sums[1:])
    return sums


def _later_products(increments: Array, shares: Array, vectors: Array) -> Array:
    """``L v`` for each row of `vectors`, where L sums ``diag(x) − x sᵀ`` over the rows below it."""
    products = _sums_before(increments[::-1])[::-1] * vectors
    below = np.zeros((vectors.shape[1], vectors.shape[1]))
    for first in reversed(range(0, len(vectors), _GRAY_BATCH)):
        rows = slice(first, first + _GRAY_BATCH)
        within_batch = np.triu(vectors[rows] @ shares[rows].T, 1)
        products[rows] -= vectors[rows] @ below + within_batch @ increments[rows]
        below += shares[rows].T @ increments[rows]
    return products
