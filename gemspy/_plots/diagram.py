"""The state diagram."""

from __future__ import annotations

import re
import textwrap
from collections import defaultdict
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.states import NONE
from gemspy._laws.composite import Scaled, TimeScaled
from gemspy._model.cycles import CycleStep
from gemspy._model.definition import Definition
from gemspy._model.describe import some_states
from gemspy._model.timers import Timer, law_of
from gemspy._plots import style
from gemspy._plots.layers import Box, Layout, Link, lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: From this many sources on, they are named in a box of their own, and have no line each.
_MANY = 4
#: The sizes of names and of small print, in points.
_NAME, _SMALL = 11.0, 8.5
_SLIDE = 11 + 7j


class _Arrow(NamedTuple):
    sources: tuple[int, ...]
    target: int
    caption: str


class _Node(NamedTuple):
    """A state, or with `NONE` a box that stands for many."""

    state: int
    name: str
    events: str = ""


def plot_diagram(model: Definition, labels: bool, ax: Axes | Figure | None) -> Axes:
    """Draw states as boxes in layers, and transitions as arrows.

    An empty figure in place of the axes is given the size that the diagram needs.
    """
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gemspy._plots.artists import Zoom

    nodes, arrows = _parts(model, labels)
    loops = defaultdict(list)
    for arrow in arrows:
        if arrow.sources == (arrow.target,):
            loops[arrow.target].append(arrow.caption)
    arrows = [arrow for arrow in arrows if arrow.sources != (arrow.target,)]
    own = {box: "\n".join(filter(None, loops[box])) for box in sorted(loops)}
    boxes = []
    for box, node in enumerate(nodes):
        name, events = _size(node.name, _font(node)), _size(node.events, _SMALL)
        size = complex(max(name.real, events.real, 0.4), name.imag + events.imag) + 0.2 + 0.18j
        sources = [nodes[s].state for arrow in arrows if arrow.target == box for s in arrow.sources]
        last = set(sources) == {NONE} and bool(model.graph.absorbing[node.state])
        boxes.append(Box(size, _size(own[box], _SMALL) if box in own else None, last))
    room = complex(*ax.bbox.size) / ax.figure.dpi if isinstance(ax, Axes) else _SLIDE
    links = [Link(sources, target, _size(text, _SMALL)) for sources, target, text in arrows]
    layout = lay_out(boxes, links, room)
    size = (layout.high - layout.low + 0.1 + 0.1j) * layout.scale_in(4 * _SLIDE)
    if isinstance(ax, Figure):
        ax.set_size_inches(size.real, size.imag)
        ax = ax.add_subplot()
    ax = style.one_axes(ax, (size.real, size.imag))
    # In room to spare, the diagram grows by no more than a third.
    spare = complex(*ax.bbox.size) / ax.figure.dpi / 1.33 - (layout.high - layout.low)
    margin = complex(max(spare.real, 0), max(spare.imag, 0)) / 2
    low, high = layout.low - margin, layout.high + margin
    ax.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
    ax.set_axis_off()
    _draw_boxes(ax, model, nodes, layout)
    for points, head in layout.lines:
        _draw_line(ax, points, head)
    captions = [*(arrow.caption for arrow in arrows), *own.values()]
    for caption, spot in zip(captions, layout.labels, strict=True):
        if caption:
            white = {"facecolor": "white", "edgecolor": "none", "boxstyle": "square,pad=0.15"}
            _write(ax, spot, caption, fontsize=_SMALL, color=style.INK, bbox=white)
    ax.add_artist(Zoom(ax))
    return ax


def _parts(model: Definition, labels: bool) -> tuple[list[_Node], list[_Arrow]]:
    """The boxes in an order in which few arrows go back, and the arrows between them."""
    every = _arrows(model)
    many = [arrow for arrow in every if len(arrow.sources) >= _MANY]
    few = [arrow for arrow in every if len(arrow.sources) < _MANY]
    sets = list(dict.fromkeys(arrow.sources for arrow in many))
    nodes = [_Node(NONE, textwrap.fill(some_states(model, states), 30)) for states in sets]
    box = {state: rank for rank, state in enumerate(_in_order(model, few), len(sets))}
    for state in box:
        events = [
            timer.name
            for timer in model.graph.active[state]
            if timer.target == NONE and not (timer.action and timer.action.moves)
        ]
        name = textwrap.fill(model.states[state], 16, break_long_words=False)
        nodes.append(_Node(state, name, textwrap.fill(", ".join(events), 24)))
    arrows = [_Arrow((sets.index(a.sources),), box[a.target], a.caption * labels) for a in many]
    for sources, target, caption in few:
        for side in (-1, 0, 1):
            alike = tuple(box[s] for s in sources if np.sign(box[s] - box[target]) == side)
            arrows += [_Arrow(alike, box[target], caption * labels)] * bool(alike)
    return nodes, sorted(arrows, key=lambda arrow: nodes[arrow.target].state)


