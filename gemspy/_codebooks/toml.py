"""A codebook's settings as the text of a TOML file, which has a line for each column."""

import tomllib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gemspy._basics.checks import GemspyError

if TYPE_CHECKING:
    from tomlkit.items import InlineTable

FORMAT = "gemspy codebook"
VERSION = 1
_INTRODUCTION = (
    "This file says how gemspy reads a table. Correct it in any text editor.",
    "A column that is not listed is left out.",
)


def to_text(settings: Mapping[str, Any]) -> str:
    """The text of a file, from settings whose ``columns`` are dicts."""
    import tomlkit

    document = tomlkit.document()
    for line in _INTRODUCTION:
        document.add(tomlkit.comment(line))
    document.update(format=FORMAT, version=VERSION)
    document.update({name: value for name, value in settings.items() if name != "columns"})
    lines = [
        f"{tomlkit.string(str(header)).as_string()} = {_on_one_line(column).as_string()}"
        for header, column in settings["columns"].items()
    ]
    return "\n".join([document.as_string(), "[columns]", *lines, ""])


def _on_one_line(settings: Mapping[Any, Any]) -> "InlineTable":
    import tomlkit

    table = tomlkit.inline_table()
    for name, value in settings.items():
        table[str(name)] = _on_one_line(value) if isinstance(value, Mapping) else value
    return table


def from_text(text: str, name: str) -> dict[str, Any]:
    """The settings in the text of the file `name`."""
    try:
        settings = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise GemspyError(
            f"{name} is not valid TOML: {error}. Put headers and other text in straight double "
            "quotes, and keep each column on one line."
        ) from None
    if settings.pop("format", None) != FORMAT:
        raise GemspyError(f'{name} is no codebook: it lacks the line format = "{FORMAT}".')
    version = settings.pop("version", None)
    if version != VERSION:
        raise GemspyError(
            f"{name} has the version {version!r}, and this gemspy reads codebooks of version "
            f"{VERSION}. Upgrade gemspy, or restore that line."
        )
    return settings
