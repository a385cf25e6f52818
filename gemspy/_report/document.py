"""A report as a list of plain items, which can be written as a page or as a workbook."""

from collections.abc import Callable, Iterable
from html import escape
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import pandas as pd

from gemspy._basics.inputs import FilePath
from gemspy._files.write import whole_file
from gemspy._report import html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Heading(NamedTuple):
    """The title of a section."""

    text: str


class Note(NamedTuple):
    """A remark. A workbook lists them on a sheet, under their sections' titles."""

    text: str


class Picture(NamedTuple):
    """A plot, for the page."""

    draw: Callable[["Figure"], object]
    about: str
    height: float = 3.6


class Shown(NamedTuple):
    """A table for the page, whose numbers are rounded for reading."""

    table: pd.DataFrame


class Sheet(NamedTuple):
    """A table for the workbook, in full. It is made only if it is wanted."""

    name: str
    table: Callable[[], pd.DataFrame]


Item: TypeAlias = Heading | Note | Picture | Shown | Sheet


def write_page(path: FilePath, title: str, items: Iterable[Item], overwrite: bool) -> None:
    """Write the web page."""
    with whole_file(path, overwrite) as draft:
        body = []
        for item in items:
            match item:
                case Heading(text):
                    body.append(f"<h2>{escape(text)}</h2>")
                case Note(text):
                    body.append(html.text(text, "note"))
                case Picture(draw, about, height):
                    body.append(html.image(draw, about, (6.2, height)))
                case Shown(table):
                    body.append(html.figures(table))
        draft.write_text(html.document(str(title), body), "utf-8")
