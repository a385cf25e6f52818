"""Plots of state probabilities or cumulative incidence: as lines, panels or stacked areas."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, one_of
from gemspy._basics.inputs import Label, OneOrMore, State
from gemspy._basics.states import several, state_code
from gemspy._plots import style
from gemspy._plots.at_risk import require_numbers_at_risk, write_numbers_at_risk
from gemspy._results.curves import INCIDENCE, OCCUPANCY, Curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

#: More points with error bars than these would hide the lines under them.
_MOST_OVERLAID_POINTS = 25


def plot_curves(
    groups: Mapping[Label, Curves],
    by: str,
    ci: bool,
    states: OneOrMore[State] | None,
    kind: str,
    ax: style.GivenAxes,
    at_risk: bool = False,
    colours: Mapping[str, str] | None = None,
) -> Axes | Array:
    """Draw the curves of one group, or of several over each other.

    `by` names what tells the groups apart, and is empty for one group. The other arguments are
    those of `StateProbabilities.plot`.
    """
    first = next(iter(groups.values()))
    shown = _shown_states(groups, states)
    state_colours = _state_colours(shown, colours)
    one_of("kind", kind, ["lines", "panels", "stacked"])
    if at_risk:
        require_numbers_at_risk(first)
    labelled = {_group_label(by, level): curves.as_drawn() for level, curves in groups.items()}
    table_height = 0.0
    if kind == "stacked":
        axes = _draw_stacked(labelled, by, state_colours, ax)
        if at_risk:
            for panel, curves in enumerate(labelled.values()):
                table_height = max(table_height, write_numbers_at_risk(axes[[panel]], {"": curves}))
    else:
        chosen = None if colours is None else state_colours
        axes = _draw_lines(labelled, by, shown, chosen, ax, ci=ci, panels=kind == "panels")
        if at_risk:
            table_height = write_numbers_at_risk(axes, labelled)
    if ax is None:
        figure = axes[0].figure
        figure.set_figheight(figure.get_figheight() + table_height / style.POINTS_PER_INCH)
    if ci and kind != "stacked" and not first.values.interval.startswith("none"):
        style.footnote(axes, f"Bands are the {first.values.interval}", below=table_height)
    has_panels = kind == "panels" or (by and kind == "stacked")
    return axes if has_panels else axes[0]


def _shown_states(
    groups: Mapping[Label, Curves], states: OneOrMore[State] | None
) -> dict[str, int]:
    """Check the states to show, and give each one's name and the code that picks its colour."""
    # Scenarios may differ in their states.
    names = list(dict.fromkeys(name for curves in groups.values() for name in curves.states))
    if isinstance(states, Mapping):
        raise GemspyError(
            "A group's errors cannot be told from its states' curves. Give this dict as states= "
            "to transition_probabilities, cumulative_incidence or solve, and plot the result."
        )
    wanted = several(names if states is None else states)
    codes = [state_code(names, state, "states") for state in wanted]
    if not codes:
        raise GemspyError("states is empty. List those to show, or leave it out.")
    return {names[code]: code for code in codes}


def _state_colours(
    shown: Mapping[str, int], given: Mapping[str, str] | None
) -> dict[str, ColorType]:
    """The colour of each state that is shown: the user's, or else that of its code."""
    from matplotlib.colors import is_color_like

    if given is None:
        return {state: style.colour(code) for state, code in shown.items()}
    for state in shown:
        if not is_color_like(given.get(state)):
            raise GemspyError(
                f"colors must give a matplotlib colour for each state that is shown; for {state!r} "
                f"it has {given.get(state)!r}."
            )
    return {state: given[state] for state in shown}


def _group_label(by: str, level: Label) -> str:
    """A group's label. A bare number or truth value would not say what it is, so `by` is added."""
    if isinstance(level, str):
        return level
    if not by:
        return ""
    if isinstance(level, tuple) and by.startswith("scenario, "):
        column = by.removeprefix("scenario, ")
        return f"{level[0]}, {_group_label(column, level[1])}"
    return f"{by} = {level}"


def _draw_lines(
    groups: Mapping[str, Curves],
    by: str,
    shown: Mapping[str, int],
    chosen_colours: Mapping[str, ColorType] | None,
    ax: style.GivenAxes,
    *,
    ci: bool,
    panels: bool,
) -> Array:
    """Draw a line for each state and group: on one axes, or in a panel for each state."""
    axes = style.panel_axes(ax, len(shown)) if panels else np.array([style.one_axes(ax)])
    # Where each axes holds one state, colour is free to tell the groups apart.
    named_by_group = bool(by) and (panels or len(shown) == 1)
    lines: dict[str, Line2D] = {}
    for position, (state, code) in enumerate(shown.items()):
        panel = axes[position] if panels else axes[0]
        for number, (group, curves) in enumerate(groups.items()):
            if state not in curves.states:
                continue
            label = f"{state}, {group}" if by else state
            line_style = _state_style(code, number if by else None, in_own_panel=panels)
            if named_by_group:
                label = group
            if chosen_colours is not None:
                line_style["color"] = chosen_colours[state]
            elif named_by_group:
                line_style = style.line(number, dashed=panels and not curves.axis.stepwise)
            lines[label] = _draw_curve(panel, curves, state, line_style, ci=ci)
    titles = list(shown) if panels or named_by_group else None
    _label_line_axes(axes, next(iter(groups.values())), titles)
    if not panels:
        style.label_lines(axes[0], lines)
    elif by:
        levels = [label.removeprefix(f"{by} = ") for label in lines]
        style.legend(axes[-1], list(lines.values()), levels, title=by, beside=True)
    return axes


