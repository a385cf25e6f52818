"""Plots of a fitted model: its cumulative hazards against the data, and its ratios."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._plots import style
from gemspy._results.estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The greatest number of characters in a line of a forest plot's label.
_LABEL_WIDTH = 32
CLOCK_TITLES = {"reset": "Time in state", "forward": "Time", "age": "Age"}


@dataclass(frozen=True)
class FitPanel:
    """One transition's cumulative hazard, as the data show it and as the model has it."""

    name: str
    family: str
    clock: str
    times: Array
    #: The Nelson–Aalen estimate at those times.
    nelson_aalen: Estimates
    fitted: Array


def plot_fit(panels: Sequence[FitPanel], unit: str | None, ax: style.GivenAxes) -> Array:
    """Draw a panel for each transition: the Nelson–Aalen estimate in its band, and the fit."""
    axes = style.panel_axes(ax, len(panels), share=False)
    for own_ax, panel in zip(axes, panels, strict=True):
        times = panel.times
        seen = panel.nelson_aalen
        own_ax.fill_between(times, seen.lower, seen.upper, step="post", color=style.BAND, lw=0)
        lines = own_ax.step(times, seen.estimate, where="post", color=style.INK, linewidth=1)
        lines += own_ax.plot(times, panel.fitted, color=style.FITTED)
        x_label = style.time_label(CLOCK_TITLES[panel.clock], unit)
        style.label_axes(own_ax, x_label, "Cumulative hazard", title=panel.name)
        style.legend(own_ax, lines, ["Nelson–Aalen", panel.family.replace("_", " ")])
        own_ax.set_ylim(bottom=0)
    style.footnote(axes, f"Bands are the {panels[0].nelson_aalen.interval}")
    return axes


def plot_ratios(ratios: pd.DataFrame, kinds: pd.Series, ax: style.GivenAxes) -> Array:
    """Draw a forest plot, with the terms of each transition under its name.

    `ratios` is a table of estimates by transition and term. `kinds` says what each transition's
    ratios are of, such as "hazard" or "time".
    """
    transitions = ratios.index.get_level_values(0).unique()
    row_count = len(ratios) + len(transitions)
    if ax is not None:
        ax = np.ravel(np.array(ax, object))[0]
    has_long_label = any(len(term) > _LABEL_WIDTH for _, term in ratios.index)
    row_height = 0.42 if has_long_label else 0.28
    ax = style.one_axes(ax, size=(7.2, 1.2 + row_height * row_count))
    mixed_kinds = kinds[transitions].nunique() > 1
    # The text to the left and to the right of each row. A heading has none to the right.
    labels: list[str] = []
    figures: list[str] = []
    for number, name in enumerate(transitions):
        labels.append(f"{name} ({kinds[name]} ratios)" if mixed_kinds else name)
        figures.append("")
        terms = ratios.xs(name)
        rows = len(labels) + np.arange(len(terms))
        colour = style.colour(number % 6)
        ax.hlines(rows, terms["lower"], terms["upper"], color=colour, linewidth=1.5)
        ax.plot(terms["estimate"].to_numpy(), rows, "s", color=colour, markersize=5)
        labels.extend(terms.index)
        for estimate, lower, upper in terms[["estimate", "lower", "upper"]].to_numpy():
            figures.append(f"{estimate:#.3g} ({lower:#.3g} to {upper:#.3g})")
    ax.axvline(1, color=style.INK, linewidth=0.8, zorder=1)
    ax.set(xscale="log", ylim=(row_count - 0.3, -0.7))
    _set_ratio_ticks(ax)
    _label_rows(ax, labels, figures)
    style.label_axes(
        ax, "Ratio" if mixed_kinds else f"{kinds[transitions[0]].capitalize()} ratio", ""
    )
    ax.grid(False, axis="y")
    style.footnote(ax, f"Lines are the {ratios.attrs['interval']}")
    return np.array([ax], object)


def _set_ratio_ticks(ax: Axes) -> None:
    """Give a logarithmic x axis a few ticks at round numbers, however wide its range is."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if high / low <= 5:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _shortened(label: str) -> str:
    """A label on at most two lines, so that it leaves room for the plot."""
    return textwrap.fill(label, _LABEL_WIDTH, max_lines=2, placeholder=" …")


def _label_rows(ax: Axes, labels: Sequence[str], figures: Sequence[str]) -> None:
    """Write labels left of the rows and figures right of them. A row without figures is bold."""
    rows = range(len(labels))
    ax.set_yticks(rows, [style.escape_mathtext(_shortened(label)) for label in labels])
    for label, figure in zip(ax.get_yticklabels(), figures, strict=True):
        label.set_fontweight("normal" if figure else "bold")
    right = ax.secondary_yaxis("right")
    right.set_ticks(rows, figures, fontsize="small")
    for side, side_ax in (("left", ax), ("right", right)):
        side_ax.spines[side].set_visible(False)
        side_ax.tick_params(axis="y", length=0)
