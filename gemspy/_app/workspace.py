"""All that one tab of the browser is working on."""

import copy
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from gemspy._app.advice import for_the_page
from gemspy._app.building import form as build
from gemspy._app.building import view as build_view
from gemspy._app.data import form as data
from gemspy._app.data import view as data_view
from gemspy._app.fields import (
    Button,
    Field,
    FileChoice,
    Member,
    Number,
    Text,
    fields_in,
    pick,
    setter,
)
from gemspy._app.learn import form as learn
from gemspy._app.markup import Mistake
from gemspy._app.sheet import Sheet
from gemspy._app.upload import Upload
from gemspy._basics.checks import AmbiguityError, GemspyError

_PARTS = {"build": "Build", "data": "Data", "learn": "Learn"}
#: The fields that only turn to another view.
_TURNS = ("part", "step", "lesson")


@dataclass
class State:
    """Plain data, from which all that is shown follows."""

    part: str = "build"
    building: build.Build = field(default_factory=build.Build)
    studying: data.Data = field(default_factory=data.Data)
    learning: learn.Learn = field(default_factory=learn.Learn)


class Workspace:
    """A state with its earlier versions, its mistakes and its latest results."""

    def __init__(self, state: State) -> None:
        self.state = copy.deepcopy(state)
        self.latest = Sheet()
        self._good: dict[str, Sheet] = {}
        self._latest_place = ""
        self._refused: dict[str, Mistake] = {}
        self._earlier: deque[State] = deque(maxlen=100)
        self._last_key = ""

    @property
    def place(self) -> str:
        """Which view is open."""
        state = self.state
        within = {"build": "", "data": state.studying.step, "learn": state.learning.lesson}
        return f"{state.part} {within[state.part]}"

    @property
    def current(self) -> bool:
        """Whether the latest results are of the view that is open."""
        return self._latest_place == self.place

    def controls(self) -> dict[str, list[Member]]:
        """The controls in each region of the page."""
        state = self.state
        top: list[Member] = [
            pick("part", "Part", _PARTS, state.part, setter(state, "part"), "tabs")
        ]
        top += [Button("undo", "Undo", self._undo)] * bool(self._earlier)
        sheet = self.latest if self._latest_place.startswith(state.part) else Sheet()
        if state.part == "build":
            return {"top": top, "steps": [], "form": build.form(state.building, sheet)}
        if state.part == "data":
            steps, form = data.steps(state.studying), data.form(state.studying, sheet)
        else:
            steps, form = learn.steps(state.learning), learn.form(state.learning)
        return {"top": top, "steps": steps, "form": form}

    def mistakes(self) -> dict[str, Mistake]:
        """The messages, by the field or group that they belong beside."""
        error = self.latest.error if self.current else None
        is_question = isinstance(error, AmbiguityError) and self.state.part == "data"
        if error is None or is_question:
            return dict(self._refused)
        return {self.latest.blamed: Mistake(for_the_page(error))} | self._refused

    def enter(self, key: str, text: str) -> None:
        """Act on a control. What it refuses changes nothing, and gets a message."""
        members = [member for region in self.controls().values() for member in region]
        control: Field | None = next((one for one in fields_in(members) if one.key == key), None)
        if control is None:
            return
        before, typed = copy.deepcopy(self.state), isinstance(control, Number | Text)
        # Text that was refused stays in its box, until that box or the form is changed.
        self._refused = {
            k: v for k, v in self._refused.items() if typed and v.typed is not None and k != key
        }
        try:
            control.take(text)
        except GemspyError as error:
            self._refused[key] = Mistake(str(error), text if typed and text[:1] != "@" else None)
            return
        if key != "undo" and self.state.studying.how != before.studying.how:
            self.state.studying.forget_times()
        dragged = text[:1] == "@" and key == self._last_key
        if key not in (*_TURNS, "undo") and not dragged:
            self._earlier.append(before)
        self._last_key = key

    def open(self, key: str, file: Upload) -> None:
        """Hand a file to the control that asked for it."""
        members = [member for region in self.controls().values() for member in region]
        for control in fields_in(members):
            if control.key == key and isinstance(control, FileChoice):
                self._earlier.append(copy.deepcopy(self.state))
                control.put(file)

    def _undo(self) -> None:
        self.state = self._earlier.pop()

    def view(self) -> Callable[[Sheet], None]:
        """What fills the sheet of the open view, from a copy of the state as it is now."""
        state = copy.deepcopy(self.state)
        if state.part == "build":
            return partial(build_view.view, state.building)
        if state.part == "data":
            return partial(data_view.view, state.studying)
        return partial(learn.view, state.learning)

    def keep(self, sheet: Sheet) -> None:
        """Take the results of the open view."""
        self.latest, self._latest_place = sheet, self.place
        if sheet.error is None and self.state.part != "data":
            self._good[self.place] = sheet

    def shown(self) -> Sheet:
        """The latest results, or after a mistake the last good ones. A file is shown as it is."""
        return self._good.get(self.place, self.latest)
