"""The state diagram of a model: a box for each state, and an arrow for each transition.

Points and sizes are complex numbers, ``x + 1j * y``, in inches.
"""

from __future__ import annotations

import re
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.states import NONE
from gemspy._laws.composite import ProportionalHazardsLaw, TimeVaryingRatioLaw
from gemspy._model.cycles import CycleStep
from gemspy._model.definition import Definition
from gemspy._model.describe import some_states
from gemspy._model.timers import Timer, law_of
from gemspy._plots import style
from gemspy._plots.layered_graph import Box, Link
from gemspy._plots.layered_layout import Layout, lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: From this many sources on, they are named in a box of their own, and have no line each.
_MANY_SOURCES = 4
#: Font sizes, in points.
_NAME_FONT = 11.0
_SMALL_FONT = 8.5
#: The room that a layout is chosen for, if no axes are given, and the largest figure.
_DEFAULT_ROOM = 11 + 7j
_LARGEST_FIGURE = 4 * _DEFAULT_ROOM
#: With room to spare, the diagram grows by no more than this factor.
_MOST_GROWTH = 1.33
_NARROWEST_TEXT = 0.4
_BOX_PADDING = 0.2 + 0.18j
#: The corners of an arrowhead whose tip is at 0 and whose line comes from the right.
_ARROWHEAD = np.array([0.015, 0.115 + 0.04j, 0.115 - 0.04j])
#: A line stops so far short of its tip, under the arrowhead.
_LINE_SHORTFALL = 0.08


class _Arrow(NamedTuple):
    """Moves that share a caption and a target. The numbers are of states, or of boxes."""

    sources: tuple[int, ...]
    target: int
    caption: str


class _BoxText(NamedTuple):
    """What a box shows."""

    #: The state's code, or `NONE` for a box that stands for many states.
    state: int
    name: str
    #: The events that can happen in the state without a move.
    events: str = ""

    @property
    def font_size(self) -> float:
        """The size of the name, in points."""
        return _SMALL_FONT + 1 if self.state == NONE else _NAME_FONT


def plot_diagram(model: Definition, labels: bool, ax: Axes | Figure | None) -> Axes:
    """Draw states as boxes in layers, and transitions as arrows, with captions if `labels`.

    An empty figure in place of the axes is given the size that the diagram needs.
    """
    from matplotlib.axes import Axes

    from gemspy._plots.artists import TextScaler

    texts, all_arrows = _boxes_and_arrows(model, labels)
    arrows, loop_captions = _split_off_loops(all_arrows)
    boxes = _measured_boxes(model, texts, arrows, loop_captions)
    links = [Link(one.sources, one.target, _text_size(one.caption, _SMALL_FONT)) for one in arrows]
    layout = lay_out(boxes, links, _axes_size(ax) if isinstance(ax, Axes) else _DEFAULT_ROOM)

    ax = _axes_for(layout, ax)
    for text, centre, size in zip(texts, layout.centres, layout.sizes, strict=True):
        _draw_box(ax, model, text, centre, size)
    for points, has_head in layout.lines:
        _draw_line(ax, points, has_head)
    captions = [arrow.caption for arrow in arrows] + list(loop_captions.values())
    for caption, centre in zip(captions, layout.labels, strict=True):
        if caption:
            white = {"facecolor": "white", "edgecolor": "none", "boxstyle": "square,pad=0.15"}
            _write(ax, centre, caption, fontsize=_SMALL_FONT, color=style.INK, bbox=white)
    ax.add_artist(TextScaler(ax))
    return ax


def _boxes_and_arrows(model: Definition, labels: bool) -> tuple[list[_BoxText], list[_Arrow]]:
    """The boxes, in an order in which few arrows go back, and the arrows between them."""
    moves = _state_arrows(model)
    if not labels:
        moves = [arrow._replace(caption="") for arrow in moves]
    from_many = [arrow for arrow in moves if len(arrow.sources) >= _MANY_SOURCES]
    from_few = [arrow for arrow in moves if len(arrow.sources) < _MANY_SOURCES]
    source_sets = list(dict.fromkeys(arrow.sources for arrow in from_many))
    texts = [_BoxText(NONE, textwrap.fill(some_states(model, one), 30)) for one in source_sets]
    box_of = {}
    for state in _state_order(model, from_few):
        box_of[state] = len(texts)
        texts.append(_state_text(model, state))

    arrows = []
    for sources, target, caption in from_many:
        arrows.append(_Arrow((source_sets.index(sources),), box_of[target], caption))
    for sources, target, caption in from_few:
        # Arrows can share a label only if all go forwards, or all go back, or they are a loop.
        boxes = [box_of[source] for source in sources]
        for side in (-1, 0, 1):
            on_side = tuple(box for box in boxes if np.sign(box - box_of[target]) == side)
            if on_side:
                arrows.append(_Arrow(on_side, box_of[target], caption))
    return texts, sorted(arrows, key=lambda arrow: texts[arrow.target].state)


