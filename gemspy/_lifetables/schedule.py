"""One group's intervals as the figures that the law takes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._lifetables.headers import MAIN
from gemspy._lifetables.intervals import intervals_of, refuse_gaps
from gemspy._lifetables.numbers import is_missing
from gemspy._lifetables.strips import Strip
from gemspy._lifetables.units import Columns
from gemspy._lifetables.words import text_of

_KINDS = {"mx": "rates", "qx": "probabilities", "lx": "survivors"}
#: From this age, a table may have run out of people.
_OLDEST = 95


@dataclass(frozen=True)
class Schedule:
    """One group's ages and figures, which the law has yet to check."""

    ages: object
    values: object
    #: "rates", "probabilities" or "survivors".
    kind: str
    #: The life expectancy at the last age, where the figures would not give it.
    remaining: float | None = None
    #: Whether the last interval is written as having no end.
    open: bool = False
    #: What was read, in words.
    source: str = ""


def schedule_of(
    records: pd.DataFrame, strips: list[Strip], per: float | None, select: Mapping[str, object]
) -> Schedule:
    """Choose a measure, settle its unit, and close the table."""
    used = {strips[k].meaning.measure: strips[k] for k in records["strip"].unique()}
    names = {measure: strip.name for measure, strip in used.items()}
    if used[next(iter(used))].bare:
        names = {measure: measure for measure in used}
    stated = {m: s.meaning.per for m, s in used.items() if s.meaning.per and m in ("mx", "qx")}
    # A cell such as 5% has been divided already.
    stated |= {m: 1.0 for m in stated if any(str(c).endswith("%") for c in used[m].cells[:9])}
    table = _derived(intervals_of(records), names)
    measure, count = _best(table, select)
    if measure in used:
        _refuse_text(records[records["measure"] == measure], names[measure])
    if count is None:
        k = int(table[measure].isna().to_numpy().argmax())
        raise GemspyError(
            f"The column {names[measure]!r} of the life table has no figure at age "
            f"{text_of(table['label'].iloc[k])} (row {table['row'].iloc[k]}). Fill it in."
        )
    cut, table = count < len(table), table.iloc[:count].copy()
    if measure == "qx" and "qx" in used and used["qx"].meaning.yearly:
        yearly = bool((np.diff(table["start"]) != 1).any())
    else:
        yearly = False
    if not yearly:
        refuse_gaps(table, measure)
    if per is not None:
        if measure == "lx":
            raise GemspyError("per= is for rates or probabilities; this life table has survivors.")
        stated[measure] = per
    columns = Columns(table, names, stated)
    hint = next(iter(used.values())).title.per
    alone = {**select, "measure": measure} if yearly else select
    unit = columns.unit(measure, hint, alone)
    columns.check_expectancy(measure, unit, alone)
    values = columns[measure] / unit
    if yearly:
        widths = np.append(columns.widths, columns.widths[-1])
        values = np.where(values <= 1, 1 - (1 - values) ** widths, values)
    is_open = bool(table["open"].iloc[-1])
    remaining = None if cut else _remaining(columns, measure, values, is_open)
    if np.isnan(values[-1]):
        values[-1] = 1  # It stands for the life expectancy.
    source = f"{'one-year ' * yearly}{_KINDS[measure]} from {names[measure]!r}"
    source += f" per {unit:,.0f}" * (unit != 1)
    return Schedule(columns.ages, values, _KINDS[measure], remaining, is_open, source)


def _derived(table: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    """Add the measures that follow from others by definition."""
    if "px" in table and "qx" not in table and "lx" not in table:
        table["qx"], names["qx"] = 1 - table["px"], f"1 - {names['px']}"
    if "deaths" in table and "exposure" in table:
        name = "counted" if any(measure in table for measure in _KINDS) else "mx"
        table[name] = table["deaths"] / table["exposure"].where(table["exposure"] > 0)
        names[name] = f"{names['deaths']} / {names['exposure']}"
    if "ex" not in table and "lx" in table:
        alive = table["lx"].where(table["lx"] > 0)
        if "Tx" in table:
            table["ex"], names["ex"] = table["Tx"] / alive, f"{names['Tx']} / {names['lx']}"
        elif "Lx" in table and (table["open"].iloc[-1] or table.get("qx", alive).iloc[-1] == 1):
            table["ex"] = table["Lx"][::-1].cumsum() / alive
            names["ex"] = f"{names['Lx']} / {names['lx']}"
    return table


def _best(table: pd.DataFrame, select: Mapping[str, object]) -> tuple[str, int | None]:
    """The first measure without gaps, and the number of its rows; None if all have gaps."""
    asked = select.get("measure")
    there = [m for m in MAIN[:3] if m in table and (asked in (None, m) or asked == "px")]
    there = ["qx"] if asked == "px" and "qx" in there else there
    if not there:
        raise GemspyError("The life table has no rates, probabilities or survivors here.")
    counts = [(measure, _usable(table, measure)) for measure in there]
    return next((pair for pair in counts if pair[1]), (there[0], None))


def _usable(table: pd.DataFrame, measure: str) -> int | None:
    values, ages = table[measure].to_numpy(float), table["start"].to_numpy(float)
    gaps = np.isnan(values)
    if measure != "lx" and "ex" in table and table["ex"].iloc[-1] > 0 and len(gaps) > 1:
        gaps[-1] = False
    count = int(gaps.argmax()) if gaps.any() else len(values)
    ended = count > 0 and values[count - 1] == {"qx": 1, "lx": 0}.get(measure)
    if count < len(values) and not (ended or (count and ages[count] >= _OLDEST)):
        return None
    # Among a handful of people nobody may have died, but a last rate of 0 would hold for ever.
    while measure == "mx" and count > 1 and values[count - 1] == 0 and ages[count - 1] >= _OLDEST:
        count -= 1
    return count


def _refuse_text(records: pd.DataFrame, name: str) -> None:
    for row, cell in records.loc[records["value"].isna(), ["row", "cell"]].to_numpy():
        if not is_missing(cell):
            raise GemspyError(
                f"The column {name!r} of the life table must hold numbers, but row {row} is "
                f"{cell!r:.60}. Correct it."
            )


def _remaining(columns: Columns, measure: str, values: Array, is_open: bool) -> float | None:
    """The life expectancy in an open last interval, unless the figures give it as they are."""
    left, last = float(columns["ex"][-1]), values[-1]
    if not left > 0 and measure != "mx" and (is_open or last == 1):
        rate = columns["mx"][-1]
        left = 1 / rate if 0 < rate < 2 else np.nan
    if not 0 < left < np.inf:
        return None
    if np.isnan(last):
        return left
    if measure == "mx":
        return left if is_open and abs(1 / last - left) > 0.02 * left + 0.05 else None
    if measure == "lx":
        return left if last > 0 and (is_open or last > 0.01 * values[0]) else None
    # Certain death in a closed interval is spread evenly, which leaves half of it.
    even = last == 1 and len(values) > 1 and abs(left - columns.widths[-1] / 2) < 0.011
    return left if (is_open or last == 1) and last <= 1 and not even else None
