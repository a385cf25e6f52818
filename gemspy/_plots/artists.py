"""Matplotlib artists that place or size text as it is drawn, to suit a figure of any size.

This module imports matplotlib, so the others import it only inside functions.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgb
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox, IdentityTransform
from matplotlib.typing import ColorType

from gemspy._basics.arrays import Array

#: The height of a line of a label, in font sizes.
_LINE_HEIGHT = 1.15
#: In points to the right of the axes: the corners of a leader line, and the start of its label.
_LEADER_CORNERS = np.array([1, 3, 9, 12])
_LABEL_OFFSET = 17
#: What red, green and blue add to a colour's brightness, and the most that reads well on white.
_LUMA = (0.3, 0.59, 0.11)
_BRIGHTEST_TEXT = 0.45
#: Where a point's label is tried: so many points away, to the right (1) or left and up (1) or down.
_LABEL_DISTANCES = (5, 12, 20, 30, 42, 56)
_LABEL_DIRECTIONS = ((-1, 1), (1, -1), (0, -1), (0, 1), (1, 0), (-1, 0), (1, 1), (-1, -1))


class TextScaler(Artist):
    """Keeps text and line widths in proportion, as axes whose data are in inches are resized."""

    #: It must be drawn before the artists that it resizes.
    zorder = -1

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax = ax
        self._font_sizes = [(text, float(text.get_fontsize())) for text in ax.texts]
        self._line_widths = [(patch, patch.get_linewidth()) for patch in ax.patches]
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        """Draw nothing, but resize what is drawn next."""
        left, right = self._ax.transData.transform([(0, 0), (1, 0)])[:, 0]
        scale = abs(right - left) / self._ax.figure.dpi
        for text, size in self._font_sizes:
            text.set_fontsize(max(size * scale, 1))
        # Lines shrink more slowly than text, so that they stay visible.
        for patch, width in self._line_widths:
            patch.set_linewidth(width * scale**0.5)


class LabelPlacer(Artist):
    """Moves each label in turn to the nearest free place, and hides one that finds none.

    `points` and the `line` through some of them are in data coordinates, and are not covered.
    """

    #: It must be drawn before the labels.
    zorder = -1

    def __init__(self, ax: Axes, labels: Sequence[Annotation], points: Array, line: Array) -> None:
        super().__init__()
        self._ax = ax
        self._labels = labels
        along_line = np.linspace(line[:-1], line[1:], 25).reshape(-1, 2)
        self._obstacles = np.vstack([points, along_line])
        self.set_in_layout(False)
        for label in labels:
            label.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        """Draw nothing, but place what is drawn next."""
        x, y = self._ax.transData.transform(self._obstacles).T
        frame = self._ax.bbox.padded(0.1 * self._ax.figure.dpi)
        taken: list[Bbox] = []
        for label in self._labels:
            label.set_visible(True)
            for distance, (right, up) in product(_LABEL_DISTANCES, _LABEL_DIRECTIONS):
                label.xyann = (distance * right, distance * up)
                label.set_horizontalalignment(("right", "center", "left")[right + 1])
                label.set_verticalalignment(("top", "center", "bottom")[up + 1])
                label.update_positions(renderer)
                box = Text.get_window_extent(label, renderer).padded(2)
                covers = (box.x0 < x) & (x < box.x1) & (box.y0 < y) & (y < box.y1)
                is_inside = frame.contains(*box.min) and frame.contains(*box.max)
                if is_inside and not covers.any() and not box.count_overlaps(taken):
                    taken.append(box)
                    break
            else:
                label.set_visible(False)


class EndLabels(Legend):
    """A legend that writes each name to the right of the axes, at the height of its curve."""

    def __init__(
        self, ax: Axes, names: Sequence[str], heights: Array, colours: Sequence[ColorType]
    ) -> None:
        super().__init__(ax, [], [], fontsize="small")
        self._ax = ax
        self._heights = heights
        pixels = IdentityTransform()
        self.texts = [
            Text(text=name, color=_darkened(colour), va="center", size="small", transform=pixels)
            for name, colour in zip(names, colours, strict=True)
        ]
        # A leader joins the end of a curve to its name, and ends in a square of its colour.
        self._leaders = [
            Line2D(
                [],
                [],
                linewidth=0.8,
                color=colour,
                marker="s",
                markersize=4,
                markevery=[3],
                transform=pixels,
            )
            for colour in colours
        ]
        self._font_size = float(self.texts[0].get_fontsize())
        for artist in (*self.texts, *self._leaders):
            artist.set_figure(ax.figure)

    def _arrange(self) -> None:
        """Place the names and their leaders for the axes' present size, in pixels."""
        box = self._ax.bbox
        point = self._ax.figure.dpi / 72  # The pixels in a point.
        curve_ends = np.c_[np.zeros_like(self._heights), self._heights]
        wanted = np.clip(self._ax.transData.transform(curve_ends)[:, 1], box.y0, box.y1)
        # Each name takes its lines of text and a little more. The font shrinks until all fit.
        lines = np.array([text.get_text().count("\n") + 1.15 for text in self.texts])
        fitting_size = box.height / point / lines.sum() / _LINE_HEIGHT
        font_size = max(min(self._font_size, fitting_size), 1)
        extents = _LINE_HEIGHT * font_size * point * lines
        placed = _without_overlap(wanted, extents, low=box.y0 - font_size * point / 2, high=box.y1)
        for text, leader, start, end in zip(self.texts, self._leaders, wanted, placed, strict=True):
            text.set(position=(box.x1 + _LABEL_OFFSET * point, end), fontsize=font_size)
            leader.set_data(box.x1 + point * _LEADER_CORNERS, [start, start, end, end])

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
        """The room that the names take, for matplotlib's layout of the figure."""
        return self.get_window_extent(renderer)

    def remove(self) -> None:
        """Remove the names from the axes."""
        self._ax.legend_ = None


def _darkened(colour: ColorType) -> ColorType:
    """A colour, darkened if need be until text in it can be read on white."""
    channels = np.array(to_rgb(colour))
    red, green, blue = channels * _BRIGHTEST_TEXT / max(channels @ _LUMA, _BRIGHTEST_TEXT)
    return red, green, blue


def _without_overlap(wanted: Array, sizes: Array, *, low: float, high: float) -> Array:
    """The centres nearest to those wanted at which intervals of these sizes do not overlap.

    Each interval's shift from a tight stack must not fall along the stack. That is isotonic
    regression, which is solved by pooling adjacent violators.
    """
    order = np.argsort(wanted, kind="stable")
    stacked = np.cumsum(sizes[order]) - sizes[order] / 2
    pools: list[list[float]] = []
    for shift in wanted[order] - stacked:
        pools.append([shift])
        while len(pools) > 1 and np.mean(pools[-2]) > np.mean(pools[-1]):
            last = pools.pop()
            pools[-1].extend(last)
    shifts = np.array([np.mean(pool) for pool in pools for _ in pool])
    centres = np.empty(len(order))
    centres[order] = stacked + np.clip(shifts, low, max(high - sizes.sum(), low))
    return centres
