"""Plots of a calibration: the fit to its targets, and its priors against its posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _PlottablePrior(Protocol):
    """A distribution with SciPy's quantile function and density."""

    def ppf(self, q: Array, /) -> Value: ...
    def pdf(self, x: Array, /) -> Value: ...


def plot_targets(fit: pd.DataFrame, ax: style.GivenAxes) -> Axes:
    """Draw how far the model is from each target, in the target's own standard errors.

    `fit` has a row for each target: its ``value`` and ``se``, the ``lower`` and ``upper`` ends of
    the simulations, and ``z``, the standardised miss.
    """
    ax = style.one_axes(ax, size=(6.6, 1.4 + 0.24 * len(fit)))
    rows = np.arange(len(fit))
    lower = (fit["lower"] - fit["value"]) / fit["se"]
    upper = (fit["upper"] - fit["value"]) / fit["se"]
    ax.axvspan(-2, 2, color="#eeeeee", linewidth=0)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.hlines(rows, lower, upper, colors=style.colour(0))
    ax.plot(fit["z"], rows, "o", color=style.colour(0), markersize=4)
    style.label_axes(ax, "Simulated less target, in the target's standard errors", "")
    ax.set_yticks(rows, map(style.escape_mathtext, fit.index), fontsize="small")
    ax.set_ylim(len(fit) - 0.4, -0.6)
    ax.grid(False)
    style.footnote(ax, "Median and 95% range of simulations of the calibrated model")
    return ax


def plot_posterior(
    priors: Mapping[str, _PlottablePrior],
    posterior: pd.DataFrame | None,
    values: Mapping[str, float],
    ax: style.GivenAxes,
) -> Array:
    """Draw a panel for each parameter: its prior density, any posterior draws and its estimate."""
    axes = style.panel_axes(ax, len(priors), share=False)
    for panel, (name, prior) in zip(axes, priors.items(), strict=True):
        low, high = np.ravel(prior.ppf(np.array([0.001, 0.999])))
        grid = np.linspace(low, high, 200)
        (density,) = panel.plot(grid, prior.pdf(grid), color=style.INK, linewidth=1.2)
        handles = {"prior": density}
        if posterior is not None:
            _, _, bars = panel.hist(posterior[name], bins=25, density=True, color=style.colour(5))
            handles["posterior"] = bars[0]
        handles["estimate"] = panel.axvline(values[name], color=style.FITTED, linestyle="--")
        style.label_axes(panel, name, "")
        panel.set_yticks([])
        panel.set_ylim(bottom=0)
        panel.locator_params(axis="x", nbins=4)
    style.legend(axes[0], list(handles.values()), list(handles))
    return axes
