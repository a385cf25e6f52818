"""The report on a cohort or on observed histories, as one self-contained web page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath, Numbers
from gemspy._basics.states import NONE
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._files.replace import whole_file
from gemspy._histories.table import HistoryTable
from gemspy._laws.parametric import Exponential
from gemspy._model.definition import Definition
from gemspy._model.describe import brief, notes, timer_table
from gemspy._model.specification import Specification
from gemspy._model.timers import Transition
from gemspy._plots.diagram import plot_diagram
from gemspy._report import html
from gemspy._report.overview import curve_times, standard_results
from gemspy._storage.saved import SavedTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The table under a plot of curves has no more times than this.
_TABLE_TIMES = 6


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

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(100, to=10, seed=1)
    >>> cohort.report("cohort.html", title="Illness and death")  # doctest: +SKIP
    """
    with whole_file(path, overwrite) as draft:
        if times is None:
            times = curve_times(unwrap(self))
        results = {name: compute(self) for name, compute in standard_results(times).items()}
        draft.write_text(report_html(results, title), "utf-8")


def report_html(results: Mapping[str, Any], title: str | None) -> str:
    """The HTML of the report, from the result of each function in `standard_results`, by name."""
    histories: HistoryTable = unwrap(results["histories"])
    length_of_stay = results["length_of_stay"]
    counts = results["summary"].rename(columns={"mean_entry": "mean entry"})
    body = [
        html.paragraph(_describe_run(histories)),
        *_model_section(histories),
        *_curves_section("Share in each state", results["transition_probabilities"]),
        *_curves_section("Share that has ever entered each state", results["cumulative_incidence"]),
        "<h2>Mean time in each state</h2>",
        *html.estimates_table(length_of_stay, length_of_stay.attrs["interval"]),
        "<h2>People by state</h2>",
        html.table(counts),
        "<h2>Software</h2>",
        html.paragraph(html.software_versions(), "note"),
    ]
    return html.document(str(title or "Cohort report"), body)


def _describe_run(histories: HistoryTable) -> str:
    """One line with the number of people, the horizon, the unit, the seed and the draws."""
    outline = histories.outline
    facts = {
        "People": f"{histories.size:,}",
        "Horizon": "none" if outline.follow_up == np.inf else f"{outline.follow_up:g}",
        "Unit of time": outline.unit,
        "Seed": histories.seed,
        "Parameter draws": outline.draws,
    }
    return " ".join(f"{name}: {value}." for name, value in facts.items() if value is not None)


def _model_section(histories: HistoryTable) -> list[str]:
    """The state diagram, and the model's timers, parameters and notes as far as they are known."""
    outline = histories.outline
    model = histories.model or _model_of_moves(histories)
    timers, model_notes = _timers_and_notes(histories)

    def draw(figure: Figure) -> None:
        plot_diagram(model, labels=histories.model is not None, ax=figure)

    parts = ["<h2>Model</h2>", html.image(draw, f"State diagram of {', '.join(outline.states)}")]
    if len(timers):
        parts.append(html.table(timers.rename_axis("timer")))
    if outline.parameters:
        values = {name: brief(value, whole=True) for name, value in outline.parameters.items()}
        parts.append("<h2>Parameters</h2>")
        parts.append(html.table(pd.DataFrame({"value": values}).rename_axis("parameter")))
    return parts + [html.paragraph(note, "note") for note in model_notes]


def _model_of_moves(histories: HistoryTable) -> Definition:
    """A stand-in with an arbitrary law for each move, to draw histories that have no model."""
    outline = histories.outline
    moves = {(source, target) for source, target, _ in outline.routes if target != NONE}
    moves.update(histories.moves())
    states = outline.states
    transitions = [
        Transition(states[source], states[target], Exponential(1))
        for source, target in sorted(moves)
    ]
    return Definition(Specification(states=states, timers=transitions))


def _timers_and_notes(histories: HistoryTable) -> tuple[pd.DataFrame, list[str]]:
    """The table of timers and the notes: from the model, or else as a saved cohort records them."""
    if histories.model is not None:
        return timer_table(histories.model), notes(histories.model)
    saved = histories.manifest["model"] if isinstance(histories, SavedTable) else None
    if not saved:
        return pd.DataFrame(), []
    return pd.DataFrame.from_dict(saved.get("timers", {}), orient="index"), saved.get("notes", [])


def _curves_section(heading: str, curves: StateProbabilities) -> list[str]:
    """A plot of some curves with their bands, and a table of them at a few evenly spread times."""
    times = np.unique(curves.times)
    positions = np.unique(np.linspace(0, len(times) - 1, _TABLE_TIMES).round().astype(int))
    if len(times) > _TABLE_TIMES:
        # The start, where nothing has happened yet, says the least.
        positions = positions[1:]
    table = curves.to_frame().drop_duplicates(["time", "state"])
    table = table[table["time"].isin(times[positions])]
    table = table.set_index(["state", "time"]).loc[curves.states]

    def draw(figure: Figure) -> None:
        curves.plot(ci=True, ax=figure.add_subplot())

    return [
        f"<h2>{heading}</h2>",
        html.image(draw, f"{heading}, over time"),
        *html.estimates_table(table, curves.interval),
    ]
