"""Turning a file's bytes into text."""

import math
import re

from gemspy._basics.checks import AmbiguityError, GemspyError, warn

# The encodings that are recognised. Any other must be named. Only the wide ones have zero bytes.
_UTF_8 = "utf_8"
_WESTERN = "cp1252"
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CODE_PAGES = {
    "Central European": "cp1250",
    "Cyrillic": "cp1251",
    "Greek": "cp1253",
    "Turkish": "cp1254",
    "Western, from a Mac": "mac_roman",
    "Japanese": "cp932",
    "Chinese": "gbk",
    "Korean": "cp949",
}
#: Characters that no table holds, and the length of the text that is searched for them.
_CONTROL_CHARACTER = re.compile("[\0-\x08]")
_SEARCHED = 100_000


def decoded(data: bytes, encoding: str | None, name: str) -> str:
    """The text of the file `name`, in the user's `encoding` or else in the one that it shows."""
    if not data:
        return ""
    try:
        text = data.decode(encoding) if encoding else _recognised(data, name)
    except (LookupError, TypeError):
        raise GemspyError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        raise _not_text(name, encoding) from None
    if _CONTROL_CHARACTER.search(text, 0, _SEARCHED):
        raise _not_text(name, encoding)
    return text.lstrip("\ufeff").rstrip("\x1a")


def _recognised(data: bytes, name: str) -> str:
    from charset_normalizer import from_bytes

    is_wide = b"\0" in data[:_SEARCHED]
    # A table is no prose, so no text is too untidy and its language says nothing.
    matches = from_bytes(
        data,
        cp_isolation=_WIDE_ENCODINGS if is_wide else [_UTF_8, _WESTERN],
        threshold=math.inf,
        language_threshold=1,
        preemptive_behaviour=False,
    )
    # Any UTF-8 is also Western text, but garbled, so it goes first.
    best = min(matches, key=lambda one: _UTF_8 not in one.could_be_from_charset, default=None)
    # Other text with a stray zero byte can be decoded as wide, but loses its ends of lines.
    if is_wide and b"\n" in data and "\n" not in str(best):
        best = None
    if best is None:
        raise _not_text(name, None) if is_wide else _which_code_page(name)
    if not is_wide and _UTF_8 not in best.could_be_from_charset:
        _warn_of_western_text(str(best), name)
    return str(best)


def _warn_of_western_text(text: str, name: str) -> None:
    accent = re.search("[^\0-\x7f]", text)
    position = accent.start() if accent else 0
    line = text.count("\n", 0, position) + 1
    warn(
        f"{name} is not UTF-8, so it was read as Western Windows text: line {line} has "
        f"{text[max(position - 12, 0) : position + 12]!r}. If that is garbled, name the code page, "
        "as in encoding='cp1250'; encoding='cp1252' silences this.",
        suggestions=[{"encoding": "cp1250"}, {"encoding": _WESTERN}],
    )


def _which_code_page(name: str) -> GemspyError:
    return AmbiguityError(
        f"{name} is not UTF-8. Name its code page, as in encoding='cp1250'.",
        f"Which alphabet is {name} written in?",
        {alphabet: {"encoding": code_page} for alphabet, code_page in _CODE_PAGES.items()},
        suggestions=[{"encoding": "cp1250"}],
    )


def _not_text(name: str, encoding: str | None) -> GemspyError:
    return GemspyError(
        f"{name} is not text in {encoding or 'a known encoding'}, nor a format that gemspy reads. "
        "Save it as CSV, or name its encoding in encoding=.",
        suggestions=[{"encoding": ...}],
    )
