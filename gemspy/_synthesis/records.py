"""A cohort as one record for each person, in which real and synthetic people can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Times, spread
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE
from gemspy._codebooks.columns import value_key
from gemspy._estimators.risk_sets import RiskIntervals
from gemspy._fitting.flexible.variables import Factor, Inputs, Quantity, Variable
from gemspy._histories.table import HistoryTable


@dataclass(frozen=True)
class Records:
    """People's covariates, and the time to their first entry to each of some states."""

    variables: Sequence[Variable]
    inputs: Inputs
    #: A hash of all of a person's covariates, rare categories included.
    fingerprints: Array
    start: Times
    #: By person and endpoint: the time of entry or else of the end of follow-up, and which it is.
    times: Times
    happened: Mask
    #: Whether follow-up ended before an absorbing state, and when.
    is_censored: Mask
    end: Times

    @classmethod
    def of(
        cls, histories: HistoryTable, variables: Sequence[Variable], endpoints: Sequence[int]
    ) -> "Records":
        """The records of some observed histories, whose endpoints are the codes of states."""
        part = histories.parts[0]
        start = np.array(spread(part.start, part.n), float)
        end = start.copy()
        np.maximum.at(end, part.person, part.exit)
        entered = np.full((part.n, len(endpoints)), np.inf)
        for k, state in enumerate(endpoints):
            is_entry = part.target == state
            np.minimum.at(entered[:, k], part.person[is_entry], part.exit[is_entry])
        is_absorbed = histories.outline.absorbing[part.target] & (part.target != NONE)
        inputs = {one.name: one.encode(histories.baseline[one.name]) for one in variables}
        exact = [_exact(one, histories.baseline[one.name], inputs) for one in variables]
        table = pd.DataFrame(dict(enumerate([np.zeros(part.n), *exact])))
        return cls(
            variables=variables,
            inputs=inputs,
            fingerprints=pd.util.hash_pandas_object(table, index=False).to_numpy(),
            start=start,
            times=np.minimum(entered, end[:, None]),
            happened=np.isfinite(entered),
            is_censored=np.bincount(part.person, is_absorbed, part.n) == 0,
            end=end,
        )

    def __len__(self) -> int:
        return len(self.start)

    def take(self, people: Array) -> "Records":
        """Some of the people, by position or by mask."""
        return Records(
            variables=self.variables,
            inputs={name: values[people] for name, values in self.inputs.items()},
            fingerprints=self.fingerprints[people],
            start=self.start[people],
            times=self.times[people],
            happened=self.happened[people],
            is_censored=self.is_censored[people],
            end=self.end[people],
        )

    def at_most(self, n: int) -> "Records":
        """So many of the people at random, or all of them if they are no more."""
        return self.take(np.random.default_rng(0).permutation(len(self))[:n])

    def covariate_scores(self) -> Array:
        """The covariates on scales on which two people differ by at most about 1 in each."""
        columns = [np.empty((len(self), 0))]
        for variable in self.variables:
            values = self.inputs[variable.name]
            if isinstance(variable, Factor):
                columns.append(variable.indicators(values) / 2)
                continue
            columns.append(variable.rank(values)[:, None])
            if variable.has_gaps:
                columns.append(np.isnan(values)[:, None] / 2)
        return np.column_stack(columns)

    def outcome_scores(self, real: "Records") -> Array:
        """Each endpoint's time, as a rank among the real people's, and whether it happened."""
        scales = [Quantity.of(None, times) for times in real.times.T]
        ranks = [scale.rank(times) for scale, times in zip(scales, self.times.T, strict=True)]
        return np.column_stack([*ranks, self.happened / 2])

    def scores(self, real: "Records") -> Array:
        """The scores of the covariates and of the outcomes."""
        return np.column_stack([self.covariate_scores(), self.outcome_scores(real)])

    def kaplan_meier(self, endpoint: int, times: Times) -> tuple[Array, Array, Array]:
        """The share free of an endpoint, with 95% limits on the scale of log(-log)."""
        happened = self.happened[:, endpoint]
        spells = RiskIntervals(
            person=np.arange(len(self)),
            since=self.start,
            until=self.times[:, endpoint],
            target=np.where(happened, 0, NONE),
            weight=np.ones(len(self)),
        )
        event_times, events, at_risk = spells.risk_table(happened)
        steps = np.searchsorted(event_times, times, "right")
        survival = np.append(1, np.cumprod(1 - events / at_risk))[steps]
        greenwood = np.cumsum(events / (at_risk * np.maximum(at_risk - events, 1)))
        log_survival = np.log(np.clip(survival, 1e-12, 1 - 1e-12))
        power = np.exp(1.96 * np.sqrt(np.append(0, greenwood)[steps]) / -log_survival)
        return survival, survival**power, survival ** (1 / power)


def _exact(variable: Variable, column: pd.Series, inputs: dict[Label, Array]) -> Array:
    """A covariate in a form that is the same for equal values, whatever their types."""
    if isinstance(variable, Quantity):
        return np.round(inputs[variable.name], 6)
    where, distinct = pd.factorize(column)
    keys = [value_key(value) for value in distinct]
    texts = [repr(float(key) if isinstance(key, int) else key) for key in keys]
    return np.array([*texts, ""], object)[where]
