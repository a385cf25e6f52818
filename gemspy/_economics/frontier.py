"""Dominance, the efficient frontier and incremental cost-effectiveness ratios (ICERs)."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers, folded, listed, unknown, warn
from gemspy._basics.entry import entry_point
from gemspy._basics.states import several

#: Headers that mark a column as holding the strategies' names.
_STRATEGY_HEADERS = {
    "strategy", "scenario", "arm", "treatment", "intervention", "option", "comparator",
}  # fmt: skip
#: Numbers whose relative difference is below this differ only by rounding.
_ROUNDING = 1e-12


@entry_point
def icer_table(
    strategies: pd.DataFrame,
    *,
    cost: str = "cost",
    effect: str = "qaly",
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Incremental cost-effectiveness ratios.

    Parameters
    ----------
    strategies : DataFrame
        A row for each strategy, named in the index.
    cost, effect : str
        The columns to use.
    by : str or list of str, optional
        The columns, or levels of the index, that tell subgroups apart. Strategies compete only
        within a subgroup. By default, where strategies' names repeat, it is what tells the repeats
        apart. ``by=[]`` says that all the rows compete.

    Returns
    -------
    DataFrame
        Each subgroup's strategies from the cheapest up, with ``status``: ``"frontier"``,
        ``"dominated"`` (another is as good in both respects; of equals, the later) or
        ``"extended dominated"`` (a mix of two others is better). Those on the frontier, but for the
        first, have increments over the one before, and ``icer``; elsewhere these are NaN.

    Notes
    -----
    The three statuses are those of R's dampack::calculate_icers. The frontier is the convex hull of
    the undominated strategies, along which the ICERs never fall. Costs, effects or ratios with a
    relative difference below 1e-12 count as equal.

    Examples
    --------
    >>> import gemspy as gp
    >>> import pandas as pd
    >>> strategies = pd.DataFrame(
    ...     {"cost": [0, 3000, 4000, 5000], "qaly": [5.0, 5.5, 7.0, 6.0]}, index=list("ABCD")
    ... )
    >>> table = gp.icer_table(strategies)
    >>> table["status"].tolist()
    ['frontier', 'extended dominated', 'frontier', 'dominated']
    >>> float(table.loc["C", "icer"])
    2000.0
    """
    table = pd.DataFrame(strategies)
    for column in (cost, effect):
        if column not in table:
            raise unknown("column", column, table.columns, "icer_table")
        missing = ~np.isfinite(as_numbers(f"The column {column!r}", table[column]))
        if missing.any():
            raise GemspyError(
                f"The {column} of {listed(table.index[missing])} is missing or infinite."
            )
    parts = _split_into_subgroups(table, _label_columns(table, exclude=(cost, effect)), by)
    return pd.concat([_with_icers(part, cost, effect) for part in parts])


def _label_columns(table: pd.DataFrame, exclude: Sequence[str]) -> pd.DataFrame:
    """All that may label a row: the levels of the index, and then the columns not excluded."""
    labels = {}
    for level, name in enumerate(table.index.names):
        header = f"level_{level}" if name is None else name
        labels[header] = table.index.get_level_values(level).to_numpy()
    for name, column in table.items():
        if name not in exclude:
            labels[name] = column.to_numpy()
    return pd.DataFrame(labels)


def _split_into_subgroups(
    table: pd.DataFrame, labels: pd.DataFrame, by: str | Sequence[str] | None
) -> list[pd.DataFrame]:
    """The sets of rows that compete with each other, in each of which no name is repeated."""
    group_columns = _infer_subgroups(table, labels) if by is None else list(several(by))
    for name in group_columns:
        if name not in labels:
            raise unknown("column", name, labels, "by")
    codes = np.zeros(len(table), int)
    if group_columns:
        grouped = labels.groupby(group_columns, sort=False, dropna=False, observed=True)
        codes = grouped.ngroup().to_numpy()
    parts = [table[codes == code] for code in np.unique(codes)]
    levels = list(labels)[: table.index.nlevels]
    index_names_strategies = not set(group_columns).issuperset(levels)
    if not parts or (index_names_strategies and any(part.index.has_duplicates for part in parts)):
        raise GemspyError(
            "icer_table needs one or more strategies, each with a name of its own. If the names "
            "repeat in subgroups, say which column tells those apart with by=."
        )
    return parts