def _state_text(model: Definition, state: int) -> _BoxText:
    """A state's name and its events, wrapped to fit in a box."""
    events = [
        timer.name
        for timer in model.graph.active[state]
        if timer.target == NONE and not (timer.action and timer.action.moves)
    ]
    name = textwrap.fill(model.states[state], 16, break_long_words=False)
    return _BoxText(state, name, textwrap.fill(", ".join(events), 24))


def _state_order(model: Definition, arrows: Sequence[_Arrow]) -> list[int]:
    """A topological order of the states. A cycle is opened at its first state to be reached."""
    # From each state that is not yet placed to the states that lead to it.
    unplaced: dict[int, set[int]] = {state: set() for state in range(len(model.states))}
    for sources, target, _ in arrows:
        unplaced[target] |= set(sources) - {target}
    order: list[int] = []
    while unplaced:
        ready = (state for state, sources in unplaced.items() if sources.isdisjoint(unplaced))
        reached = (
            state
            for state, sources in unplaced.items()
            if not model.graph.absorbing[state] and not sources.isdisjoint(order)
        )
        order.append(next(chain(ready, reached, unplaced)))
        del unplaced[order[-1]]
    return order


def _state_arrows(model: Definition) -> list[_Arrow]:
    """An arrow for each timer and target, but one for many like ways into an absorbing state."""
    # From a target and a caption to the sources of each arrow that has them.
    alike: dict[tuple[int, str], list[tuple[int, ...]]] = defaultdict(list)
    for timer in model.timers:
        for target, sources in _sources_by_target(timer).items():
            if isinstance(timer.action, CycleStep):
                for source in sources:
                    caption = _probability_caption(model, timer.action, source, target)
                    alike[target, caption].append((source,))
            else:
                alike[target, _timer_caption(model, timer)].append(sources)
    arrows = []
    for (target, caption), source_sets in alike.items():
        all_sources = tuple(sorted(chain.from_iterable(source_sets)))
        distinct = len(all_sources) == len(set(all_sources))
        if model.graph.absorbing[target] and distinct and len(all_sources) > _MANY_SOURCES:
            source_sets = [all_sources]
        arrows += [_Arrow(sources, target, caption) for sources in source_sets]
    return arrows


def _sources_by_target(timer: Timer) -> dict[int, tuple[int, ...]]:
    """The moves that a timer can make, by itself or through its action."""
    moves = []
    if timer.target != NONE:
        moves += [(source, timer.target) for source in timer.sources]
    if timer.action:
        moves += sorted(timer.action.moves or ())
    sources: dict[int, tuple[int, ...]] = {}
    for source, target in dict.fromkeys(moves):
        sources[target] = (*sources.get(target, ()), source)
    return sources


def _probability_caption(model: Definition, step: CycleStep, source: int, target: int) -> str:
    """The probability of a move in one cycle, or no text if it is not one fixed number."""
    entry = step.whole_matrix or step.rows[source].get(target)
    value = None if entry is None else entry.lookup(model.parameters, {}, "")
    if isinstance(value, np.ndarray) and value.ndim == 2:
        value = value[source, target]
    return f"{value:.3g}" if isinstance(value, float) else ""


def _timer_caption(model: Definition, timer: Timer) -> str:
    """The name that the user gave a timer, or else its law, with its arguments and its clock."""
    if timer.given.name and " -> " not in timer.name:
        return textwrap.fill(timer.name, 14, break_long_words=False)
    law = law_of(timer.given)
    values = [argument.lookup(model.parameters, {}, "") for argument in law.arguments.values()]
    caption = repr(law).partition("(")[0]
    if values and law.underlying is None and all(isinstance(value, float) for value in values):
        caption += f"\n({', '.join(f'{value:.3g}' for value in values)})"
    if caption in ("Hazard", "Sampler"):
        # The name of the user's function says more, as in "Hazard(onset(t, age))".
        named_function = re.match(r"\w+\((?!function\()([a-zA-Z]\w*)\(", repr(law))
        if named_function:
            caption = named_function[1]
    if isinstance(timer.law, ProportionalHazardsLaw | TimeVaryingRatioLaw):
        caption += " × ratio"
    if timer.clock != "reset":
        caption += f"\n{timer.clock} clock"
    return caption


def _split_off_loops(arrows: Sequence[_Arrow]) -> tuple[list[_Arrow], dict[int, str]]:
    """The arrows between different boxes, and the joint caption of each box's arrows to itself."""
    between = []
    loops = defaultdict(list)
    for arrow in arrows:
        if arrow.sources == (arrow.target,):
            loops[arrow.target].append(arrow.caption)
        else:
            between.append(arrow)
    return between, {box: "\n".join(filter(None, loops[box])) for box in sorted(loops)}


