"""The HTML for the parts of a self-contained web page. All text is escaped here."""

import base64
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.version import versions
from gemspy._plots import style
from gemspy._results.display import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: In place of a format for numbers: each is rounded as suits its size.
_BY_SIZE = "by size"
#: On a phone, an image that is wider than so many points is scrolled rather than shrunk.
_LARGE_IMAGE = 520
#: The page may load nothing from elsewhere, and run no script.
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
    """A whole page, from its title and the HTML of each part of its body."""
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


def paragraph(text: str, css_class: str = "") -> str:
    """A paragraph of plain text. The class ``"note"`` makes it small print."""
    return f'<p class="{css_class}">{escape(text)}</p>'


def software_versions() -> str:
    """The versions of gemspy and its main libraries, as plain text."""
    return ", ".join(f"{name} {version}" for name, version in versions().items())


def image(
    draw: Callable[["Figure"], object], alt_text: str, size: tuple[float, float] = (5.4, 3.6)
) -> str:
    """What `draw` puts on a figure of this size in inches, as an SVG held in the page itself."""
    svg = style.render_image(draw, "svg", size)
    # `draw` may have resized the figure, so the width is read from the file.
    width = float(svg.partition(b'width="')[2].partition(b"pt")[0])
    css_class = "large" if width > _LARGE_IMAGE else ""
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    tag = f'<img class="{css_class}" alt="{escape(alt_text)}" src="{source}">'
    return f'<div class="wide">{tag}</div>'


def estimates_table(frame: pd.DataFrame, interval: str) -> list[str]:
    """A table of estimates, and a note on what its interval means.

    The numbers have enough decimals to show two digits of the median standard error.
    """
    errors = frame["se"][(frame["se"] > 0) & (frame["se"] < np.inf)]
    decimals = int(np.clip(1 - np.floor(np.log10(errors.median())), 0, 8)) if len(errors) else 4
    frame = frame.drop(columns="parameter_sd", errors="ignore")
    note = f"From lower to upper is the {interval}."
    if "mc_se" in frame:
        note += " The estimate's own Monte Carlo error is mc_se."
    return [table(frame, f",.{decimals}f"), paragraph(note, "note")]


def rounded_table(frame: pd.DataFrame) -> str:
    """A table whose numbers are each rounded as suits their size.

    All the levels of its index but the last are joined into headings.
    """
    if frame.index.nlevels > 2:
        labels = [(", ".join(map(str, label[:-1])), label[-1]) for label in frame.index]
        index = pd.MultiIndex.from_tuples(labels, names=[None, frame.index.names[-1]])
        frame = frame.set_axis(index)
    return table(frame, _BY_SIZE)


def table(frame: pd.DataFrame, number_format: str = "") -> str:
    """A DataFrame as a table. If its index has two levels, the first makes headings within it."""
    headers = [str(header) for header in (frame.index.names[-1], *frame.columns)]
    css_class, attributes = _table_style(frame, headers)
    # A fixed number of decimals is meant for the values, and not for labels such as times.
    label_format = _BY_SIZE if number_format == _BY_SIZE else ""
    rows = []
    heading = None
    for label, *values in frame.itertuples():
        if frame.index.nlevels > 1:
            if label[0] != heading:
                rows.append(f'<tr><th colspan="{len(headers)}">{escape(str(label[0]))}</th></tr>')
            heading, label = label
        cells = [_cell_text(label, label_format)]
        cells += [_cell_text(value, number_format) for value in values]
        rows.append(_row("td", cells, attributes))
    head = _row("th", headers, attributes)
    body = "\n".join(rows)
    table_html = f'<table class="{css_class}"><thead>{head}</thead><tbody>{body}</tbody></table>'
    return f'<div class="wide">{table_html}</div>'


def _table_style(frame: pd.DataFrame, headers: Sequence[str]) -> tuple[str, list[str]]:
    """A table's CSS class, and the HTML attributes of the cells of each column, the index first."""
    numeric = [False, *(dtype.kind in "if" for dtype in frame.dtypes)]
    if any(numeric):
        return "", [' class="n"' if is_numeric else "" for is_numeric in numeric]
    if len(headers) == 2:
        return "words", ["", ""]
    # On a phone, each row of a wide table of text is shown as a list of its labelled cells.
    return "cards", [f' data-label="{escape(header)}"' for header in headers]


def _row(tag: str, texts: Sequence[str], attributes: Sequence[str]) -> str:
    """A row of a table, in which each cell is a ``td`` or each a ``th``."""
    cells = [
        f"<{tag}{attribute}>{escape(text)}</{tag}>"
        for text, attribute in zip(texts, attributes, strict=True)
    ]
    return f"<tr>{''.join(cells)}</tr>"


def _cell_text(value: object, number_format: str) -> str:
    """A cell's value as text. The format applies only to floats."""
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if number_format == _BY_SIZE:
        number_format = _format_for_size(value)
    text = format(value, number_format) if number_format else number(value)
    return text.replace("inf", "∞").replace("nan", "–")


def _format_for_size(value: float) -> str:
    """A format that rounds as journals do: money to whole units, and QALYs to three decimals."""
    if abs(value) >= 1000 or value % 1 == 0:
        return ",.0f"
    if abs(value) >= 100:
        return ".1f"
    return ".3f" if abs(value) >= 0.1 else ".3g"
