"""A report as a sequence of plain items, which can be written as a web page or as a workbook.

Each format takes the items that suit it, and skips the others.
"""

from collections.abc import Callable, Iterable
from html import escape
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import pandas as pd

from gemspy._basics.inputs import FilePath
from gemspy._files.replace import whole_file
from gemspy._report import html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The width of a plot on the page, in inches.
_PLOT_WIDTH = 6.2


class ReportHeading(NamedTuple):
    """The title of a section."""

    text: str


class ReportNote(NamedTuple):
    """A paragraph of small print. A workbook lists these on one sheet, with their sections."""

    text: str


class PagePlot(NamedTuple):
    """A plot for the page."""

    #: Draws the plot on an empty figure.
    draw: Callable[["Figure"], object]
    #: Describes it for those who cannot see it.
    alt_text: str
    #: In inches.
    height: float = 3.6


class PageTable(NamedTuple):
    """A table for the page, whose numbers are rounded for reading."""

    table: pd.DataFrame


class WorkbookTable(NamedTuple):
    """A sheet of the workbook, whose numbers are not rounded."""

    name: str
    #: Called only when a workbook is written, as some tables are slow to make.
    make_table: Callable[[], pd.DataFrame]


ReportItem: TypeAlias = ReportHeading | ReportNote | PagePlot | PageTable | WorkbookTable


def write_page(path: FilePath, title: str, items: Iterable[ReportItem], overwrite: bool) -> None:
    """Write a report's headings, notes, plots and page tables as one HTML file."""
    with whole_file(path, overwrite) as draft:
        body = []
        for item in items:
            match item:
                case ReportHeading(text):
                    body.append(f"<h2>{escape(text)}</h2>")
                case ReportNote(text):
                    body.append(html.paragraph(text, "note"))
                case PagePlot(draw, alt_text, height):
                    body.append(html.image(draw, alt_text, size=(_PLOT_WIDTH, height)))
                case PageTable(table):
                    body.append(html.rounded_table(table))
        draft.write_text(html.document(str(title), body), "utf-8")