def _measured_boxes(
    model: Definition,
    texts: Sequence[_BoxText],
    arrows: Sequence[_Arrow],
    loop_captions: Mapping[int, str],
) -> list[Box]:
    """The boxes as the layout takes them, each large enough for its text."""
    boxes = []
    for box, text in enumerate(texts):
        name = _text_size(text.name, text.font_size)
        events = _text_size(text.events, _SMALL_FONT)
        width = max(name.real, events.real, _NARROWEST_TEXT)
        size = complex(width, name.imag + events.imag) + _BOX_PADDING
        loop_label = _text_size(loop_captions[box], _SMALL_FONT) if box in loop_captions else None
        # An absorbing state that is entered only from boxes of many states would come too early.
        sources = [source for arrow in arrows if arrow.target == box for source in arrow.sources]
        only_from_many = {texts[source].state for source in sources} == {NONE}
        last = only_from_many and bool(model.graph.absorbing[text.state])
        boxes.append(Box(size, loop_label, last))
    return boxes


def _text_size(text: str, font_size: float) -> complex:
    """The inches that some text takes, with a little to spare."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    lines = text.splitlines()
    if not lines:
        return 0j
    font = FontProperties(size=font_size)
    widths = [text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines]
    width = 1.05 * max(widths) + 4
    height = 1.25 * font_size * len(lines) + 2
    return complex(width, height) / style.POINTS_PER_INCH


def _axes_size(ax: Axes) -> complex:
    """The size of some axes in inches."""
    width, height = ax.bbox.size
    return complex(width, height) / ax.figure.dpi


def _axes_for(layout: Layout, ax: Axes | Figure | None) -> Axes:
    """Blank axes, the user's or new ones, whose limits hold the layout at its true proportions."""
    from matplotlib.figure import Figure

    extent = layout.high - layout.low
    figure_size = (extent + 0.1 + 0.1j) * layout.scale_in(_LARGEST_FIGURE)
    if isinstance(ax, Figure):
        ax.set_size_inches(figure_size.real, figure_size.imag)
        ax = ax.add_subplot()
    ax = style.one_axes(ax, (figure_size.real, figure_size.imag))
    spare = _axes_size(ax) / _MOST_GROWTH - extent
    margin = complex(max(spare.real, 0), max(spare.imag, 0)) / 2
    low = layout.low - margin
    high = layout.high + margin
    ax.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
    ax.set_axis_off()
    return ax


def _write(ax: Axes, centre: complex, text: str, **properties: object) -> None:
    """Write centred text over the boxes and lines."""
    artist = ax.text(
        centre.real, centre.imag, style.escape_mathtext(text), ha="center", va="center"
    )
    artist.update({"zorder": 4, "in_layout": False, **properties})


def _draw_box(ax: Axes, model: Definition, text: _BoxText, centre: complex, size: complex) -> None:
    """Draw a box with its text: square and bold if absorbing, and dashed if for many states."""
    from matplotlib.colors import to_rgb
    from matplotlib.patches import FancyBboxPatch

    for_many = text.state == NONE
    absorbing = not for_many and model.graph.absorbing[text.state]
    colour = "#777777" if for_many else style.colour(text.state)
    tint = tuple(0.82 + 0.18 * channel for channel in to_rgb(colour))
    corner = centre - size / 2
    box = FancyBboxPatch(
        (corner.real, corner.imag),
        width=size.real,
        height=size.imag,
        boxstyle="square,pad=0" if absorbing else "round,pad=0,rounding_size=0.09",
        facecolor="white" if for_many else tint,
        edgecolor=colour,
        linewidth=2.4 if absorbing else 1.3,
        linestyle="--" if for_many else "-",
        zorder=2,
    )
    ax.add_patch(box)
    above = centre + 0.5j * _text_size(text.events, _SMALL_FONT).imag
    slant = "italic" if for_many else "normal"
    _write(ax, above, text.name, fontsize=text.font_size, fontstyle=slant)
    if text.events:
        below = centre - 0.5j * _text_size(text.name, _NAME_FONT).imag
        _write(ax, below, text.events, fontsize=_SMALL_FONT, fontstyle="italic", color="#555555")


def _draw_line(ax: Axes, points: Array, has_head: bool) -> None:
    """Draw a line through some points, with an arrowhead at the last if it has one."""
    from matplotlib.patches import Polygon

    if has_head:
        tip = points[-1]
        distances = np.abs(points - tip)
        # The last point that is clearly apart from the tip gives the direction.
        back = points[distances > 0.02][-1] - tip
        corners = tip + back / abs(back) * _ARROWHEAD
        ax.add_patch(Polygon(np.c_[corners.real, corners.imag], color=style.INK, linewidth=0.3))
        line_end = tip + _LINE_SHORTFALL * back / abs(back)
        points = np.append(points[distances > _LINE_SHORTFALL], line_end)
    line = np.c_[points.real, points.imag]
    ax.add_patch(Polygon(line, closed=False, fill=False, color="#555555", linewidth=1.1))
