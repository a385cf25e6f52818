"""One group's records of a life table as a table with a row for each interval of age."""

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError
from gemspy._lifetables.words import HAZARD_MEASURES, text_of


def pivot_by_age(records: pd.DataFrame) -> pd.DataFrame:
    """The intervals in order of age, with a column for each measure.

    `records` has a row for each number, as `build_records` gives it. Of intervals that start at
    the same age, the narrowest that has numbers is kept, so none sums up others.
    """
    interval = records.groupby(["start", "end", "open"], dropna=False).ngroup().to_numpy()
    table = records[["start", "end", "open", "follows", "label", "row"]].set_axis(interval)
    table = table[~table.index.duplicated()].copy()
    for measure in records["measure"].unique():
        rows = (records["measure"] == measure).to_numpy()
        table[measure] = pd.Series(records["value"].to_numpy()[rows], index=interval[rows])
    table = table.sort_values(["start", "open", "end"], na_position="first")
    table = _settle_last_start(table)

    # Eurostat has "85 and over" beside the single years, and fills in one or the other.
    measures = [name for name in (*HAZARD_MEASURES, "deaths") if name in table]
    table["empty"] = table[measures].isna().all(axis=1)
    table = table.sort_values(["start", "empty"], kind="stable").drop_duplicates("start")
    after_open = table["open"].cumsum().shift(fill_value=0) > 0
    if (after_open & ~table["empty"]).any():
        row = table[table["open"]].iloc[0]
        raise GemspyError(
            f"The age {text_of(row['label'])!r} in row {row['row']} of the life table has no end, "
            "but older ages follow. Remove it or them."
        )
    return table[~after_open].reset_index(drop=True)


def _settle_last_start(table: pd.DataFrame) -> pd.DataFrame:
    """Start a last interval such as "over 85" where the row before it ends, at 85 or at 86."""
    if len(table) < 2 or not table["follows"].iloc[-1]:
        return table
    starts = table["start"].to_numpy().copy()
    previous_end = np.fmax(starts[-2], table["end"].iloc[-2])
    if not _ends_are_exclusive(table):
        previous_end += 1
    if np.isinf(starts[-1]) or previous_end == starts[-1] + 1:
        starts[-1] = previous_end
    return table.assign(start=starts)


def _ends_are_exclusive(table: pd.DataFrame) -> bool:
    """Whether most labels run 0-5, 5-10, and not 0-4, 5-9."""
    starts = table["start"].to_numpy()
    ends = table["end"].to_numpy()
    touching = ends[:-2] == starts[1:-1]
    return bool(2 * touching.sum() > len(touching))


def check_contiguous(table: pd.DataFrame, measure: str) -> None:
    """Refuse intervals of age that overlap or leave gaps, where that would change the hazard.

    A row that is left out stretches the one before it, which spoils a probability but not a rate.
    Survivors are counted at exact ages, so neither fault matters to them.
    """
    starts = table["start"].to_numpy()
    ends = table["end"].to_numpy()
    widths = np.diff(starts)
    overlap = ends[:-1] > starts[1:]
    gap = ends[:-1] + 1 < starts[1:]
    # Among single years, one wider step is a row that was lost.
    single = widths == 1
    gap[1:-1] |= single[:-2] & single[2:] & (widths[1:-1] > 1) & np.isnan(ends[1:-2])
    wrong = (overlap & (measure != "lx")) | (gap & (measure in ("qx", "px")))
    if wrong.any():
        k = int(wrong.argmax())
        first, second = map(text_of, table["label"].iloc[k : k + 2])
        problem = "overlap. Remove one." if overlap[k] else "have a gap between them. Fill it in."
        raise GemspyError(
            f"The ages {first!r} and {second!r} of the life table (row "
            f"{table['row'].iloc[k + 1]}) {problem}"
        )
