"""What an edited codebook still lacks, said beside the control that supplies it."""

from collections.abc import Iterator

from gemspy._app.data.codebook.draft import Draft
from gemspy._app.data.codebook.labels import ROLES, column_key
from gemspy._app.sheet import Sheet
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.inputs import Label
from gemspy._codebooks.rules import LAYOUTS, Rules


def refuse_unfinished(draft: Draft, sheet: Sheet) -> None:
    """Raise the first thing that the user has yet to say, and blame its control."""
    for key, message in _gaps(draft):
        sheet.blamed = key
        raise GemspyError(message)


def _gaps(draft: Draft) -> Iterator[tuple[str, str]]:
    """Each thing that is not said yet, with the key of the control or the group concerned."""
    rules = draft.rules
    for roles in _needed_roles(rules):
        if not any(rules.headers(role) for role in roles):
            labels = " or ".join(f"“{ROLES[role]}”" for role in roles)
            yield "columns", f"In this layout, a column needs the role {labels}."
    for header in rules.columns:
        if message := _gap_in_column(draft, header):
            yield column_key(rules, header), message


def _needed_roles(rules: Rules) -> list[tuple[str, ...]]:
    """The roles that a layout needs. One of each tuple is enough."""
    needed: list[tuple[str, ...]] = [(role,) for role in LAYOUTS[rules.layout].required]
    if rules.layout in ("stays", "survival"):
        needed.append(("exit", "length"))
    if rules.layout == "survival":
        needed.append(("status",) if rules.header("state") is None else ("next",))
    return needed


def _gap_in_column(draft: Draft, header: Label) -> str | None:
    """What the codebook does not say yet about one column."""
    rules = draft.rules
    column = rules.columns[header]
    if draft.cells(header) is None:
        if column.role in ("unused", "copy", "move_number"):
            return None
        return f"The file has no column {header!r}. Leave it out, or choose another file."
    is_wide_status = column.role == "status" and rules.layout == "wide"
    if is_wide_status and column.of not in rules.headers("time"):
        return f"Choose the time that goes with {header!r}. It needs the role “{ROLES['time']}”."
    if draft.needs_event(header) and column.event is None:
        return f"Choose the state that is entered at {header!r}, or give that time a status."
    # Rows that are not read may hold any value, and only reading shows which those are.
    reads_all_rows = rules.header("include") is None and rules.further_rows == "refuse"
    if column.role in ("status", "cause") and reads_all_rows:
        unknown = [value for value, meant in draft.meanings(header).items() if meant is None]
        if unknown:
            return f"Choose what is meant by {listed(unknown)} in {header!r}."
    return None
