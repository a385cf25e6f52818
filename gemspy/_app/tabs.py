"""Which work a tab gets when it opens. No two open tabs ever share one."""

import hashlib
from collections import deque
from dataclasses import dataclass

from gemspy._app.store import KeptWork, WorkStore, as_json, new_name
from gemspy._app.workspace import State, Workspace

#: So many closed tabs keep their Undo and their uploads. The work of the others is on disk.
_MOST_CLOSED = 10


@dataclass(eq=False)
class Work:
    """A workspace, and the name under which the browser and the store know it."""

    workspace: Workspace
    name: str
    #: What the file of that name holds, or would hold.
    kept: bytes
    #: Whether the file is this work's own. One from an earlier run may be open in another app.
    owns_file: bool
    #: The workspace's beginnings when it was last kept, and whether edits followed the last.
    beginnings: int = 0
    has_edits: bool = False


class Tabs:
    """The work of all tabs.

    `first` is the state of a fresh start, and `was_named` says whether the command line named a
    model or a file for it.
    """

    def __init__(self, first: State, store: WorkStore, *, was_named: bool = False) -> None:
        self.store = store
        self._first = first
        self._command = ""
        if was_named or first != State():
            self._command = hashlib.sha256(as_json(KeptWork(first, command=""))).hexdigest()
        self._open: list[Work] = []
        self._closed: deque[Work] = deque(maxlen=_MOST_CLOSED)

    def open(self, own_name: str, last_name: str) -> Work:
        """The work of a tab that connects.

        A tab that is reloaded or duplicated knows its `own_name`. A new one goes on with the work
        that was last changed in that browser, unless the command line now asks for something else.
        """
        work = self._find(own_name)
        if work is None and self._suits_command(last_name):
            work = self._find(last_name)
        return self._opened(work)

    def switch(self, old: Work, name: str | None) -> Work:
        """Leave a tab's work for that of this name on disk, or with None for a fresh start."""
        self.close(old)
        return self._opened(self._from_disk(name) if name else None)

    def close(self, work: Work) -> None:
        """Note that a tab is gone."""
        self._open.remove(work)
        work.workspace.drop_results()
        self._closed.append(work)

    def keep(self, work: Work) -> None:
        """Write a tab's work to disk, if it has changed."""
        kept = KeptWork(work.workspace.state, self._command)
        content = as_json(kept)
        if content == work.kept:
            return
        begins_anew = work.workspace.beginnings != work.beginnings
        # Taking another model or table must not overwrite what was done with the last.
        if (begins_anew and work.has_edits) or not work.owns_file:
            work.name = new_name()
            work.owns_file = True
        self.store.write(work.name, kept)
        work.kept = content
        work.has_edits = not begins_anew
        work.beginnings = work.workspace.beginnings

    def _opened(self, work: Work | None) -> Work:
        work = work or self._work(self._first, new_name(), owns_file=True)
        self._open.append(work)
        return work

    def _work(self, state: State, name: str, *, owns_file: bool) -> Work:
        kept = as_json(KeptWork(state, self._command))
        return Work(Workspace(state), name, kept, owns_file)

    def _suits_command(self, name: str) -> bool:
        """Whether the app was started without a model or file, or as it was for this work."""
        if not self._command:
            return True
        kept = self.store.read(name)
        return kept is not None and kept.command == self._command

    def _find(self, name: str) -> Work | None:
        for work in self._open:
            if work.name == name:
                return self._copy_of(work)
        for work in reversed(self._closed):
            if work.name == name:
                self._closed.remove(work)
                return work
        return self._from_disk(name)

    def _copy_of(self, work: Work) -> Work:
        """Work of its own for a second tab. Unless it is a fresh start, `keep` will write it."""
        copy = self._work(work.workspace.state, new_name(), owns_file=True)
        copy.kept = as_json(KeptWork(self._first, self._command))
        return copy

    def _from_disk(self, name: str) -> Work | None:
        kept = self.store.read(name)
        if kept is None:
            return None
        self._restore_given_files(kept.state)
        return self._work(kept.state, name, owns_file=False)

    def _restore_given_files(self, state: State) -> None:
        """Give work from disk those of its files, and the model, that the command line names."""
        given, wanted = self._first.studying.file, state.studying.file
        if given and wanted and given.digest == wanted.digest:
            state.studying.file = given
        given, wanted = self._first.building.baseline, state.building.baseline
        if given and wanted and given.digest == wanted.digest:
            state.building.baseline = given
        origin = self._first.building.scenario.origin
        for scenario in (state.building.scenario, state.building.pinned):
            if scenario and scenario.origin == origin:
                scenario.origin = origin
