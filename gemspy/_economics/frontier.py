"""Which strategies are efficient, and what each step along them costs."""

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, as_numbers, listed, unknown


def icer_table(
    strategies: pd.DataFrame, *, cost: str = "cost", effect: str = "qaly"
) -> pd.DataFrame:
    """Incremental cost-effectiveness ratios.

    Parameters
    ----------
    strategies : DataFrame
        A row for each strategy, named in the index.
    cost, effect : str
        The columns to use.

    Returns
    -------
    DataFrame
        The strategies from the cheapest up, with ``status``: ``"frontier"``, ``"dominated"``
        (another is as good in both respects; of exact equals, the later) or ``"extended
        dominated"`` (a mix of two others is better). Those on the frontier, but for the first,
        have increments over the one before, and ``icer``; elsewhere these are NaN.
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
    if not len(table) or table.index.has_duplicates:
        raise GemspyError("icer_table needs one or more strategies, each with a name of its own.")
    table = table.sort_values([cost, effect], ascending=[True, False], kind="stable")
    costs, effects = (table[column].to_numpy(float) for column in (cost, effect))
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
