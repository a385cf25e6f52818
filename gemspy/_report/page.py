"""A report on some histories, as one web page that needs no other file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath, Numbers
from gemspy._basics.states import NONE
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._files.write import whole_file
from gemspy._histories.table import HistoryTable
from gemspy._laws.parametric import Exponential
from gemspy._model.definition import Definition
from gemspy._model.describe import brief, notes, timer_table
from gemspy._model.specification import Specification
from gemspy._model.timers import Transition
from gemspy._plots.diagram import plot_diagram
from gemspy._report import html
from gemspy._report.overview import curve_times, overview
from gemspy._storage.saved import SavedTable


def report(
    self: Front[HistoryTable],
    path: FilePath,
    times: Numbers | None = None,
    *,
    title: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write one self-contained web page: the model, curves, tables, seed and versions.

    Parameters
    ----------
    path : path
        The HTML file.
    times : array-like, optional
        The times of the curves; by default even steps to the end of follow-up.
    title : str, optional
        The heading.
    overwrite : bool, default False
        Whether to replace a file that is there.
    """
    with whole_file(path, overwrite) as draft:
        reports = overview(curve_times(unwrap(self)) if times is None else times)
        figures = {name: figure(self) for name, figure in reports.items()}
        draft.write_text(page(figures, title), "utf-8")


def page(figures: Mapping[str, Any], title: str | None) -> str:
    """The page for the figures of `overview`."""
    histories: HistoryTable = unwrap(figures["histories"])
    years = figures["length_of_stay"]
    counts = figures["summary"].rename(columns={"mean_entry": "mean entry"})
    body = [
        html.text(_facts(histories)),
        *_model(histories),
        *_curves("Share in each state", figures["transition_probabilities"]),
        *_curves("Share that has ever entered each state", figures["cumulative_incidence"]),
        "<h2>Mean time in each state</h2>",
        *html.estimates(years, years.attrs["interval"]),
        "<h2>People by state</h2>",
        html.table(counts),
        "<h2>Software</h2>",
        html.text(html.software(), "note"),
    ]
    return html.document(str(title or "Cohort report"), body)


def _facts(histories: HistoryTable) -> str:
    outline = histories.outline
    facts = {
        "People": f"{histories.size:,}",
        "Horizon": "none" if outline.follow_up == np.inf else f"{outline.follow_up:g}",
        "Unit of time": outline.unit,
        "Seed": histories.seed,
        "Parameter draws": outline.draws,
    }
    return " ".join(f"{name}: {value}." for name, value in facts.items() if value is not None)


def _model(histories: HistoryTable) -> list[str]:
    model, outline = histories.model, histories.outline
    described = histories.manifest["model"] if isinstance(histories, SavedTable) else None
    if model is None:
        pairs = {(i, j) for i, j, _ in outline.routes if j != NONE}.union(histories.moves())
        moves = [Transition(i + 1, j + 1, Exponential(1)) for i, j in sorted(pairs)]
        rows = described.get("timers", {}) if described else {}
        timers = pd.DataFrame.from_dict(rows, orient="index")
        remarks = described.get("notes", []) if described else []
    else:
        timers, remarks = timer_table(model), notes(model)
    drawn = model or Definition(Specification(outline.states, moves))
    about = f"State diagram of {', '.join(outline.states)}"
    items = [
        "<h2>Model</h2>",
        html.image(lambda figure: plot_diagram(drawn, model is not None, figure), about),
    ]
    items += [html.table(timers.rename_axis("timer"))] * bool(len(timers))
    if outline.parameters:
        values = {name: brief(value, whole=True) for name, value in outline.parameters.items()}
        items += [
            "<h2>Parameters</h2>",
            html.table(pd.DataFrame({"value": values}).rename_axis("parameter")),
        ]
    return items + [html.text(remark, "note") for remark in remarks]


def _curves(heading: str, curves: StateProbabilities) -> list[str]:
    times = np.unique(curves.times)
    rows = np.unique(np.linspace(0, len(times) - 1, 6).round().astype(int))
    shown = times[rows[len(times) > 6 :]]
    table = curves.to_frame().drop_duplicates(["time", "state"])
    table = table[table["time"].isin(shown)].set_index(["state", "time"]).loc[curves.states]
    return [
        f"<h2>{heading}</h2>",
        html.image(
            lambda figure: curves.plot(ci=True, ax=figure.add_subplot()), f"{heading}, over time"
        ),
        *html.estimates(table, curves.interval),
    ]
