"""Joins the tables of a cost-effectiveness analysis to the functions that plot them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.inputs import Label
from gemspy._economics.cost_effectiveness import CostEffectiveness, GroupTables
from gemspy._plots import economics as plots
from gemspy._plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Draws one subgroup's plot on the given axes, or on new ones.
DrawGroup: TypeAlias = Callable[[Label, "Axes | None"], "Axes"]

#: More points than these would hide each other, and swell the file.
_MOST_POINTS = 2000
#: The size of a subgroup's panel in inches. A tornado needs more width, for its labels.
_PANEL_WIDTH = 4.4
_PANEL_HEIGHT = 3.8
_TORNADO_WIDTH = 6.6


class DecisionPlots:
    """The plots of an analysis, each as a function that draws any one subgroup.

    `draw_groups` calls such a function for panels of one figure, and a report for separate images.
    """

    def __init__(self, decision: CostEffectiveness) -> None:
        self.decision = decision
        self.labels = plots.OutcomeLabels.of(decision.cost, decision.effect)

    def plane(self, wtp: float | None) -> DrawGroup:
        """The cost-effectiveness plane, with a line of slope `wtp` if that is given."""
        decision = self.decision
        icers = decision.icers()

        def draw(group: Label, ax: Axes | None) -> Axes:
            means = icers[group].loc[decision.scenarios, [decision.effect, decision.cost]]
            points = decision.plane_points(group, _MOST_POINTS)
            return plots.plot_plane(means, points, wtp, self.labels, ax)

        return draw

    def plane_note(self) -> str:
        """A footnote that explains the marks on the plane. It is empty without draws."""
        draws = self.decision.analysis.first.outline.draws
        if not draws:
            return ""
        shown = f"the {draws:,} draws"
        if draws > _MOST_POINTS:
            shown = f"the first {_MOST_POINTS:,} of {shown}"
        return f"Diamonds are the means; dots are {shown}"

    def frontier(self) -> DrawGroup:
        """Mean effects against mean costs, with the efficient frontier."""
        icers = self.decision.icers()
        columns = (self.decision.cost, self.decision.effect)
        cost_title = self.labels.cost[:1].upper() + self.labels.cost[1:]
        titles = (cost_title, self.labels.effects)
        return lambda group, ax: plots.plot_frontier(icers[group], columns, titles, ax)

    def acceptability(self, tables: GroupTables, *, frontier: bool) -> DrawGroup:
        """The acceptability curves; with `frontier`, only that of the best scenario on average."""

        def draw(group: Label, ax: Axes | None) -> Axes:
            wtp = tables[group].index.to_numpy()
            chosen = self.decision.best_scenarios(group, wtp) if frontier else None
            return plots.plot_acceptability(tables[group], chosen, self.labels, ax)

        return draw

    def evpi(self, tables: GroupTables) -> DrawGroup:
        """The expected value of perfect information against the willingness to pay."""
        return lambda group, ax: plots.plot_evpi(tables[group], self.labels, ax)

    def tornado(self, tables: GroupTables, wtp: float) -> DrawGroup:
        """The tornado diagram, with a bar for each end of each parameter's range."""
        return lambda group, ax: plots.plot_tornado(tables[group], wtp, self.labels, ax)

    def draw_groups(
        self,
        draw: DrawGroup,
        ax: style.GivenAxes,
        *,
        note: str = "",
        tornado_height: float | None = None,
    ) -> Axes | Array:
        """Draw one plot, or with subgroups a panel for each, and put `note` underneath."""
        if self.decision.analysis.by is None:
            axes = np.array([draw(None, None if ax is None else style.one_axes(ax))])
        else:
            axes = self._draw_panels(draw, ax, tornado_height)
        if note:
            style.footnote(axes, note)
        return axes[0] if self.decision.analysis.by is None else axes

    def _draw_panels(
        self, draw: DrawGroup, ax: style.GivenAxes, tornado_height: float | None
    ) -> Array:
        """Draw a titled panel for each subgroup. All but tornadoes share their scales."""
        groups = list(self.decision.means)
        axes = style.panel_axes(ax, len(groups), share=tornado_height is None)
        if ax is None:
            rows, columns = axes[0].get_gridspec().get_geometry()
            width = _PANEL_WIDTH if tornado_height is None else _TORNADO_WIDTH
            height = tornado_height or _PANEL_HEIGHT
            axes[0].figure.set_size_inches(width * columns, height * rows)
        for group, panel in zip(groups, axes, strict=True):
            title = style.escape_mathtext(f"{self.decision.analysis.by}: {group}")
            draw(group, panel).set_title(title, fontsize="medium")
        _remove_repeated_legends(axes)
        return axes


def _remove_repeated_legends(axes: Array) -> None:
    """Keep only the last panel's legend, if all the legends read the same."""
    legends = [panel.get_legend() for panel in axes]
    wordings = {tuple(text.get_text() for text in legend.texts) for legend in legends if legend}
    if len(wordings) == 1:
        for legend in legends[:-1]:
            legend.remove()
