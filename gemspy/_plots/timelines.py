"""The plot of individual histories, with a bar for each person that is coloured by state."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Times
from gemspy._basics.checks import GemspyError, listed, unknown, whole_number
from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import Label
from gemspy._basics.states import NONE
from gemspy._histories.table import HistoryTable
from gemspy._plots import style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

_People: TypeAlias = int | Sequence[Label] | Array | pd.Index | pd.Series
#: The markers of the absorbing states, in turn.
_MARKERS = "XsD^vP"
_MOST_PEOPLE = 500
#: With more people than this, only some rows are labelled.
_MOST_LABELS = 45


class _StayBars(NamedTuple):
    """The stays that are drawn, with the row of the plot that each is in."""

    row: Index
    state: Index
    entry: Times
    exit: Times
    #: The next state, or `NONE` if the stay was censored.
    target: Index


class _AbsorptionMarks(NamedTuple):
    """The entries to absorbing states that are drawn, with the row of the plot that each is in."""

    row: Index
    state: Index
    time: Times


def plot_timelines(
    self: Front[HistoryTable],
    people: _People = 20,
    *,
    by: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw individual timelines: a bar for each stay, and a mark for absorption or censoring.

    Parameters
    ----------
    people : int or list, default 20
        How many of the first people to draw, or their labels.
    by : str, optional
        A baseline column to sort and label them by.
    ax : matplotlib axes, optional
        Where to draw.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import gemspy as gp
    >>> from matplotlib.figure import Figure
    >>> cohort = gp.models.illness_death().simulate(100, to=10, seed=1)
    >>> ax = cohort.plot(5, ax=Figure().add_subplot())
    >>> ax.get_xlabel(), len(ax.get_yticks())
    ('Time (years)', 5)
    """
    histories = unwrap(self)
    chosen, labels = _chosen_people(histories, people, by)
    ax = style.one_axes(ax, size=(6.6, min(1.4 + 0.17 * len(chosen), 9)))
    stays, absorptions = _bars_and_marks(histories, chosen)
    # A stay without an end is drawn to a little past the last finite time.
    times = np.concatenate([stays.entry, stays.exit, absorptions.time])
    right_edge = 1.05 * np.max(times[times < np.inf], initial=0) or 1
    ends = np.minimum(stays.exit, right_edge)
    colours = [style.colour(code) for code in stays.state]
    ax.barh(stays.row, ends - stays.entry, height=0.62, left=stays.entry, color=colours, lw=0)
    handles = _mark_states(ax, histories.outline.absorbing, absorptions)
    names = list(histories.outline.states)
    censored = stays.target == NONE
    if censored.any():
        handles.append(_draw_markers(ax, ends[censored], stays.row[censored], ">", "white"))
        names.append("censored")

    y_label = f"Person ({by})" if by else "Person"
    style.label_axes(ax, style.time_label("Time", histories.outline.unit), y_label)
    ax.grid(False)
    step = math.ceil(len(chosen) / _MOST_LABELS)
    ax.set_yticks(
        range(0, len(chosen), step), map(style.escape_mathtext, labels[::step]), fontsize="small"
    )
    ax.set_ylim(len(chosen) - 0.4, -0.6)
    style.legend(ax, handles, names, beside=True)
    return ax


def _bars_and_marks(histories: HistoryTable, chosen: Index) -> tuple[_StayBars, _AbsorptionMarks]:
    """The stays and absorptions of the people at the positions `chosen`, one for each row."""
    bars = []
    marks = []
    for part in histories.parts:
        if part.first > chosen.max():
            break
        rows_in_part = np.flatnonzero((chosen >= part.first) & (chosen < part.first + part.n))
        row_of = np.full(part.n, -1)
        row_of[chosen[rows_in_part] - part.first] = rows_in_part
        is_chosen = row_of >= 0
        part = part.select(is_chosen)
        row_of = row_of[is_chosen]
        bars.append((row_of[part.person], part.state, part.entry, part.exit, part.target))
        person, state, since = part.absorptions(histories.outline.absorbing)
        marks.append((row_of[person], state, since))
    stays = _StayBars._make(map(np.concatenate, zip(*bars, strict=True)))
    absorptions = _AbsorptionMarks._make(map(np.concatenate, zip(*marks, strict=True)))
    return stays, absorptions


def _mark_states(ax: Axes, absorbing: Array, absorptions: _AbsorptionMarks) -> list[Artist]:
    """Mark the absorptions, and return a legend handle for each state, absorbing or not."""
    from matplotlib.patches import Patch

    handles: list[Artist] = []
    for code, is_absorbing in enumerate(absorbing):
        colour = style.colour(code)
        if is_absorbing:
            marker = _MARKERS[int(absorbing[:code].sum()) % len(_MARKERS)]
            here = absorptions.state == code
            times = absorptions.time[here]
            handles.append(_draw_markers(ax, times, absorptions.row[here], marker, colour))
        else:
            handles.append(Patch(color=colour))
    return handles


def _draw_markers(ax: Axes, times: Times, rows: Index, marker: str, colour: ColorType) -> Line2D:
    """Draw outlined markers, which may overhang the edge of the axes."""
    # An empty line that is not clipped would upset the layout of the figure.
    (line,) = ax.plot(times, rows, marker, markersize=7, clip_on=not len(times))
    line.set(markerfacecolor=colour, markeredgecolor=style.INK, markeredgewidth=0.6)
    return line


def _chosen_people(
    histories: HistoryTable, people: _People, by: str | None
) -> tuple[Index, list[str]]:
    """Check which people to draw, and give their positions and labels from the top row down."""
    ids = histories.ids
    if not isinstance(people, Iterable) or not np.asarray(people).ndim:
        chosen = np.arange(min(whole_number("people", people), histories.size))
    else:
        wanted = list(dict.fromkeys(people))
        chosen = ids.get_indexer(pd.Index(wanted))
        if np.any(chosen < 0):
            raise GemspyError(f"There is no person {listed(np.array(wanted, object)[chosen < 0])}.")
    if not 0 < len(chosen) <= _MOST_PEOPLE:
        raise GemspyError(f"people must be 1 to {_MOST_PEOPLE} people; got {len(chosen):,}.")
    if by is None:
        return chosen, [str(label) for label in ids[chosen]]
    if by not in histories.baseline:
        if histories.periods is not None:
            histories.periods.refuse([by], "by=")
        raise unknown("baseline column", by, histories.baseline.columns, "by")
    values = histories.baseline[by].iloc[chosen].set_axis(chosen).sort_values(kind="stable")
    rows = values.index.to_numpy()
    return rows, [f"{label} ({value})" for label, value in zip(ids[rows], values, strict=True)]
