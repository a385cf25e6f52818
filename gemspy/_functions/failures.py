"""Showing the bug in a user's function."""

import inspect
import linecache
import traceback
from collections.abc import Collection, Sequence
from pathlib import Path
from types import CodeType
from typing import NamedTuple

from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import UserFunction

#: Advice for some words in the message of one of Python's, NumPy's or SciPy's errors.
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


class _Frame(NamedTuple):
    """A place in the user's code through which an error passed."""

    code: CodeType
    line: int
    instruction: int


def _user_frames(error: BaseException) -> list[_Frame]:
    """The calls in an error's traceback that are in the user's code, outermost first."""
    frames = []
    entry = error.__traceback__
    while entry is not None:
        module = entry.tb_frame.f_globals.get("__name__") or "__main__"
        if module.partition(".")[0] not in ("gemspy", "numpy", "scipy", "pandas"):
            frames.append(_Frame(entry.tb_frame.f_code, entry.tb_lineno, entry.tb_lasti))
        entry = entry.tb_next
    return frames


def line_of(error: BaseException) -> str:
    """Where in the user's code an error came, as part of a sentence; empty if nowhere."""
    frames = _user_frames(error)
    if not frames:
        return ""
    return f" at line {frames[-1].line} of {frames[-1].code.co_name}"


def furthest(errors: Sequence[Exception]) -> Exception:
    """Of the errors from calls in several styles, the one that is not owed to its style.

    That is the one that came last in the code.
    """

    def progress(error: Exception) -> tuple[bool, list[int], bool]:
        has_returned = isinstance(error, WrongResult)
        instructions = [frame.instruction for frame in _user_frames(error)]
        # Python has no class of error for len() of a number, which is always owed to the style.
        is_about_length = "has no len" in str(error)
        return has_returned, instructions, not is_about_length

    return max(errors, key=progress)


def failure(
    function: UserFunction, arguments: Collection[str], opening: str, cause: Exception
) -> GemspyError:
    """The error for a bug, with its line and any hint. ``opening`` says what failed, for whom."""
    kind = "TypeError" if isinstance(cause, WrongResult) else type(cause).__name__
    sentences = [f"{opening} with {kind}: {str(cause).rstrip('.')}."]
    frames = _user_frames(cause)
    if frames:
        sentences.append(_quoted_line(frames[-1]))
    sentences += [hint for words, hint in _HINTS.items() if words in str(cause)]
    for name in _forgotten_inputs(function, arguments, cause):
        sentences.append(f"\nIt uses {name} without asking for it: add {name} to its arguments.")
    error = GemspyError(" ".join(sentences))
    # The error may be kept for long, and need not keep the people's arrays with it.
    traceback.clear_frames(cause.__traceback__)
    error.__cause__ = cause
    return error


def _quoted_line(frame: _Frame) -> str:
    """A sentence that says where a frame is, with its source if that can be found."""
    file = frame.code.co_filename
    where = f"That was in {frame.code.co_name}, at line {frame.line} of {Path(file).name}"
    source = linecache.getline(file, frame.line).strip()
    return f"{where}: {source}" if source else f"{where}."


def _forgotten_inputs(
    function: UserFunction, arguments: Collection[str], cause: Exception
) -> list[str]:
    """The inputs, such as ``bl``, that a function mentions without having them as arguments."""
    if not inspect.isfunction(function):
        return []
    code = function.__code__
    mentioned = {*code.co_names, *code.co_freevars} - set(arguments)
    undefined = getattr(cause, "name", None)
    return [name for name in _INPUTS if name in mentioned or name == undefined]
