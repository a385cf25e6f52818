"""Pictures of a synthetic cohort beside the real one. They are drawn from summaries alone."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._files.dates import DAYS
from gemspy._fitting.flexible.variables import LEAST_COUNT, Factor, Variable, rounding_step
from gemspy._plots import style
from gemspy._plots.style import GivenAxes
from gemspy._synthesis.records import Records
from gemspy._synthesis.utility import Curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COVARIATES = 24
_MOST_BARS = 8
_N_BINS = 12
_COLOURS = {"real": "#8a8a8a", "synthetic": style.colour(0)}
TITLES = {
    "curves": "Survival curves",
    "distributions": "Covariates",
    "ratios": "Hazard ratios of Cox models",
}


class Distribution(NamedTuple):
    """The shares of the people in each category, or in each bin between some edges."""

    name: str
    labels: list[str]
    edges: Array | None
    shares: dict[str, Array]


def distribution(variable: Variable, synthetic: Records, real: Records) -> Distribution:
    """A covariate in both cohorts. A bin with only a few real people is shown as empty."""
    cohorts = {"real": real.inputs[variable.name], "synthetic": synthetic.inputs[variable.name]}
    if isinstance(variable, Factor):
        levels = variable.levels[:_MOST_BARS]
        codes = sorted(range(len(levels)), key=lambda code: str(levels[code]).zfill(9))
        labels = ["missing" if levels[code] is None else _text(levels[code]) for code in codes]
        shares = {name: (one[:, None] == codes).mean(axis=0) for name, one in cohorts.items()}
        return Distribution(str(variable.name), labels, None, shares)

    lowest, highest = variable.knots[[0, -1]]
    step = rounding_step(cohorts["real"]) or (highest - lowest) / 1e6 or 1
    width = max(math.ceil((highest - lowest + step) / _N_BINS / step), 1) * step
    edges = lowest - step / 2 + width * np.arange((highest - lowest) // width + 2)
    shares = {}
    for name, values in cohorts.items():
        counts, _ = np.histogram(np.clip(values[np.isfinite(values)], lowest, highest), edges)
        shares[name] = np.where((counts < LEAST_COUNT) & (name == "real"), 0, counts) / len(values)
    if variable.kind == "dates":
        edges = 1970 + edges / DAYS["years"]
    return Distribution(str(variable.name), [], edges, shares)


def _text(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


@dataclass(frozen=True)
class Comparison:
    """All that the pictures show."""

    endpoints: list[str]
    unit: str | None
    group: Factor | None
    curves: list[Curves]
    distributions: list[Distribution]
    #: By endpoint, as `cox_estimates` gives them.
    estimates: dict[str, pd.DataFrame]

    def n_panels(self, kind: str) -> int:
        """The number of panels in a picture."""
        n_covariates = min(len(self.distributions), _MOST_COVARIATES)
        counts = {"curves": len(self.endpoints), "distributions": n_covariates}
        return counts.get(kind, len(self.estimates))

    def _grid(self, kind: str) -> tuple[int, int]:
        n_columns = min(self.n_panels(kind), 3 if kind == "distributions" else 2)
        return math.ceil(self.n_panels(kind) / n_columns), n_columns

    def height(self, kind: str) -> float:
        """The height of a picture in inches."""
        n_terms = max(map(len, self.estimates.values()), default=0)
        of_a_row = {"curves": 2.9, "distributions": 1.6, "ratios": 1.2 + 0.26 * n_terms}
        return of_a_row[kind] * self._grid(kind)[0] + 0.3

    def axes_on(self, figure: Figure, kind: str) -> Array:
        """The panels of a picture, on an empty figure."""
        numbers = range(1, self.n_panels(kind) + 1)
        return np.array([figure.add_subplot(*self._grid(kind), k) for k in numbers], object)

    def axes(self, ax: GivenAxes, kind: str) -> Array:
        """The user's panels, or else those of a new figure."""
        if ax is not None:
            return style.panel_axes(ax, self.n_panels(kind))
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(7.4, self.height(kind) + 0.3), layout="constrained")
        return self.axes_on(figure, kind)


