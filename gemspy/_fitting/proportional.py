"""The option ``proportional=`` of `fit`: Cox transitions whose baseline hazards are proportional.

As in the tutorial of R's mstate, their rows are stacked into one Cox model. Each transition has its
own columns of terms, and each but the first has a column of ones for its log baseline ratio.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Index
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.inputs import State
from gemspy._estimators.hazards import move_name
from gemspy._estimators.risk_sets import RiskIntervals
from gemspy._fitting.centring import may_overflow
from gemspy._fitting.covariance import CorrelatedEstimates, TransitionEstimate
from gemspy._fitting.cox import CoxLikelihood
from gemspy._fitting.likelihood import regression_argument
from gemspy._fitting.options import Move, move_of
from gemspy._fitting.shared import SharedTerms
from gemspy._fitting.transition_data import TransitionData
from gemspy._laws.regression import ProductOfRatios

GivenProportional: TypeAlias = Sequence[Sequence[str | tuple[State, State]]]
RATIO = "baseline_ratio"


def proportional_moves(
    given: GivenProportional, states: tuple[str, ...], transitions: list[TransitionData]
) -> list[list[Move]]:
    """Check ``proportional=``, and give the transitions of each of its lists."""
    by_move = {data.move: data for data in transitions}
    if any(isinstance(keys, str) or len(keys) < 2 for keys in given):
        raise GemspyError(
            "proportional takes lists of two or more transitions, as in "
            '[["well -> dead", "ill -> dead"]].'
        )
    lists = [[move_of(states, key, "proportional=") for key in keys] for keys in given]
    named = [move for moves in lists for move in moves]
    for move in named:
        if move not in by_move or by_move[move].family != "cox" or named.count(move) > 1:
            raise GemspyError(
                f"proportional= lists {move_name(states, move)!r}, which must have events and the "
                'family "cox", and be listed once.'
            )
    for moves in lists:
        members = [by_move[move] for move in moves]
        if len({(data.clock, data.strata and data.strata.column) for data in members}) > 1:
            raise GemspyError(
                f"For proportional baselines, give {listed(data.name for data in members)} one "
                "clock and the same strata."
            )
    return lists


@dataclass(frozen=True, kw_only=True)
class _StackedData(TransitionData):
    """The rows of several transitions. It has the move of the first, and no single design."""

    columns: list[str]

    @property
    def terms(self) -> list[str]:
        return self.columns


class ProportionalBaselines:
    """Some transitions as one Cox model, and the way back from its estimates to theirs.

    The first transition keeps the baseline's parameters, and the others' laws refer to them.
    """

    def __init__(
        self, members: list[TransitionData], shared: SharedTerms, upstream: Mapping[Move, int]
    ) -> None:
        self.members = members
        self.move = members[0].move
        self._upstream = upstream
        position_of: dict[str, int] = {}
        #: For each member, the columns of its baseline ratio, if it has one, and then of its terms.
        self.columns: list[Index] = []
        for data in members:
            own = [] if data.move == self.move else [f"{RATIO} of {data.name}"]
            for term in data.terms:
                own.append(term if data.move in shared.get(term, ()) else f"{term} of {data.name}")
            positions = [position_of.setdefault(name, len(position_of)) for name in own]
            self.columns.append(np.array(positions, np.intp))
        stacked = self._stacked(list(position_of))
        self.likelihood = CoxLikelihood(stacked, stacked.is_event, upstream[self.move])

    def _stacked(self, columns: list[str]) -> _StackedData:
        members = self.members
        first = members[0]
        blocks = []
        for data, own in zip(members, self.columns, strict=True):
            block = np.zeros((len(data.is_event), len(columns)))
            n_ratios = len(own) - len(data.terms)
            block[:, own[:n_ratios]] = 1
            block[:, own[n_ratios:]] = data.regressors
            blocks.append(block)
        spells = {
            field.name: np.concatenate([getattr(data.spells, field.name) for data in members])
            for field in fields(RiskIntervals)
        }
        strata = np.concatenate([data.stratum for data in members])
        return _StackedData(
            move=first.move,
            name=" and ".join(data.name for data in members),
            family="cox",
            clock=first.clock,
            spells=RiskIntervals(**spells),
            is_event=np.concatenate([data.is_event for data in members]),
            zero_length=np.concatenate([data.zero_length for data in members]),
            design=None,
            regressors=np.vstack(blocks),
            cure=False,
            background=None,
            strata=first.strata and replace(first.strata, codes=strata),
            last_jump=first.last_jump,
            columns=columns,
        )

    def split(self, group: CorrelatedEstimates) -> CorrelatedEstimates:
        """A group of estimates, with one for each member in place of that of the stacked rows."""
        estimates: list[TransitionEstimate] = []
        positions = []
        start = 0
        for estimate in group.transitions:
            size = len(estimate.fitted.values)
            parts = [(estimate, np.arange(size))]
            if estimate.data is self.likelihood.data:
                parts = self._member_estimates(estimate)
            estimates += [part for part, _ in parts]
            positions += [start + own for _, own in parts]
            start += size
        order = np.concatenate(positions)
        return replace(
            group,
            transitions=estimates,
            covariance=group.covariance[np.ix_(order, order)],
            draw_covariance=group.draw_covariance[np.ix_(order, order)],
        )

    def _member_estimates(
        self, pooled: TransitionEstimate
    ) -> list[tuple[TransitionEstimate, Index]]:
        """Each member's estimate, and the positions of its values among the pooled ones."""
        values = pooled.fitted.values
        n_columns = len(pooled.data.terms)
        beta = values[1 : 1 + n_columns]
        if may_overflow(self.likelihood.means @ beta, 0.0):
            pooled.data.refuse("overflows at covariates of 0", "Centre them, as in I(year - 2000).")
        ends = np.cumsum([len(data.is_event) for data in self.members])
        log_likelihoods = np.split(self.likelihood.row_log_likelihoods(beta), ends[:-1])
        n_uses = sum(map(len, self.columns))
        level = "level" + pooled.data.suffix

        parts = []
        for data, columns, own_rows in zip(
            self.members, self.columns, log_likelihoods, strict=True
        ):
            fitted = self.likelihood.fitted_law(beta, self._upstream[data.move])
            if data.move == self.move:
                positions = np.r_[0, 1 + columns, 1 + n_columns : len(values)]
                fitted = replace(fitted, hazard_ratio=regression_argument(data, "level"))
            else:
                positions = 1 + columns
                own_ratio = regression_argument(data, RATIO)
                assert own_ratio is not None
                fitted = replace(
                    fitted,
                    hazard_ratio=ProductOfRatios([level, own_ratio]),
                    scales={RATIO: "log"},
                    baseline_variances=np.empty(0),
                )
            estimate = replace(
                pooled,
                data=data,
                fitted=replace(fitted, values=values[positions]),
                log_likelihood=float(own_rows.sum()),
                n_parameters=pooled.n_parameters * len(columns) / n_uses,
            )
            parts.append((estimate, positions))
        return parts


def shared_with_pools(shared: SharedTerms, pools: list[ProportionalBaselines]) -> SharedTerms:
    """The shared terms, with each member of a pool replaced by the pool."""
    owner = {data.move: pool.move for pool in pools for data in pool.members}
    return {term: {owner.get(move, move) for move in moves} for term, moves in shared.items()}
