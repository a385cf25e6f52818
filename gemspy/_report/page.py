"""A report on some histories, as one web page that needs no other file."""

import base64
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gemspy._basics.fronts import Front, unwrap
from gemspy._basics.inputs import FilePath, Numbers
from gemspy._basics.states import NONE
from gemspy._basics.version import versions
from gemspy._estimators.probabilities import PosteriorProbabilities
from gemspy._files.write import whole_file
from gemspy._histories.table import HistoryTable
from gemspy._laws.parametric import Exponential
from gemspy._model.definition import Definition
from gemspy._model.describe import brief, notes, timer_table
from gemspy._model.specification import Specification
from gemspy._model.timers import Transition
from gemspy._plots import style
from gemspy._plots.diagram import plot_diagram
from gemspy._report.overview import curve_times, overview
from gemspy._results.display import number
from gemspy._storage.saved import SavedTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 46rem;
  margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; margin-bottom: .2rem; }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc; break-after: avoid; }
img { display: block; max-width: 100%; margin: .8rem auto; }
.wide { overflow-x: auto; margin: .8rem 0; }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .45rem; border-bottom: 1px solid #e4e4e4; text-align: left;
  vertical-align: top; }
thead th { border-bottom: 2px solid #888; }
.n { text-align: right; white-space: nowrap; }
.note { color: #555; font-size: .875rem; }
@media screen and (max-width: 30rem) {
  table { font-size: .78rem; }
  th, td { padding: .2rem .3rem; }
  .words td { overflow-wrap: anywhere; min-width: 3.2em; }
  .cards thead { display: none; }
  .cards, .cards tbody, .cards tr, .cards td { display: block; }
  .cards tr { padding: .3rem 0; border-bottom: 1px solid #e4e4e4; }
  .cards td { padding: 0; border: 0; overflow-wrap: anywhere; }
  .cards td:first-child { font-weight: bold; }
  .cards td + td:not(:empty)::before { content: attr(data-label) ": "; color: #555; }
  img.large { max-width: 44rem; }
}
@media print {
  body { font-size: 10.5pt; max-width: none; margin: 0; }
  .wide { overflow: visible; }
  td, th { overflow-wrap: anywhere; }
  img, tr { break-inside: avoid; }
  tr:has(th) { break-after: avoid; }
}
"""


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
    heading, years = escape(str(title or "Cohort report")), figures["length_of_stay"]
    counts = figures["summary"].rename(columns={"mean_entry": "mean entry"})
    body = [
        f"<h1>{heading}</h1>",
        _text(_facts(histories)),
        *_model(histories),
        *_curves("Share in each state", figures["transition_probabilities"]),
        *_curves("Share that has ever entered each state", figures["cumulative_incidence"]),
        "<h2>Mean time in each state</h2>",
        *_estimates(years, years.attrs["interval"]),
        "<h2>People by state</h2>",
        _table(counts),
        "<h2>Software</h2>",
        _text(", ".join(f"{name} {version}" for name, version in versions().items()), "note"),
    ]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<link rel="icon" href="data:,">',
        f"<title>{heading}</title><style>{_STYLE}</style>",
    ]
    opening = '<!doctype html>\n<html lang="en"><head>'
    return "\n".join([opening, *head, "</head><body>", *body, "</body></html>\n"])


def _facts(histories: HistoryTable) -> str:
    outline = histories.outline
    facts = {
        "People": f"{histories.size:,}",
        "Horizon": "none" if outline.follow_up == np.inf else f"{outline.follow_up:g}",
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
        _image(lambda figure: plot_diagram(drawn, model is not None, figure), about),
    ]
    items += [_table(timers.rename_axis("timer"))] * bool(len(timers))
    if outline.parameters:
        values = {name: brief(value, whole=True) for name, value in outline.parameters.items()}
        items += [
            "<h2>Parameters</h2>",
            _table(pd.DataFrame({"value": values}).rename_axis("parameter")),
        ]
    return items + [_text(remark, "note") for remark in remarks]


def _curves(heading: str, curves: PosteriorProbabilities) -> list[str]:
    times = np.unique(curves.times)
    rows = np.unique(np.linspace(0, len(times) - 1, 6).round().astype(int))
    shown = times[rows[len(times) > 6 :]]
    table = curves.to_frame().drop_duplicates(["time", "state"])
    table = table[table["time"].isin(shown)].set_index(["state", "time"]).loc[curves.states]
    return [
        f"<h2>{heading}</h2>",
        _image(
            lambda figure: curves.plot(ci=True, ax=figure.add_subplot()), f"{heading}, over time"
        ),
        *_estimates(table, curves.interval),
    ]


def _text(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _image(draw: Callable[["Figure"], object], about: str) -> str:
    svg = style.picture(draw, "svg")
    # On a phone, a large diagram is scrolled rather than shrunk past reading.
    kind = "large" * (float(svg.partition(b'width="')[2].partition(b"pt")[0]) > 520)
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<div class="wide"><img class="{kind}" alt="{escape(about)}" src="{source}"></div>'


def _estimates(table: pd.DataFrame, interval: str) -> list[str]:
    """A table of estimates, with as many decimals as its errors call for."""
    errors = table["se"][(table["se"] > 0) & (table["se"] < np.inf)]
    decimals = int(np.clip(1 - np.floor(np.log10(errors.median())), 0, 8)) if len(errors) else 4
    table = table.drop(columns="parameter_sd", errors="ignore")
    note = f"From lower to upper is the {interval}."
    note += " The estimate's own Monte Carlo error is mc_se." * ("mc_se" in table)
    return [_table(table, f",.{decimals}f"), _text(note, "note")]


def _table(table: pd.DataFrame, digits: str = "") -> str:
    """Of two levels of labels, the first makes headings within the table."""
    numeric = [kind.kind in "if" for kind in table.dtypes]
    sides = ["", *(' class="n"' * one for one in numeric)]

    heads = [str(head) for head in (table.index.names[-1], *table.columns)]
    kind = "" if any(numeric) else "words" if len(heads) == 2 else "cards"
    if kind == "cards":  # On a phone, each row is a list of its labelled cells.
        sides = [f' data-label="{escape(head)}"' for head in heads]

    def line(cells: Iterable[str], tag: str) -> str:
        each = zip(map(escape, cells), sides, strict=True)
        return f"<tr>{''.join(f'<{tag}{side}>{cell}</{tag}>' for cell, side in each)}</tr>"

    rows, group = [], None
    for label, *values in table.itertuples():
        if table.index.nlevels > 1:
            if label[0] != group:
                rows.append(f'<tr><th colspan="{len(sides)}">{escape(label[0])}</th></tr>')
            group, label = label
        rows.append(line([_cell(label, ""), *(_cell(value, digits) for value in values)], "td"))
    head, body = line(heads, "th"), "\n".join(rows)
    table_html = f'<table class="{kind}"><thead>{head}</thead><tbody>{body}</tbody></table>'
    return f'<div class="wide">{table_html}</div>'


def _cell(value: object, digits: str) -> str:
    if isinstance(value, float):
        text = format(value, digits) if digits else number(value)
        return text.replace("inf", "∞").replace("nan", "–")
    return f"{value:,}" if isinstance(value, int) else str(value)
