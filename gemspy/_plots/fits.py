"""A fitted model against its data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._plots import style
from gemspy._results.estimates import Estimates

_CLOCK_TITLES = {"reset": "Time in state", "forward": "Time", "age": "Age"}


@dataclass(frozen=True)
class FitPanel:
    """One transition's cumulative hazard, as seen and as fitted."""

    name: str
    family: str
    clock: str
    times: Array
    seen: Estimates
    fitted: Array


def plot_fit(panels: Sequence[FitPanel], unit: str | None, ax: style.GivenAxes) -> Array:
    """A panel for each transition."""
    axes = style.panel_axes(ax, len(panels), share=False)
    for one, panel in zip(axes, panels, strict=True):
        grid, seen = panel.times, panel.seen
        one.fill_between(grid, seen.lower, seen.upper, step="post", color="#dddddd", linewidth=0)
        lines = one.step(grid, seen.estimate, where="post", color=style.INK, linewidth=1)
        lines += one.plot(grid, panel.fitted, color=style.colour(4))
        style.tidy(
            one, style.timed(_CLOCK_TITLES[panel.clock], unit), "Cumulative hazard", panel.name
        )
        style.legend(one, lines, ["Nelson–Aalen", panel.family.replace("_", " ")])
        one.set_ylim(bottom=0)
    style.footnote(axes, f"Bands are the {panels[0].seen.interval}")
    return axes


def plot_ratios(ratios: pd.DataFrame, kinds: pd.Series, ax: style.GivenAxes) -> Array:
    """A forest plot, with the terms of each transition under its name."""
    from matplotlib import ticker

    names = ratios.index.get_level_values(0).unique()
    lines = len(ratios) + len(names)
    ax = style.one_axes(
        ax if ax is None else np.ravel(np.array(ax, object))[0], (7.2, 1.2 + 0.28 * lines)
    )
    mixed, labels, figures = kinds[names].nunique() > 1, list[str](), list[str]()
    for number, name in enumerate(names):
        own = ratios.xs(name)
        estimate, lower, upper = (own[key].to_numpy() for key in ("estimate", "lower", "upper"))
        places = len(labels) + 1 + np.arange(len(own))
        colour = style.colour(number % 6)
        ax.hlines(places, lower, upper, color=colour, linewidth=1.5)
        ax.plot(estimate, places, "s", color=colour, markersize=5)
        labels += [f"{name} ({kinds[name]} ratios)" if mixed else name, *own.index]
        rows = zip(estimate, lower, upper, strict=True)
        figures += ["", *(f"{a:#.3g} ({b:#.3g} to {c:#.3g})" for a, b, c in rows)]
    ax.axvline(1, color=style.INK, linewidth=0.8, zorder=1)
    ax.set(xscale="log", ylim=(lines - 0.3, -0.7))
    low, high = ax.get_xlim()
    wide = ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,))
    ax.xaxis.set_major_locator(wide if high / low > 5 else ticker.MaxNLocator(6))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_yticks(range(lines), [style.literal(label) for label in labels])
    for label, figure in zip(ax.get_yticklabels(), figures, strict=True):
        label.set_fontweight("normal" if figure else "bold")
    right = ax.secondary_yaxis("right")
    right.set_ticks(range(lines), figures, fontsize="small")
    style.tidy(ax, "Ratio" if mixed else f"{kinds[names[0]].capitalize()} ratio", "")
    ax.grid(False, axis="y")
    for side, one in (("left", ax), ("right", right)):
        one.spines[side].set_visible(False)
        one.tick_params(axis="y", length=0)
    style.footnote(ax, f"Lines are the {ratios.attrs['interval']}")
    return np.array([ax], object)
