"""Plots of costs against effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Words(NamedTuple):
    """What the cost and the effect are called."""

    cost: str
    effects: str
    #: One of the effect.
    unit: str

    @classmethod
    def of(cls, cost: str, effect: str) -> Words:
        """From the names of the two outcomes."""
        if effect.lower() in ("qaly", "qalys"):
            return cls(cost, "QALYs", "QALY")
        return cls(cost, effect, f"unit of {effect}")

    @property
    def wtp(self) -> str:
        """The title of an axis."""
        return f"Willingness to pay per {self.unit}"


def plot_evpi(table: pd.DataFrame, words: Words, ax: Axes | None) -> Axes:
    """Draw the EVPI by the willingness to pay."""
    ax, table = style.one_axes(ax), table.sort_index()
    ax.plot(table.index, table["estimate"], marker="o" * (len(table) == 1), **style.line(0))
    lower, upper = table["lower"], table["upper"]
    ax.fill_between(table.index, lower, upper, color=style.colour(0), alpha=0.22, linewidth=0)
    style.tidy(ax, words.wtp, "EVPI per person")
    return _with_plain_numbers(ax)


def plot_acceptability(
    table: pd.DataFrame, chosen: Array | None, words: Words, ax: Axes | None
) -> Axes:
    """Draw each scenario's chance of being the best; or only where it is the one `chosen`."""
    ax, order = style.one_axes(ax), np.argsort(table.index, kind="stable")
    lines = {}
    for k, (name, column) in enumerate(table.iloc[order].items()):
        look, shares = style.line(k, dashed=True), column.to_numpy()
        if chosen is not None:
            shares, look["linestyle"] = np.where(chosen[order] == k, shares, np.nan), "-"
        shown = np.pad(~np.isnan(shares), 1)
        # A point without neighbours would make no line.
        alone = np.flatnonzero(shown[1:-1] & ~shown[:-2] & ~shown[2:]).tolist()
        if shown.any():
            marker = "o" if alone else ""
            lines[name] = ax.plot(column.index, shares, marker=marker, markevery=alone, **look)[0]
    measure = "of being the best" if chosen is None else "that the choice is the best"
    style.tidy(ax, words.wtp, f"Probability {measure}")
    style.legend(ax, list(lines.values()), list(lines), "" if chosen is None else "Best on average")
    ax.set_ylim(-0.02, 1.02)
    return _with_plain_numbers(ax)


def _with_plain_numbers(ax: Axes) -> Axes:
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))
    ax.locator_params(axis="x", nbins="auto", steps=[1, 2, 5, 10])
    return ax


def plot_plane(
    means: pd.DataFrame, draws: Array | None, wtp: float | None, words: Words, ax: Axes | None
) -> Axes:
    """Draw each scenario's QALYs and cost less the first's: the means, and any draws."""
    first, *others = means.index
    ax, handles, labels = style.one_axes(ax), [], list(others)
    for number, name in enumerate(others, 1):
        colour = style.colour(number)
        if draws is not None:
            ax.plot(*draws[number], ".", color=colour, alpha=0.35, markersize=5, markeredgewidth=0)
        middle = means.loc[name] - means.loc[first]
        handles += ax.plot(
            *middle.to_numpy(), "D", color=colour, markeredgecolor=style.INK, zorder=3
        )
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    if wtp is not None:
        handles.append(ax.axline((0, 0), slope=wtp, color="#666666", linestyle="--", linewidth=1))
        labels.append(f"{wtp:,.10g} per {words.unit}")
    style.tidy(ax, f"{words.effects} gained over {first}", f"Added {words.cost} over {first}")
    style.legend(ax, handles, labels, beside=True)
    return _with_plain_numbers(ax)


def plot_frontier(
    table: pd.DataFrame,
    columns: tuple[str, str],
    titles: tuple[str, str],
    ax: Axes | None,
    errors: pd.DataFrame | None = None,
) -> Axes:
    """Draw the strategies of an `icer_table`, and join the efficient ones."""
    ax, (cost, effect) = style.one_axes(ax), columns
    looks = {"frontier": "o-", "extended dominated": "s", "dominated": "x"}
    present = {
        status: table[table["status"] == status]
        for status in looks
        if (table["status"] == status).any()
    }
    handles = [
        ax.plot(
            rows[cost],
            rows[effect],
            looks[status],
            color=style.colour(list(looks).index(status)),
        )[0]
        for status, rows in present.items()
    ]
    if errors is not None:
        across, up = (errors.xs(column, level=1).loc[table.index] for column in columns)
        ax.hlines(table[effect], across["lower"], across["upper"], "#aaaaaa", linewidth=1, zorder=1)
        ax.vlines(table[cost], up["lower"], up["upper"], "#aaaaaa", linewidth=1, zorder=1)
        style.footnote(ax, f"Bars are the {errors.attrs['interval']}")
    for name, row in table.iterrows():
        # The frontier rises ever less steeply, so it passes neither to the upper left of its
        # points nor under the first, whose name would have no room on the left.
        above = row["status"] == "frontier" and row[cost] > table[cost].min()
        ax.annotate(
            style.literal(name),
            (row[cost], row[effect]),
            (-4, 4) if above else (0, -6),
            textcoords="offset points",
            ha="right" if above else "center",
            va="bottom" if above else "top",
            fontsize="x-small",
        )
    ax.margins(0.1)
    style.tidy(ax, *titles)
    style.legend(ax, handles, list(present))
    return _with_plain_numbers(ax)


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def tornado_height(table: pd.DataFrame) -> float:
    """The inches that a tornado needs."""
    return 1.6 + 0.3 * len(table)


def plot_tornado(table: pd.DataFrame, wtp: float, words: Words, ax: Axes | None) -> Axes:
    """Draw the table of `ComparedOutcomes.tornado`."""
    ax, base = style.one_axes(ax, (6.6, tornado_height(table))), table["base"].iloc[0]
    rows = np.arange(len(table))
    bars = [
        ax.barh(rows + shift, table[f"at_{end}"] - base, 0.36, base, color=style.colour(k))
        for k, (end, shift) in enumerate([("low", -0.18), ("high", 0.18)])
    ]
    ax.axvline(base, color=style.INK, linewidth=0.8)
    if ax.dataLim.x0 < 0 < ax.dataLim.x1:
        # Where the decision changes.
        ax.axvline(0, color=style.INK, linewidth=0.8, linestyle="--")
    style.tidy(
        _with_plain_numbers(ax), f"Incremental net benefit at {wtp:,.10g} per {words.unit}", ""
    )
    labels = [
        f"{name} ({_short(row['low'])} to {_short(row['high'])})" for name, row in table.iterrows()
    ]
    ax.set_yticks(rows, map(style.literal, labels), fontsize="small")
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.grid(False)
    ax.locator_params(axis="x", nbins=4, steps=[1, 2, 3, 4, 5, 10], min_n_ticks=3)
    style.legend(ax, bars, ["low end", "high end"], beside=True)
    return ax
