"""The command-line flags that stand for the Python arguments which an error suggests."""

import shlex
from collections.abc import Iterable

from gemspy._basics.checks import Suggestion

#: The flag for each argument of `read_histories` and `read_table`.
_FLAGS = {
    "absorbing": "--absorbing",
    "censored": "--censored",
    "codebook": "--codebook",
    "columns": "--column",
    "covariates": "--covariates",
    "dayfirst": "--dayfirst",
    "decimal": "--decimal",
    "encoding": "--encoding",
    "events": "--event",
    "follow_up": "--follow-up",
    "invalid": "--invalid",
    "layout": "--layout",
    "origin": "--origin",
    "sheet": "--sheet",
    "states": "--states",
    "transitions": "--transition",
    "unit": "--unit",
    "zero_length": "--zero-length",
}
#: The arguments whose entries go in one flag, with commas. Other flags are repeated for each.
_COMMA_SEPARATED = ("states", "covariates")


def flag_hints(suggestions: Iterable[Suggestion]) -> list[str]:
    """A line for each suggestion, such as "for dayfirst=False write --no-dayfirst".

    Arguments that have no flag for reading a file are left out.
    """
    hints = []
    for suggestion in suggestions:
        arguments = [(name, value) for name, value in suggestion.items() if name in _FLAGS]
        if arguments:
            python = ", ".join(_as_python(name, value) for name, value in arguments)
            words = [word for name, value in arguments for word in _as_flags(name, value)]
            hints.append(f"for {python} write {shlex.join(words)}")
    return list(dict.fromkeys(hints))


def _as_python(name: str, value: object) -> str:
    """An argument as messages write it, with "…" for an entry that the user must choose."""
    if value is ...:
        return f"{name}="
    if isinstance(value, dict):
        entries = [f"{key!r}: {'…' if one is ... else repr(one)}" for key, one in value.items()]
        return f"{name}={{{', '.join(entries)}}}"
    return f"{name}={value!r}"


def _as_flags(name: str, value: object) -> list[str]:
    """The words on a command line that give an argument this value."""
    flag = _FLAGS[name]
    if value is ...:
        return [flag]
    if name == "dayfirst":
        return [flag if value else "--no-dayfirst"]
    entries = _entries(value)
    if name in _COMMA_SEPARATED:
        entries = [",".join(entries)]
    words = []
    for entry in entries:
        # On its own, a value that begins with a dash would be taken for a flag.
        words += [f"{flag}={entry}"] if entry.startswith("-") else [flag, entry]
    return words or [flag]


def _entries(value: object) -> list[str]:
    """A text for each item of a dict (``KEY=VALUE``) or of a collection, or for a single value."""
    if isinstance(value, dict):
        return [f"{_entry_text(key)}={_entry_text(one)}" for key, one in value.items()]
    if isinstance(value, list | tuple | set):
        return [_entry_text(one) for one in value]
    return [_entry_text(value)]


def _entry_text(value: object) -> str:
    """One entry as a flag takes it. A pair, such as a transition, is joined by a comma."""
    if isinstance(value, list | tuple):
        return ",".join(_entry_text(one) for one in value if one is not None)
    return "..." if value is ... else str(value)
