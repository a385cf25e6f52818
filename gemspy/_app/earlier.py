"""The section of the page that lists the work on disk."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from gemspy._app.fields import Button, Group, Member, Pick
from gemspy._app.store import ListedWork


def earlier_work(
    listed: Sequence[ListedWork], folder: Path, switch: Callable[[str | None], None]
) -> Group:
    """Buttons that call `switch` with the name of some earlier work, or with None."""
    members: list[Member] = [
        f"Each change is kept on this computer, in {folder}. Your tables of people are not.",
        Button("afresh", "Start afresh", partial(switch, None)),
    ]
    if listed:
        options = [(_description(work), partial(switch, work.name)) for work in listed]
        members.append(Pick("earlier", "Go back to", options, look="buttons"))
    return Group("kept", "Earlier work", members, folded=True)


def _description(work: ListedWork) -> str:
    """When a piece of work was last changed, with its model and its file."""
    description = f"{work.changed:%Y-%m-%d %H:%M:%S}, {work.state.building.title}"
    if work.state.studying.file:
        return f"{description}; {work.state.studying.file.name}"
    return description
