"""The size, colours and axes that the lessons' pictures share."""

from collections.abc import Callable

from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term

#: Colours of Okabe and Ito's palette, as in gemspy's own plots.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
GREY = "#555555"

#: In inches. Two such pictures stand side by side on a laptop, with lettering that can be read.
SIZE = (4.6, 3.2)


def chart(
    sheet: Sheet,
    title: str,
    draw: Callable[[Term], list[Term]],
    *,
    legend: str,
    **axis_settings: object,
) -> None:
    """Show what `draw` puts on an axes, with a legend at the given place."""

    def draw_and_finish(ax: Term) -> list[Term]:
        return [
            *draw(ax),
            ax.set(**axis_settings),
            ax.legend(loc=legend, frameon=False),
            ax.spines[["top", "right"]].set_visible(False),
        ]

    sheet.picture(title, draw_and_finish, size=SIZE)


def line(ax: Term, x: object, y: object, label: str, colour: str, dashes: str = "-") -> Term:
    """Draw a curve that has an entry in the legend."""
    return ax.plot(x, y, dashes, color=colour, linewidth=2, label=label)


def band(ax: Term, x: Term, lower: Term, upper: Term, label: str, colour: str) -> Term:
    """Shade an interval around a curve."""
    return ax.fill_between(x, lower, upper, color=colour, alpha=0.25, linewidth=0, label=label)
