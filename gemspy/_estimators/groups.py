"""Tests of whether groups differ: the log-rank test, and Gray's."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Index, Mask, Times, spread
from gemspy._basics.checks import GemspyError, listed, one_of, warn
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.times import latest, tied
from gemspy._estimators.hazards import Spells, move_name, revisited
from gemspy._estimators.tally import group_codes
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part, joined
from gemspy._histories.table import HistoryTable

#: With fewer events than this in a group, a variance from residuals is far too small.
_FEW = 5


class _Score(NamedTuple):
    """Each group's observed less expected events, and their covariance."""

    excess: Array
    covariance: Array
    #: Whether the covariance rests on too few events.
    doubtful: bool = False

    def chi_squared(self, rounding: float) -> tuple[float, int, float]:
        """The statistic, df and p. A group that is never at risk beside another adds no df."""
        sizes, axes = np.linalg.eigh(self.covariance)
        kept = sizes > max(1e-10 * sizes.max(), rounding)
        statistic, df = float(np.sum((self.excess @ axes[:, kept]) ** 2 / sizes[kept])), kept.sum()
        return statistic, int(df), float(special.chdtrc(df, statistic)) if df else 1.0


def compare_groups(self: Front[HistoryTable], by: str, test: str = "logrank") -> pd.DataFrame:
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

    Returns
    -------
    DataFrame
        The chi-squared ``statistic``, ``df`` and ``p``, by transition or by absorbing state.
    """
    histories = unwrap(self)
    outline, test = histories.outline, one_of("test", test, ["logrank", "gray"])
    if outline.draws:
        raise GemspyError(
            "People who share a parameter draw are not independent, as these tests need. "
            "Simulate without draws=."
        )
    part = joined(list(histories.parts))
    levels, group = group_codes(part, by)
    if len(levels) < 2:
        raise GemspyError(f"by={by!r} gives only one group. Name a column with two or more values.")
    if test == "gray":
        scores, label, title = _gray_scores(part, outline, group), "state", "Gray's test"
    else:
        repeated = set(range(len(outline.states))) if outline.weighted else revisited([part])
        moves, scores = histories.moves(), {}
        for source, target in moves:
            spells = Spells.of(part, source, "forward")
            scores[move_name(outline.states, (source, target))] = _log_rank(
                spells, spells.target == target, group, source in repeated
            )
        label, title = "transition", "log-rank test" + " (clustered by person)" * bool(repeated)
    if not scores:
        raise GemspyError(
            f"Nobody {'enters an absorbing state' if test == 'gray' else 'moves'} in these "
            f"histories, so test={test!r} has nothing to compare."
        )
    rounding = 1e-12 * float(np.mean(part.weight) ** 2 if part.weight is not None else 1)
    table = pd.DataFrame(
        [score.chi_squared(rounding) for score in scores.values()],
        pd.Index(list(scores), name=label),
        pd.Index(["statistic", "df", "p"], name=title),
    )
    if empty := list(table.index[table["df"] == 0]):
        warn(f"The data cannot tell the groups apart for {listed(empty)}, so df is 0 and p is 1.")
    if doubtful := [name for name, score in scores.items() if score.doubtful]:
        warn(
            f"In some group fewer than {_FEW} people make the move {listed(doubtful)}, so the "
            "clustered variance is unreliable and p may be much too small. Merge small groups."
        )
    return table


def _by_group(step: Index, group: Index, weight: Array | None, shape: tuple[int, int]) -> Array:
    """Totals, as steps by groups. A step after the last counts nowhere."""
    totals = np.bincount(step * shape[1] + group, weight, (shape[0] + 1) * shape[1])
    return totals.reshape(-1, shape[1])[:-1].astype(float)


def _divided(top: Array, bottom: Array) -> Array:
    """A ratio that is 0 where nobody is left."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))


