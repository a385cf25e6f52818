"""Edits of a codebook's layout and of its columns' roles, with all that follows from them."""

from dataclasses import replace

from gemspy._app.data.codebook import states, times
from gemspy._app.data.codebook.draft import CODED_ROLES, Draft
from gemspy._app.data.codebook.labels import ROLES
from gemspy._app.limits import MOST_LEVELS
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import Label
from gemspy._codebooks.columns import Column
from gemspy._codebooks.rules import Rules

#: The roles that play no part in who is in which state, and when.
_ASIDE = ("covariate", "unused", "copy")
#: What a role becomes in a layout that lacks it.
_COUNTERPARTS = {"time": "exit", "exit": "time"}


def roles_in(rules: Rules) -> list[str]:
    """The roles that a column can be given in the codebook's layout."""
    allowed = rules.allowed_roles()
    return [role for role in ROLES if role in allowed]


def with_layout(draft: Draft, layout: str) -> Draft:
    """Change the layout. A column whose role it lacks, or has only once, is left out."""
    earlier = draft.rules
    draft = draft.changed(layout=layout, transitions=None)
    if layout != "entry_times":
        draft = draft.changed(follow_up=None)
    allowed = roles_in(draft.rules)
    taken = set()
    for header, column in earlier.columns.items():
        role = column.role if column.role in allowed else _COUNTERPARTS.get(column.role)
        if role not in allowed or (role in taken and not draft.rules.may_repeat(role)):
            draft = _without_role(draft, header)
            continue
        taken.add(role)
        draft = draft.amended(header, role=role)
        if role == "status" and layout != "wide":
            draft = draft.amended(header, of=None, includes=None)
        if role in _COUNTERPARTS and layout not in ("wide", "entry_times"):
            draft = draft.amended(header, event=None)
    return _settled(draft)


def with_role(draft: Draft, header: Label, role: str) -> Draft:
    """Give a column a role. If only one column can have it, the one that had it is left out."""
    earlier_role = draft.rules.columns[header].role
    if role == earlier_role:
        return draft
    if role in (*CODED_ROLES, "include") and draft.values(header) is None:
        raise GemspyError(
            f"The role “{ROLES[role]}” is for a column of up to {MOST_LEVELS} codes or words, and "
            f"{header!r} is none."
        )
    if not draft.rules.may_repeat(role):
        for other in draft.rules.headers(role):
            draft = _without_role(draft, other)
    draft = _without_role(draft, header)
    column = replace(draft.rules.columns[header], role=role)
    if role in times.CONVERTED_ROLES:
        column = times.as_time(draft, header, column)
    if role == "include":
        column = replace(column, keep=tuple(draft.values(header) or ()))
    draft = draft.with_column(header, column)
    if role == "origin":
        draft = times.with_origin(draft, header)
    if role in ("state", "initial_state"):
        draft = states.with_values_as_states(draft, header)
    if role in _ASIDE and earlier_role in _ASIDE:
        return draft
    return _settled(draft)


def with_time_of_status(draft: Draft, status: Label, time: Label) -> Draft:
    """Say which time goes with a status in the wide layout."""
    draft = draft.amended(status, of=time)
    if time is not None:
        # A time with an event of its own would put everybody who has one into that state.
        draft = draft.amended(time, event=None)
    return states.tidied(draft)


def _without_role(draft: Draft, header: Label) -> Draft:
    """Leave a column out, and undo whatever refers to it."""
    rules = draft.rules
    column = rules.columns[header]
    bare = Column(
        "unused",
        type=column.type,
        unit=column.unit,
        format=column.format,
        resolution=column.resolution,
        missing=column.missing,
    )
    draft = draft.with_column(header, bare)
    for other_header, other in rules.columns.items():
        if other.of == header and other.role == "status":
            draft = draft.amended(other_header, of=None)
        elif other.of == header:  # It is a copy of that column, or names the cause of its event.
            draft = draft.with_column(other_header, Column("unused", type=other.type))
    if rules.origin == header:
        draft = draft.changed(origin=None, usual_origin=None)
    if rules.from_entry and column.role == "entry":
        draft = draft.changed(from_entry=False, usual_origin=None)
    return draft


def _settled(draft: Draft) -> Draft:
    """After a change of roles, pair a status with the only free time, and tidy the states."""
    rules = draft.rules
    if rules.layout == "wide":
        lone_statuses = [one for one in rules.headers("status") if rules.columns[one].of is None]
        lone_times = [
            one
            for one in rules.headers("time")
            if draft.needs_event(one) and rules.columns[one].event is None
        ]
        if len(lone_statuses) == len(lone_times) == 1:
            draft = draft.amended(lone_statuses[0], of=lone_times[0])
    return states.tidied(draft)
