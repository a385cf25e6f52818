"""A published life table as a schedule for each group.

A source becomes grids, a grid becomes strips, and the strips that are selected become records.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from gemspy._basics.checks import GemspyError, folded, listed, unknown
from gemspy._basics.inputs import Label, Table
from gemspy._lifetables.grid import grids_of
from gemspy._lifetables.headers import MAIN
from gemspy._lifetables.keys import as_label, key_of, selected
from gemspy._lifetables.records import measured, records_of
from gemspy._lifetables.schedule import Schedule, schedule_of
from gemspy._lifetables.strips import Strip, strips_of
from gemspy._lifetables.words import meaning_of, period_of, role_of, text_of


def read_life_table(
    source: Table, by: str, per: float | None, select: Mapping[str, object]
) -> tuple[dict[Label, Schedule], list[str]]:
    """Each group's schedule, under None if one serves all; and whose table it is, in words."""
    select = {"measure" if folded(k) == "measure" else str(k): v for k, v in select.items()}
    strips = _strips(source, select)
    # A column of the table may be called "measure" too.
    own = "measure" in select and not any(
        meaning_of(select["measure"]).measure in MAIN or not key_of(s, "measure") for s in strips
    )
    measure = "" if own or "measure" not in select else _measure(select["measure"])
    for name, value in select.items():
        if name != "measure" or own:
            strips = selected(strips, name, value)
    if measure:
        select["measure"] = measure
    strips = measured(strips, select, measure)
    records = records_of(strips, by, select)
    if own:
        del select["measure"]
    groups = list(records["group"].unique())
    schedules: dict[Label, Schedule] = {}
    for group in sorted(groups, key=lambda g: (0, g, "") if type(g) is int else (1, 0, str(g))):
        try:
            with np.errstate(all="ignore"):
                schedule = schedule_of(records[records["group"] == group], strips, per, select)
        except GemspyError as error:
            whose = "" if group == "" else f" See the rows for {by} {group!r}."
            raise GemspyError(f"{error}{whose}") from None
        schedules[None if group == "" else group] = schedule
    return schedules, _whose(strips, select, None in schedules)


def _measure(name: object) -> str:
    measure = meaning_of(name).measure
    if measure not in MAIN:
        raise unknown("measure", name, MAIN, "select=")
    return measure


def _strips(source: Table, select: Mapping[str, object]) -> list[Strip]:
    strips: list[Strip] = []
    headers: list[object] = []
    faults: list[GemspyError] = []
    for grid in grids_of(source, partial(_sheets, select)):
        try:
            strips += strips_of(grid)
        except GemspyError as error:
            faults.append(error)
        top = grid.cells[:20]
        headers = headers or list(top[(top != "").sum(axis=1).argmax()] if top.size else [])
    if faults:
        raise faults[0]
    if not strips:
        raise GemspyError(
            "A life table needs a column 'age' and one of 'rate' (mx), 'probability' (qx) and "
            f"'survivors' (lx), with figures under them; this one has {listed(headers)}."
        )
    return strips


def _sheets(select: Mapping[str, object], names: list[str]) -> list[str]:
    """The sheets that are worth reading."""
    for key, value in select.items():
        same = [name for name in names if folded(name) == folded(text_of(value))]
        if folded(key) == "sheet" and not same and isinstance(value, str | int):
            raise unknown("sheet", value, names, "the life table")
        if role_of(key) == "year":
            same = [name for name in names if period_of(name) == period_of(value) != ""]
        if same and (folded(key) == "sheet" or role_of(key) == "year"):
            return same
    return names


def _whose(strips: list[Strip], select: Mapping[str, object], ungrouped: bool) -> list[str]:
    said = {name: value for name, value in select.items() if name != "measure"}
    for role in ("country", "year", "sex")[: 2 + ungrouped]:
        values = {v for strip in strips for cells in key_of(strip, role)[:1] for v in cells}
        if len(values) == 1 and role not in map(role_of, said):
            said[role] = values.pop()
    return [f"{name.lower()} {as_label(value)}" for name, value in said.items()]
