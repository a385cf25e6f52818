"""The controls that show a codebook and edit it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from gemspy._app.data.codebook import roles, states, times
from gemspy._app.data.codebook.draft import CODED_ROLES, Draft, Mark, Meaning, is_among
from gemspy._app.data.codebook.labels import LAYOUTS, ROLES, column_key
from gemspy._app.fields import (
    Button,
    Group,
    Member,
    Number,
    Pick,
    Text,
    Tick,
    in_unit,
    or_none,
    pick,
    ticks,
)
from gemspy._basics.inputs import Label
from gemspy._codebooks import rules as library
from gemspy._codebooks.columns import STATE_ROLES, TIME_ROLES

_UNITS = {unit: unit for unit in ("years", "months", "weeks", "days", "hours")}
_NOT_SAID = "Choose…"
_NEW_STATE = "A new state"


@dataclass(frozen=True)
class CodebookForm:
    """Makes the controls for a draft. Each hands the edited draft to `put`."""

    draft: Draft
    put: Callable[[Draft], None]

    def sections(self) -> list[Member]:
        """All the controls, in sections."""
        sections: list[Member] = [
            Group("units", "Unit of time", list(self._units())),
            Group("columns", "Columns and codes", list(self._columns())),
            Group("states", "States", list(self._states())),
            Group("gaps", "Values that mean missing", list(self._missing_values()), folded=True),
            Group("options", "Dates and odd rows", list(self._options()), folded=True),
        ]
        if combined := list(self._combined_endpoints()):
            hint = (
                "A status may also count another state as its event, as progression-free survival "
                "counts death. At the same time as that state, the event is no move of its own."
            )
            sections.append(Group("combined", "Combined endpoints", [hint, *combined], folded=True))
        return sections

    def _edit(self, edit: Callable[..., Draft], *arguments: object) -> Callable[..., None]:
        """An action that makes an edit, with these arguments and then the control's value."""
        return lambda *value: self.put(edit(self.draft, *arguments, *value))

    def _set(self, setting: str) -> Callable[[Any], None]:
        """An action that changes one setting of the whole table."""
        return lambda value: self.put(self.draft.changed(**{setting: value}))

    def _amend(self, header: Label, setting: str) -> Callable[[Any], None]:
        """An action that changes one setting of a column."""
        return lambda value: self.put(self.draft.amended(header, **{setting: value}))

    # Times

    def _units(self) -> Iterator[Member]:
        """The unit that the file is in, the unit to convert to, and time 0."""
        rules = self.draft.rules
        own_units = times.units_in_file(rules)
        working_unit = times.working_unit(rules)
        controls: list[Member] = []
        if own_units:
            controls.append(self._unit_in_file())
        elif times.has_dates(rules):
            controls.append("The file's times are dates or durations.")
        if working_unit is not None:
            convert = self._edit(times.with_working_unit)
            controls.append(pick("unit", "Convert them to", _UNITS, working_unit, convert))
        elif own_units:
            waiting = [("Say their unit first", lambda: None)]
            controls.append(Pick("unit", "Convert them to", waiting, chosen=0, disabled=True))
        controls.append(self._origin())
        yield Group("unit-rows", "", controls, "settings")

        if len(own_units) > 1 and working_unit is not None:
            rows = []
            for header, unit in own_units.items():
                key = f"{column_key(rules, header)}-unit"
                rows.append(pick(key, str(header), _UNITS, unit, self._amend(header, "unit")))
            members = [Group("own-unit-rows", "", rows, "settings")]
            are_alike = len(set(own_units.values())) == 1
            yield Group("own-units", "A unit for each column", members, "inner", folded=are_alike)

    def _unit_in_file(self) -> Pick:
        """The choice of the unit that all the file's plain numbers are in."""
        rules = self.draft.rules
        units = set(times.units_in_file(rules).values())
        has_dates = times.has_dates(rules)
        label = "Its plain numbers are in" if has_dates else "The file's times are in"
        choose = self._edit(times.with_unit_in_file)
        if len(units) > 1:
            options: list[tuple[str, Callable[[], object]]] = [("Several units", lambda: None)]
            options += [(unit, partial(choose, unit)) for unit in _UNITS]
            return Pick("file-unit", label, options, chosen=0)
        (unit,) = units
        if has_dates:  # Beside dates, a number cannot go without a unit.
            return pick("file-unit", label, _UNITS, unit, choose)
        return pick("file-unit", label, or_none("Not known", _UNITS), unit, choose)

    def _origin(self) -> Pick:
        """The choice of time 0."""
        rules = self.draft.rules
        from_entry = partial(times.with_origin, from_entry=True)
        options = [("As in the file", self._edit(times.with_origin, None))]
        chosen = 0
        has_entry = rules.header("entry") is not None or rules.layout in ("changes", "entry_times")
        if has_entry or rules.from_entry:
            chosen = len(options) if rules.from_entry else chosen
            options.append(("Each person's entry", self._edit(from_entry, None)))
        origins = [
            header
            for header, column in rules.columns.items()
            if column.role in (*TIME_ROLES, "covariate", "unused")
        ]
        if rules.origin is not None and rules.origin not in origins:
            origins.append(rules.origin)  # It is one date for everybody.
        for origin in origins:
            if origin == rules.origin and not rules.from_entry:
                chosen = len(options)
            options.append((str(origin), self._edit(times.with_origin, origin)))
        return Pick("origin", "Time 0", options, chosen)

    # Columns

    def _columns(self) -> Iterator[Member]:
        """The layout, and each column's role with whatever that role needs."""
        rules = self.draft.rules
        yield pick("layout", "Layout", LAYOUTS, rules.layout, self._edit(roles.with_layout))
        # A copy is found by the reader, and has settings that only a codebook's file can give.
        allowed = [role for role in roles.roles_in(rules) if role != "copy"]
        for number, (header, column) in enumerate(rules.columns.items()):
            key = column_key(rules, header)
            options = {role: ROLES[role] for role in (*allowed, column.role)}
            choose = self._edit(roles.with_role, header)
            members: list[Member] = [
                pick(f"role-{number}", str(header), options, column.role, choose)
            ]
            if details := list(self._details(header, key)):
                members.append(Group(f"{key}-details", "", details, "codes"))
            yield Group(key, "", members, "column")

    def _details(self, header: Label, key: str) -> Iterator[Member]:
        """The controls under a column's role."""
        draft = self.draft
        rules = draft.rules
        column = rules.columns[header]
        if column.role == "status" and rules.layout == "wide":
            options = or_none(_NOT_SAID, {one: str(one) for one in rules.headers("time")})
            choose = self._edit(roles.with_time_of_status, header)
            yield pick(f"{key}-of", "Its time is", options, column.of, choose)
        if column.role == "cause" and len(rules.headers("status")) > 1:
            statuses = {one: str(one) for one in rules.headers("status")}
            status = column.of or rules.header("status")
            yield pick(f"{key}-of", "Its status is", statuses, status, self._amend(header, "of"))
        if draft.needs_event(header):
            yield self._event(header, key)
        if column.role in CODED_ROLES:
            for number, (value, meant) in enumerate(draft.meanings(header).items()):
                yield self._meaning(f"{key}-code-{number}", header, value, meant)
        if column.role == "include":
            values = {value: str(value) for value in draft.values(header) or ()}
            kept = [value for value in values if is_among(value, column.keep)]
            keep = self._amend(header, "keep")
            yield ticks(f"{key}-keep", "Read rows with", values, kept, lambda on: keep(tuple(on)))

    def _targets(self) -> tuple[str, ...]:
        """The states that an event can lead to."""
        rules = self.draft.rules
        has_no_return = self.draft.starts_in_first_state and rules.layout != "survival"
        return rules.states[1:] if has_no_return else rules.states

    def _event(self, header: Label, key: str) -> Pick:
        """The choice of the state that is entered at a time without a status."""
        event = self.draft.rules.columns[header].event
        options = or_none(_NOT_SAID, {state: state for state in self._targets()})
        options[states.free_name(self.draft, str(header))] = _NEW_STATE
        choose = self._edit(states.with_event, header)
        return pick(f"{key}-event", "Enters", options, event, choose)

    def _meaning(self, key: str, header: Label, value: Label, meant: Meaning) -> Pick:
        """The choice of what one value means."""
        draft = self.draft
        rules = draft.rules
        role = rules.columns[header].role
        options: dict[Meaning, str] = {}
        if meant is None:
            options[None] = _NOT_SAID
        if role in ("status", "cause", "next") or rules.layout == "changes":
            options[Mark.CENSORED] = "No event (censored)"
        if not draft.names_states(header):
            options[Mark.HAPPENED] = "The event happened"
        elif role in STATE_ROLES:
            options |= {state: state for state in rules.states}
        else:
            options |= {state: f"Enters {state}" for state in self._targets()}
        if isinstance(meant, str):
            options.setdefault(meant, meant)
        options[Mark.MISSING] = "Missing"
        choose = self._edit(states.with_meaning, header, value)
        control = pick(key, f"{value} means", options, meant, choose)
        if draft.names_states(header):
            new_state = (_NEW_STATE, self._edit(states.with_new_state, header, value))
            control.options = [*control.options, new_state]
        # The whole table's words for a missing value overrule a column's codes.
        control.disabled = is_among(value, rules.missing)
        return control

    # States

    def _states(self) -> Iterator[Member]:
        """The states' names and order, those that are absorbing, and the possible moves."""
        rules = self.draft.rules
        has_fixed_first = self.draft.starts_in_first_state
        if has_fixed_first:
            yield "Everybody starts in the first. Events at one time are taken in this order."
        else:
            yield "Events at one time are taken in this order."
        for position, state in enumerate(rules.states):
            key = f"state-{position}"
            rename = self._edit(states.with_name, state)
            row: list[Member] = [Text(key, f"State {position + 1}", state, rename)]
            if position > (1 if has_fixed_first else 0):
                move = self._edit(states.moved_up, position)
                row.append(Button(f"{key}-up", f"Move {state} up", move, sign="↑"))
            yield Group(f"{key}-row", "", row, "state-row")
        if rules.layout != "competing" and rules.states:
            names = {state: state for state in rules.states}
            choose = self._set("absorbing")
            title = "Absorbing states, which nobody leaves"
            absorbing = rules.absorbing or ()
            yield ticks("absorbing", title, names, absorbing, lambda on: choose(tuple(on) or None))
        if rules.transitions is not None and rules.layout != "long":
            moves = ", ".join(f"{source} → {target}" for source, target in rules.transitions)
            allow = Button("any-move", "Allow any move", partial(self._set("transitions"), None))
            yield Group("moves", "Possible moves", [f"{moves}.", allow], "plain")

    def _combined_endpoints(self) -> Iterator[Member]:
        """For each status of one event in the wide layout, another state that it also counts."""
        rules = self.draft.rules
        if rules.layout != "wide":
            return
        for header in rules.headers("status"):
            column = rules.columns[header]
            others = {state: state for state in self._targets() if state != column.event}
            if column.event is not None and others:
                key = f"{column_key(rules, header)}-includes"
                options = or_none("Nothing else", others)
                choose = self._amend(header, "includes")
                yield pick(key, f"{header} also counts", options, column.includes, choose)

    # The rest

    def _missing_values(self) -> Iterator[Member]:
        """For each covariate and time, the values that stand for a missing one."""
        rules = self.draft.rules
        yield "List them with semicolons, as in 99; unknown. An empty cell is always missing."
        anywhere = _joined(rules.missing)
        choose = self._set("missing")
        rows = [Text("missing-anywhere", "Any column", anywhere, _splitting(choose), longest=600)]
        for header, column in rules.columns.items():
            if column.role in ("covariate", *times.CONVERTED_ROLES):
                key = f"{column_key(rules, header)}-missing"
                choose = _splitting(self._amend(header, "missing"))
                rows.append(Text(key, str(header), _joined(column.missing), choose, longest=600))
        yield Group("missing-rows", "", rows, "settings")

    def _options(self) -> Iterator[Member]:
        """The order in dates, and what to do about repeated rows and stays of no length."""
        rules = self.draft.rules
        orders = or_none("Tell from the file", {True: "The day", False: "The month"})
        choose_order = self._edit(times.with_dayfirst)
        yield pick("dayfirst", "Dates begin with", orders, rules.dayfirst, choose_order)
        if rules.layout == "entry_times" and rules.header("follow_up") is None:
            yield Number(
                "follow-up",
                in_unit("Everybody was followed until", times.working_unit(rules)),
                rules.follow_up,
                self._set("follow_up"),
                positive=True,
                clear=partial(self._set("follow_up"), None),
            )
        yield Tick(
            "zero-length",
            "Drop stays of no length",
            rules.zero_length == "drop",
            lambda on: self._set("zero_length")("drop" if on else "keep"),
        )
        if library.LAYOUTS[rules.layout].one_row_each:
            yield Tick(
                "further-rows",
                "Read only each person's first row",
                rules.further_rows == "ignore",
                lambda on: self._set("further_rows")("ignore" if on else "refuse"),
            )


def _joined(values: tuple[Label, ...]) -> str:
    """Some values as they are typed in a box."""
    return "; ".join(map(str, values))


def _splitting(put: Callable[[tuple[Label, ...]], None]) -> Callable[[str], None]:
    """An action that takes values as they are typed in a box."""
    return lambda text: put(tuple(filter(None, map(str.strip, text.split(";")))))
