"""Numbers as people write them: with either decimal mark, and with groups of three digits."""

import math
import re
from unicodedata import normalize

#: Floats hold every whole number up to this.
LARGEST_EXACT = 2**53
#: From each decimal mark to the thousands separator that goes with it.
THOUSANDS = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
        r"|[-+]?[iI]nf(inity)?"
    )
    for mark, other in THOUSANDS.items()
}
#: A space or an apostrophe between groups of three digits.
_GAP = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")


def bare_digits(text: str) -> str:
    """A number's text in ASCII, without gaps between its groups of digits."""
    if not text.isascii():
        text = normalize("NFKC", text).replace("−", "-")
    return _GAP.sub("", text)


def is_written_number(digits: str, decimal: str) -> bool:
    """Whether some `bare_digits` are a number under a decimal mark."""
    return _FORMS[decimal].fullmatch(digits) is not None


def parse_number(digits: str, decimal: str) -> float:
    """The value of some `bare_digits` under a decimal mark, or NaN if they are no number."""
    if not is_written_number(digits, decimal):
        return math.nan
    return float(digits.replace(THOUSANDS[decimal], "").replace(decimal, "."))
