"""One group's records of a life table as the mortality schedule that `LifeTable` takes.

A schedule holds one measure: death rates (mx), probabilities of dying (qx) or survivors (lx). The
table's other columns serve to check it, and to close its last interval.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, warn
from gemspy._lifetables.columns import MeasureColumn
from gemspy._lifetables.intervals import check_contiguous, pivot_by_age
from gemspy._lifetables.keys import KeySelection
from gemspy._lifetables.numbers import is_missing
from gemspy._lifetables.units import CRUDE_RATE, MortalityColumns
from gemspy._lifetables.words import text_of

#: The kind of schedule that each measure gives, in order of preference.
_KINDS = {"mx": "rates", "qx": "probabilities", "lx": "survivors"}
#: The value with which a measure says that nobody is left.
_EXTINCT = {"qx": 1, "lx": 0}
#: From this age, a table may have run out of people.
_SPARSE_AGE = 95
#: From this age, a table may count the deaths and lack the population.
_OLD_AGE = 80


@dataclass(frozen=True)
class MortalitySchedule:
    """One group's mortality by age, which the law has yet to check."""

    #: The age at which each interval starts.
    ages: object
    #: A value for each interval. Rates and probabilities are per person.
    values: object
    #: "rates", "probabilities" or "survivors".
    kind: str
    #: The life expectancy at the last age, where the values would not give it.
    remaining: float | None = None
    #: Whether the last interval is written as having no end.
    open: bool = False
    #: What was read, in words.
    source: str = ""


def build_schedule(
    records: pd.DataFrame, columns: list[MeasureColumn], per: float | None, select: KeySelection
) -> MortalitySchedule:
    """Choose a measure from one group's records, infer its unit, and close its last interval.

    `records` is as `build_records` made it from `columns`. `per` and `select` are the user's.
    """
    sources = {columns[k].meaning.measure: columns[k] for k in records["column"].unique()}
    first_source = next(iter(sources.values()))
    names = {m: m if first_source.generic else column.name for m, column in sources.items()}
    table = pivot_by_age(records)
    _add_derived_measures(table, names)

    measure, n_usable = _choose_measure(table, select)
    _check_cells(records[records["measure"] == measure], names[measure])
    if n_usable is None:
        raise _missing_value_error(table, measure, names[measure])
    truncated = n_usable < len(table)
    if truncated:
        _warn_of_early_end(table, measure, names[measure], n_usable)
    table = table.iloc[:n_usable].copy()

    # Some tables give the probability of dying within one year, at every fifth age.
    mortality = MortalityColumns(table, names, _stated_units(sources, measure, per))
    yearly = False
    if measure == "qx" and (mortality.widths != 1).any():
        says_yearly = "qx" in sources and sources["qx"].meaning.yearly
        yearly = says_yearly or ("measure" not in select and mortality.expectancy_shows_yearly())
    if yearly:
        select = {**select, "measure": measure}  # The other columns cannot check these.
    else:
        check_contiguous(table, measure)

    unit = mortality.infer_unit(measure, first_source.title.per, select)
    mortality.check_expectancy(measure, unit, select)
    mortality.doubt_implausible_expectancy(measure, unit, select)
    values = mortality[measure] / unit
    if yearly:
        widths = np.append(mortality.widths, mortality.widths[-1])
        values = np.where(values <= 1, 1 - (1 - values) ** widths, values)

    is_open = bool(table["open"].iloc[-1])
    remaining = None if truncated else _last_life_expectancy(mortality, measure, values, is_open)
    if np.isnan(values[-1]):
        values[-1] = 1  # A placeholder: the life expectancy closes the table.
    return MortalitySchedule(
        ages=mortality.ages,
        values=values,
        kind=_KINDS[measure],
        remaining=remaining,
        open=is_open,
        source=_describe_source(measure, names[measure], unit, yearly),
    )


def _describe_source(measure: str, name: str, unit: float, yearly: bool) -> str:
    """What was read, as in "rates from 'mx' per 1,000"."""
    text = f"{_KINDS[measure]} from {name!r}"
    if yearly:
        text = f"one-year {text}"
    if unit != 1:
        text += f" per {unit:,.0f}"
    return text


def _stated_units(
    sources: dict[str, MeasureColumn], chosen: str, per: float | None
) -> dict[str, float]:
    """The units that the headers give, by measure. The user's `per` is that of the chosen one."""
    units = {}
    for measure, column in sources.items():
        if measure in ("mx", "qx") and column.meaning.per:
            # A cell such as 5% has been divided already.
            divided = any(str(cell).endswith("%") for cell in column.cells[:9])
            units[measure] = 1.0 if divided else column.meaning.per
    if per is not None:
        if chosen == "lx":
            raise GemspyError("per= is for rates or probabilities; this life table has survivors.")
        units[chosen] = per
    return units


def _add_derived_measures(table: pd.DataFrame, names: dict[str, str]) -> None:
    """Add the measures that follow from others by definition to `table`, and to `names`."""
    # In the popmort files of relative survival, "prob" is that of surviving the year.
    has_both = "qx" in table and "mx" in table
    if has_both and np.allclose(table["qx"], np.exp(-table["mx"]), atol=1e-3):
        table["px"] = table.pop("qx")
        names["px"] = names.pop("qx")
    if "px" in table and "qx" not in table and "lx" not in table:
        table["qx"] = 1 - table["px"]
        names["qx"] = f"1 - {names['px']}"
    if "deaths" in table and "exposure" in table:
        rate = CRUDE_RATE if any(measure in table for measure in _KINDS) else "mx"
        table[rate] = table["deaths"] / table["exposure"].where(table["exposure"] > 0)
        names[rate] = f"{names['deaths']} / {names['exposure']}"
    if "ex" not in table and "lx" in table:
        _add_life_expectancy(table, names)


