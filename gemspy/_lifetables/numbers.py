"""The figures of a life table, with their flags, separators and marks for none."""

import math
import re

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import is_number
from gemspy._lifetables.grid import distinct

_NONE = re.compile(r"(?i)(\.*|…|[-–—]|:( ?[a-z]{1,3})?|#?n[./]?a\.?|<na>|nan|null|none|\\n)")
#: A footnote's sign, Eurostat's letters, or the WHO's interval.
_FLAG = re.compile(r"( [a-z]{1,3}| ?[*†‡¹²³]+| ?\[[^\[\]]*\]| ?\([a-z]\))$")
_GAPS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: object) -> bool:
    """Whether a cell is blank, or has a mark for no figure."""
    return isinstance(cell, str) and bool(_NONE.fullmatch(cell))


def is_figure(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not (math.isnan(_number(cell, ".")) and math.isnan(_number(cell, ",")))


def marks_shown(cells: Array) -> set[str]:
    """The decimal marks without which some of these cells would be no numbers."""
    texts = {cell for cell in cells.ravel() if isinstance(cell, str)}
    pairs = {(math.isnan(_number(c, ".")), math.isnan(_number(c, ","))) for c in texts}
    return {"," if point else "." for point, comma in pairs if point != comma}


def figures(cells: Array, mark: str) -> Array:
    """The cells as floats, with NaN for all that is no number."""
    return distinct(cells, lambda cell: _number(cell, mark)).astype(np.float64)


def _number(cell: object, mark: str) -> float:
    if is_number(cell):
        return float(cell) if abs(cell) < 1e300 else math.nan
    text = str(cell)
    if len(text) > 100:
        return math.nan
    if not _FORMS[mark].fullmatch(text):
        text = _GAPS.sub("", _FLAG.sub("", text))
        if text.endswith("%"):
            return _number(text.rstrip("% "), mark) / 100
        if not _FORMS[mark].fullmatch(text):
            return math.nan
    value = float(text.replace("," if mark == "." else ".", "").replace(mark, "."))
    return value if abs(value) < 1e300 else math.nan
