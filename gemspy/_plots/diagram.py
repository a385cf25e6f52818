"""The state diagram."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.states import NONE
from gemspy._laws.composite import Scaled, TimeScaled
from gemspy._model.definition import Definition
from gemspy._model.timers import Timer, law_of
from gemspy._plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

_COLUMNS = 6
#: Inches between the centres of neighbouring boxes.
_ACROSS, _DOWN = 2.3, 1.35
_BENDS = (0, 0.16, -0.16, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6)


def plot_diagram(model: Definition, labels: bool, ax: Axes | Figure | None) -> Axes:
    """Draw states as boxes, absorbing ones in the bottom row, and transitions as arrows.

    An empty figure in place of the axes is given the size that the diagram needs.
    """
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    spots = _layout(model)
    arrows = [(t, s, t.target) for t in model.timers if t.target != NONE for s in t.sources]
    arrows += [(t, *pair) for t in model.timers if t.action for pair in t.action.moves or ()]
    bends = _bends(spots, [(source, target) for _, source, target in arrows])
    paths = [_path(spots[a], spots[b], bend) for (_, a, b), bend in zip(arrows, bends, strict=True)]
    everything = np.concatenate([spots, *paths])
    loops = any(source == target for _, source, target in arrows)
    low = everything.real.min() - 0.9, everything.imag.min() - 0.5
    high = everything.real.max() + 0.9, everything.imag.max() + 0.5 + 0.4 * loops
    size, own = (high[0] - low[0], high[1] - low[1]), isinstance(ax, Axes)
    if isinstance(ax, Figure):
        ax.set_size_inches(size)
        ax = ax.add_subplot()
    ax = style.one_axes(ax, size)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    boxes = [_box(ax, model, state, spot) for state, spot in enumerate(spots)]
    taken = list(spots)
    for (timer, source, target), bend, path in zip(arrows, bends, paths, strict=True):
        ends = [spots[source], spots[target]]
        if source == target:
            ends, bend = [ends[0] + 0.2 + 0.1j, ends[0] - 0.2 + 0.1j], 2.0
            path = np.full(len(path), spots[source] + 0.65j)
        shared = len(timer.sources) > 1 and timer.target != NONE
        look = {
            "arrowstyle": "-|>", "color": "#888888" if shared else style.INK, "linewidth": 1.1,
            "connectionstyle": f"arc3,rad={bend}", "mutation_scale": 13, "shrinkA": 2, "shrinkB": 2,
            "patchA": boxes[source], "patchB": boxes[target],
        }  # fmt: skip
        ax.annotate("", (ends[1].real, ends[1].imag), (ends[0].real, ends[0].imag), arrowprops=look)
        if labels and (source == timer.sources[0] if timer.target != NONE else timer.always_shows):
            _label(ax, _caption(model, timer), path, taken)
    if own:
        # In the user's axes there may be less room than the text was sized for.
        room = ax.get_window_extent().width / ax.figure.dpi / (high[0] - low[0])
        for text in ax.texts:
            text.set_fontsize(float(text.get_fontsize()) * min(1.15 * room, 1))
    return ax


def _layout(model: Definition) -> Array:
    """Each state's centre as a complex number: living states by their depth, the others below."""
    graph = model.graph
    depth = dict.fromkeys(graph.order, 0)
    for state in graph.order:
        for target in graph.leads[state]:
            if graph.rank[target] > graph.rank[state]:
                depth[target] = max(depth[target], depth[state] + 1)
    columns = defaultdict(list)
    for state in np.flatnonzero(~graph.absorbing).tolist():
        columns[depth[state]].append(state)
    if list(columns) == [0]:  # Only actions move people.
        columns = defaultdict(list, {k: [state] for k, state in enumerate(columns[0])})
    spots = np.zeros(len(depth), complex)
    tallest = max(map(len, columns.values()), default=0)
    for column, states in columns.items():
        band, place = divmod(column, _COLUMNS) if tallest == 1 else (0, column)
        for row, state in enumerate(states):
            # Long chains wind back and forth.
            across = _COLUMNS - 1 - place if band % 2 else place
            spots[state] = across * _ACROSS - 1j * _DOWN * (band + row)

    def pull(state: int) -> float:
        sources = [spots[source].real for source in depth if state in graph.leads[source]]
        return float(np.mean(sources or [np.inf]))

    final = sorted(np.flatnonzero(graph.absorbing).tolist(), key=pull)
    across = spots.real.max() / 2 + (np.arange(len(final)) - (len(final) - 1) / 2) * _ACROSS
    spots[final] = across + 1j * (spots.imag.min() - 1.25 * _DOWN)
    return spots


