"""Forms and sheets as HTML. All text goes through htmltools, which escapes it."""

import base64
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby

import pandas as pd
from htmltools import HTMLDependency, Tag, TagAttrs, TagChild, TagList, head_content, tags

from gemspy._app.fields import Button, Field, Member, Number, Pick, Text, Tick
from gemspy._app.limits import MOST_UPLOAD, TOO_LARGE
from gemspy._app.sheet import ESTIMATES, Download, Item, Note, Picture, Sheet, Table
from gemspy._basics.checks import is_number
from gemspy._basics.version import __version__

_MOST_ROWS = 200
_LETTERS_IN_A_COLUMN = 56


@dataclass(frozen=True)
class Mistake:
    """A message for a field or group, and the text that was refused."""

    message: str
    typed: str | None = None


def frame() -> TagList:
    """The page before anything is in it."""
    upload = tags.div(
        tags.label("Your file", {"for": "upload"}),
        tags.input(
            {"data-most": str(MOST_UPLOAD), "data-large": TOO_LARGE}, type="file", id="upload"
        ),
        tags.p(
            f"CSV, Excel, Stata, SPSS, SAS, R or Parquet, up to {MOST_UPLOAD // 10**6} MB. It "
            "stays on this computer.",
            class_="hint",
        ),
        tags.p(id="upload-message", class_="mistake", role="alert"),
        id="uploader",
        hidden=True,
    )
    stopped = "The app has stopped. Start it again, and reload."
    return TagList(
        # This takes the place of Shiny's own spinners, whose inline script the guard forbids.
        HTMLDependency("shiny-busy-indicators", "999"),
        head_content(
            tags.meta(name="viewport", content="width=device-width, initial-scale=1"),
            tags.title("gemspy"),
            tags.link(rel="icon", href="data:,"),
            tags.link(rel="stylesheet", href="static/app.css"),
        ),
        tags.a("Skip to the results", href="#results", class_="skip"),
        tags.header(
            tags.h1("gemspy", title=f"Version {__version__}"),
            tags.div(id="top"),
            tags.div(tags.progress(), tags.span("Starting", id="doing"), id="busy", role="status"),
        ),
        tags.p(stopped, id="gone", role="alert", hidden=True),
        tags.div(id="steps"),
        tags.main(
            tags.div(upload, tags.div(id="form"), id="controls"),
            tags.section({"aria-label": "Results"}, id="results", tabindex="-1"),
        ),
        tags.script(src="static/app.js"),
    )


def form(members: Iterable[Member], mistakes: Mapping[str, Mistake]) -> str:
    """Some controls."""
    return str(TagList(*(_member(member, mistakes) for member in members)))


def _member(member: Member, mistakes: Mapping[str, Mistake]) -> Tag:
    if isinstance(member, str):
        return tags.p(member, class_="hint")
    mistake = mistakes.get(member.key)
    said = None
    if mistake:
        said = tags.p(mistake.message, id=f"{member.key}-mistake", class_="mistake", role="alert")
    box: TagAttrs = {"id": f"{member.key}-box"}
    if isinstance(member, Field):
        kind = type(member).__name__.lower()
        return tags.div(box, *_control(member, mistake), said, class_=f"field {kind}")
    inside = [_member(one, mistakes) for one in member.members]
    look = member.look
    if look in ("section", "inner"):
        opened: TagAttrs = {"open": bool(mistake) or not member.folded}
        return tags.details(box, opened, tags.summary(member.title), said, *inside, class_=look)
    if not member.title:
        return tags.div(box, *inside, said, class_=look)
    return tags.fieldset(box, tags.legend(member.title), *inside, said, class_=look)


