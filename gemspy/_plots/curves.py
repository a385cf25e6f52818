"""Curves over time: as lines, panels or stacked areas."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, one_of
from gemspy._basics.inputs import Label, OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._plots import style
from gemspy._plots.at_risk import need_numbers_at_risk, write_numbers_at_risk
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
    at_risk: bool = False,
) -> Axes | Array:
    """Draw the curves of one group, or of several over each other."""
    first = next(iter(groups.values()))
    # Scenarios may differ in their states.
    names = list(dict.fromkeys(name for curves in groups.values() for name in curves.states))
    if isinstance(states, Mapping) and any(several(v) != (v,) for v in states.values()):
        raise GemspyError(
            "A group's errors cannot be told from its states' curves. Give this dict as states= "
            "to transition_probabilities, cumulative_incidence or solve, and plot the result."
        )
    codes = [state_code(names, s, "states") for s in several(names if states is None else states)]
    if not codes:
        raise GemspyError("states is empty. List those to show, or leave it out.")
    one_of("kind", kind, ["lines", "panels", "stacked"])
    if at_risk:
        need_numbers_at_risk(first)
    shown = {names[code]: code for code in codes}
    drawn = {_level(by, level): curves.as_drawn() for level, curves in groups.items()}
    if kind == "stacked":
        axes = _stacked(drawn, by, shown, ax)
        tables = [(axes[[k]], {"": curves}) for k, curves in enumerate(drawn.values())]
    else:
        axes = _lines(drawn, by, shown, ci, kind == "panels", ax)
        tables = [(axes, drawn)]
    below = max((write_numbers_at_risk(*table) for table in tables if at_risk), default=0.0)
    if ax is None:
        axes[0].figure.set_figheight(axes[0].figure.get_figheight() + below / 72)
    if ci and kind != "stacked" and not first.values.interval.startswith("none"):
        style.footnote(axes, f"Bands are the {first.values.interval}", below)
    return axes if kind == "panels" or (by and kind == "stacked") else axes[0]


def _level(by: str, level: Label) -> str:
    """A group's label. A bare number or truth value would not say what it is."""
    if isinstance(level, str) or not by:
        return level if isinstance(level, str) else ""
    if isinstance(level, tuple) and by.startswith("scenario, "):
        return f"{level[0]}, {_level(by.partition(', ')[2], level[1])}"
    return f"{by} = {level}"


def _lines(
    groups: Mapping[str, Curves],
    by: str,
    shown: Mapping[str, int],
    ci: bool,
    panels: bool,
    ax: style.GivenAxes,
) -> Array:
    first = next(iter(groups.values()))
    axes = style.panel_axes(ax, len(shown)) if panels else np.array([style.one_axes(ax)])
    coloured_by_group = bool(by) and (panels or len(shown) == 1)
    entries: dict[str, Line2D] = {}
    for position, (name, code) in enumerate(shown.items()):
        for number, (level, curves) in enumerate(groups.items()):
            look, label = style.line(code), name
            if coloured_by_group:
                look, label = style.line(number, dashed=panels and not curves.axis.stepwise), level
            elif by:
                look["linestyle"] = style.line(number, dashed=True)["linestyle"]
                label = f"{name}, {level}"
            elif panels:
                look["linestyle"] = "-"
            if name in curves.states:
                entries[label] = draw_curve(axes[position * panels], curves, name, ci, look)
    signed = first.type not in (OCCUPANCY, INCIDENCE)
    measure = "Probability of being in state" if first.type == OCCUPANCY else first.type
    measure = "Difference in probability" if signed else measure
    top = min(max(one.dataLim.y1 for one in axes) * 1.05, 1.02) or 1
    for position, (one, name) in enumerate(zip(axes, shown, strict=False)):
        spec = one.get_subplotspec()
        leftmost = not position or (spec is not None and spec.is_first_col())
        title = name if panels or coloured_by_group else None
        style.tidy(one, style.timed("Time", first.axis.unit), measure * leftmost, title)
        one.margins(x=0)
        if signed:
            one.axhline(0, color=style.INK, linewidth=0.6, zorder=1)
        else:
            one.set_ylim(0, top)
    if not panels:
        style.label_lines(axes[0], entries)
    elif by:
        levels = [label.removeprefix(f"{by} = ") for label in entries]
        style.legend(axes[-1], list(entries.values()), levels, by, beside=True)
    return axes


def draw_curve(ax: Axes, curves: Curves, state: str, ci: bool, look: style.Look) -> Line2D:
    """One state's line and its band, from curves `as_drawn`."""
    code, values, steps = curves.states.index(state), curves.values, curves.axis.stepwise
    times, lower, upper = curves.times, values.lower[:, code], values.upper[:, code]
    alone = times[0] == times[-1]
    if ci and alone:
        ax.vlines(times, lower, upper, color=look["color"], alpha=0.4, linewidth=3)
    elif ci:
        step: Literal["post"] | None = "post" if steps else None
        ax.fill_between(times, lower, upper, step=step, color=look["color"], alpha=0.2, linewidth=0)
    (line,) = ax.plot(times, values.estimate[:, code], marker="o" if alone else None, **look)
    line.set_drawstyle("steps-post" if steps else "default")
    return line


def plot_overlay(lines: Curves, points: Curves, names: tuple[str, str], ax: Axes | None) -> Axes:
    """One set of curves as lines, and another at up to 25 of its times as points with intervals."""
    from matplotlib.lines import Line2D

    ax, lines = style.one_axes(ax), lines.as_drawn()
    order = np.argsort(points.times)
    shown, values, handles = order[:: -(-len(order) // 25)], points.values, []
    for code, state in enumerate(lines.states):
        colour = style.colour(code)
        handles.append(draw_curve(ax, lines, state, False, {"color": colour, "linewidth": 1.5}))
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
    style.tidy(ax, style.timed("Time", lines.axis.unit), "Probability of being in state")
    style.legend(ax, handles, [*lines.states, *names], beside=True)
    style.footnote(ax, f"Bars are the {values.interval}")
    return ax


def _stacked(
    groups: Mapping[str, Curves], by: str, shown: Mapping[str, int], ax: style.GivenAxes
) -> Array:
    if (kind := next(iter(groups.values())).type) != OCCUPANCY:
        raise GemspyError(
            f"These curves ({kind.lower()}) do not add up to 1. "
            'Stack transition probabilities, or use kind="lines".'
        )
    axes = style.panel_axes(ax, len(groups)) if by else np.array([style.one_axes(ax)])
    colours = [style.colour(code) for code in shown.values()]
    for one, (level, curves) in zip(axes, groups.items(), strict=True):
        shares = curves.table(curves.values.estimate).reindex(columns=list(shown), fill_value=0)
        one.stackplot(
            curves.times,
            shares.to_numpy().T,
            colors=colours,
            edgecolor="white",
            linewidth=0.4,
            step="post" if curves.axis.stepwise else None,
        )
        across = style.timed("Time", curves.axis.unit)
        style.tidy(one, across, "Share of people" * (one is axes[0]), level or None)
        one.margins(0)
    last = shares.to_numpy()[-1]
    style.label_ends(axes[-1], list(shown), np.cumsum(last) - last / 2, colours)
    return axes
