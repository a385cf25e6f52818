"""The parts of a web page that needs no other file. All text is escaped here."""

import base64
from collections.abc import Callable, Iterable
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.version import versions
from gemspy._plots import style
from gemspy._results.display import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDED = "rounded"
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
th.n { white-space: normal; }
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


def document(title: str, body: Iterable[str]) -> str:
    """The whole page."""
    heading = escape(title)
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<link rel="icon" href="data:,">',
        f"<title>{heading}</title><style>{_STYLE}</style>",
    ]
    opening = '<!doctype html>\n<html lang="en"><head>'
    return "\n".join(
        [opening, *head, "</head><body>", f"<h1>{heading}</h1>", *body, "</body></html>\n"]
    )


def text(words: str, kind: str = "") -> str:
    """A paragraph."""
    return f'<p class="{kind}">{escape(words)}</p>'


def software() -> str:
    """The versions that made the results."""
    return ", ".join(f"{name} {version}" for name, version in versions().items())


def image(
    draw: Callable[["Figure"], object], about: str, size: tuple[float, float] = (5.4, 3.6)
) -> str:
    """A plot, held in the page itself."""
    svg = style.picture(draw, "svg", size)
    # On a phone, a large diagram is scrolled rather than shrunk past reading.
    kind = "large" * (float(svg.partition(b'width="')[2].partition(b"pt")[0]) > 520)
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<div class="wide"><img class="{kind}" alt="{escape(about)}" src="{source}"></div>'


def estimates(frame: pd.DataFrame, interval: str) -> list[str]:
    """A table of estimates, with as many decimals as its errors call for."""
    errors = frame["se"][(frame["se"] > 0) & (frame["se"] < np.inf)]
    decimals = int(np.clip(1 - np.floor(np.log10(errors.median())), 0, 8)) if len(errors) else 4
    frame = frame.drop(columns="parameter_sd", errors="ignore")
    note = f"From lower to upper is the {interval}."
    note += " The estimate's own Monte Carlo error is mc_se." * ("mc_se" in frame)
    return [table(frame, f",.{decimals}f"), text(note, "note")]


def figures(frame: pd.DataFrame) -> str:
    """A table of figures of any size. All levels of its labels but the last make headings."""
    if frame.index.nlevels > 2:
        labels = [(", ".join(map(str, label[:-1])), label[-1]) for label in frame.index]
        index = pd.MultiIndex.from_tuples(labels, names=[None, frame.index.names[-1]])
        frame = frame.set_axis(index)
    return table(frame, _ROUNDED)


def table(frame: pd.DataFrame, digits: str = "") -> str:
    """Of two levels of labels, the first makes headings within the table."""
    numeric = [kind.kind in "if" for kind in frame.dtypes]
    sides = ["", *(' class="n"' * one for one in numeric)]

    heads = [str(head) for head in (frame.index.names[-1], *frame.columns)]
    kind = "" if any(numeric) else "words" if len(heads) == 2 else "cards"
    if kind == "cards":  # On a phone, each row is a list of its labelled cells.
        sides = [f' data-label="{escape(head)}"' for head in heads]

    def line(cells: Iterable[str], tag: str) -> str:
        each = zip(map(escape, cells), sides, strict=True)
        return f"<tr>{''.join(f'<{tag}{side}>{cell}</{tag}>' for cell, side in each)}</tr>"

    rows, group = [], None
    for label, *values in frame.itertuples():
        if frame.index.nlevels > 1:
            if label[0] != group:
                rows.append(f'<tr><th colspan="{len(sides)}">{escape(str(label[0]))}</th></tr>')
            group, label = label
        rows.append(
            line(
                [
                    _cell(label, digits * (digits == _ROUNDED)),
                    *(_cell(value, digits) for value in values),
                ],
                "td",
            )
        )
    head, body = line(heads, "th"), "\n".join(rows)
    table_html = f'<table class="{kind}"><thead>{head}</thead><tbody>{body}</tbody></table>'
    return f'<div class="wide">{table_html}</div>'


def _cell(value: object, digits: str) -> str:
    if isinstance(value, float) and digits == _ROUNDED:
        # As journals print them: whole money, and QALYs to three decimals.
        size = abs(value)
        digits = ".1f" if size >= 100 else ".3f" if size >= 0.1 else ".3g"
        digits = ",.0f" if size >= 1000 or value % 1 == 0 else digits
    if isinstance(value, float):
        text = format(value, digits) if digits else number(value)
        return text.replace("inf", "∞").replace("nan", "–")
    return f"{value:,}" if isinstance(value, int) else str(value)
