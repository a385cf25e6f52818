"""Plots of a decision: the plane, the frontier, acceptability, the EVPI and the tornado."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index
from gemspy._plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: How the strategies of each status in an ICER table are marked. Only the frontier is joined up.
_STATUS_MARKERS = {"frontier": "o-", "extended dominated": "s", "dominated": "x"}
#: The height of a tornado's bar, as a share of the room for one parameter.
_BAR_HEIGHT = 0.36


class OutcomeLabels(NamedTuple):
    """What a plot calls the cost and the effect."""

    cost: str
    #: The effect in the plural, such as "QALYs".
    effects: str
    #: One unit of the effect, such as "QALY".
    unit: str

    @classmethod
    def of(cls, cost: str, effect: str) -> OutcomeLabels:
        """The labels for outcomes with these names."""
        if effect.lower() in ("qaly", "qalys"):
            return cls(cost, effects="QALYs", unit="QALY")
        return cls(cost, effects=effect, unit=f"unit of {effect}")

    @property
    def wtp(self) -> str:
        """The label of an axis of the willingness to pay."""
        return f"Willingness to pay per {self.unit}"


#: With more strategies than this, only those on the frontier are named.
_MOST_NAMED = 14


def plot_evpi(table: pd.DataFrame, labels: OutcomeLabels, ax: Axes | None) -> Axes:
    """Draw a table of estimates of the EVPI, by the willingness to pay, as a line in a band."""
    ax = style.one_axes(ax)
    table = table.sort_index()
    marker = "o" if len(table) == 1 else ""
    ax.plot(table.index, table["estimate"], marker=marker, **style.line(0))
    ax.fill_between(
        table.index, table["lower"], table["upper"], color=style.colour(0), alpha=0.22, linewidth=0
    )
    style.label_axes(ax, labels.wtp, "EVPI per person")
    _use_plain_numbers(ax)
    return ax


def plot_acceptability(
    table: pd.DataFrame, chosen: Index | None, labels: OutcomeLabels, ax: Axes | None
) -> Axes:
    """Draw each scenario's probability of being the best, from a table of wtp by scenarios.

    `chosen` may give a column's position for each row. Each curve is then drawn only where it is
    the chosen one, which makes the acceptability frontier.
    """
    ax = style.one_axes(ax)
    order = np.argsort(table.index, kind="stable")
    lines = {}
    for number, (name, column) in enumerate(table.iloc[order].items()):
        line_style = style.line(number, dashed=True)
        shares = column.to_numpy()
        if chosen is not None:
            shares = np.where(chosen[order] == number, shares, np.nan)
            line_style["linestyle"] = "-"
        shown = np.pad(~np.isnan(shares), 1)
        if not shown.any():
            continue
        # A point without neighbours would make no line, so it gets a marker.
        isolated = np.flatnonzero(shown[1:-1] & ~shown[:-2] & ~shown[2:]).tolist()
        marker = "o" if isolated else ""
        (line,) = ax.plot(column.index, shares, marker=marker, markevery=isolated, **line_style)
        lines[name] = line
    measure = "of being the best" if chosen is None else "that the choice is the best"
    style.label_axes(ax, labels.wtp, f"Probability {measure}")
    title = "" if chosen is None else "Best on average"
    style.legend(ax, list(lines.values()), list(lines), title)
    ax.set_ylim(-0.02, 1.02)
    _use_plain_numbers(ax)
    return ax


def plot_plane(
    means: pd.DataFrame,
    draws: Array | None,
    wtp: float | None,
    labels: OutcomeLabels,
    ax: Axes | None,
) -> Axes:
    """Draw the cost-effectiveness plane: each scenario's effect and cost less the first's.

    `means` has a row for each scenario, with its effect and then its cost. Any `draws` are already
    increments, with shape (scenarios, 2, draws).
    """
    ax = style.one_axes(ax)
    first, *others = means.index
    handles = []
    names = list(others)
    for number, name in enumerate(others, 1):
        colour = style.colour(number)
        if draws is not None:
            effects, costs = draws[number]
            ax.plot(effects, costs, ".", color=colour, alpha=0.35, markersize=5, markeredgewidth=0)
        effect, cost = (means.loc[name] - means.loc[first]).to_numpy()
        handles += ax.plot(effect, cost, "D", color=colour, markeredgecolor=style.INK, zorder=3)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    if wtp is not None:
        handles.append(ax.axline((0, 0), slope=wtp, color="#666666", linestyle="--", linewidth=1))
        names.append(f"{wtp:,.10g} per {labels.unit}")
    style.label_axes(
        ax, f"{labels.effects} gained over {first}", f"Added {labels.cost} over {first}"
    )
    style.legend(ax, handles, names, beside=True)
    _use_plain_numbers(ax)
    return ax


def plot_frontier(
    table: pd.DataFrame,
    columns: tuple[str, str],
    titles: tuple[str, str],
    ax: Axes | None,
    errors: pd.DataFrame | None = None,
) -> Axes:
    """Draw the strategies of an `icer_table`, effect against cost, and join the efficient ones.

    `columns` and `titles` are those of the cost and of the effect. `errors` is a table of estimates
    by strategy and outcome, whose intervals are drawn as bars.
    """
    ax = style.one_axes(ax)
    cost, effect = columns
    handles = {}
    for number, (status, marker) in enumerate(_STATUS_MARKERS.items()):
        rows = table[table["status"] == status]
        if len(rows):
            (line,) = ax.plot(rows[cost], rows[effect], marker, color=style.colour(number))
            handles[status] = line
    if errors is not None:
        costs = errors.xs(cost, level=1).loc[table.index]
        effects = errors.xs(effect, level=1).loc[table.index]
        grey = "#aaaaaa"
        ax.hlines(table[effect], costs["lower"], costs["upper"], grey, linewidth=1, zorder=1)
        ax.vlines(table[cost], effects["lower"], effects["upper"], grey, linewidth=1, zorder=1)
        style.footnote(ax, f"Bars are the {errors.attrs['interval']}")
    _name_strategies(ax, table, cost, effect)
    ax.margins(0.1)
    style.label_axes(ax, x=titles[0], y=titles[1])
    style.legend(ax, list(handles.values()), list(handles))
    _use_plain_numbers(ax)
    return ax


def _name_strategies(ax: Axes, table: pd.DataFrame, cost: str, effect: str) -> None:
    """Write the strategies' names by their points. Of very many, only the efficient are named."""
    from gemspy._plots.artists import LabelPlacer

    is_efficient = table["status"] == "frontier"
    named = [table[is_efficient], *([table[~is_efficient]] if len(table) <= _MOST_NAMED else [])]
    labels = [
        ax.annotate(
            style.escape_mathtext(name),
            xy=(row[cost], row[effect]),
            xytext=(0, 0),
            textcoords="offset points",
            fontsize="x-small",
            arrowprops={"arrowstyle": "-", "color": "#999999", "linewidth": 0.5, "shrinkA": 0},
        )
        for name, row in pd.concat(named).iterrows()
    ]
    frontier = table[is_efficient][[cost, effect]].to_numpy(float)
    ax.add_artist(LabelPlacer(ax, labels, table[[cost, effect]].to_numpy(float), frontier))