def _in_order(model: Definition, arrows: list[_Arrow]) -> list[int]:
    """States after those that lead to them. A cycle opens at the first that can be reached."""
    left = {state: set[int]() for state in range(len(model.states))}
    for sources, target, _ in arrows:
        left[target] |= set(sources) - {target}
    order, final = list[int](), model.graph.absorbing
    while left:
        free = (state for state, sources in left.items() if sources.isdisjoint(left))
        reached = (s for s, sources in left.items() if not (final[s] or sources.isdisjoint(order)))
        order.append(next(chain(free, reached, left)))
        del left[order[-1]]
    return order


def _arrows(model: Definition) -> list[_Arrow]:
    """One for each timer and target; and one for all the like ways into an absorbing state."""
    alike: dict[tuple[int, str], list[tuple[int, ...]]] = defaultdict(list)
    for timer in model.timers:
        moves = [(source, timer.target) for source in timer.sources if timer.target != NONE]
        moves += sorted(timer.action.moves or ()) if timer.action else []
        for target in dict.fromkeys(target for _, target in moves):
            sources = tuple(dict.fromkeys(source for source, to in moves if to == target))
            if isinstance(step := timer.action, CycleStep):
                for source in sources:
                    alike[target, _probability(model, step, source, target)].append((source,))
            else:
                alike[target, _caption(model, timer)].append(sources)
    arrows = []
    for (target, caption), each in alike.items():
        every = tuple(sorted(source for sources in each for source in sources))
        joined = model.graph.absorbing[target] and len(every) == len(set(every)) > _MANY
        arrows += [_Arrow(sources, target, caption) for sources in ([every] if joined else each)]
    return arrows


def _probability(model: Definition, step: CycleStep, source: int, target: int) -> str:
    """That of a move in a cycle, if it is one number."""
    entry = step.whole or step.rows[source].get(target)
    value = None if entry is None else entry.lookup(model.parameters, {}, "")
    if isinstance(value, np.ndarray) and value.ndim == 2:
        value = value[source, target]
    return f"{value:.3g}" if isinstance(value, float) else ""


def _caption(model: Definition, timer: Timer) -> str:
    if timer.given.name and " -> " not in timer.name:
        return textwrap.fill(timer.name, 14, break_long_words=False)
    law = law_of(timer.given)
    values = [argument.lookup(model.parameters, {}, "") for argument in law.arguments.values()]
    name = repr(law).partition("(")[0]
    if values and law.underlying is None and all(isinstance(value, float) for value in values):
        name += f"\n({', '.join(f'{value:.3g}' for value in values)})"
    if name in ("Hazard", "Sampler") and (
        own := re.match(r"\w+\((?!function\()([a-zA-Z]\w*)\(", repr(law))
    ):
        name = own[1]  # The function's name says more.
    name += " × ratio" * isinstance(timer.law, Scaled | TimeScaled)
    return name + ("" if timer.clock == "reset" else f"\n{timer.clock} clock")


def _font(node: _Node) -> float:
    return _SMALL + 1 if node.state == NONE else _NAME


def _size(text: str, points: float) -> complex:
    """The inches that some text takes, with a little to spare."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, lines = FontProperties(size=points), text.splitlines()
    widths = [text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines]
    return complex(1.05 * max(widths) + 4, 1.25 * points * len(lines) + 2) / 72 if lines else 0j


def _write(ax: Axes, spot: complex, text: str, **look: object) -> None:
    made = ax.text(spot.real, spot.imag, style.literal(text), ha="center", va="center", zorder=4)
    made.update({"in_layout": False, **look})


def _draw_boxes(ax: Axes, model: Definition, nodes: list[_Node], layout: Layout) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import FancyBboxPatch

    for node, spot, size in zip(nodes, layout.centres, layout.sizes, strict=True):
        many, corner = node.state == NONE, spot - size / 2
        final = not many and model.graph.absorbing[node.state]
        colour = "#777777" if many else style.colour(node.state)
        box = FancyBboxPatch(
            (corner.real, corner.imag),
            size.real,
            size.imag,
            "square,pad=0" if final else "round,pad=0,rounding_size=0.09",
            facecolor="white" if many else tuple(0.82 + 0.18 * part for part in to_rgb(colour)),
            edgecolor=colour,
            linewidth=2.4 if final else 1.3,
            linestyle="--" if many else "-",
            zorder=2,
        )
        ax.add_patch(box)
        above = 0.5j * _size(node.events, _SMALL).imag
        slant = "italic" if many else "normal"
        _write(ax, spot + above, node.name, fontsize=_font(node), fontstyle=slant)
        if node.events:
            below = spot - 0.5j * _size(node.name, _NAME).imag
            _write(ax, below, node.events, fontsize=_SMALL, fontstyle="italic", color="#555555")


def _draw_line(ax: Axes, points: Array, head: bool) -> None:
    from matplotlib.patches import Polygon

    if head:
        tip = points[-1]
        back = points[np.abs(points - tip) > 0.02][-1] - tip
        corners = tip + back / abs(back) * np.array([0.015, 0.115 + 0.04j, 0.115 - 0.04j])
        ax.add_patch(Polygon(np.c_[corners.real, corners.imag], color=style.INK, linewidth=0.3))
        points = np.append(points[np.abs(points - tip) > 0.08], tip + 0.08 * back / abs(back))
    line = np.c_[points.real, points.imag]
    ax.add_patch(Polygon(line, closed=False, fill=False, color="#555555", linewidth=1.1))
