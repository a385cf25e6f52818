"""Writing plain values, and refusing what is not plain."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, as_numbers, plain
from gemspy._saving.text import Json, Record


class Unsaveable(Exception):
    """Something that a file cannot hold. Its text follows the name of a part: "has the …"."""


@contextmanager
def saving(part: str) -> Iterator[None]:
    """Name the part of a model, such as "the outcome 'cost'", in which something is refused."""
    try:
        yield
    except Unsaveable as reason:
        raise GemspyError(f"This cannot be saved, since {part} {reason}") from None


def record(**members: Json) -> Record:
    """A JSON object, without the members that are None."""
    return {key: value for key, value in members.items() if value is not None}


def write_number(number: float) -> Json:
    """A number. JSON has no infinity and no NaN, so those are ``{"number": "inf"}`` and so on."""
    return number if math.isfinite(number) else {"number": str(number)}


def write_numbers(numbers: object) -> Json:
    """A number or an array of any shape, as floats in nested lists."""
    array = as_numbers("A value", numbers)
    if np.isfinite(array).all():
        return array.tolist()
    if array.ndim:
        return [write_numbers(row) for row in array]
    return write_number(float(array))


def write_label(label: object) -> Json:
    """A single value, such as a level of a covariate, which keeps its type."""
    value = label if isinstance(label, np.datetime64 | np.timedelta64) else plain(label)
    if type(value) is float:
        return write_number(value)
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, pd.Interval):
        ends = write_labels([value.left, value.right])
        return {"interval": ends, "closed": value.closed}
    raise Unsaveable(
        f"has the value {value!r:.60}, of the type {type(value).__name__}. Use numbers, truth "
        "values or text."
    )


def write_labels(labels: Iterable[object]) -> list[Json]:
    """Several single values."""
    return [write_label(label) for label in labels]


def write_name(name: object) -> str:
    """A name that is to be a key, which in JSON is always text."""
    if not isinstance(name, str):
        raise Unsaveable(f"has the name {name!r:.60}, which is not text. Rename it.")
    return str(name)
