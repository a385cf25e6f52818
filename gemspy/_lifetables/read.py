"""Reading a published life table as a mortality schedule for each group.

1. `grid.py` reads the source as grids of cells.
2. `sections.py` and `columns.py` find the ages, and each column of numbers with its keys.
3. `keys.py` keeps the rows that ``select=`` asks for.
4. `measures.py` decides which columns give mortality.
5. `records.py` stacks those, and checks that one table is left for each group.
6. `schedule.py` chooses each group's measure, with the unit that `units.py` infers.
"""

from functools import partial

import numpy as np

from gemspy._basics.checks import GemspyError, folded, listed, unknown
from gemspy._basics.inputs import Label, Table
from gemspy._lifetables.columns import MeasureColumn, find_columns
from gemspy._lifetables.grid import CellGrid, read_grids
from gemspy._lifetables.keys import KeySelection, as_label, find_key, select_rows
from gemspy._lifetables.measures import NEEDED_COLUMNS, assign_measures
from gemspy._lifetables.records import build_records
from gemspy._lifetables.schedule import MortalitySchedule, build_schedule
from gemspy._lifetables.words import HAZARD_MEASURES, parse_header, period_of, role_of, text_of


def read_life_table(
    source: Table, by: str, per: float | None, select: KeySelection
) -> tuple[dict[Label, MortalitySchedule], list[str]]:
    """Read a file or a DataFrame, with the arguments of `LifeTable`.

    Returns
    -------
    schedules : dict
        From each value of `by` to its schedule. The one key is None if one serves everybody.
    description : list of str
        Whose table it is, in phrases such as "year 2019".
    """
    select = {"measure" if folded(k) == "measure" else str(k): v for k, v in select.items()}
    columns = _read_columns(source, select)
    measure_is_key = _selects_by_column_named_measure(columns, select)
    measure = ""
    if "measure" in select and not measure_is_key:
        measure = _parse_measure(select["measure"])
        select["measure"] = measure
    for name, value in select.items():
        if name != "measure" or measure_is_key:
            columns = select_rows(columns, name, value)
    columns = assign_measures(columns, select, measure)
    records = build_records(columns, by, select)
    if measure_is_key:
        del select["measure"]

    schedules: dict[Label, MortalitySchedule] = {}
    for group in sorted(records["group"].unique(), key=_numbers_first):
        try:
            with np.errstate(all="ignore"):
                schedule = build_schedule(records[records["group"] == group], columns, per, select)
        except GemspyError as error:
            where = "" if group == "" else f" See the rows for {by} {group!r}."
            raise GemspyError(f"{error}{where}", suggestions=error.suggestions) from None
        schedules[None if group == "" else group] = schedule
    return schedules, _describe_population(columns, select, grouped=None not in schedules)


def _numbers_first(group: object) -> tuple[int, int, str]:
    """A sort key that puts whole numbers in order, and then other labels by their text."""
    return (0, group, "") if type(group) is int else (1, 0, str(group))


def _selects_by_column_named_measure(columns: list[MeasureColumn], select: KeySelection) -> bool:
    """Whether "measure" in ``select=`` means a column of the table that has that header."""
    if "measure" not in select or parse_header(select["measure"]).measure in HAZARD_MEASURES:
        return False
    return all(find_key(column, "measure") for column in columns)


def _parse_measure(name: object) -> str:
    """The symbol of the measure that the user names, such as "mx" for "rate"."""
    measure = parse_header(name).measure
    if measure not in HAZARD_MEASURES:
        raise unknown("measure", name, HAZARD_MEASURES, "select=")
    return measure


def _read_columns(source: Table, select: KeySelection) -> list[MeasureColumn]:
    """The columns of numbers in all the sheets that the selection may need."""
    columns: list[MeasureColumn] = []
    headers: list[object] = []
    for grid in read_grids(source, partial(_sheets_to_read, select)):
        columns += find_columns(grid)
        headers = headers or _likely_headers(grid)
    if not columns:
        raise GemspyError(
            f"{NEEDED_COLUMNS}, with figures under them; this one has {listed(headers)}."
        )
    return columns


def _likely_headers(grid: CellGrid) -> list[object]:
    """The fullest of a grid's first rows, to show in a message."""
    top = grid.cells[:20]
    if not top.size:
        return []
    return list(top[(top != "").sum(axis=1).argmax()])


def _sheets_to_read(select: KeySelection, names: list[str]) -> list[str]:
    """The sheets that the selection names, by "sheet" or by their year; or else all of them."""
    for key, value in select.items():
        matches = []
        if folded(key) == "sheet":
            matches = [name for name in names if folded(name) == folded(text_of(value))]
            if not matches and isinstance(value, str | int):
                raise unknown("sheet", value, names, "the life table")
        elif role_of(key) == "year" and period_of(value):
            matches = [name for name in names if period_of(name) == period_of(value)]
        if matches:
            return matches
    return names


def _describe_population(
    columns: list[MeasureColumn], select: KeySelection, grouped: bool
) -> list[str]:
    """Phrases such as "year 2019", for the keys that were selected or that have only one value."""
    facts = {name: value for name, value in select.items() if name != "measure"}
    roles = ["country", "year"] if grouped else ["country", "year", "sex"]
    for role in roles:
        values: set[object] = set()
        for column in columns:
            if found := find_key(column, role):
                values.update(found[0])
        if len(values) == 1 and role not in map(role_of, facts):
            facts[role] = values.pop()
    return [f"{name.lower()} {as_label(value)}" for name, value in facts.items()]
