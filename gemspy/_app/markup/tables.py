"""Tables as HTML, with each number rounded as far as its error allows."""

import math

import pandas as pd
from htmltools import Tag, tags

from gemspy._app.limits import LARGEST_NUMBER
from gemspy._app.sheet import ESTIMATES, Table
from gemspy._basics.checks import is_number

_MOST_ROWS = 200
#: About so many letters fit across half of the page.
_LETTERS_IN_HALF_WIDTH = 52
#: A 95% interval is about this many standard errors wide.
_ERRORS_IN_INTERVAL = 4


def table(item: Table) -> Tag:
    """The first rows of a table."""
    frame = item.frame.head(_MOST_ROWS)
    rows = []
    for labels, values, texts in zip(
        _row_labels(frame), frame.itertuples(index=False), _cell_texts(item), strict=True
    ):
        headers = [tags.th(label, scope="row") for label in labels]
        cells = [
            tags.td(text, class_=None if is_number(value) else "words")
            for value, text in zip(values, texts, strict=True)
        ]
        rows.append(tags.tr(headers, cells))
    headers = [tags.th(str(name or ""), scope="col", class_="words") for name in frame.index.names]
    for name, dtype in frame.dtypes.items():
        look = None if dtype.kind in "iuf" else "words"
        headers.append(tags.th(str(name), scope="col", class_=look))
    table_id = f"table-{item.name}" if item.name else None
    return tags.table(tags.thead(tags.tr(headers)), tags.tbody(rows), id=table_id)


def footnote(item: Table) -> str:
    """That a table is cut short, or else what its intervals are."""
    if len(item.frame) > _MOST_ROWS:
        return f"The first {_MOST_ROWS} of {len(item.frame):,} rows."
    if "lower" in item.frame:
        return str(item.frame.attrs.get("interval") or "")
    return ""


def needs_full_width(item: Table) -> bool:
    """Whether a table is too wide for half of the page."""
    frame = item.frame.head(_MOST_ROWS)
    rows = [[str(name) for name in (*frame.index.names, *frame.columns)]]
    for labels, texts in zip(_row_labels(frame), _cell_texts(item), strict=True):
        rows.append(labels + texts)
    widths = [max(len(text) for text in column) for column in zip(*rows, strict=True)]
    padding = 2 * len(widths)
    return sum(widths) + padding > _LETTERS_IN_HALF_WIDTH


def _row_labels(frame: pd.DataFrame) -> list[list[str]]:
    """The labels of each row. Those that repeat the row above are left blank."""
    has_arrows = frame.index.names[0] in ("transition", "path")
    labelled = []
    above: tuple[object, ...] = ()
    for key in frame.index:
        keys = key if isinstance(frame.index, pd.MultiIndex) else (key,)
        labels = []
        for level, value in enumerate(keys, 1):
            repeated = keys[:level] == above[:level]
            labels.append("" if repeated else cell(value))
        if has_arrows:
            labels[0] = labels[0].replace(" -> ", " → ")
        labelled.append(labels)
        above = keys
    return labelled


def _cell_texts(item: Table) -> list[list[str]]:
    """The text of each cell, row by row."""
    frame = item.frame.head(_MOST_ROWS)
    rows = list(frame.itertuples(index=False))
    if not item.name:
        return [[_as_in_the_file(value) for value in row] for row in rows]
    texts = []
    for row, decimals in zip(rows, _decimals(frame), strict=True):
        columns = zip(frame.columns, row, strict=True)
        texts.append([_rounded(frame, column, value, decimals) for column, value in columns])
    return texts


def _as_in_the_file(value: object) -> str:
    if is_number(value) and not math.isnan(value):
        return f"{value:.12g}"
    return cell(value)


def _is_of_parameters(frame: pd.DataFrame) -> bool:
    """Whether it is of parameters or ratios, whose limits can be powers of ten apart."""
    return "parameter" in frame.index.names


def _rounded(frame: pd.DataFrame, column: object, value: object, decimals: int | None) -> str:
    """One value of a table of results. `decimals` are those that its row's interval calls for."""
    if not is_number(value) or not abs(value) < LARGEST_NUMBER:
        return cell(value)
    is_p_value = column == "p" and "person" not in frame
    if is_p_value:
        return "< 0.001" if value < 0.001 else f"{value:.3f}"
    if column in ESTIMATES and decimals is not None:
        return f"{value:z,.{decimals}f}"
    if _is_of_parameters(frame) and abs(value) < 999:
        return f"{value:#.4g}"
    return cell(value)


def _decimals(frame: pd.DataFrame) -> list[int | None]:
    """For each row, the decimals that give its error two figures; the same if all are near."""
    has_intervals = {"estimate", "lower", "upper"} <= set(frame.columns)
    if not has_intervals or _is_of_parameters(frame):
        return [None] * len(frame)
    widths = frame["upper"] - frame["lower"]
    decimals = [_decimals_for(float(width)) for width in widths]
    known = [count for count in decimals if count is not None]
    if known and max(known) - min(known) <= 2:
        return [max(known)] * len(decimals)
    return decimals


def _decimals_for(interval_width: float) -> int | None:
    if not 1e-7 < interval_width < LARGEST_NUMBER:
        return None
    standard_error = interval_width / _ERRORS_IN_INTERVAL
    leading_digit = math.floor(math.log10(standard_error))
    return max(1 - leading_digit, 0)


def cell(value: object) -> str:
    """A value in a table: four significant figures, and large numbers in full."""
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if not is_number(value):
        return str(value)
    if math.isnan(value):
        return ""
    if 10_000 <= abs(value) < LARGEST_NUMBER:
        return f"{value:,.0f}"
    if 1000 <= abs(value) < 10_000:
        # A year takes no comma, and an AIC needs its decimal.
        return f"{value:.1f}".removesuffix(".0")
    return f"{value:.4g}"
