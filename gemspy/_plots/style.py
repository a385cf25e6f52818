"""The colours, axes, legends and footnotes of all plots. None changes matplotlib's settings."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

#: Where to draw: one axes, or one for each panel.
GivenAxes: TypeAlias = "Axes | Sequence[Axes] | Array | None"

#: Seven of Okabe and Ito's colours, which people with any common colour blindness can tell apart,
#: and then others, each of which differs from its neighbours in lightness as well as in hue.
_PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#555555", "#C9BD1F",
    "#5B2C9F", "#8FCB6B", "#9B1B30", "#3FD0C9", "#7A4B1E", "#FF8F80", "#14275E", "#A9A9A9",
    "#1E5E20", "#B79CF0", "#D6129B", "#D2B48C",
)  # fmt: skip
_DASHES = ("-", "--", "-.", ":")
#: After so many lines, colour alone tells them apart less well, and the dashes change too.
_LINES_PER_DASH = 8
#: More lines than this are named in a legend, and not at their ends.
_MOST_END_LABELS = 24
#: A legend with more entries than this stands beside the axes, in columns of limited length.
_MOST_ENTRIES_INSIDE = 6
_ENTRIES_PER_COLUMN = 16
#: The colours of text and reference lines, of a band around data, and of a fit to those data.
INK = "#333333"
BAND = "#dddddd"
FITTED = _PALETTE[4]
POINTS_PER_INCH = 72


class LineStyle(TypedDict, total=False):
    """The keyword arguments that tell matplotlib how to draw a line."""

    color: ColorType
    linestyle: str
    linewidth: float


def colour(number: int) -> ColorType:
    """The colour of a series, by its number."""
    return _PALETTE[number % len(_PALETTE)]


def line(number: int, *, dashed: bool = False) -> LineStyle:
    """The style of a series, by its number. With `dashed`, each has other dashes than the last."""
    pattern = number if dashed else number // _LINES_PER_DASH
    return {"color": colour(number), "linestyle": _DASHES[pattern % len(_DASHES)], "linewidth": 1.8}


def time_label(label: str, unit: str | None) -> str:
    """The label of an axis of time with any unit added, as in "Time (years)"."""
    return f"{label} ({unit})" if unit else label


def escape_mathtext(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def one_axes(ax: GivenAxes, size: tuple[float, float] = (6.6, 4.0)) -> Axes:
    """The user's axes, or else those of a new figure of this size in inches."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise GemspyError(f"ax must be one matplotlib axes for this plot; got {ax!r:.50}.")
    return ax


def panel_axes(ax: GivenAxes, count: int, *, share: bool = True) -> Array:
    """A flat array of so many axes: the user's, or those of a new figure.

    With `share`, new axes have the same scales.
    """
    if ax is not None:
        axes = np.ravel(np.array(ax, dtype=object))
        if len(axes) < count:
            raise GemspyError(
                f"This plot has {count} panels, so ax must hold {count} axes; got {len(axes)}. "
                f"Pass those of plt.subplots(1, {count}), or leave ax out."
            )
        return axes[:count]
    if count == 1:
        return np.array([one_axes(None)], dtype=object)
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), 5)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(3.0 * columns + 0.8, 2.6 * rows + 0.5), layout="constrained")
    panels: list[Axes] = []
    for number in range(1, count + 1):
        first = panels[0] if panels and share else None
        panels.append(figure.add_subplot(rows, columns, number, sharex=first, sharey=first))
    return np.array(panels, dtype=object)


def label_axes(ax: Axes, x: str, y: str, title: str | None = None) -> None:
    """Label the axes, hide the top and right of the frame, and add a light horizontal grid."""
    ax.set_xlabel(escape_mathtext(x))
    ax.set_ylabel(escape_mathtext(y))
    if title is not None:
        ax.set_title(escape_mathtext(title), fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)


def legend(
    ax: Axes,
    handles: Sequence[Artist | Container],
    labels: Sequence[object],
    title: str = "",
    *,
    beside: bool = False,
) -> None:
    """Add a legend that shows every label as it is, those that begin with an underscore too."""
    beside = beside or len(labels) > _MOST_ENTRIES_INSIDE
    # Matplotlib would drop such labels, so placeholders stand in until the legend is made.
    box = ax.legend(
        handles,
        ["x"] * len(labels),
        title=escape_mathtext(title) or None,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        ncols=math.ceil(len(labels) / _ENTRIES_PER_COLUMN),
        loc="upper left" if beside else "best",
        bbox_to_anchor=(1.01, 1) if beside else None,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(escape_mathtext(label))


def label_ends(
    ax: Axes, names: Sequence[str], heights: Array, colours: Sequence[ColorType]
) -> None:
    """Write names right of the axes, as near to these heights as they can be without overlap."""
    from gemspy._plots.artists import EndLabels

    texts = [escape_mathtext(textwrap.fill(name, 26, break_long_words=False)) for name in names]
    ax.legend_ = EndLabels(ax, texts, np.nan_to_num(heights), colours)


def label_lines(ax: Axes, lines: Mapping[str, Line2D]) -> None:
    """Name lines at their ends; or in a legend, if there are too many for that."""
    if len(lines) > _MOST_END_LABELS:
        legend(ax, list(lines.values()), list(lines))
        return
    heights = np.array([np.asarray(line.get_ydata())[-1] for line in lines.values()])
    label_ends(ax, list(lines), heights, [line.get_color() for line in lines.values()])


def footnote(axes: Axes | Array, text: str, below: float = 0.0) -> None:
    """Write small print under the lower left axes, and `below` points further down."""
    axes = np.ravel(np.array(axes, dtype=object))
    ax = min(axes, key=lambda one: (round(one.get_position().y0, 2), one.get_position().x0))
    note = ax.annotate(
        escape_mathtext(text),
        xy=(0, 0),
        xytext=(0, -6 - below),
        xycoords=("axes fraction", ax.xaxis.label),
        textcoords="offset points",
        va="top",
        fontsize="x-small",
        color="#666666",
    )
    if len(axes) > 1:
        # A long note would push the panels apart, so a blank one reserves its height instead.
        note.set_in_layout(False)
        footnote(ax, "|", below)
        ax.texts[-1].set_alpha(0)


def render_image(
    draw: Callable[[Figure], object], kind: str, size: tuple[float, float] = (5.4, 3.6)
) -> bytes:
    """The bytes of an image file, of the `kind` "png" or "svg", with what `draw` puts on a figure.

    The figure is made without pyplot, so it is shown nowhere else.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    FigureCanvasAgg(figure)
    draw(figure)
    file = io.BytesIO()
    # The date and the version would make equal plots differ.
    metadata = {"Date": None, "Creator": None} if kind == "svg" else None
    figure.savefig(file, format=kind, dpi=100, metadata=metadata)
    return file.getvalue()
