"""The plots of a decision, each ready to be drawn for any group."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.inputs import Label
from gemspy._economics.weighing import Tables, Weighing
from gemspy._plots import economics as plots
from gemspy._plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Draw: TypeAlias = Callable[[Label, "Axes | None"], "Axes"]
#: More points than these would hide each other, and swell the file.
_MOST_POINTS = 2000


class Pictures:
    """Each method takes the figures of all groups, and gives the function that draws one."""

    def __init__(self, weighing: Weighing) -> None:
        self.weighing, self.words = weighing, plots.Words.of(weighing.cost, weighing.effect)

    def plane(self, wtp: float | None) -> Draw:
        """Added effects against added costs."""
        one, icers = self.weighing, self.weighing.icers()
        return lambda key, ax: plots.plot_plane(
            icers[key].loc[one.scenarios, [one.effect, one.cost]],
            one.cloud(key, _MOST_POINTS),
            wtp,
            self.words,
            ax,
        )

    def plane_note(self) -> str:
        """What the marks of the plane are."""
        draws = self.weighing.analysis.first.outline.draws or 0
        some = f"the first {_MOST_POINTS:,} of " * (draws > _MOST_POINTS)
        return f"Diamonds are the means; dots are {some}the {draws:,} draws" * bool(draws)

    def frontier(self) -> Draw:
        """The efficient strategies."""
        icers, columns = self.weighing.icers(), (self.weighing.cost, self.weighing.effect)
        titles = self.words.cost[:1].upper() + self.words.cost[1:], self.words.effects
        return lambda key, ax: plots.plot_frontier(icers[key], columns, titles, ax)

    def acceptability(self, tables: Tables, frontier: bool) -> Draw:
        """All the curves, or only that of the scenario to choose."""

        def draw(key: Label, ax: "Axes | None") -> "Axes":
            chosen = self.weighing.best(key, tables[key].index.to_numpy()) if frontier else None
            return plots.plot_acceptability(tables[key], chosen, self.words, ax)

        return draw

    def evpi(self, tables: Tables) -> Draw:
        """The value of perfect information."""
        return lambda key, ax: plots.plot_evpi(tables[key], self.words, ax)

    def tornado(self, tables: Tables, wtp: float) -> Draw:
        """A bar for each end of each range."""
        return lambda key, ax: plots.plot_tornado(tables[key], wtp, self.words, ax)

    def drawn(
        self, draw: Draw, ax: style.GivenAxes, note: str = "", height: float | None = None
    ) -> "Axes | Array":
        """One plot, or a panel for each group. Those of a given height have their own scales."""
        keys, by = list(self.weighing.means), self.weighing.analysis.by
        if by is None:
            axes = np.array([draw(None, None if ax is None else style.one_axes(ax))])
        else:
            axes = style.panel_axes(ax, len(keys), share=height is None)
            if ax is None:
                rows, columns = axes[0].get_gridspec().get_geometry()
                width = 4.4 if height is None else 6.6
                axes[0].figure.set_size_inches(width * columns, (height or 3.8) * rows)
            for key, one in zip(keys, axes, strict=True):
                draw(key, one).set_title(style.literal(f"{by}: {key}"), fontsize="medium")
            legends = [one.get_legend() for one in axes]
            if len({tuple(t.get_text() for t in made.texts) for made in legends if made}) == 1:
                for made in legends[:-1]:
                    made.remove()
        if note:
            style.footnote(axes, note)
        return axes[0] if by is None else axes
