"""What a view shows, and the script that gives the same. Both are written by the same calls."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import pandas as pd

from gemspy._app.figures import Draw, Figure, Size
from gemspy._app.memory import Memory
from gemspy._app.terms import Node, Term, digest, known, node_of
from gemspy._basics.checks import GemspyError

_Value = TypeVar("_Value")
_PERCENTAGE = re.compile(r"\d+%")
ESTIMATES = ["estimate", "se", "lower", "upper"]
SCRIPT_NAME = "script.py"


@dataclass(frozen=True)
class Picture:
    """A figure, as SVG."""

    title: str
    svg: bytes
    wide: bool
    remark: str = ""


@dataclass(frozen=True)
class Table:
    """A table, and its name in the script. Rows of the user's own file have no name."""

    title: str
    name: str
    frame: pd.DataFrame
    wide: bool
    remark: str = ""


@dataclass(frozen=True)
class Note:
    """Some sentences. The kind is a class in the style sheets, such as "lead" or "caution"."""

    text: str
    kind: str = "plain"


@dataclass(frozen=True)
class Download:
    """A file that is made when it is asked for."""

    label: str
    name: str
    content: Callable[[], bytes]


Item = Picture | Table | Note | Download


class Sheet:
    """One run of a view.

    `progress` is told of each step, and may raise to end the run. `drawn` gets each picture.
    """

    def __init__(
        self,
        memory: Memory | None = None,
        progress: Callable[[str], None] = lambda _: None,
        drawn: Callable[[Picture], None] = lambda _: None,
    ) -> None:
        self.items: list[Item] = []
        self.warnings: list[str] = []
        #: What ended the run early, and the key of the field or section that it concerns.
        self.error: GemspyError | None = None
        self.blamed = ""
        self._memory = memory or Memory()
        self._progress = progress
        self._drawn = drawn
        self._doing = "Working"
        self._values: dict[str, object] = {}
        self._lines: list[str] = []
        self._imports: set[str] = set()

    @property
    def script(self) -> str:
        """The Python that gives every number and picture."""
        lines = sorted(self._imports) + self._lines
        if any(isinstance(item, Picture) for item in self.items):
            lines += ["", "plt.show()"]
        return "\n".join(lines) + "\n"

    @contextmanager
    def step(self, doing: str, blame: str = "") -> Iterator[None]:
        """A paragraph of the script, whose mistakes belong beside the field or section `blame`."""
        self._doing = doing
        self.blamed = blame
        self._lines += ["", f"# {doing}"]
        yield
        self.blamed = ""

    def let(self, name: str, value: object) -> Term:
        """Work a value out, and give it a name in the script."""
        node = node_of(value)
        key = digest(node.key)
        result = self._recall(key, node.compute)
        self._values[name] = result
        self._write(node, prefix=f"{name} = ")
        return known(name, key, lambda: result)

    def show_warnings_of(self, term: Term) -> None:
        """Work a value out only for its warnings, and leave it out of the script."""
        node = node_of(term)
        self._recall(digest(node.key), node.compute)

    def comment(self, text: str) -> None:
        """Add a comment to the script. It must hold none of the user's text."""
        self._lines.append(f"# {text}")

    def peek(self, term: Term, kind: type[_Value]) -> _Value:
        """A value that only steers the view, and so stays out of the script."""
        value = node_of(term).compute()
        assert isinstance(value, kind), value
        return value

    def found(self, name: str, kind: type[_Value]) -> _Value | None:
        """The value of a name in the script, if the run got that far."""
        value = self._values.get(name)
        return value if isinstance(value, kind) else None

    def leave_for_form(self, name: str, value: object) -> None:
        """Leave a value for the form to find. It stays out of the script."""
        self._values[name] = value

    def forget(self, name: str) -> None:
        """Hide a value from `found`, so that the form does not use it."""
        del self._values[name]

    def preview(self, title: str, rows: pd.DataFrame) -> None:
        """Show rows of the user's own file."""
        self.items.append(Table(title, "", rows, wide=True))

    def offer(self, label: str, name: str, content: bytes) -> None:
        """Offer a file as it is."""
        self.items.append(Download(label, name, lambda: content))

    def note(self, text: str, kind: str = "plain") -> None:
        """Show some sentences."""
        self.items.append(Note(text, kind))

    def table(
        self, title: str, name: str, term: Term, *, wide: bool = False, remark: str = ""
    ) -> Term:
        """Show a table, which the script prints."""
        named = self.let(name, term)
        self._lines.append(f"print({name}.to_string())")
        self.items.append(Table(title, name, self.peek(named, pd.DataFrame), wide, remark))
        return named

    def picture(
        self,
        title: str,
        draw: Draw,
        *,
        panels: int | None = None,
        size: Size | None = None,
        wide: bool = False,
        key: str | None = None,
        remark: str = "",
    ) -> None:
        """Show what some calls draw on an axes, or on an array of so many panels.

        A `key` names all that the picture depends on, where that is less than its calls do.
        """
        figure = Figure(draw, panels, size)
        self._write(figure.creation, prefix="figure, ax = ")
        for call in figure.calls:
            self._write(call)
        svg = self._recall(digest(key or figure.key), figure.render)
        assert isinstance(svg, bytes)
        has_several_panels = panels is not None and panels > 1
        picture = Picture(title, svg, wide or has_several_panels, remark)
        self.items.append(picture)
        self._drawn(picture)

    def download(self, label: str, name: str, write: Callable[[str], Term]) -> None:
        """Offer the file that a call writes to a path. The script has that call as a comment."""
        self._lines.append(f"# To save it: {node_of(write(name)).code}")
        self.items.append(Download(label, name, lambda: _written_by(write, name)))

    def _recall(self, key: str, compute: Callable[[], object]) -> object:
        self._progress(self._doing)
        computed = self._memory.recall(key, compute)
        for warning in computed.warnings:
            # Each estimate may repeat a warning, with a percentage of its own.
            shown = [_PERCENTAGE.sub("", earlier) for earlier in self.warnings]
            if _PERCENTAGE.sub("", warning) not in shown:
                self.warnings.append(warning)
        return computed.value

    def _write(self, node: Node, prefix: str = "") -> None:
        self._imports |= node.imports
        self._lines.append(node.code.after(prefix).wrapped())


def _written_by(write: Callable[[str], Term], name: str) -> bytes:
    """The content of the file that a call writes, when it is given a path that ends in `name`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        node_of(write(str(path))).compute()
        return path.read_bytes()


def timed(time: float, unit: str | None) -> str:
    """A time as it stands in a title, such as "1 year" or "2.5 years"."""
    if not unit:
        return f"{time:g}"
    return f"1 {unit.removesuffix('s')}" if time == 1 else f"{time:g} {unit}"


def filled(view: Callable[[Sheet], None], sheet: Sheet) -> Sheet:
    """Run a view, and keep its mistake as a message."""
    try:
        view(sheet)
    except GemspyError as error:
        sheet.error = error
    except MemoryError:
        sheet.error = GemspyError("That does not fit in memory. Ask for fewer people.")
    return sheet
