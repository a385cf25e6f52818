"""The prevalence of each state in a panel, against what a model expects."""

from gemspy._basics.arrays import Array
from gemspy._plots import style
from gemspy._results.curves import Curves


def plot_prevalence(
    observed: Curves, expected: Curves, unit: str | None, ax: style.GivenAxes
) -> Array:
    """A panel for each state."""
    axes = style.panel_axes(ax, len(observed.states), share=False)
    times, seen = observed.times, observed.values
    for k, (one, state) in enumerate(zip(axes, observed.states, strict=True)):
        limits = seen.lower[:, k], seen.upper[:, k]
        one.fill_between(times, *limits, step="post", color="#dddddd", linewidth=0)
        lines = one.step(times, seen.estimate[:, k], where="post", color=style.INK, linewidth=1)
        lines += one.plot(times, expected.values.estimate[:, k], color=style.colour(4))
        style.tidy(
            one, style.timed("Time since the first visit", unit), "Prevalence, as last seen", state
        )
        one.set_ylim(bottom=0)
        if k == 0:
            style.legend(one, lines, ["observed", "expected"])
    style.footnote(axes, f"Bands are the {seen.interval}")
    return axes