def _path(start: complex, end: complex, bend: float) -> Array:
    """Points along the curve that matplotlib's arc3 draws."""
    t = np.linspace(0, 1, 21)
    control = (start + end) / 2 - 1j * bend * (end - start)
    points: Array = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
    return points


def _bends(spots: Array, pairs: list[tuple[int, int]]) -> list[float]:
    """For each arrow, the least bend that clears other boxes and the pair's other arrows."""
    used: set[tuple[int, int, float]] = set()

    def cost(a: int, b: int, alone: bool, bend: float) -> float:
        path = _path(spots[a], spots[b], bend)
        gaps = path[:, None] - np.delete(spots, [a, b])
        hits = np.sum((np.abs(gaps.real) < 0.65) & (np.abs(gaps.imag) < 0.33))
        twice = (a, b, bend) in used or (b, a, -bend) in used
        crowding = 100 * twice + hits + (not alone and not bend)
        return float(crowding + abs(bend) - 0.01 * path.imag.mean())

    bends = []
    for source, target in pairs:
        alone = sum({source, target} == set(pair) for pair in pairs) == 1
        bends.append(min(_BENDS, key=partial(cost, source, target, alone)))
        used.add((source, target, bends[-1]))
    return bends


def _box(ax: Axes, model: Definition, state: int, spot: complex) -> Patch | None:
    from matplotlib.colors import to_rgb

    colour = style.colour(state, len(model.states))
    final = model.graph.absorbing[state]
    look = {
        "boxstyle": "square,pad=0.6" if final else "round,pad=0.6",
        "facecolor": tuple(0.8 + 0.2 * part for part in to_rgb(colour)),
        "edgecolor": colour,
        "linewidth": 2.4 if final else 1.4,
    }
    name = style.literal(textwrap.fill(model.states[state], 16))
    text = ax.text(spot.real, spot.imag, name, ha="center", va="center", bbox=look, zorder=2)
    events = [
        timer.name
        for timer in model.graph.active[state]
        if timer.target == NONE and not timer.always_shows
    ]
    if events:
        ax.annotate(
            style.literal(textwrap.fill(", ".join(events), 26)),
            (0.5, 1),
            (0, 9),
            xycoords=text,
            textcoords="offset points",
            ha="center",
            fontsize="x-small",
            style="italic",
            color="#666666",
        )
    return text.get_bbox_patch()


def _caption(model: Definition, timer: Timer) -> str:
    if timer.given.name and " -> " not in timer.name:
        return textwrap.fill(timer.name, 16)
    law = law_of(timer.given)
    values = [argument.lookup(model.parameters, {}, "") for argument in law.arguments.values()]
    name = repr(law).partition("(")[0]
    if values and law.underlying is None and all(isinstance(value, float) for value in values):
        name += f"\n({', '.join(f'{value:.3g}' for value in values)})"
    name += " × ratio" * isinstance(timer.law, Scaled | TimeScaled)
    return name + ("" if timer.clock == "reset" else f"\n{timer.clock} clock")


def _label(ax: Axes, caption: str, path: Array, taken: list[complex]) -> None:
    """Write on an arrow, as near its middle as other labels allow."""

    def room(spot: complex) -> float:
        gaps = spot - np.array(taken)
        return min(float(np.maximum(np.abs(gaps.real) / 0.9, np.abs(gaps.imag) / 0.4).min()), 1)

    spot = max(path[[10, 9, 11, 8, 12, 7, 13, 6, 14]], key=room)
    taken.append(spot)
    ax.text(
        spot.real, spot.imag, style.literal(caption), ha="center", va="center", fontsize="x-small",
        color=style.INK, zorder=4, bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.2},
    )  # fmt: skip
