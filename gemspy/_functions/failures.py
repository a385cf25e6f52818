"""Showing the bug in a user's function."""

import inspect
import linecache
import traceback
from collections.abc import Collection, Sequence
from pathlib import Path
from types import CodeType

from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import UserFunction

_HINTS = {
    "object has no attribute 'map'": "Columns are plain values, not pandas Series.",
    "object has no attribute 'iloc'": "Columns are plain values, not pandas Series.",
    "object has no attribute 'isin'": "Columns are plain values: use np.isin, or in.",
    "object has no attribute 'values'": "Columns are plain values, not pandas Series.",
    "to seed a": "To draw from a SciPy distribution, use its ppf(rng.random()).",
    "truth value of an array": "Use any(…) or all(…), as in all(history == 0).",
}
_INPUTS = ("bl", "history", "status", "rng")


class WrongResult(TypeError):
    """A function ran to its end, and gave something unsuitable."""


def _own_steps(error: BaseException) -> list[tuple[CodeType, int, int]]:
    """The code, line and instruction of each call in the user's code, outermost first."""
    steps, entry = [], error.__traceback__
    while entry is not None:
        module = entry.tb_frame.f_globals.get("__name__") or "__main__"
        if module.partition(".")[0] not in ("gemspy", "numpy", "scipy", "pandas"):
            steps.append((entry.tb_frame.f_code, entry.tb_lineno, entry.tb_lasti))
        entry = entry.tb_next
    return steps


def line_of(error: BaseException) -> str:
    """Where in the user's code it came, for a message."""
    return "".join(f" at line {line} of {code.co_name}" for code, line, _ in _own_steps(error)[-1:])


def furthest(errors: Sequence[Exception]) -> Exception:
    """Of the errors from calls in several styles, the one that is not owed to its style.

    That is the one that came last in the code.
    """

    def progress(error: Exception) -> tuple[bool, list[int], bool]:
        where = [instruction for _, _, instruction in _own_steps(error)]
        return isinstance(error, WrongResult), where, "has no len" not in str(error)

    return max(errors, key=progress)


def failure(
    function: UserFunction, arguments: Collection[str], opening: str, cause: Exception
) -> GemspyError:
    """The error for a bug, with its line and any hint."""
    kind = "TypeError" if isinstance(cause, WrongResult) else type(cause).__name__
    parts = [f"{opening} with {kind}: {str(cause).rstrip('.')}."]
    for code, line, _ in _own_steps(cause)[-1:]:
        source = linecache.getline(code.co_filename, line).strip()
        where = f"That was in {code.co_name}, at line {line} of {Path(code.co_filename).name}"
        parts.append(f"{where}: {source}" if source else f"{where}.")
    parts += [hint for words, hint in _HINTS.items() if words in str(cause)]
    if inspect.isfunction(function):
        code = function.__code__
        named = {*code.co_names, *code.co_freevars} - set(arguments)
        parts += [
            f"\nIt uses {name} without asking for it: add {name} to its arguments."
            for name in _INPUTS
            if name in named or getattr(cause, "name", None) == name
        ]
    error = GemspyError(" ".join(parts))
    traceback.clear_frames(cause.__traceback__)
    error.__cause__ = cause
    return error
