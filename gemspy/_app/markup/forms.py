"""Controls as HTML. Their ``data-field`` is the key under which ``app.js`` sends an edit."""

from collections.abc import Iterable, Mapping

from htmltools import Tag, TagAttrs, TagList, tags

from gemspy._app.fields import (
    Button,
    Field,
    FileChoice,
    Group,
    Member,
    Mistake,
    Number,
    Pick,
    SaveLink,
    Text,
    Tick,
)
from gemspy._app.limits import MOST_UPLOAD, TOO_LARGE


def form(members: Iterable[Member], mistakes: Mapping[str, Mistake]) -> str:
    """Some controls, each with any message that belongs beside it."""
    return str(TagList([_member(member, mistakes) for member in members]))


def download_link(label: str, file_name: str, look: str = "button") -> Tag:
    """A link that makes ``app.js`` send any unfinished edit, and then ask for a file."""
    return tags.a(label, {"data-file": file_name}, href="#", class_=look)


def _member(member: Member, mistakes: Mapping[str, Mistake]) -> Tag:
    if isinstance(member, str):
        return tags.p(member, class_="hint")
    if isinstance(member, Group):
        return _group(member, mistakes)
    mistake = mistakes.get(member.key)
    kind = type(member).__name__.lower()
    return tags.div(
        _control(member, mistake),
        _message(member.key, mistake),
        id=f"{member.key}-box",
        class_=f"field {kind}",
    )


def _message(key: str, mistake: Mistake | None) -> Tag | None:
    if mistake is None:
        return None
    return tags.p(mistake.message, id=f"{key}-mistake", class_="mistake", role="alert")


def _group(group: Group, mistakes: Mapping[str, Mistake]) -> Tag:
    message = _message(group.key, mistakes.get(group.key))
    inside = [_member(member, mistakes) for member in group.members]
    attributes: TagAttrs = {"id": f"{group.key}-box", "class": group.look}
    if group.look in ("section", "inner"):
        is_open = message is not None or not group.folded
        return tags.details(attributes, tags.summary(group.title), message, inside, open=is_open)
    if group.title:
        return tags.fieldset(attributes, tags.legend(group.title), inside, message)
    return tags.div(attributes, inside, message)


def _control(field: Field, mistake: Mistake | None) -> list[Tag]:
    """The elements of one control."""
    attributes: TagAttrs = {"data-field": field.key, "id": field.key}
    if mistake:
        attributes["aria-invalid"] = "true"
        attributes["aria-describedby"] = f"{field.key}-mistake"
    label = tags.label(field.label, {"for": field.key})
    refused_text = mistake.typed if mistake else None
    match field:
        case Number():
            return [label, *_number(field, attributes, refused_text)]
        case Text():
            text = field.value if refused_text is None else refused_text
            box = tags.input(
                attributes, type="text", value=text, placeholder=field.hint, autocomplete="off"
            )
            return [label, box]
        case Tick():
            return [tags.input(attributes, type="checkbox", checked=field.value), label]
        case Button():
            return [_button(field, attributes)]
        case Pick(look="list"):
            return [label, _list(field, attributes)]
        case Pick():
            return [_row_of_buttons(field)]
        case FileChoice():
            limit: TagAttrs = {"data-most": str(MOST_UPLOAD), "data-large": TOO_LARGE}
            chooser = tags.input(attributes, limit, type="file", accept=field.accept or None)
            return [chooser, label.add_class("button")]
        case SaveLink():
            return [download_link(field.label, field.file_name)]
    raise TypeError(f"A {type(field).__name__} has no HTML.")


def _number(field: Number, attributes: TagAttrs, refused_text: str | None) -> list[Tag]:
    """A box, after its slider if it has one."""
    text = "" if field.value is None else f"{field.value:.10g}"
    shown = text if refused_text is None else refused_text
    box = tags.input(attributes, type="text", inputmode="decimal", value=shown, autocomplete="off")
    if field.span is None or field.value is None:
        return [box]
    slider = tags.input(
        {"data-field": field.key, "aria-label": f"{field.label}, slider", "aria-valuetext": text},
        id=f"{field.key}-slider",
        type="range",
        max=field.span.last_position,
        value=field.span.position_of(field.value),
    )
    return [slider, box]


def _button(field: Button, attributes: TagAttrs) -> Tag:
    named: TagAttrs = {"aria-label": field.label, "title": field.label} if field.sign else {}
    text = field.sign or field.label
    return tags.button(attributes, named, text, type="button", disabled=field.disabled)


def _list(field: Pick, attributes: TagAttrs) -> Tag:
    options = [
        tags.option(text, value=number, selected=number == field.chosen)
        for number, (text, _) in enumerate(field.options)
    ]
    return tags.select(attributes, options, disabled=field.disabled)


def _row_of_buttons(field: Pick) -> Tag:
    buttons = []
    for number, (text, _) in enumerate(field.options):
        pressed = "true" if number == field.chosen else "false"
        button = tags.button(
            {"data-field": field.key, "aria-pressed": pressed},
            text,
            id=f"{field.key}-{number}",
            value=number,
            type="button",
            disabled=field.disabled,
        )
        buttons.append(button)
    return tags.div({"aria-label": field.label}, buttons, role="group", class_=field.look)
