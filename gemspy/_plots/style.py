"""What all plots share. Nothing here touches matplotlib's settings."""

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
_MOST_LABELS = 24
INK = "#333333"


class Look(TypedDict, total=False):
    """How a line is drawn."""

    color: ColorType
    linestyle: str
    linewidth: float


def colour(number: int) -> ColorType:
    """The colour of a series, by its number."""
    return _PALETTE[number % len(_PALETTE)]


def line(number: int, *, dashed: bool = False) -> Look:
    """Colour, and dashes that change after every eight lines; if `dashed`, with each line."""
    dashes = _DASHES[(number if dashed else number // 8) % 4]
    return {"color": colour(number), "linestyle": dashes, "linewidth": 1.8}


def timed(label: str, unit: str | None) -> str:
    """The label of an axis of time."""
    return f"{label} ({unit})" if unit else label


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def one_axes(ax: GivenAxes, size: tuple[float, float] = (6.6, 4.0)) -> Axes:
    """The user's axes, or those of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise GemspyError(f"ax must be one matplotlib axes for this plot; got {ax!r:.50}.")
    return ax


def panel_axes(ax: GivenAxes, count: int, *, share: bool = True) -> Array:
    """A flat array of so many axes: the user's, or those of a new figure."""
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
    made: list[Axes] = []
    for number in range(count):
        twin = made[0] if made and share else None
        made.append(figure.add_subplot(rows, columns, number + 1, sharex=twin, sharey=twin))
    return np.array(made, dtype=object)


def tidy(ax: Axes, x: str, y: str, title: str | None = None) -> None:
    """Label the axes, and keep only the ink that helps."""
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y))
    if title is not None:
        ax.set_title(literal(title), fontsize="medium")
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
    """A legend that shows every label as it is, those that begin with an underscore too."""
    beside = beside or len(labels) > 6
    made = ax.legend(
        handles,
        ["x"] * len(labels),
        title=literal(title) or None,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        ncols=math.ceil(len(labels) / 16),
        loc="upper left" if beside else "best",
        bbox_to_anchor=(1.01, 1) if beside else None,
    )
    for text, label in zip(made.get_texts(), labels, strict=True):
        text.set_text(literal(label))


def label_ends(
    ax: Axes, names: Sequence[str], heights: Array, colours: Sequence[ColorType]
) -> None:
    """Write names to the right of the axes, as near to their heights as each other allow."""
    from gemspy._plots.artists import EndLabels

    texts = [literal(textwrap.fill(name, 26, break_long_words=False)) for name in names]
    ax.legend_ = EndLabels(ax, texts, np.nan_to_num(heights), colours)


def label_lines(ax: Axes, lines: Mapping[str, Line2D]) -> None:
    """Name lines at their ends; or in a legend, if there are too many for that."""
    if len(lines) > _MOST_LABELS:
        legend(ax, list(lines.values()), list(lines))
        return
    heights = np.array([np.asarray(line.get_ydata())[-1] for line in lines.values()])
    label_ends(ax, list(lines), heights, [line.get_color() for line in lines.values()])


def footnote(axes: Axes | Array, text: str, below: float = 0.0) -> None:
    """Small print under the first of the lowest axes, and so many points further down."""
    axes = np.ravel(np.array(axes, dtype=object))
    ax = min(axes, key=lambda one: (round(one.get_position().y0, 2), one.get_position().x0))
    note = ax.annotate(
        literal(text),
        (0, 0),
        (0, -6 - below),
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


def picture(
    draw: Callable[[Figure], object], kind: str, size: tuple[float, float] = (5.4, 3.6)
) -> bytes:
    """The file of a figure that is drawn apart from pyplot, and so is shown nowhere else."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure, file = Figure(size, layout="constrained"), io.BytesIO()
    FigureCanvasAgg(figure)
    draw(figure)
    figure.savefig(
        file,
        format=kind,
        dpi=100,
        metadata={"Date": None, "Creator": None} if kind == "svg" else None,
    )
    return file.getvalue()
