"""Deciding which columns of a life table give mortality, and which measure each of them holds.

The measures are death rates (mx), probabilities of dying (qx) or surviving (px), survivors (lx),
person-years (Lx, Tx), life expectancy (ex), and counts of deaths and exposure.
"""

from dataclasses import replace

import numpy as np

from gemspy._basics.checks import GemspyError, folded, listed
from gemspy._lifetables.ages import parse_age
from gemspy._lifetables.columns import MeasureColumn
from gemspy._lifetables.headers import is_radix
from gemspy._lifetables.keys import KeySelection, format_select, suggest_select
from gemspy._lifetables.numbers import parse_numbers
from gemspy._lifetables.words import HAZARD_MEASURES

#: How a message about a table without usable columns begins.
NEEDED_COLUMNS = (
    "A life table needs a column 'age' and one of 'rate' (mx), 'probability' (qx) and "
    "'survivors' (lx)"
)


def assign_measures(
    columns: list[MeasureColumn], select: KeySelection, requested: str
) -> list[MeasureColumn]:
    """The columns that say something about mortality, each with its measure settled.

    `requested` is the measure that the user has named in ``select=``, or "".
    """
    named = [c for c in columns if c.meaning.certain and c.meaning.measure != "dx"]
    usable = _usable_named_columns(named, requested)
    if usable:
        return usable

    unnamed = [column for column in columns if not column.meaning.certain]
    user_chose_column = "column" in map(folded, select)
    candidates = unnamed if user_chose_column else [c for c in unnamed if c.generic]
    if not candidates:
        raise _no_measure_error(columns, unnamed, select)
    fallback = "mx" if any(map(_ends_like_rates, candidates)) else ""
    assigned = [_with_measure(c, requested or _implied_measure(c) or fallback) for c in candidates]
    if not all(column.meaning.measure for column in assigned):
        raise _unknown_measure_error(candidates, select)
    return assigned + named


def _usable_named_columns(named: list[MeasureColumn], requested: str) -> list[MeasureColumn]:
    """The columns to use among those whose headers name a measure; none if no hazard follows."""
    present = {column.meaning.measure for column in named}
    if present.intersection([requested] if requested else HAZARD_MEASURES):
        # Beside qx, a column such as qx_smoothed is a variant, and is left out.
        plain = {c.meaning.measure for c in named if not c.meaning.other_words}
        return [c for c in named if not c.meaning.other_words or c.meaning.measure not in plain]
    # The user may overrule a header that is often used for another measure.
    if requested == "px" and "qx" in present:
        return [_with_measure(c, "px") for c in named if c.meaning.measure == "qx"]
    if requested == "lx" and "Lx" in present:
        return [_with_measure(c, "lx") if c.meaning.measure == "Lx" else c for c in named]
    if requested in ("", "mx") and {"deaths", "exposure"} <= present:
        return named
    return []


def _with_measure(column: MeasureColumn, measure: str) -> MeasureColumn:
    yearly = column.meaning.yearly or column.title.yearly
    return replace(column, meaning=column.meaning._replace(measure=measure, yearly=yearly))


def _implied_measure(column: MeasureColumn) -> str:
    """The measure that a vague header, a title or a fall from a radix implies; or ""."""
    for measure in (column.meaning.measure, column.title.measure):
        if measure in HAZARD_MEASURES:
            return measure
    values = parse_numbers(column.cells[:4], ".")
    falls_from_radix = len(values) > 2 and is_radix(values[0]) and all(np.diff(values) < 0)
    return "lx" if falls_from_radix else ""


def _ends_like_rates(column: MeasureColumn) -> bool:
    """Whether small numbers run into an open interval past 100, where a probability would be 1."""
    last_age = parse_age(column.age_labels[-1])
    if last_age is None or not last_age.open or last_age.start <= 100:
        return False
    values = parse_numbers(column.cells[-200:], ".")
    mostly_small = 2 * np.sum(values < 0.5) > len(values)
    return bool(mostly_small and values[-1] != 1)


def _unknown_measure_error(columns: list[MeasureColumn], select: KeySelection) -> GemspyError:
    """The error for columns of numbers that could be any measure."""
    names = dict.fromkeys(column.name for column in columns)
    selections = [{**select, "measure": measure} for measure in ("mx", "qx", "lx")]
    rates, probabilities, survivors = map(format_select, selections)
    return GemspyError(
        f"Nothing says what the figures under {listed(names, 4)} are. For death rates pass "
        f"{rates}, for probabilities of dying {probabilities}, and for survivors {survivors}.",
        suggestions=suggest_select(selections),
    )


def _no_measure_error(
    columns: list[MeasureColumn], unnamed: list[MeasureColumn], select: KeySelection
) -> GemspyError:
    """The error for a table with no column of mortality, which points to the likeliest column."""
    names = dict.fromkeys(name for column in columns for name in [*column.row_keys, column.name])
    problem = f"{NEEDED_COLUMNS}; beside the ages, this one has {listed(names, 20)}."
    person_years = [column for column in columns if column.meaning.measure == "Lx"]
    if person_years:
        selection = {**select, "measure": "lx"}
        advice = f"{person_years[0].name!r} is years lived; if it holds survivors, pass"
    elif unnamed:
        best = max(unnamed, key=lambda column: column.meaning.measure in HAZARD_MEASURES)
        selection = {**select, "column": best.name, "measure": _implied_measure(best) or "mx"}
        advice = "To read another column, name it and its measure, as in"
    else:
        return GemspyError(problem)
    return GemspyError(
        f"{problem} {advice} {format_select(selection)}.", suggestions=suggest_select([selection])
    )
