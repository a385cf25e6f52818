"""A calibration's fit, and its priors against its posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Prior(Protocol):
    def ppf(self, q: Array, /) -> Value: ...
    def pdf(self, x: Array, /) -> Value: ...


def plot_targets(fit: pd.DataFrame, ax: style.GivenAxes) -> Axes:
    """Each target's miss in its own standard errors, so that all share one scale."""
    ax, rows = style.one_axes(ax, (6.6, 1.4 + 0.24 * len(fit))), np.arange(len(fit))
    ends = [(fit[end] - fit["value"]) / fit["se"] for end in ("lower", "upper")]
    ax.axvspan(-2, 2, color="#eeeeee", linewidth=0)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.hlines(rows, ends[0], ends[1], style.colour(0))
    ax.plot(fit["z"], rows, "o", color=style.colour(0), markersize=4)
    style.tidy(ax, "Simulated less target, in the target's standard errors", "")
    ax.set_yticks(rows, map(style.literal, fit.index), fontsize="small")
    ax.set_ylim(len(fit) - 0.4, -0.6)
    ax.grid(False)
    style.footnote(ax, "Median and 95% range of simulations of the calibrated model")
    return ax


def plot_posterior(
    priors: Mapping[str, _Prior],
    posterior: pd.DataFrame | None,
    values: Mapping[str, float],
    ax: style.GivenAxes,
) -> Array:
    """A panel for each parameter."""
    axes = style.panel_axes(ax, len(priors), share=False)
    for one, (name, prior) in zip(axes, priors.items(), strict=True):
        low, high = np.ravel(prior.ppf(np.array([0.001, 0.999])))
        grid = np.linspace(low, high, 200)
        marks = {"prior": one.plot(grid, prior.pdf(grid), color=style.INK, linewidth=1.2)[0]}
        if posterior is not None:
            bars = one.hist(posterior[name], 25, density=True, color=style.colour(5))
            marks["posterior"] = bars[2][0]
        marks["estimate"] = one.axvline(values[name], color=style.colour(4), linestyle="--")
        style.tidy(one, name, "")
        one.set_yticks([])
        one.set_ylim(bottom=0)
        one.locator_params(axis="x", nbins=4)
    style.legend(axes[0], list(marks.values()), list(marks))
    return axes