def _control(field: Field, mistake: Mistake | None) -> Iterator[Tag]:
    sends: TagAttrs = {"data-field": field.key}
    own: TagAttrs = {"data-field": field.key, "id": field.key}
    if mistake:
        own = {**own, "aria-invalid": "true", "aria-describedby": f"{field.key}-mistake"}
    label = tags.label(field.label, {"for": field.key})
    typed = mistake.typed if mistake else None
    if isinstance(field, Number):
        text = "" if field.value is None else f"{field.value:.10g}"
        yield label
        if field.span and field.value is not None:
            yield tags.input(
                sends,
                {"aria-label": f"{field.label}, slider", "aria-valuetext": text},
                id=f"{field.key}-slider",
                type="range",
                max=field.span.last_position,
                value=field.span.position_of(field.value),
            )
        yield tags.input(
            own, type="text", inputmode="decimal", value=text if typed is None else typed
        )
    elif isinstance(field, Text):
        yield label
        value = field.value if typed is None else typed
        yield tags.input(own, type="text", value=value, placeholder=field.hint, autocomplete="off")
    elif isinstance(field, Tick):
        yield from (tags.input(own, type="checkbox", checked=field.value), label)
    elif isinstance(field, Button):
        named: TagAttrs = {"aria-label": field.label, "title": field.label} if field.sign else {}
        yield tags.button(own, named, field.sign or field.label, type="button")
    elif isinstance(field, Pick) and field.look == "list":
        options = (
            tags.option(text, value=number, selected=number == field.chosen)
            for number, (text, _) in enumerate(field.options)
        )
        yield from (label, tags.select(own, *options))
    elif isinstance(field, Pick):
        buttons = (
            tags.button(
                sends,
                {"aria-pressed": str(number == field.chosen).lower()},
                text,
                id=f"{field.key}-{number}",
                value=number,
                type="button",
            )
            for number, (text, _) in enumerate(field.options)
        )
        yield tags.div({"aria-label": field.label}, *buttons, role="group", class_=field.look)


def results(sheet: Sheet, error: str, address: str, *, stale: bool) -> str:
    """A sheet, under any message. It is `stale` if it dates from before a mistake."""
    shown: list[TagChild] = []
    for kind, run in groupby(sheet.items, lambda item: isinstance(item, Picture | Table)):
        items = [_item(item, address) for item in run]
        shown += [tags.div(*items, class_="grid")] if kind else items
    python = tags.details(
        tags.summary("Show the Python"),
        tags.p("This script gives the same numbers and pictures.", class_="hint"),
        tags.button("Copy", type="button", id="copy"),
        tags.a("Download", href=f"{address}&file=script.py", download="script.py", class_="button"),
        tags.pre(tags.code(sheet.script, id="script", _add_ws=False), tabindex="0", _add_ws=False),
        id="python",
    )
    before = " The results below are from before this." if stale else ""
    return str(
        TagList(
            tags.div(
                tags.p(error + before, class_="note mistake") if error else None,
                *(tags.p(text, class_="note caution") for text in sheet.warnings),
                id="messages",
            ),
            tags.div(*shown, id="shown", class_="stale" if stale else None),
            python if sheet.script.strip() and not sheet.error else None,
        )
    )


def _item(item: Item, address: str) -> Tag:
    if isinstance(item, Note):
        return tags.p(item.text, class_=f"note {item.kind}")
    if isinstance(item, Download):
        link = f"{address}&file={item.name}"
        return tags.a(item.label, href=link, download=item.name, class_="button download")
    if isinstance(item, Picture):
        inside, note, wide = tags.img(src=source(item), alt=alt(item)), None, item.wide
    else:
        inside = _table(item)
        note = item.frame.attrs.get("interval") if "lower" in item.frame else None
        wide = item.wide or _letters(item) > _LETTERS_IN_A_COLUMN
        if len(item.frame) > _MOST_ROWS:
            note = f"The first {_MOST_ROWS} of {len(item.frame):,} rows."
    return tags.figure(
        tags.figcaption(item.title),
        tags.div(inside, class_="scroll"),
        *(tags.p(str(text), class_="hint") for text in (note, item.remark) if text),
        class_="wide" if wide else None,
    )


def source(picture: Picture) -> str:
    """A picture as the address of an image, in which nothing can run."""
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.svg).decode()}"