def _state_style(code: int, group: int | None, *, in_own_panel: bool) -> style.LineStyle:
    """A line in its state's colour. Dashes tell the groups apart, if there are any."""
    line_style = style.line(code)
    if group is not None:
        line_style["linestyle"] = style.line(group, dashed=True)["linestyle"]
    elif in_own_panel:
        line_style["linestyle"] = "-"
    return line_style


def _label_line_axes(axes: Array, curves: Curves, titles: list[str] | None) -> None:
    """Label axes of lines, and give them one range from 0, or for differences a line at 0."""
    is_difference = curves.type not in (OCCUPANCY, INCIDENCE)
    if is_difference:
        y_label = "Difference in probability"
    elif curves.type == OCCUPANCY:
        y_label = "Probability of being in state"
    else:
        y_label = curves.type
    x_label = style.time_label("Time", curves.axis.unit)
    highest = max(panel.dataLim.y1 for panel in axes)
    top = min(highest * 1.05, 1.02) or 1
    for position, panel in enumerate(axes):
        spec = panel.get_subplotspec()
        leftmost = position == 0 or (spec is not None and spec.is_first_col())
        title = titles[position] if titles else None
        style.label_axes(panel, x_label, y_label if leftmost else "", title)
        panel.margins(x=0)
        if is_difference:
            panel.axhline(0, color=style.INK, linewidth=0.6, zorder=1)
        else:
            panel.set_ylim(0, top)


def _draw_curve(
    ax: Axes, curves: Curves, state: str, line_style: style.LineStyle, *, ci: bool
) -> Line2D:
    """Draw one state's line, and with `ci` its band. The curves come from `Curves.as_drawn`."""
    code = curves.states.index(state)
    times = curves.times
    lower = curves.values.lower[:, code]
    upper = curves.values.upper[:, code]
    colour = line_style["color"]
    single_time = times[0] == times[-1]
    if ci and single_time:
        ax.vlines(times, lower, upper, color=colour, alpha=0.4, linewidth=3)
    elif ci:
        step: Literal["post"] | None = "post" if curves.axis.stepwise else None
        ax.fill_between(times, lower, upper, step=step, color=colour, alpha=0.2, linewidth=0)
    marker = "o" if single_time else None
    (line,) = ax.plot(times, curves.values.estimate[:, code], marker=marker, **line_style)
    line.set_drawstyle("steps-post" if curves.axis.stepwise else "default")
    return line


def _draw_stacked(
    groups: Mapping[str, Curves], by: str, shown: Mapping[str, ColorType], ax: style.GivenAxes
) -> Array:
    """Draw the shares in the states as stacked areas, in a panel for each group."""
    measure = next(iter(groups.values())).type
    if measure != OCCUPANCY:
        raise GemspyError(
            f"These curves ({measure.lower()}) do not add up to 1. "
            'Stack transition probabilities, or use kind="lines".'
        )
    axes = style.panel_axes(ax, len(groups)) if by else np.array([style.one_axes(ax)])
    colours = list(shown.values())
    for panel, (group, curves) in zip(axes, groups.items(), strict=True):
        shares = curves.table(curves.values.estimate).reindex(columns=list(shown), fill_value=0)
        panel.stackplot(
            curves.times,
            shares.to_numpy().T,
            colors=colours,
            edgecolor="white",
            linewidth=0.4,
            step="post" if curves.axis.stepwise else None,
        )
        y_label = "Share of people" if panel is axes[0] else ""
        style.label_axes(
            panel, style.time_label("Time", curves.axis.unit), y_label, title=group or None
        )
        panel.margins(0)
    # Each state is named at the middle of its area, at the end of the last panel.
    final_shares = shares.to_numpy()[-1]
    style.label_ends(axes[-1], list(shown), np.cumsum(final_shares) - final_shares / 2, colours)
    return axes


def plot_overlay(lines: Curves, points: Curves, names: tuple[str, str], ax: Axes | None) -> Axes:
    """Draw one set of curves as lines, and another at some of its times as points with intervals.

    `names` say in the legend what the lines are, and what the points are.
    """
    from matplotlib.lines import Line2D

    ax = style.one_axes(ax)
    lines = lines.as_drawn()
    stride = math.ceil(len(points.times) / _MOST_OVERLAID_POINTS)
    shown = np.argsort(points.times)[::stride]
    values = points.values
    handles = []
    for code, state in enumerate(lines.states):
        colour = style.colour(code)
        handles.append(_draw_curve(ax, lines, state, {"color": colour, "linewidth": 1.5}, ci=False))
        estimate = values.estimate[shown, code]
        limits = np.array([values.lower[shown, code], values.upper[shown, code]])
        ax.errorbar(
            points.times[shown],
            estimate,
            yerr=np.abs(limits - estimate),
            fmt="o",
            color=colour,
            markersize=4,
            markerfacecolor="white",
        )
    line_key = Line2D([], [], color=style.INK)
    point_key = Line2D(
        [], [], color=style.INK, marker="o", linestyle="", markersize=4, markerfacecolor="white"
    )
    style.label_axes(ax, style.time_label("Time", lines.axis.unit), "Probability of being in state")
    style.legend(ax, [*handles, line_key, point_key], [*lines.states, *names], beside=True)
    style.footnote(ax, f"Bars are the {values.interval}")
    return ax
