"""Text that finds its place when it is drawn, and so suits a figure of any size.

This imports matplotlib, so it is itself imported on use.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgb
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform
from matplotlib.typing import ColorType

from gemspy._basics.arrays import Array


class Zoom(Artist):
    """Keeps text and arrowheads in proportion to axes whose data are in inches."""

    zorder = -1

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax, self._sizes = ax, [(text, float(text.get_fontsize())) for text in ax.texts]
        self._widths = [(patch, patch.get_linewidth()) for patch in ax.patches]
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        """Draw nothing, but resize what is drawn next."""
        inch = np.diff(self._ax.transData.transform([(0, 0), (1, 0)])[:, 0])[0]
        scale = abs(inch) / self._ax.figure.dpi
        for text, size in self._sizes:
            text.set_fontsize(max(size * scale, 1))
        for patch, width in self._widths:
            patch.set_linewidth(width * scale**0.5)


class EndLabels(Legend):
    """A legend that writes each name to the right of the axes, at the height of its curve."""

    def __init__(
        self, ax: Axes, names: Sequence[str], heights: Array, colours: Sequence[ColorType]
    ) -> None:
        super().__init__(ax, [], [], fontsize="small")
        self._ax, self._heights = ax, heights
        plain = IdentityTransform()
        self.texts = [
            Text(text=name, color=_dark(colour), va="center", fontsize="small", transform=plain)
            for name, colour in zip(names, colours, strict=True)
        ]
        self._leaders = [
            Line2D(
                [],
                [],
                lw=0.8,
                color=colour,
                marker="s",
                markersize=4,
                markevery=[3],
                transform=plain,
            )
            for colour in colours
        ]
        self._size = float(self.texts[0].get_fontsize())
        for artist in (*self.texts, *self._leaders):
            artist.set_figure(ax.figure)

    def _arrange(self) -> None:
        box, point = self._ax.bbox, self._ax.figure.dpi / 72
        wanted = self._ax.transData.transform(np.c_[0 * self._heights, self._heights])[:, 1]
        wanted = np.clip(wanted, box.y0, box.y1)
        rows = np.array([text.get_text().count("\n") + 1.15 for text in self.texts])
        size = max(min(self._size, box.height / point / rows.sum() / 1.15), 1)
        heights = spaced(wanted, 1.15 * size * point * rows, box.y0 - size * point / 2, box.y1)
        for text, leader, at, to in zip(self.texts, self._leaders, wanted, heights, strict=True):
            text.set(position=(box.x1 + 17 * point, to), fontsize=size)
            leader.set_data(box.x1 + point * np.array([1, 3, 9, 12]), [at, at, to, to])

    def draw(self, renderer: RendererBase) -> None:
        """Draw the names, and a thin line to each."""
        if self.get_visible():
            self._arrange()
            for artist in (*self.texts, *self._leaders):
                artist.draw(renderer)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        """The room that the names take."""
        self._arrange()
        return Bbox.union([text.get_window_extent(renderer) for text in self.texts])

    def get_tightbbox(self, renderer: RendererBase | None = None) -> Bbox:
        """The same."""
        return self.get_window_extent(renderer)

    def remove(self) -> None:
        """Take the names off."""
        self._ax.legend_ = None


def _dark(colour: ColorType) -> ColorType:
    """A shade that can be read on white."""
    parts = np.array(to_rgb(colour))
    red, green, blue = parts * 0.45 / max(parts @ [0.3, 0.59, 0.11], 0.45)
    return red, green, blue


def spaced(wanted: Array, sizes: Array, low: float, high: float) -> Array:
    """The centres nearest to those wanted at which things of these sizes do not overlap."""
    order = np.argsort(wanted, kind="stable")
    packed = np.cumsum(sizes[order]) - sizes[order] / 2
    # Things that would overlap move as one run, to the mean of what they want.
    runs: list[list[float]] = []
    for shift in wanted[order] - packed:
        runs.append([shift])
        while len(runs) > 1 and np.mean(runs[-2]) > np.mean(runs[-1]):
            runs[-2:] = [runs[-2] + runs[-1]]
    shifts = np.array([np.mean(run) for run in runs for _ in run])
    centres = np.empty(len(order))
    centres[order] = packed + np.clip(shifts, low, max(high - sizes.sum(), low))
    return centres