def tornado_height(table: pd.DataFrame) -> float:
    """The height in inches of a tornado with a pair of bars for each row of the table."""
    return 1.6 + 0.3 * len(table)


def plot_tornado(table: pd.DataFrame, wtp: float, labels: OutcomeLabels, ax: Axes | None) -> Axes:
    """Draw the table of `ComparedOutcomes.tornado`, as bars from the base case to each end."""
    ax = style.one_axes(ax, size=(6.6, tornado_height(table)))
    base = table["base"].iloc[0]
    rows = np.arange(len(table))
    bars = []
    shifts = {"at_low": -_BAR_HEIGHT / 2, "at_high": _BAR_HEIGHT / 2}
    for number, (column, shift) in enumerate(shifts.items()):
        colour = style.colour(number)
        lengths = table[column] - base
        bars.append(ax.barh(rows + shift, lengths, height=_BAR_HEIGHT, left=base, color=colour))
    ax.axvline(base, color=style.INK, linewidth=0.8)
    if ax.dataLim.x0 < 0 < ax.dataLim.x1:
        # The decision changes where the incremental net benefit crosses 0.
        ax.axvline(0, color=style.INK, linewidth=0.8, linestyle="--")
    _use_plain_numbers(ax)
    style.label_axes(ax, f"Incremental net benefit at {wtp:,.10g} per {labels.unit}", "")
    names = [
        f"{name} ({_short_number(row['low'])} to {_short_number(row['high'])})"
        for name, row in table.iterrows()
    ]
    ax.set_yticks(rows, map(style.escape_mathtext, names), fontsize="small")
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.grid(False)
    ax.locator_params(axis="x", nbins=4, steps=[1, 2, 3, 4, 5, 10], min_n_ticks=3)
    style.legend(ax, bars, ["low end", "high end"], beside=True)
    return ax


def _short_number(value: float) -> str:
    """A number with three significant digits, or from 1,000 on as a whole number."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _use_plain_numbers(ax: Axes) -> None:
    """Label the ticks in full, with commas between the thousands and no powers of ten."""
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))
    ax.locator_params(axis="x", nbins="auto", steps=[1, 2, 5, 10])
