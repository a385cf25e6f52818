"""Printing to a stream that lacks some characters, as redirected output on Windows does."""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_SPELLED = {
    **{"→": "->", "≥": ">=", "≤": "<=", "×": "x", "…": "...", "±": "+/-", "·": "*"},
    **{"–": "-", "—": "-", "−": "-", "‘": "'", "’": "'", "“": '"', "”": '"'},
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Signs in ASCII, and other characters by their numbers, so that names stay distinct."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLED.get(one) or ascii(one)[1:-1] for one in lacking), error.end


@contextmanager
def any_characters() -> Iterator[None]:
    """Let the standard streams take any text, in the encoding that they have."""
    codecs.register_error("gemspy.spell", _spell)
    with ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(stream.reconfigure, errors=stream.errors)
                stream.reconfigure(errors="gemspy.spell")
        yield


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning, without the line of code that gave it."""
    print(f"gemspy: warning: {message}", file=sys.stderr)