def _add_life_expectancy(table: pd.DataFrame, names: dict[str, str]) -> None:
    """Add ex, as the person-years left for each survivor, if the table has all those years."""
    survivors = table["lx"].where(table["lx"] > 0)
    covers_all_lives = table["open"].iloc[-1] or table.get("qx", survivors).iloc[-1] == 1
    if "Tx" in table:
        table["ex"] = table["Tx"] / survivors
        names["ex"] = f"{names['Tx']} / {names['lx']}"
    elif "Lx" in table and covers_all_lives:
        table["ex"] = table["Lx"][::-1].cumsum() / survivors
        names["ex"] = f"{names['Lx']} / {names['lx']}"


def _choose_measure(table: pd.DataFrame, select: KeySelection) -> tuple[str, int | None]:
    """The first measure without gaps, and its number of usable rows.

    If all have gaps, this gives the first measure and None.
    """
    requested = select.get("measure")
    candidates = [measure for measure in _KINDS if measure in table]
    if requested == "px":
        candidates = ["qx"] if "qx" in candidates else candidates
    elif requested is not None:
        candidates = [measure for measure in candidates if measure == requested]
    if not candidates:
        raise GemspyError("The life table has no rates, probabilities or survivors here.")
    for measure in candidates:
        n_usable = _count_usable_rows(table, measure)
        if n_usable:
            return measure, n_usable
    return candidates[0], None


def _count_usable_rows(table: pd.DataFrame, measure: str) -> int | None:
    """The number of rows before a measure's values end; None if they end too early."""
    values = table[measure].to_numpy(float)
    ages = table["start"].to_numpy(float)
    missing = np.isnan(values)
    if measure != "lx" and "ex" in table and table["ex"].iloc[-1] > 0 and len(missing) > 1:
        missing[-1] = False  # The life expectancy can stand in for the last value.
    count = len(values)
    if missing.any():
        count = int(missing.argmax())
        if count == 0:
            return None
        is_extinct = values[count - 1] == _EXTINCT.get(measure)
        ends_in_old_age = measure == "mx" and ages[count] >= _OLD_AGE and missing[count:].all()
        if not (is_extinct or ends_in_old_age or ages[count] >= _SPARSE_AGE):
            return None
    if measure == "mx":
        # Among a handful of people nobody may have died, but a last rate of 0 would hold for ever.
        while count > 1 and values[count - 1] == 0 and ages[count - 1] >= _SPARSE_AGE:
            count -= 1
    return count


def _warn_of_early_end(table: pd.DataFrame, measure: str, name: str, n_usable: int) -> None:
    """Warn if the rates end at an age that many people reach."""
    last_age, first_missing = table["start"].iloc[n_usable - 1 : n_usable + 1]
    if measure == "mx" and first_missing < _SPARSE_AGE:
        warn(
            f"The column {name!r} of the life table has no figures from age {first_missing:g}. The "
            f"rate at {last_age:g} is held for ever, so later survival and the life expectancy are "
            f"too high. To mend that, put one row for {first_missing:g}+ in their place."
        )


def _check_cells(records: pd.DataFrame, name: str) -> None:
    """Refuse a cell that is neither a number nor a mark for a missing value."""
    for row, cell in records.loc[records["value"].isna(), ["row", "cell"]].to_numpy():
        if not is_missing(cell):
            raise GemspyError(
                f"The column {name!r} of the life table must hold numbers, but row {row} is "
                f"{cell!r:.60}. Correct it."
            )


def _missing_value_error(table: pd.DataFrame, measure: str, name: str) -> GemspyError:
    k = int(table[measure].isna().to_numpy().argmax())
    return GemspyError(
        f"The column {name!r} of the life table has no figure at age "
        f"{text_of(table['label'].iloc[k])} (row {table['row'].iloc[k]}). Fill it in."
    )


def _last_life_expectancy(
    mortality: MortalityColumns, measure: str, values: Array, is_open: bool
) -> float | None:
    """The life expectancy at the last age; None if it is unknown, or the values already imply it.

    It is the table's own ex, or else the reciprocal of the last death rate.
    """
    expectancy = float(mortality["ex"][-1])
    last = values[-1]
    takes_all_deaths = is_open or last == 1
    if not expectancy > 0 and measure != "mx" and takes_all_deaths:
        rate = mortality["mx"][-1]
        expectancy = 1 / rate if 0 < rate < 2 else np.nan  # A larger rate is not per person.
    if not 0 < expectancy < np.inf:
        return None
    if np.isnan(last):
        needed = True
    elif measure == "mx":
        # A constant rate implies an expectancy of 1 / rate. The tolerance allows for rounding.
        needed = is_open and abs(1 / last - expectancy) > 0.02 * expectancy + 0.05
    elif measure == "lx":
        needed = last > 0 and (is_open or last > 0.01 * values[0])
    else:
        # Certain death in a closed interval is spread evenly, which leaves half of its width.
        implied = (
            last == 1 and len(values) > 1 and abs(expectancy - mortality.widths[-1] / 2) < 0.011
        )
        needed = takes_all_deaths and last <= 1 and not implied
    return expectancy if needed else None