def _infer_subgroups(table: pd.DataFrame, labels: pd.DataFrame) -> list[Hashable]:
    """The labels that tell apart the rows of one strategy, if only one reading makes sense.

    With several readings it raises an error or warns. An empty list means that all rows compete.
    """
    index = table.index
    levels = list(labels)[: index.nlevels]
    if index.dtype.kind in "iu" and index.name is None:
        # This index only numbers the rows.
        labels = labels.iloc[:, 1:]
        levels = []
    text = labels.astype(str)
    repeating = [name for name in text if text[name].duplicated().any()]
    categorical = [name for name in text if name in levels or labels[name].dtype.kind in "Ob"]
    naming = [name for name in text if folded(name) in _STRATEGY_HEADERS]
    if not naming and len(levels) == 1:
        naming = levels
    if set(naming) - set(repeating):
        return []

    if set(naming) < set(levels) and index.is_unique:
        candidates = [[name for name in levels if name not in naming]]
    else:
        candidates = [[name] for name in repeating if name not in naming]
    # A reading works if no strategy is twice in any of its subgroups.
    readings = [
        columns
        for columns in candidates
        if naming and columns and not text[naming + columns].duplicated().any()
    ]
    # Each row may have a name of its own, and the other labels merely describe it.
    rows_have_own_names = index.is_unique and bool(set(categorical) - set(repeating))
    if readings and not rows_have_own_names:
        if len(readings) == 1:
            return readings[0]
        raise GemspyError(
            f"The names in {listed(naming)} repeat. Say what tells the subgroups apart with by=, "
            "or pass by=[] if all the rows compete."
        )
    if index.is_unique and (readings or (categorical and not rows_have_own_names)):
        doubtful = listed(name for name in repeating if name in categorical)
        warn(
            f"All the rows compete, though {doubtful} may tell subgroups apart. Give by= to "
            "compare strategies within each subgroup, or by=[] if there are none."
        )
    return []


def _with_icers(table: pd.DataFrame, cost: str, effect: str) -> pd.DataFrame:
    """Competing strategies from the cheapest up, with their increments, ICERs and statuses."""
    costs = _merge_near_ties(table[cost].to_numpy(float))
    effects = _merge_near_ties(table[effect].to_numpy(float))
    order = np.lexsort([-effects, costs])
    costs = costs[order]
    effects = effects[order]

    best_cheaper_effect = np.append(-np.inf, np.maximum.accumulate(effects)[:-1])
    undominated = np.flatnonzero(effects > best_cheaper_effect).tolist()
    frontier = _convex_hull(undominated, costs, effects)
    status = np.full(len(table), "dominated", object)
    status[undominated] = "extended dominated"
    status[frontier] = "frontier"

    added_cost = np.full(len(table), np.nan)
    added_effect = np.full(len(table), np.nan)
    added_cost[frontier[1:]] = np.diff(costs[frontier])
    added_effect[frontier[1:]] = np.diff(effects[frontier])
    increments = {f"incremental_{cost}": added_cost, f"incremental_{effect}": added_effect}
    return table.iloc[order].assign(**increments, icer=added_cost / added_effect, status=status)


def _convex_hull(rows: Sequence[int], costs: Array, effects: Array) -> list[int]:
    """Of rows with rising costs and effects, those that no mix of two others dominates."""

    def icer(cheaper: int, dearer: int) -> float:
        return float((costs[dearer] - costs[cheaper]) / (effects[dearer] - effects[cheaper]))

    hull: list[int] = []
    for row in rows:
        while len(hull) > 1 and icer(hull[-2], hull[-1]) > icer(hull[-1], row) * (1 + _ROUNDING):
            hull.pop()
        hull.append(row)
    return hull


def _merge_near_ties(values: Array) -> Array:
    """Replace values that differ only by rounding with the lowest of them."""
    distinct = np.unique(values)
    starts_run = np.diff(distinct, prepend=-np.inf) > _ROUNDING * np.abs(distinct)
    lowest = distinct[starts_run]
    merged: Array = lowest[np.searchsorted(lowest, values, "right") - 1]
    return merged
