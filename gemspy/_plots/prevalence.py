"""The prevalence of each state in panel data, against what a fitted model expects."""

from gemspy._basics.arrays import Array
from gemspy._plots import style
from gemspy._results.curves import Curves


def plot_prevalence(
    observed: Curves, expected: Curves, unit: str | None, ax: style.GivenAxes
) -> Array:
    """Draw a panel for each state: observed prevalence as steps in a band, expected as a line."""
    axes = style.panel_axes(ax, len(observed.states), share=False)
    times = observed.times
    seen = observed.values
    x_label = style.time_label("Time since the first visit", unit)
    for code, (panel, state) in enumerate(zip(axes, observed.states, strict=True)):
        lower = seen.lower[:, code]
        upper = seen.upper[:, code]
        panel.fill_between(times, lower, upper, step="post", color=style.BAND, linewidth=0)
        lines = panel.step(times, seen.estimate[:, code], where="post", color=style.INK, lw=1)
        lines += panel.plot(times, expected.values.estimate[:, code], color=style.FITTED)
        style.label_axes(panel, x_label, "Prevalence, as last seen", title=state)
        panel.set_ylim(bottom=0)
        if code == 0:
            style.legend(panel, lines, ["observed", "expected"])
    style.footnote(axes, f"Bands are the {seen.interval}")
    return axes
