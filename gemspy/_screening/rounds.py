"""A programme's results by round. They come from a further run, which logs every visit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Index, Times
from gemspy._basics.times import earliest, latest
from gemspy._engine.plan import Plan
from gemspy._engine.simulation import simulate_block
from gemspy._estimators.tally import Estimator
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._screening.component import Screener
from gemspy._screening.invitations import VisitLog
from gemspy._screening.lives import Lives


class _Counts:
    """A table by round, which adds up over parts that may have different numbers of rounds."""

    def __init__(self, table: pd.DataFrame, has_intervals: bool) -> None:
        self.table = table
        self.has_intervals = has_intervals

    def __add__(self, other: "_Counts") -> "_Counts":
        table = self.table.add(other.table, fill_value=0)
        return _Counts(table, self.has_intervals and other.has_intervals)


def round_counts(outline: Outline) -> Estimator[Sequence[Part], _Counts, pd.DataFrame]:
    """The estimator, which counts a part without screening and the same people with it."""

    def count(parts: Sequence[Part]) -> _Counts:
        plan = parts[1].source
        assert isinstance(plan, Plan)
        screener = plan.model.attached(Screener)
        assert screener is not None
        log = VisitLog()
        simulate_block(plan, component=replace(screener, log=log))
        disease = screener.programme.disease
        old, new = (Lives(part, outline, disease, disease.leads) for part in parts)
        rounds = _rounds(log, old, new)
        weights = parts[0].relative_weights[rounds.pop("person")]
        table = rounds.drop(columns="round").mul(weights, axis=0).groupby(rounds["round"]).sum()
        return _Counts(table, has_intervals=screener.programme.has_intervals)

    def finish(counts: _Counts) -> pd.DataFrame:
        table = counts.table if outline.weighted else counts.table.round().astype(int)
        return table if counts.has_intervals else table.assign(interval_cancers=np.nan)

    return Estimator(count, finish)


def _rounds(log: VisitLog, old: Lives, new: Lives) -> pd.DataFrame:
    """A row for each invitation that found its person alive and undiagnosed, with its results."""
    tests = _in_order(log.tested)
    invitations = _in_order(log.invited)
    # An invitation that was followed at joining may differ from its test by rounding.
    last_test = pd.merge_asof(
        invitations.assign(limit=latest(invitations["time"].to_numpy()) + 1e-12),
        tests.rename(columns={"time": "tested_at"}),
        left_on="limit",
        right_on="tested_at",
        by="person",
    )
    is_followed = last_test["tested_at"] >= earliest(last_test["time"].to_numpy())
    rounds = invitations.assign(tested=is_followed)
    leaves = np.minimum(new.diagnosis, new.death)[rounds["person"]]
    is_in_view = rounds["time"] <= new.end[rounds["person"]]
    rounds = rounds[rounds["tested"] | (is_in_view & (rounds["time"] < earliest(leaves)))]

    person = rounds["person"].to_numpy()
    last_tested_at = rounds["time"].where(rounds["tested"]).groupby(person).transform("max")
    is_last_test = (rounds["time"] == last_tested_at).to_numpy()
    columns = {
        "person": person,
        "round": rounds.groupby("person").cumcount().to_numpy() + 1,
        "invited": True,
        "tested": rounds["tested"].to_numpy(),
        "detected": is_last_test & new.is_detected[person],
        "interval_cancers": is_last_test & new.has_interval_cancer[person],
        "overdiagnosed": is_last_test & new.is_overdiagnosed(old)[person],
    }
    return pd.DataFrame(columns)


def _in_order(batches: list[tuple[Index, Times]]) -> pd.DataFrame:
    person = np.concatenate([np.empty(0, np.intp), *(index for index, _ in batches)])
    time = np.concatenate([np.empty(0), *(times for _, times in batches)])
    return pd.DataFrame({"person": person, "time": time}).sort_values("time", ignore_index=True)
