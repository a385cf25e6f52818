"""What all plots share. Nothing here touches matplotlib's settings."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

#: Where to draw: one axes, or one for each panel.
GivenAxes: TypeAlias = "Axes | Sequence[Axes] | Array | None"

#: Okabe and Ito's colours, which people with any common colour blindness can tell apart.
_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#555555", "#F0E442")
_DASHES = ("-", "--", "-.", ":")
INK = "#333333"


class Look(TypedDict, total=False):
    """How a line is drawn."""

    color: ColorType
    linestyle: str
    linewidth: float


def colour(number: int, count: int) -> ColorType:
    """The colour of one of so many series."""
    from matplotlib import colormaps

    return _PALETTE[number] if count <= len(_PALETTE) else colormaps["viridis"](number / count)


def line(number: int, count: int) -> Look:
    """Colour and dashes, so that lines can be told apart in grey print too."""
    return {"color": colour(number, count), "linestyle": _DASHES[number % 4], "linewidth": 1.8}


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


def footnote(axes: Axes | Array, text: str) -> None:
    """Small print under the first of the lowest axes, such as what a band means."""
    axes = np.ravel(np.array(axes, dtype=object))
    ax = min(axes, key=lambda one: (round(one.get_position().y0, 2), one.get_position().x0))
    note = ax.annotate(
        literal(text),
        (0, 0),
        (0, -6),
        xycoords=("axes fraction", ax.xaxis.label),
        textcoords="offset points",
        va="top",
        fontsize="x-small",
        color="#666666",
    )
    if len(axes) > 1:
        # A long note would push the panels apart, so a blank one reserves its height instead.
        note.set_in_layout(False)
        footnote(ax, "|")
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
