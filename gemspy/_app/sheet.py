"""What a view shows, and the script that gives the same. Both are written by the same calls."""

import hashlib
import io
import math
import re
import tempfile
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from gemspy._app.advice import for_the_page
from gemspy._app.terms import Node, Term, known, node_of, plt
from gemspy._basics.checks import GemspyError, GemspyWarning

_Value = TypeVar("_Value")
_REMEMBERED = 60
_PERCENT = re.compile(r"\d+%")
ESTIMATES = ["estimate", "se", "lower", "upper"]
Size = tuple[float, float]


@dataclass(frozen=True)
class Picture:
    """A figure, as SVG."""

    title: str
    svg: bytes
    wide: bool
    remark: str = ""


@dataclass(frozen=True)
class Table:
    """A table, and its name in the script."""

    title: str
    name: str
    frame: pd.DataFrame
    wide: bool
    remark: str = ""


@dataclass(frozen=True)
class Note:
    """Some sentences. The kind is "plain", "lead", "answer" or "caution"."""

    text: str
    kind: str = "plain"


@dataclass(frozen=True)
class Download:
    """A file that is made when it is asked for."""

    label: str
    name: str
    content: Callable[[], bytes]


Item = Picture | Table | Note | Download


class Memory:
    """The latest values by their keys, so that a change works out only what depends on it."""

    def __init__(self) -> None:
        self._kept: OrderedDict[str, tuple[object, list[str]]] = OrderedDict()

    def recall(self, key: str, compute: Callable[[], object]) -> tuple[object, list[str]]:
        """A value, and the warnings that came with it, as the page words them."""
        if key not in self._kept:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("ignore")
                warnings.simplefilter("always", GemspyWarning)
                value = compute()
            ours = [one.message for one in caught if isinstance(one.message, GemspyWarning)]
            self._kept[key] = value, [for_the_page(warning) for warning in ours]
            if len(self._kept) > _REMEMBERED:
                self._kept.popitem(last=False)
        self._kept.move_to_end(key)
        return self._kept[key]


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
        self._drawn = drawn
        self.items: list[Item] = []
        self.warnings: list[str] = []
        #: What ended the run early, and the field or section that it concerns.
        self.error: GemspyError | None = None
        self.blamed = ""
        self._memory, self._progress, self._doing = memory or Memory(), progress, "Working"
        self._values: dict[str, object] = {}
        self._lines: list[str] = []
        self._imports: set[str] = set()

    @property
    def script(self) -> str:
        """The Python that gives every number and picture."""
        shows = ["", "plt.show()"] * any(isinstance(item, Picture) for item in self.items)
        return "\n".join([*sorted(self._imports), *self._lines, *shows, ""])

    @contextmanager
    def step(self, doing: str, blame: str = "") -> Iterator[None]:
        """A paragraph of the script, whose mistakes belong beside one field or section."""
        self._doing, self.blamed = doing, blame
        self._lines += ["", f"# {doing}"]
        yield
        self.blamed = ""

    def let(self, name: str, value: object) -> Term:
        """Work a value out, and give it a name in the script."""
        node = node_of(value)
        key = _digest(node.key)
        self._values[name] = result = self._recall(key, node.compute)
        self._write(replace(node, code=node.code.after(f"{name} = ")))
        return known(name, key, lambda: result)

    def comment(self, text: str) -> None:
        """Add a line to the script. It must hold none of the user's text."""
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

    def forget(self, name: str) -> None:
        """Keep a value from the form."""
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
        draw: Callable[[Term], Term | list[Term]],
        *,
        panels: int | None = None,
        size: Size = (5.4, 3.5),
        wide: bool = False,
        key: str | None = None,
        remark: str = "",
    ) -> None:
        """Show what some calls draw on an axes, or on an array of so many panels.

        A `key` names all that the picture depends on, where that is less than its calls do.
        """
        count = panels or 1
        columns = min(count, 2 if count == 4 else 3)
        grid = (math.ceil(count / columns), columns) if panels else ()
        size = (3.5 * columns, round(3.1 * grid[0], 1)) if grid and count > 1 else size
        held: list[object] = []
        ax = known("ax", f"ax{grid}{size}", lambda: held[0])
        drawn = draw(ax)
        terms = drawn if isinstance(drawn, list) else [drawn]
        if grid:
            terms = [ax.flat[spare].remove() for spare in range(count, math.prod(grid))] + terms
        calls = [node_of(term) for term in terms]
        options = {"squeeze": False} if grid else {}
        made = node_of(plt.subplots(*grid, figsize=size, layout="constrained", **options))
        for node in (replace(made, code=made.code.after("figure, ax = ")), *calls):
            self._write(node)

        def render() -> bytes:
            # Apart from pyplot, which would keep the figure and may want a screen.
            from matplotlib.backends.backend_svg import FigureCanvasSVG
            from matplotlib.figure import Figure

            figure, file = Figure(size, dpi=72, layout="constrained"), io.BytesIO()
            canvas = FigureCanvasSVG(figure)
            held.append(np.array(figure.subplots(*grid), object) if grid else figure.add_subplot())
            for call in calls:
                call.compute()
            canvas.print_figure(file, format="svg", metadata={"Date": None, "Creator": None})
            return file.getvalue()

        svg = self._recall(_digest(key or "\n".join(call.key for call in calls)), render)
        assert isinstance(svg, bytes)
        self.items.append(picture := Picture(title, svg, wide or count > 1, remark))
        self._drawn(picture)

    def download(self, label: str, name: str, write: Callable[[str], Term]) -> None:
        """Offer the file that a call writes. The script has that call as a comment."""
        self._lines.append(f"# To save it: {node_of(write(name)).code}")

        def content() -> bytes:
            with tempfile.TemporaryDirectory() as folder:
                node_of(write(str(Path(folder, name)))).compute()
                return Path(folder, name).read_bytes()

        self.items.append(Download(label, name, content))

    def _recall(self, key: str, compute: Callable[[], object]) -> object:
        self._progress(self._doing)
        value, said = self._memory.recall(key, compute)
        for text in said:
            # Each estimate may repeat a warning, with a percentage of its own.
            if _PERCENT.sub("", text) not in (_PERCENT.sub("", old) for old in self.warnings):
                self.warnings.append(text)
        return value

    def _write(self, node: Node) -> None:
        self._imports |= node.imports
        self._lines.append(node.code.wrapped())


def timed(time: float, unit: str | None) -> str:
    """A time, as it stands in a title."""
    return f"{time:g} {unit.removesuffix('s') if time == 1 else unit}" if unit else f"{time:g}"


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode("utf-8", "backslashreplace")).hexdigest()


def filled(view: Callable[[Sheet], None], sheet: Sheet) -> Sheet:
    """Run a view, and keep its mistake as a message."""
    try:
        view(sheet)
    except GemspyError as error:
        sheet.error = error
    except MemoryError:
        sheet.error = GemspyError("That does not fit in memory. Ask for fewer people.")
    return sheet
