"""Keeping each tab's work on disk, so that it outlives the tab and the app."""

import os
import re
import secrets
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

import platformdirs
from pydantic import ConfigDict, TypeAdapter, ValidationError

from gemspy._app.workspace import State
from gemspy._files.replace import write_part_file, writing_to

_NAME = re.compile("[0-9a-f]{16}")
_MOST_LISTED = 20


@dataclass(frozen=True)
class KeptWork:
    """The content of one file. A field that is added to the state needs a default."""

    __pydantic_config__ = ConfigDict(ser_json_inf_nan="strings")

    state: State
    #: The digest of the state with which the command line started the app, if it named any.
    command: str
    version: Literal[1] = 1


@dataclass(frozen=True)
class ListedWork:
    """Work that is on disk, and when it was last changed."""

    name: str
    changed: datetime
    state: State


_FORMAT = TypeAdapter(KeptWork)


def as_json(work: KeptWork) -> bytes:
    """The bytes of a file of work. They hold nothing of an uploaded table but its name."""
    return _FORMAT.dump_json(work, indent=1)


def new_name() -> str:
    """A name for a file of work that nobody can guess."""
    return secrets.token_hex(8)


def default_folder() -> Path:
    """The folder in ``GEMSPY_WORK``, or else one among the user's application data."""
    return Path(os.environ.get("GEMSPY_WORK") or platformdirs.user_data_path("gemspy") / "work")


class WorkStore:
    """A folder with a JSON file for each piece of work. No file is ever deleted."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def write(self, name: str, work: KeptWork) -> None:
        """Write a file whole, or leave it as it was."""
        with writing_to(self.folder):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_part_file(self.folder / f"{name}.json", as_json(work))

    def read(self, name: str) -> KeptWork | None:
        """The work of this name; None if there is none that this release can read."""
        if not _NAME.fullmatch(name):
            return None
        try:
            return _FORMAT.validate_json((self.folder / f"{name}.json").read_bytes())
        except (OSError, ValidationError):
            return None

    def latest(self, other_than: State) -> list[ListedWork]:
        """The most recent pieces of work, newest first, and each only once."""
        changed = {path.stem: path.stat().st_mtime for path in self.folder.glob("*.json")}
        seen = {_substance(other_than)}
        listed: list[ListedWork] = []
        for name in sorted(changed, key=changed.__getitem__, reverse=True):
            work = self.read(name)
            if work is None or _substance(work.state) in seen:
                continue
            seen.add(_substance(work.state))
            listed.append(ListedWork(name, datetime.fromtimestamp(changed[name]), work.state))
            if len(listed) == _MOST_LISTED:
                break
        return listed


def _substance(state: State) -> bytes:
    """What two pieces of work have in common if they differ only in the part that is open."""
    return as_json(KeptWork(replace(state, part="build"), command=""))
