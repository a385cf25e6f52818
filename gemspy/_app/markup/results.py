"""A sheet as HTML: its messages, its pictures and tables, and its script."""

import base64
from itertools import groupby

from htmltools import Tag, TagList, tags

from gemspy._app.markup import tables
from gemspy._app.markup.forms import download_link
from gemspy._app.sheet import SCRIPT_NAME, Download, Item, Note, Picture, Sheet, Table


def results(sheet: Sheet, error: str, *, stale: bool) -> str:
    """A sheet, under any message. It is `stale` if it dates from before a mistake."""
    messages = [tags.p(warning, class_="note caution") for warning in sheet.warnings]
    if error:
        text = f"{error} The results below are from before this." if stale else error
        messages.insert(0, tags.p(text, class_="note mistake"))
    shown: list[Tag] = []
    for are_figures, run in groupby(sheet.items, lambda item: isinstance(item, Picture | Table)):
        items = [_item(item) for item in run]
        shown += [tags.div(items, class_="grid")] if are_figures else items
    has_script = sheet.script.strip() and not sheet.error and not stale
    page = TagList(
        tags.div(messages, id="messages"),
        tags.div(shown, id="shown", class_="stale" if stale else None),
        _script(sheet.script) if has_script else None,
    )
    return str(page)


def source(picture: Picture) -> str:
    """A picture as the address of an image, in which nothing can run."""
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.svg).decode()}"


def alt(picture: Picture) -> str:
    """The text that stands for a picture."""
    return f"Plot: {picture.title}"


def _script(script: str) -> Tag:
    code = tags.code(script, id="script", _add_ws=False)
    return tags.details(
        tags.summary("Show the Python"),
        tags.p("This script gives the same numbers and pictures.", class_="hint"),
        tags.button("Copy", type="button", id="copy"),
        download_link("Download", SCRIPT_NAME),
        tags.pre(code, tabindex="0", _add_ws=False),
        id="python",
    )


def _item(item: Item) -> Tag:
    if isinstance(item, Note):
        return tags.p(item.text, class_=f"note {item.kind}")
    if isinstance(item, Download):
        return download_link(item.label, item.name, look="button download")
    if isinstance(item, Picture):
        image = tags.img(src=source(item), alt=alt(item))
        return _figure(item.title, image, [item.remark], wide=item.wide)
    wide = item.wide or tables.needs_full_width(item)
    return _figure(item.title, tables.table(item), [tables.footnote(item), item.remark], wide=wide)


def _figure(title: str, content: Tag, remarks: list[str], *, wide: bool) -> Tag:
    return tags.figure(
        tags.figcaption(title),
        tags.div(content, class_="scroll"),
        [tags.p(remark, class_="hint") for remark in remarks if remark],
        class_="wide" if wide else None,
    )