def _plot_curves(comparison: Comparison, ax: GivenAxes) -> Array:
    axes = comparison.axes(ax, "curves")
    group = comparison.group
    has_groups = any(one.level is not None for one in comparison.curves)
    lines = {}
    for one in comparison.curves:
        if has_groups and one.level is None:
            continue
        panel = axes[one.endpoint]
        colour = style.colour(one.level or 0)
        panel.fill_between(one.times, one.lower, one.upper, color=colour, alpha=0.18, linewidth=0)
        (line,) = panel.plot(one.times, one.real, color=colour, linewidth=1.2)
        panel.plot(one.times, one.synthetic, color=colour, linewidth=1.8, linestyle="--")
        if group is not None and one.level is not None:
            lines[_text(group.levels[one.level])] = line
    for panel, endpoint in zip(axes, comparison.endpoints, strict=True):
        time = style.time_label("Time", comparison.unit)
        style.label_axes(panel, time, "Share without it", f"Time to {endpoint}")
    if group is not None and lines:
        style.legend(axes[0], list(lines.values()), list(lines), str(group.name))
    style.footnote(axes, "Solid, with a 95% band: real. Dashed: synthetic. Kaplan–Meier estimates.")
    return axes


def _plot_distributions(comparison: Comparison, ax: GivenAxes) -> Array:
    axes = comparison.axes(ax, "distributions")
    for panel, one in zip(axes, comparison.distributions, strict=False):
        if one.edges is None:
            positions = np.arange(len(one.labels))
            for shift, (name, shares) in zip((-0.2, 0.2), one.shares.items(), strict=True):
                panel.bar(positions + shift, shares, 0.4, color=_COLOURS[name])
            is_crowded = sum(map(len, one.labels)) > 18
            labels = [style.escape_mathtext(label[:12]) for label in one.labels]
            panel.set_xticks(positions, labels, rotation=40 if is_crowded else 0)
        else:
            panel.stairs(one.shares["real"], one.edges, fill=True, color="#c8c8c8")
            panel.stairs(one.shares["synthetic"], one.edges, color=_COLOURS["synthetic"], lw=1.6)
        style.label_axes(panel, "", "", textwrap.shorten(one.name, 28) or one.name[:28])
        panel.tick_params(labelsize="x-small")
    style.footnote(axes, "Shares of the people. Grey: real. Blue: synthetic.")
    return axes


def _plot_ratios(comparison: Comparison, ax: GivenAxes) -> Array:
    axes = comparison.axes(ax, "ratios")
    for panel, (endpoint, table) in zip(axes, comparison.estimates.items(), strict=True):
        _draw_ratios(panel, table)
        style.label_axes(panel, "Hazard ratio", "", f"Time to {endpoint}")
    style.footnote(axes, "95% intervals. Grey: real. Blue: synthetic.")
    return axes


def _draw_ratios(panel: Axes, table: pd.DataFrame) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    rows = -np.arange(len(table))
    for shift, (name, colour) in zip((0.15, -0.15), _COLOURS.items(), strict=True):
        estimate, lower, upper = np.exp(table[name].to_numpy()).T
        panel.hlines(rows + shift, lower, upper, color=colour, linewidth=1.4)
        panel.plot(estimate, rows + shift, "o", color=colour, markersize=3.5)
    panel.axvline(1, color=style.INK, linewidth=0.7)
    panel.set_xscale("log")
    panel.xaxis.set_major_locator(LogLocator(2, numticks=7))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_yticks(rows, [style.escape_mathtext(term[:26]) for term in table.index])
    panel.tick_params(labelsize="small")


PLOTS: dict[str, Callable[[Comparison, GivenAxes], Array]] = {
    "curves": _plot_curves,
    "distributions": _plot_distributions,
    "ratios": _plot_ratios,
}