def _log_rank(spells: Spells, ended: Mask, groups: Index, clustered: bool) -> _Score:
    """With the hypergeometric variance, or with that of people's score residuals."""
    times, events, total = spells.risk_table(ended)
    group, weight, count = groups[spells.person], spells.weight, int(groups.max()) + 1
    opens, closes = (np.searchsorted(times, t, "right") for t in (spells.opened(), spells.until))
    come, go = (_by_group(step, group, weight, (len(times), count)) for step in (opens, closes))
    share = np.cumsum(come - go, axis=0) / total[:, None]
    expected = events @ share
    excess = np.bincount(group[ended], weight[ended], count) - expected
    if not clustered:
        # Equal weights are no weights.
        unit = float(weight.max(initial=0))
        spreads = events * _divided(total - events, total - unit) * (total > 1.5 * unit) * unit
        return _Score(excess, np.diag(spreads @ share) - (share.T * spreads) @ share)
    hazard, residuals = events / total, np.empty((count, len(groups)))
    for k in range(count):
        own, mean = (np.append(0, np.cumsum(hazard * x)) for x in (1, share[:, k]))
        each = mean[closes] - mean[opens] - (group == k) * (own[closes] - own[opens])
        each[ended] += (group[ended] == k) - share[closes[ended] - 1, k]
        residuals[k] = np.bincount(spells.person, weight * each, len(groups))
    movers = np.bincount(groups[np.unique(spells.person[ended])], minlength=count)
    few = np.any((movers < _FEW) & (expected > 1e-9 * expected.sum()))
    return _Score(excess, residuals @ residuals.T, bool(few))


def _gray_scores(part: Part, outline: Outline, group: Index) -> dict[str, _Score]:
    """Each history counts as one time to absorption, whichever states came between."""
    for fault, found in (
        ("late entry", np.max(part.start) > latest(float(np.min(part.start)))),
        ("gaps in follow-up", part.gaps),
        ("design weights", outline.weighted),
    ):
        if found:
            raise GemspyError(
                f"Gray's test does not allow for {fault}, as these histories have. Use "
                'test="logrank", or compare the bands of cumulative_incidence(times, by=…).'
            )
    last, cause = np.array(spread(part.start, part.n), float), np.full(part.n, -1)
    np.maximum.at(last, part.person, part.exit)
    person, state, _ = part.rests(outline.absorbing)
    cause[person], (last,) = state, tied(last)
    return {outline.states[k]: _gray(last, cause == k, cause >= 0, group) for k in np.unique(state)}


def _gray(last: Times, wanted: Mask, ended: Mask, group: Index) -> _Score:
    """The score of Gray (1988, Annals of Statistics 16, 1141) with rho = 0, and its covariance.

    Tied events have the variances and the covariance of multinomial counts.
    """
    times = np.unique(last[ended])
    shape, closes = (len(times), int(group.max()) + 1), np.searchsorted(times, last, "right")
    at_risk = np.bincount(group) - np.cumsum(_by_group(closes, group, None, shape), axis=0)
    own, other = (
        _by_group(closes[rows] - 1, group[rows], None, shape) for rows in (wanted, ended & ~wanted)
    )
    free = np.cumprod(1 - _divided(own + other, at_risk), axis=0)
    free_before = np.vstack([np.ones(shape[1]), free[:-1]])
    # The paper's h: how many would be in view had nobody had an event.
    in_view = _divided(at_risk, free_before)
    rises = _divided(own, in_view)
    risk = in_view * (1 - np.cumsum(rises, axis=0) + rises)
    events, everybody = own.sum(axis=1), in_view.sum(axis=1)
    excess = own.sum(axis=0) - _divided(events, risk.sum(axis=1)) @ risk
    # The incidence that all groups share under the null hypothesis.
    rise = events / everybody
    spared = 1 - np.cumsum(rise)
    hazard, covariance = _divided(rise, spared + rise), np.zeros((shape[1], shape[1]))
    for r in range(shape[1]):
        direct = in_view * ((np.arange(shape[1]) == r) - (in_view[:, r] / everybody)[:, None])
        so_far = np.cumsum(direct * hazard[:, None], axis=0)
        later = so_far[-1] - so_far
        # The effects on the scores of an event of each kind in this group, and their variances.
        of_other = -_divided(spared, free[:, r])[:, None] * later
        of_own = direct + later + of_other
        pooled, size, rivals = everybody * free_before[:, r], at_risk[:, r], other[:, r]
        first = _divided(rise, in_view[:, r])
        both = -first * _divided(rivals, size)
        first *= np.maximum(1 - _divided(events - 1, pooled - 1), 0)
        second = _divided(rivals, in_view[:, r] ** 2) * (1 - _divided(rivals - 1, size - 1))
        cross = (of_own.T * both) @ of_other
        covariance += (of_own.T * first) @ of_own + (of_other.T * second) @ of_other
        covariance += cross + cross.T
    return _Score(excess, covariance)
