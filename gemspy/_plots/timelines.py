"""Individual histories, a bar for each person."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index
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
_MARKERS = "XsD^vP"
_MOST = 500


def plot_timelines(
    self: Front[HistoryTable],
    people: _People = 20,
    *,
    by: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw individual timelines.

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
    """
    from matplotlib.patches import Patch

    histories = unwrap(self)
    chosen, labels = _chosen(histories, people, by)
    ax = style.one_axes(ax, (6.6, min(1.4 + 0.17 * len(chosen), 9)))
    absorbing = histories.outline.absorbing
    bars, marks = [], []
    for part in histories.parts:
        if part.first > chosen.max():
            break
        height = np.full(part.n, -1)
        here = np.flatnonzero((chosen >= part.first) & (chosen < part.first + part.n))
        height[chosen[here] - part.first] = here
        part, height = part.select(height >= 0), height[height >= 0]
        bars.append((height[part.person], part.state, part.entry, part.exit, part.target))
        person, state, since = part.rests(absorbing)
        marks.append((height[person], state, since))
    row, state, entry, leave, target = map(np.concatenate, zip(*bars, strict=True))
    rest_row, rest_state, since = map(np.concatenate, zip(*marks, strict=True))
    edge = 1.05 * max(np.max(x[x < np.inf], initial=0) for x in (entry, leave, since)) or 1
    leave = np.minimum(leave, edge)
    colours = [style.colour(code) for code in state]
    ax.barh(row, leave - entry, 0.62, entry, color=colours, linewidth=0)
    entries: list[tuple[Artist, str]] = []
    for code, name in enumerate(histories.outline.states):
        if absorbing[code]:
            shape = _MARKERS[int(absorbing[:code].sum()) % len(_MARKERS)]
            mine = rest_state == code
            entries.append(
                (_mark(ax, since[mine], rest_row[mine], shape, style.colour(code)), name)
            )
        else:
            entries.append((Patch(color=style.colour(code)), name))
    if (lost := target == NONE).any():
        entries.append((_mark(ax, leave[lost], row[lost], ">", "white"), "censored"))
    style.tidy(
        ax, style.timed("Time", histories.outline.unit), "Person" + (f" ({by})" if by else "")
    )
    ax.grid(False)
    step = -(-len(chosen) // 45)
    ax.set_yticks(range(0, len(chosen), step), map(style.literal, labels[::step]), fontsize="small")
    ax.set_ylim(len(chosen) - 0.4, -0.6)
    handles, names = zip(*entries, strict=True)
    style.legend(ax, handles, names, beside=True)
    return ax


def _mark(ax: Axes, x: Array, y: Array, shape: str, colour: ColorType) -> Line2D:
    (line,) = ax.plot(x, y, shape, markersize=7, clip_on=not len(x))
    line.set(markerfacecolor=colour, markeredgecolor=style.INK, markeredgewidth=0.6)
    return line


def _chosen(histories: HistoryTable, people: _People, by: str | None) -> tuple[Index, list[str]]:
    ids = histories.ids
    if not isinstance(people, Iterable) or not np.asarray(people).ndim:
        chosen = np.arange(min(whole_number("people", people), histories.size))
    else:
        wanted = list(dict.fromkeys(people))
        chosen = ids.get_indexer(pd.Index(wanted))
        if np.any(chosen < 0):
            raise GemspyError(f"There is no person {listed(np.array(wanted, object)[chosen < 0])}.")
    if not 0 < len(chosen) <= _MOST:
        raise GemspyError(f"people must be 1 to {_MOST} people; got {len(chosen):,}.")
    if by is None:
        return chosen, [str(label) for label in ids[chosen]]
    if by not in histories.baseline:
        if histories.periods is not None:
            histories.periods.refuse([by], "by=")
        raise unknown("baseline column", by, histories.baseline.columns, "by")
    values = histories.baseline[by].iloc[chosen].set_axis(chosen).sort_values(kind="stable")
    rows = values.index.to_numpy()
    return rows, [f"{label} ({value})" for label, value in zip(ids[rows], values, strict=True)]
