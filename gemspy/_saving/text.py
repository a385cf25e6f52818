"""JSON as text: laid out for people to read, and parsed strictly."""

import json
import textwrap
from typing import TypeAlias

from gemspy._basics.checks import GemspyError

#: A value that JSON can hold.
Json: TypeAlias = object
Record: TypeAlias = dict[str, Json]

_WIDTH = 100
_INDENT = "  "


class ParsedRecord(dict[str, Json]):
    """A JSON object, with any key that stood in it twice, which `json` would silently drop."""

    def __init__(self, pairs: list[tuple[str, Json]]) -> None:
        super().__init__()
        self.repeated_key: str | None = None
        for key, value in pairs:
            if key in self:
                self.repeated_key = key
            self[key] = value


def parse(content: bytes, name: str) -> Json:
    """The value in the bytes of a file, which may be UTF-8, with or without a BOM, or UTF-16."""
    try:
        return json.loads(content, object_pairs_hook=ParsedRecord)
    except json.JSONDecodeError as error:
        if not error.doc.lstrip().startswith("{"):
            raise not_a_model_file(name) from None
        raise GemspyError(
            f"{name} is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Mend it there; or, if it was cut short, copy or save it again."
        ) from None
    except UnicodeDecodeError:
        raise GemspyError(
            f"{name} is not text in UTF-8. If it is a model file, save it in that encoding."
        ) from None
    except (RecursionError, ValueError):
        raise GemspyError(
            f"{name} is nested too deeply, or has too long a number, to be a model file."
        ) from None


def not_a_model_file(name: str) -> GemspyError:
    """The error for a file of some other kind."""
    return GemspyError(
        f"{name} is not a model file. Give one that model.save or fit.save has written. For a "
        "table of patients, use gp.read_histories."
    )


def laid_out(value: Json, indent: str = "", taken: int = 0) -> str:
    """A value as JSON: on one line if it fits after `taken` characters, and else indented.

    Python writes each float with the fewest digits that give exactly that float again.
    """
    one_line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    if taken + len(one_line) < _WIDTH or not isinstance(value, dict | list) or not value:
        return one_line

    inner = indent + _INDENT
    if isinstance(value, dict):
        members = []
        for key, member in value.items():
            start = f"{inner}{json.dumps(key, ensure_ascii=False)}: "
            members.append(start + laid_out(member, inner, len(start)))
        return "{\n" + ",\n".join(members) + f"\n{indent}}}"

    if all(isinstance(item, int | float) for item in value):
        lines = textwrap.wrap(one_line[1:-1], _WIDTH - len(inner), break_on_hyphens=False)
        body = "\n".join(inner + line for line in lines)
    else:
        body = ",\n".join(inner + laid_out(item, inner, len(inner)) for item in value)
    return f"[\n{body}\n{indent}]"
