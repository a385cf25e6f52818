"""Life tables, as the figures that were read, so that the published file is not needed again."""

from gemspy._basics.fronts import wrap
from gemspy._basics.inputs import Label
from gemspy._files.dates import DAYS
from gemspy._laws.lifetable import LifeTable, LifeTableLaw
from gemspy._lifetables.schedule import MortalitySchedule
from gemspy._saving.entries import Entry
from gemspy._saving.text import Record
from gemspy._saving.values import record, write_label, write_numbers

_MEASURES = ("rates", "probabilities", "survivors")


def write_life_table(law: LifeTableLaw) -> Record:
    """A life table in its own unit, and any units to which a fit has converted it."""
    return record(
        kind="LifeTable",
        by=write_label(law.by),
        within="uniform" if law.uniform_deaths else "constant",
        unit=law.given_unit,
        converted_to=list(law.conversions) or None,
        selection=list(law.selection) or None,
        tables=[_write_schedule(group, table.schedule) for group, table in law.tables.items()],
    )


def _write_schedule(group: Label, schedule: MortalitySchedule) -> Record:
    written = record(group=write_label(group), source=schedule.source or None)
    written["ages"] = write_numbers(schedule.ages)
    written[schedule.kind] = write_numbers(schedule.values)
    if schedule.remaining:
        written["last_expectancy"] = write_numbers(schedule.remaining)
    if schedule.open:
        written["open"] = True
    return written


def read_life_table(entry: Entry) -> LifeTable:
    """A life table."""
    entry.allow("kind", "by", "within", "unit", "converted_to", "selection", "tables", "label")
    tables = entry["tables"].items()
    groups = {table.optional("group", Entry.label, None): _read_schedule(table) for table in tables}
    if not tables or len(groups) < len(tables) or (None in groups and len(groups) > 1):
        entry["tables"].refuse("Give one table, or several that each have a group of their own.")

    def read_unit(unit: Entry) -> str:
        return unit.one_of(DAYS)

    within = entry.optional("within", lambda word: word.one_of(["constant", "uniform"]), "constant")
    law = LifeTableLaw(
        groups,
        by=entry.optional("by", Entry.label, "sex"),  # type: ignore[arg-type]  # Any label works.
        uniform_deaths=within == "uniform",
        selection=entry.each("selection", Entry.text),
        unit=entry.optional("unit", read_unit, None),
    )
    for unit in entry.each("converted_to", read_unit):
        law = law.in_unit(unit)
    return wrap(LifeTable, law)


def _read_schedule(entry: Entry) -> MortalitySchedule:
    entry.allow("group", "source", "ages", "last_expectancy", "open", *_MEASURES)
    measures = [measure for measure in _MEASURES if entry.has(measure)]
    if len(measures) != 1:
        entry.refuse("Give one of rates, probabilities and survivors.")
    remaining = entry.optional("last_expectancy", Entry.number, None)
    if remaining is not None and not remaining > 0:
        entry["last_expectancy"].expected("positive")
    return MortalitySchedule(
        ages=entry["ages"].vector(),
        values=entry[measures[0]].vector(),
        kind=measures[0],
        remaining=remaining,
        open=entry.optional("open", Entry.truth, False),
        source=entry.optional("source", Entry.text, ""),
    )
