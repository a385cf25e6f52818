"""Curves over time: as lines, panels or stacked areas."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, one_of
from gemspy._basics.inputs import Label, OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._plots import style
from gemspy._results.curves import INCIDENCE, OCCUPANCY, Curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


def plot_curves(
    groups: Mapping[Label, Curves],
    by: str,
    ci: bool,
    states: OneOrMore[State] | None,
    kind: str,
    ax: style.GivenAxes,
) -> Axes | Array:
    """Draw the curves of one group, or of several over each other."""
    first = next(iter(groups.values()))
    names = first.states
    codes = [state_code(names, s, "states") for s in several(names if states is None else states)]
    if not codes:
        raise GemspyError("states is empty. List those to show, or leave it out.")
    if one_of("kind", kind, ["lines", "panels", "stacked"]) == "stacked":
        return _stacked(groups, by, codes, ax)
    panels = kind == "panels"
    axes = style.panel_axes(ax, len(codes)) if panels else np.array([style.one_axes(ax)])
    entries: dict[Label, Line2D] = {}
    for position, code in enumerate(codes):
        for number, (level, curves) in enumerate(groups.items()):
            look = style.line(code, len(names))
            label: Label = names[code]
            if by and (panels or len(codes) == 1):
                look, label = style.line(number, len(groups)), level
            elif by:
                look["linestyle"] = style.line(number, len(groups))["linestyle"]
                label = f"{names[code]}, {level}"
            elif panels:
                look["linestyle"] = "-"
            entries[label] = _draw_curve(axes[position * panels], curves, code, ci, look)
    measure = "Probability of being in state" if first.type == OCCUPANCY else first.type
    signed = first.type not in (OCCUPANCY, INCIDENCE)
    if signed:
        measure = "Difference in probability"
    for position, one in enumerate(axes):
        titled = panels or (by and len(codes) == 1)
        spec = one.get_subplotspec()
        leftmost = not position or (spec is not None and spec.is_first_col())
        style.tidy(one, "Time", measure * leftmost, names[codes[position]] if titled else None)
        one.margins(x=0)
    for one in axes:
        if signed:
            one.axhline(0, color=style.INK, linewidth=0.6, zorder=1)
        else:
            one.set_ylim(0, min(max(other.dataLim.y1 for other in axes) * 1.05, 1.02) or 1)
    if by or not panels:
        style.legend(
            axes[-1], list(entries.values()), list(entries), by, beside=bool(by) and panels
        )
    if ci and not first.values.interval.startswith("none"):
        style.footnote(axes, f"Bands are the {first.values.interval}")
    return axes if panels else axes[0]


def _draw_curve(ax: Axes, curves: Curves, code: int, ci: bool, look: style.Look) -> Line2D:
    """One state's line, and its band."""
    order = np.argsort(curves.times)
    times, values = curves.times[order], curves.values
    if ci:
        lower, upper = values.lower[order, code], values.upper[order, code]
        ax.fill_between(times, lower, upper, color=look["color"], alpha=0.22, linewidth=0)
    marker = "o" if len(times) == 1 else None
    return ax.plot(times, values.estimate[order, code], marker=marker, **look)[0]


def plot_overlay(lines: Curves, points: Curves, names: tuple[str, str], ax: Axes | None) -> Axes:
    """One set of curves as lines, and another at up to 25 of its times as points with intervals."""
    from matplotlib.lines import Line2D

    ax, count = style.one_axes(ax), len(lines.states)
    order = np.argsort(points.times)
    shown, values, handles = order[:: -(-len(order) // 25)], points.values, []
    for code in range(count):
        colour = style.colour(code, count)
        handles.append(_draw_curve(ax, lines, code, False, {"color": colour, "linewidth": 1.5}))
        middle = values.estimate[shown, code]
        reach = np.abs([values.lower[shown, code], values.upper[shown, code]] - middle)
        ax.errorbar(
            points.times[shown],
            middle,
            reach,
            fmt="o",
            color=colour,
            markersize=4,
            markerfacecolor="white",
        )
    handles += [
        Line2D([], [], color=style.INK),
        Line2D(
            [], [], color=style.INK, marker="o", linestyle="", markersize=4, markerfacecolor="white"
        ),
    ]
    style.tidy(ax, "Time", "Probability of being in state")
    style.legend(ax, handles, [*lines.states, *names], beside=True)
    style.footnote(ax, f"Bars are the {values.interval}")
    return ax


def _stacked(
    groups: Mapping[Label, Curves], by: str, codes: list[int], ax: style.GivenAxes
) -> Axes | Array:
    axes = style.panel_axes(ax, len(groups)) if by else np.array([style.one_axes(ax)])
    for one, (level, curves) in zip(axes, groups.items(), strict=True):
        if curves.type != OCCUPANCY:
            raise GemspyError(
                f"These curves ({curves.type.lower()}) do not add up to 1. "
                'Stack transition probabilities, or use kind="lines".'
            )
        order, count = np.argsort(curves.times), len(curves.states)
        areas = one.stackplot(
            curves.times[order],
            curves.values.estimate[order][:, codes].T,
            colors=[style.colour(code, count) for code in codes],
            edgecolor="white",
            linewidth=0.5,
        )
        title = f"{by}: {level}" if by else None
        style.tidy(one, "Time", "Share of people" * (one is axes[0]), title)
        one.margins(0)
    style.legend(axes[-1], areas[::-1], [curves.states[code] for code in codes][::-1], beside=True)
    return axes if by else axes[0]
