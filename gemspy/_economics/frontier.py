"""Which strategies are efficient, and what each step along them costs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers, folded, listed, unknown, warn
from gemspy._basics.states import several

_STRATEGY = {"strategy", "scenario", "arm", "treatment", "intervention", "option", "comparator"}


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
    labels = _labels(table, (cost, effect))
    groups = _subgroups(table, labels) if by is None else list(several(by))
    for name in groups:
        if name not in labels:
            raise unknown("column", name, labels, "by")
    codes = np.zeros(len(table), int)
    if groups:
        codes = labels.groupby(groups, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    parts = [table[codes == code] for code in np.unique(codes)]
    names = not set(groups).issuperset(list(labels)[: table.index.nlevels])
    if not parts or (names and any(part.index.has_duplicates for part in parts)):
        raise GemspyError(
            "icer_table needs one or more strategies, each with a name of its own. If the names "
            "repeat in subgroups, say which column tells those apart with by=."
        )
    return pd.concat([_ranked(part, cost, effect) for part in parts])


def _labels(table: pd.DataFrame, figures: Sequence[str]) -> pd.DataFrame:
    """The levels of the index and the other columns, side by side."""
    levels = {
        f"level_{k}" if name is None else name: table.index.get_level_values(k).to_numpy()
        for k, name in enumerate(table.index.names)
    }
    return pd.DataFrame(levels | {k: v.to_numpy() for k, v in table.items() if k not in figures})


def _subgroups(table: pd.DataFrame, labels: pd.DataFrame) -> list[Hashable]:
    """What tells apart the rows of one strategy, where only one reading makes sense."""
    index, levels = table.index, list(labels)[: table.index.nlevels]
    if index.dtype.kind in "iu" and index.name is None:  # These only number the rows.
        labels, levels = labels.iloc[:, 1:], []
    text = labels.astype(str)
    repeating = [name for name in text if text[name].duplicated().any()]
    words = [name for name in text if name in levels or labels[name].dtype.kind in "Ob"]
    named = [name for name in text if folded(name) in _STRATEGY] or levels * (len(levels) == 1)
    if set(named) - set(repeating):
        return []
    options = [[name] for name in repeating if name not in named]
    if set(named) < set(levels) and index.is_unique:
        options = [[name for name in levels if name not in named]]
    fitting = [one for one in options if named and one and not text[named + one].duplicated().any()]
    # Each row may have a name of its own, and the other labels merely describe it.
    own = index.is_unique and bool(set(words) - set(repeating))
    if len(fitting) == 1 and not own:
        return fitting[0]
    if fitting and not own:
        raise GemspyError(
            f"The names in {listed(named)} repeat. Say what tells the subgroups apart with by=, or "
            "pass by=[] if all the rows compete."
        )
    if index.is_unique and (fitting or (words and not own)):
        doubtful = listed(name for name in repeating if name in words)
        warn(
            f"All the rows compete, though {doubtful} may tell subgroups apart. Give by= to "
            "compare strategies within each subgroup, or by=[] if there are none."
        )
    return []


def _tied(values: Array) -> Array:
    """Values, of which those that differ only by rounding are equal."""
    distinct = np.unique(values)
    firsts = distinct[np.diff(distinct, prepend=-np.inf) > 1e-12 * np.abs(distinct)]
    tied: Array = firsts[np.searchsorted(firsts, values, "right") - 1]
    return tied


def _ranked(table: pd.DataFrame, cost: str, effect: str) -> pd.DataFrame:
    costs, effects = (_tied(table[column].to_numpy(float)) for column in (cost, effect))
    order = np.lexsort([-effects, costs])
    table, costs, effects = table.iloc[order], costs[order], effects[order]
    status = np.where(
        effects > np.append(-np.inf, np.maximum.accumulate(effects)[:-1]), "frontier", "dominated"
    ).astype(object)

    def ratio(earlier: int, later: int) -> float:
        return float((costs[later] - costs[earlier]) / (effects[later] - effects[earlier]))

    hull: list[int] = []
    for row in np.flatnonzero(status == "frontier").tolist():
        while len(hull) > 1 and ratio(hull[-2], hull[-1]) > ratio(hull[-1], row) * (1 + 1e-12):
            status[hull.pop()] = "extended dominated"
        hull.append(row)
    steps = np.full((2, len(table)), np.nan)
    steps[:, hull[1:]] = np.diff([costs[hull], effects[hull]])
    added = {f"incremental_{cost}": steps[0], f"incremental_{effect}": steps[1]}
    return table.assign(**added, icer=steps[0] / steps[1], status=status)
