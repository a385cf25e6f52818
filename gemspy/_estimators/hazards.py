"""The cumulative hazard of each transition, by the Nelson–Aalen estimator."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, as_times
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._estimators.risk_sets import RiskIntervals, states_with_repeated_stays
from gemspy._estimators.tally import stacked, whole_groups
from gemspy._histories.table import HistoryTable
from gemspy._laws.age_units import warn_of_ages_in_years
from gemspy._results.estimates import concat_with_keys, note_clustering
from gemspy._workers.memory import require_memory_for_times


def move_name(states: Sequence[str], move: tuple[int, int]) -> str:
    """The label of a move between two state codes, such as ``"well -> ill"``."""
    return f"{states[move[0]]} -> {states[move[1]]}"


def cumulative_hazard(
    self: Front[HistoryTable], times: Numbers, *, clock: str = "forward", by: str | None = None
) -> pd.DataFrame:
    """The Nelson–Aalen estimate for each transition.

    The errors are Aalen's, or clustered by person where somebody has two stays in the state.

    Parameters
    ----------
    times : array-like
        Readings of the clock.
    clock : {"forward", "reset", "age"}, default "forward"
        The time since 0, the time in the state, or the age.
    by : str, optional
        A baseline column.

    Returns
    -------
    DataFrame
        A table of estimates by transition and time.

    Notes
    -----
    The estimate is the sum over the event times of the events divided by the number at risk, with
    no correction for ties, as with ``ctype=1`` in R's ``survival::survfit``. Clustered errors are
    the infinitesimal jackknife. The limits are the normal ones on the log scale.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> hazards = cohort.cumulative_hazard([4, 8])
    >>> hazards.loc["well -> ill", "estimate"].round(2).tolist()
    [0.35, 0.98]
    """
    histories = unwrap(self)
    outline = histories.outline
    times = as_times(times, outline.follow_up if clock == "forward" else np.inf)
    if clock == "age":
        warn_of_ages_in_years(outline.unit, times, "the cumulative hazard")
    moves = histories.moves()
    if not moves:
        raise GemspyError("Nobody moves in these histories, so there is no hazard to estimate.")
    sources = {source for source, _ in moves}
    groups = whole_groups(histories, by)
    require_memory_for_times(len(times), len(times) * len(moves) * len(groups))
    repeated = states_with_repeated_stays(groups.values())
    interval = note_clustering(outline.interval, bool(repeated))
    index = pd.Index(times, name="time")
    tables: dict[Label, pd.DataFrame] = {}
    for level, part in groups.items():
        spells = {source: RiskIntervals.of(part, source, clock) for source in sources}
        by_move = {}
        for source, target in moves:
            clustered = source in repeated
            hazard = spells[source].nelson_aalen(target, times, interval, clustered=clustered)
            by_move[move_name(outline.states, (source, target))] = hazard.table(index)
        tables[level] = concat_with_keys(by_move, "transition")
    return stacked(tables, by)