def alt(picture: Picture) -> str:
    """What stands for a picture."""
    return f"Plot: {picture.title}"


def _letters(item: Table) -> int:
    """About how wide a table is."""
    index = item.frame.index[:_MOST_ROWS].to_frame().to_numpy()
    rows = [[*keys, *cells] for keys, cells in zip(index, _cells(item), strict=True)]
    rows.append([*item.frame.index.names, *item.frame.columns])
    return sum(2 + max(len(str(one)) for one in column) for column in zip(*rows, strict=True))


def _cells(item: Table) -> list[list[str]]:
    """The user's own numbers stay as they are, and estimates are rounded as their errors allow."""
    table = item.frame.head(_MOST_ROWS)
    rows = list(table.itertuples(index=False))
    if not item.name:
        return [[f"{v:.12g}" if is_number(v) and v == v else cell(v) for v in row] for row in rows]
    places: list[int | None] = [None] * len(rows)
    # The limits of a parameter or a ratio can be powers of ten apart.
    relative = "parameter" in table.index.names
    if {"estimate", "lower", "upper"} <= set(table.columns) and not relative:
        places = _places([float(width) for width in table["upper"] - table["lower"]])

    def text(name: object, value: object, decimals: int | None) -> str:
        if not is_number(value) or not abs(value) < 1e15:
            return cell(value)
        if name == "p" and "person" not in table:
            return "< 0.001" if value < 0.001 else f"{value:.3f}"
        if name in ESTIMATES and decimals is not None:
            return f"{value:z,.{decimals}f}"
        return f"{value:#.4g}" if relative and abs(value) < 999 else cell(value)

    return [
        [text(name, value, decimals) for name, value in zip(table.columns, row, strict=True)]
        for row, decimals in zip(rows, places, strict=True)
    ]


def _places(widths: list[float]) -> list[int | None]:
    """For each interval, the decimals that give its error two figures; the same if all are near."""
    own = [max(1 - math.floor(math.log10(w / 4)), 0) if 1e-7 < w < 1e15 else None for w in widths]
    known = [one for one in own if one is not None]
    if known and max(known) - min(known) <= 2:
        return [max(known)] * len(own)
    return own


def _table(item: Table) -> Tag:
    table, rows = item.frame.head(_MOST_ROWS), []
    above: tuple[object, ...] = ()
    own = zip(table.index, table.itertuples(index=False), _cells(item), strict=True)
    for key, values, texts in own:
        keys = key if isinstance(table.index, pd.MultiIndex) else (key,)
        labels = ["" if keys[: n + 1] == above[: n + 1] else cell(k) for n, k in enumerate(keys)]
        if table.index.names[0] in ("transition", "path"):
            labels[0] = labels[0].replace(" -> ", " → ")
        cells = (
            tags.td(text, class_=None if is_number(value) else "words")
            for value, text in zip(values, texts, strict=True)
        )
        rows.append(tags.tr(*(tags.th(label, scope="row") for label in labels), *cells))
        above = keys
    heads = [tags.th(str(name or ""), scope="col", class_="words") for name in table.index.names]
    heads += [
        tags.th(str(name), scope="col", class_=None if kind.kind in "iuf" else "words")
        for name, kind in table.dtypes.items()
    ]
    return tags.table(
        tags.thead(tags.tr(*heads)),
        tags.tbody(*rows),
        id=f"table-{item.name}" if item.name else None,
    )


def cell(value: object) -> str:
    """A value in a table: four figures, and large numbers in full."""
    if not is_number(value):
        if isinstance(value, pd.Timestamp):
            return str(value).removesuffix(" 00:00:00")
        return "" if value is None or value is pd.NA or value is pd.NaT else str(value)
    if math.isnan(value):
        return ""
    if not 1000 <= abs(value) < 1e15:
        return f"{value:.4g}"
    # A year takes no comma, and an AIC needs its decimal.
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.1f}".removesuffix(".0")
