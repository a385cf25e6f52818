"""The flags that stand for the Python arguments which a message suggests."""

import ast
import re
import shlex
from collections.abc import Iterator

#: The arguments for reading a file whose flag has another name, and takes one entry at a time.
_SINGULAR = {"columns": "column", "events": "event", "transitions": "transition"}
_LISTS = ("states", "covariates")
_PLAIN = (
    "layout absorbing follow_up censored origin unit dayfirst zero_length encoding decimal sheet"
)
_ARGUMENT = re.compile(rf"(?<![\w-])({'|'.join([*_SINGULAR, *_LISTS, *_PLAIN.split()])})=")
#: Text in quotes, a bracket, or a word or number.
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[][(){}]|[-+\w]+(?:\.\d[-+\w]*)?""")


def flag_hints(message: str) -> list[str]:
    """A line for each run of arguments in a message, with the flags that say the same."""
    runs: list[tuple[int, list[str]]] = []
    ends: list[int] = []
    for found in _ARGUMENT.finditer(message):
        if ends and found.start() < ends[-1]:
            continue
        text = _value_at(message, found.end())
        flags = _flags(found[1], text)
        if ends and message[ends[-1] : found.start()] == ", ":
            runs[-1][1].extend(flags)
            ends.pop()
        else:
            runs.append((found.start(), flags))
        ends.append(found.end() + len(text))
    lines = (
        f"for {message[start:end]} write {shlex.join(flags)}"
        for (start, flags), end in zip(runs, ends, strict=True)
    )
    return list(dict.fromkeys(lines))


def _value_at(message: str, start: int) -> str:
    """The value that begins there, up to its closing bracket; empty if there is none."""
    depth = 0
    for token in _TOKEN.finditer(message, start):
        if not depth and token.start() > start:
            break
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        if depth <= 0:
            return "" if depth else message[start : token.end()]
    return ""


def _flags(name: str, text: str) -> list[str]:
    flag = "--" + _SINGULAR.get(name, name).replace("_", "-")
    try:
        value = ast.literal_eval(text.replace("…", "..."))
    except (ValueError, SyntaxError, TypeError):
        return [flag]
    if name == "dayfirst":
        return [flag if value else "--no-dayfirst"]
    entries = list(_entries(value))
    if name in _LISTS:
        entries = [",".join(entries)]
    # On its own, a value that begins with a dash would be taken for a flag.
    words = ([f"{flag}={entry}"] if entry[:1] == "-" else [flag, entry] for entry in entries)
    return [word for pair in words for word in pair] or [flag]


def _entries(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        return (f"{_word(key)}={_word(one)}" for key, one in value.items())
    return map(_word, value if isinstance(value, list | tuple | set) else [value])


def _word(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(_word(one) for one in value if one is not None)
    return "..." if value is ... else str(value)
