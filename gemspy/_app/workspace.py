"""All that one tab of the browser is working on, with its Undo and Redo."""

import copy
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from gemspy._app.advice import for_the_page
from gemspy._app.building import form as build_form
from gemspy._app.building import view as build_view
from gemspy._app.building.state import Build
from gemspy._app.data import form as data_form
from gemspy._app.data import view as data_view
from gemspy._app.data.state import Data
from gemspy._app.fields import (
    SLIDER_SIGN,
    Button,
    Field,
    FileChoice,
    Group,
    Member,
    Mistake,
    Number,
    Text,
    fields_in,
    pick,
    setter,
)
from gemspy._app.learn import form as learn_form
from gemspy._app.learn.form import Learn
from gemspy._app.sheet import Sheet
from gemspy._app.upload import Upload
from gemspy._basics.checks import AmbiguityError, GemspyError

_PARTS = {"build": "Build", "data": "Data", "learn": "Learn"}
_MOST_UNDOS = 200


@dataclass
class State:
    """Plain data, from which all that is shown follows."""

    part: Literal["build", "data", "learn"] = "build"
    building: Build = field(default_factory=Build)
    studying: Data = field(default_factory=Data)
    learning: Learn = field(default_factory=Learn)


class Workspace:
    """A state, with its earlier versions, its mistakes and its latest results."""

    def __init__(self, state: State) -> None:
        self.state = copy.deepcopy(state)
        self.latest = Sheet()
        #: How often another model or table has taken the place of the one that was worked on.
        self.beginnings = 0
        self._view_of_latest = ""
        self._last_good: dict[str, Sheet] = {}
        self._refused: dict[str, Mistake] = {}
        self._undone: list[State] = []
        self._earlier: deque[State] = deque(maxlen=_MOST_UNDOS)
        self._last_drag: tuple[str, int] | None = None

    @property
    def open_view(self) -> str:
        """A name for the view that is open."""
        if self.state.part == "data":
            return f"data {self.state.studying.step}"
        if self.state.part == "learn":
            return f"learn {self.state.learning.lesson}"
        return "build"

    @property
    def has_results(self) -> bool:
        """Whether the latest results are of the view that is open."""
        return self._view_of_latest == self.open_view

    def controls(self) -> dict[str, list[Member]]:
        """The controls in each region of the page."""
        state = self.state
        # A form may depend on results, such as the columns of a file.
        sheet = self.latest if self._view_of_latest.startswith(state.part) else Sheet()
        if state.part == "build":
            steps: list[Member] = []
            form = build_form.form(state.building, sheet)
        elif state.part == "data":
            steps = data_form.steps(state.studying)
            form = data_form.form(state.studying, sheet)
        else:
            steps = learn_form.steps(state.learning)
            form = learn_form.form(state.learning)
        return {"top": self._top_bar(), "steps": steps, "form": form}

    def _top_bar(self) -> list[Member]:
        parts = pick("part", "Part", _PARTS, self.state.part, setter(self.state, "part"), "tabs")
        if self.state.part == "learn":
            return [parts]
        undo = Button("undo", "Undo", self._undo, disabled=not self._earlier)
        redo = Button("redo", "Redo", self._redo, disabled=not self._undone)
        return [parts, Group("history", "", [undo, redo], "row")]

    def control(self, key: str) -> Field | None:
        """The control of this key, if it is on the page."""
        for members in self.controls().values():
            for control in fields_in(members):
                if control.key == key:
                    return control
        return None

    def mistakes(self) -> dict[str, Mistake]:
        """The messages, by the key of the field or group that they belong beside."""
        error = self.latest.error if self.has_results else None
        is_question = isinstance(error, AmbiguityError) and self.state.part == "data"
        if error is None or is_question:
            return dict(self._refused)
        return {self.latest.blamed: Mistake(for_the_page(error))} | self._refused

    def refused_entry(self) -> str | None:
        """The label of a box that shows text which the state does not hold, if there is one."""
        for key, mistake in self._refused.items():
            control = self.control(key)
            if control and mistake.typed is not None:
                return control.label
        return None

    def enter(self, key: str, text: str, gesture: int | None = None) -> None:
        """Act on a control. What it refuses changes nothing, and gets a message.

        The moves of a slider within one `gesture` are one change, and so one Undo.
        """
        control = self.control(key)
        if control is None:
            return
        is_box = isinstance(control, Number | Text)
        is_slid = isinstance(control, Number) and text.startswith(SLIDER_SIGN)
        # Text that was refused stays in its box until that box, or the form itself, is changed.
        self._refused = {
            other: mistake
            for other, mistake in self._refused.items()
            if is_box and other != key and mistake.typed is not None
        }
        if key in ("undo", "redo"):
            control.take(text)
            return
        drag = (key, gesture) if is_slid and gesture is not None else None
        try:
            self._change(partial(control.take, text), drag)
        except GemspyError as error:
            typed = text if is_box and not is_slid else None
            self._refused[key] = Mistake(for_the_page(error), typed)

    def open(self, key: str, file: Upload) -> None:
        """Hand a file to the control that asked for it."""
        control = self.control(key)
        if not isinstance(control, FileChoice):
            return
        self._refused = {}
        try:
            self._change(partial(control.put, file), drag=None)
        except GemspyError as error:
            self._refused[key] = Mistake(for_the_page(error))

    def _change(self, act: Callable[[], object], drag: tuple[str, int] | None) -> None:
        """Change the state wholly or not at all, and remember how it was."""
        before = copy.deepcopy(self.state)
        scenario = self.state.building.scenario
        try:
            act()
        except Exception:
            self.state = before
            raise
        if not _differ_in_work(before, self.state):
            return
        has_other_table = self.state.studying.file != before.studying.file
        if has_other_table or self.state.building.scenario is not scenario:
            self.beginnings += 1
        if drag is None or drag != self._last_drag:
            self._earlier.append(before)
        self._last_drag = drag
        self._undone.clear()

    def _undo(self) -> None:
        self._undone.append(self._go_to(self._earlier.pop()))

    def _redo(self) -> None:
        self._earlier.append(self._go_to(self._undone.pop()))

    def _go_to(self, version: State) -> State:
        """Take another version of the work, and return this one, opened at the same view.

        So Undo and Redo both turn to the view in which the change was made. The lessons stay as
        they are, or Undo would take back a prediction whose answer has been shown.
        """
        left = replace(self.state, part=version.part)
        if version.part == "data":
            left.studying.step = version.studying.step
        self.state = replace(version, learning=self.state.learning)
        self._last_drag = None
        return left

    def view(self) -> Callable[[Sheet], None]:
        """What fills the sheet of the open view, from a copy of the state as it is now."""
        state = copy.deepcopy(self.state)
        if state.part == "build":
            return partial(build_view.view, state.building)
        if state.part == "data":
            return partial(data_view.view, state.studying)
        return partial(learn_form.view, state.learning)

    def take_results(self, sheet: Sheet) -> None:
        """Take the results of the open view."""
        self.latest = sheet
        self._view_of_latest = self.open_view
        if sheet.error is None and self.state.part != "data":
            self._last_good[self.open_view] = sheet

    def shown(self) -> Sheet:
        """The latest results, or after a mistake the last good ones. A file is shown as it is."""
        return self._last_good.get(self.open_view, self.latest)

    def drop_results(self) -> None:
        """Free the memory of results that nobody is looking at."""
        self.latest = Sheet()
        self._view_of_latest = ""
        self._last_good.clear()


def _differ_in_work(before: State, after: State) -> bool:
    """Whether the model or the study has changed. Turning to another view is no change."""
    at_the_same_step = replace(after.studying, step=before.studying.step)
    return after.building != before.building or at_the_same_step != before.studying
