"""Printing to a stream that lacks some characters, as redirected output on Windows does."""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_ASCII_SPELLINGS = {
    "→": "->", "≥": ">=", "≤": "<=", "×": "x", "…": "...", "±": "+/-", "·": "*",
    "–": "-", "—": "-", "−": "-", "‘": "'", "’": "'", "“": '"', "”": '"',
}  # fmt: skip


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler, which spells signs in ASCII and escapes other characters.

    Escapes, unlike question marks, keep different names distinct.
    """
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    spelled = [_ASCII_SPELLINGS.get(character) or ascii(character)[1:-1] for character in lacking]
    return "".join(spelled), error.end


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """Let the standard streams take any text, in the encoding that they have."""
    codecs.register_error("gemspy.spell", _spell_in_ascii)
    with ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(stream.reconfigure, errors=stream.errors)
                stream.reconfigure(errors="gemspy.spell")
        yield


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning, without the line of code that gave it."""
    print(f"gemspy: warning: {message}", file=sys.stderr)
