"""One group's records as a row for each interval of age."""

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError
from gemspy._lifetables.headers import MAIN
from gemspy._lifetables.words import text_of


def intervals_of(records: pd.DataFrame) -> pd.DataFrame:
    """The intervals in order, with a column for each measure and none that sums up others."""
    number = records.groupby(["start", "end", "open"], dropna=False).ngroup().to_numpy()
    table = records[["start", "end", "open", "follows", "label", "row"]].set_axis(number)
    table = table[~table.index.duplicated()].copy()
    for measure in records["measure"].unique():
        its = (records["measure"] == measure).to_numpy()
        table[measure] = pd.Series(records["value"].to_numpy()[its], number[its])
    table = table.sort_values(["start", "open", "end"], na_position="first")
    table = _with_last_start(table)
    # Eurostat has "85 and over" beside the single years, and fills in one or the other.
    figures = table[[name for name in (*MAIN, "deaths") if name in table]]
    table["empty"] = figures.isna().all(axis=1)
    table = table.sort_values(["start", "empty"], kind="stable").drop_duplicates("start")
    past = table["open"].cumsum().shift(fill_value=0) > 0
    if (past & ~table["empty"]).any():
        row = table[table["open"]].iloc[0]
        raise GemspyError(
            f"The age {text_of(row['label'])!r} in row {row['row']} of the life table has no end, "
            "but older ages follow. Remove it or them."
        )
    return table[~past].reset_index(drop=True)


def _with_last_start(table: pd.DataFrame) -> pd.DataFrame:
    """Start "over 85" where the row before it ends."""
    if table["follows"].iloc[-1] and len(table) > 1:
        starts, ends = table["start"].to_numpy().copy(), table["end"].to_numpy()
        after = np.fmax(starts[-2], ends[-2]) + (not _ends_are_starts(table))
        if np.isinf(starts[-1]) or after == starts[-1] + 1:
            starts[-1] = after
        return table.assign(start=starts)
    return table


def _ends_are_starts(table: pd.DataFrame) -> bool:
    """Whether the labels run 0-5, 5-10, and not 0-4, 5-9."""
    starts, ends = table["start"].to_numpy(), table["end"].to_numpy()
    same = ends[:-2] == starts[1:-1]
    return bool(2 * same.sum() > len(same))


def refuse_gaps(table: pd.DataFrame, measure: str) -> None:
    """A row that is left out would stretch the one before it."""
    starts, ends = table["start"].to_numpy(), table["end"].to_numpy()
    widths = np.diff(starts)
    overlap, gap = ends[:-1] > starts[1:], ends[:-1] + 1 < starts[1:]
    # Among single years, one wider step is a row that was lost.
    single = widths == 1
    gap[1:-1] |= single[:-2] & single[2:] & (widths[1:-1] > 1) & np.isnan(ends[1:-2])
    wrong = (overlap & (measure != "lx")) | (gap & (measure in ("qx", "px")))
    if wrong.any():
        k = int(wrong.argmax())
        first, second = (repr(text_of(label)) for label in table["label"].iloc[k : k + 2])
        raise GemspyError(
            f"The ages {first} and {second} of the life table (row {table['row'].iloc[k + 1]}) "
            + ("overlap. Remove one." if overlap[k] else "have a gap between them. Fill it in.")
        )
