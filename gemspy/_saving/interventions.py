"""Interventions: whom each reaches and when, and the values that it sets.

What one does to transitions and events is written with those, as conditions and hazard ratios
that read its variable.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._basics.checks import unknown
from gemspy._model.enrolment import Enrol, Intervention
from gemspy._people.block import ParameterChange
from gemspy._saving.arguments import (
    read_first_value,
    read_given,
    write_argument,
    write_first_value,
    write_given,
)
from gemspy._saving.entries import Entry
from gemspy._saving.text import Record
from gemspy._saving.values import record, write_name


def write_intervention(intervention: Intervention) -> Record:
    """One intervention."""
    enrol = intervention.enrol
    switches = intervention.switches
    force = {write_name(name): write_first_value(value) for name, value in enrol.forced.items()}
    return record(
        variable=enrol.flag,
        start=enrol.start or None,
        stop=enrol.stop if enrol.stop < np.inf else None,
        who=None if enrol.who.constant == 1 else write_argument(enrol.who),
        parameters={name: write_given(switch.value) for name, switch in switches.items()} or None,
        written=sorted(intervention.written) or None,
        force=force or None,
    )


def read_intervention(
    entry: Entry, parameters: Mapping[str, Value], variables: Mapping[str, object]
) -> Intervention:
    """One intervention in a model with these parameters and variables."""
    entry.allow("variable", "start", "stop", "who", "parameters", "written", "force")
    flag = None
    if entry.has("variable") or entry.has("start") or entry.has("stop") or entry.has("who"):
        flag = entry["variable"].one_of(variables)
        if variables[flag] is not False:
            entry["variable"].expected("a variable whose first value is false")
    start = entry.optional("start", Entry.number, 0.0)
    stop = entry.optional("stop", Entry.number, np.inf)
    if not 0 <= start < stop:
        entry.refuse("start must be a time from 0 on, and stop must come after it.")

    switches = {}
    changes: dict[str, Entry] = entry.optional("parameters", Entry.members, {})
    for name, change in changes.items():
        switches[name] = ParameterChange(flag, _read_new_value(change, name, parameters))
    written = entry.each("written", lambda name: name.one_of(switches))
    if written and flag is not None:
        entry["written"].refuse("It goes only with an intervention for everybody. Remove it.")

    who = entry.optional("who", read_given, None)
    with entry.building():
        enrol = Enrol(flag, start, stop, who, entry.by_name("force", read_first_value))
    return Intervention(enrol=enrol, switches=switches, written=frozenset(written))


def check_written(
    entry: Entry, interventions: Sequence[Intervention], parameters: Mapping[str, Value]
) -> None:
    """Refuse a value that stands both in an intervention and in the parameters, and differs."""
    latest = {name: one.switches[name].value for one in interventions for name in one.written}
    for name, value in latest.items():
        if not np.array_equal(value, parameters[name]):
            entry.refuse(
                f"An intervention has set {name!r} for everybody, so it stands both there and in "
                "parameters. Give it the same value in both places."
            )


def _read_new_value(entry: Entry, name: str, parameters: Mapping[str, Value]) -> Value | str:
    """A parameter's new value, or the name of the parameter from which it is taken."""
    if name not in parameters:
        entry.refuse(unknown("parameter", name, parameters))
    value: Value | str
    if isinstance(entry.value, str):
        value = entry.one_of(parameters)
        shape = np.shape(parameters[value])
    else:
        value = entry.numbers()[()]
        shape = np.shape(value)
    if shape != np.shape(parameters[name]):
        entry.expected(f"of the parameter's shape, {np.shape(parameters[name])}")
    return value
