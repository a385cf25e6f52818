"""What becomes of each covariate in a synthetic table: it is modelled, invented or left out."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import folded
from gemspy._basics.inputs import Label
from gemspy._fitting.flexible.variables import LEAST_COUNT, Factor, Quantity, Variable, variable_of

#: What a user may ask for a column.
TREATMENTS = ("category", "number", "invent", "omit")
#: Text with more distinct values than this, or with more people in rare ones, is no category.
_MOST_LEVELS = 100
_MOST_IN_RARE_LEVELS = 1 / 3
#: Codes with digits, such as those of diagnoses, are no names, and may be more.
_MOST_CODES = 400
#: Nor is text of which the usual entry has more words than this.
_MOST_WORDS = 12
#: Values that are this nearly all distinct can tell people apart.
_DISTINCT_SHARE = 0.95
#: Common names cannot be told from other categories by their values, but only by their header.
_PERSONAL_HEADER = re.compile(
    r"(patient|pt|pat)?((first|last|sur|given|family|fore|full|middle|maiden)?name|initials)"
    r"|(home|street|email)?address|email|(tele)?phone(no|number)?|post(al)?code|zip(code)?"
    r"|ssn|mrn|nhs(no|number)"
)


class Treatment(NamedTuple):
    """What is done with a column, and why, in words."""

    kind: str
    reason: str = ""
    #: For a category or a number, its form.
    variable: Variable | None = None
    is_asked_for: bool = False


def treatment_of(
    name: Label, column: pd.Series, dayfirst: bool | None, wanted: str | None
) -> Treatment:
    """Decide about a covariate, unless the user has said what is `wanted`."""
    if wanted in ("invent", "omit"):
        return Treatment(wanted, "as was asked", is_asked_for=True)
    is_factor = None if wanted is None else wanted == "category"
    variable = variable_of(name, column, dayfirst, is_factor=is_factor)
    if wanted is None and (danger := _how_it_identifies(name, column, variable)):
        is_distinct = column.nunique() >= _DISTINCT_SHARE * len(column)
        return Treatment("invent" if is_distinct else "omit", danger)
    if isinstance(variable, Quantity):
        return Treatment("number", variable=variable)
    n_rare = column.nunique() - sum(level is not None for level in variable.levels)
    reason = f"{n_rare} with fewer than {LEAST_COUNT} people are never drawn" if n_rare else ""
    return Treatment("category", reason, variable)


def _how_it_identifies(name: Label, column: pd.Series, variable: Variable) -> str:
    """Why a column could tell who somebody is, or "" if it could not."""
    known = column.dropna()
    if _PERSONAL_HEADER.fullmatch(re.sub(r"[\W_]", "", folded(name))):
        return "its header is that of a personal detail"
    if isinstance(variable, Factor):
        in_rare_levels = np.isnan(variable.encode(known)).sum()
        is_varied = in_rare_levels > max(_MOST_IN_RARE_LEVELS * len(known), LEAST_COUNT)
        n_words = [len(str(level).split()) for level in variable.levels]
        are_codes = all(re.search(r"\d", str(level)) for level in variable.levels if level)
        most_levels = _MOST_CODES if are_codes else _MOST_LEVELS
        if is_varied or len(variable.levels) > most_levels or np.median(n_words) > _MOST_WORDS:
            return "it has many rare or long values, as names and free text do"
    elif variable.kind == "numbers" and _are_serial_numbers(known.to_numpy(float)):
        return "it has a whole number for each person, as record numbers do"
    return ""


def _are_serial_numbers(values: Array) -> bool:
    """Whether whole numbers are distinct beyond chance, or are long and all of one length."""
    n = len(values)
    n_distinct = len(np.unique(values))
    if not np.all((values % 1 == 0) & (values >= 0)) or n_distinct < _DISTINCT_SHARE * n:
        return False
    lower, upper = np.quantile(values, [0.25, 0.75])
    pairs_by_chance = n**2 / (8 * (upper - lower + 1))
    n_digits = np.floor(np.log10(values + 0.5)) + 1
    is_too_distinct = pairs_by_chance > 5 + 5 * (n - n_distinct)
    return bool(is_too_distinct or (n_digits.min() >= 6 and np.ptp(n_digits) == 0) or lower >= 1e7)


class Serials(NamedTuple):
    """Invented identifiers, of which none is a real one."""

    #: What they begin with, or None if they are numbers.
    prefix: str | None
    first: int

    @classmethod
    def unlike(cls, real: pd.Series) -> "Serials":
        """Serials of the same type as some real identifiers."""
        if real.dtype.kind in "iuf":
            # Skipping the real numbers would show which they are, so the serials lie beyond them.
            lowest = float(real.min())
            highest = float(real.max())
            return cls(None, 1 if lowest >= 1e8 else 10 ** len(f"{max(highest, 1):.0f}") + 1)
        prefix = "SYN"
        while real.astype(str).str.startswith(prefix).any():
            prefix += "N"
        return cls(prefix, 1)

    def take(self, first: int, n: int) -> pd.Index:
        """Those of n consecutive people, of whom the first has this position."""
        numbers = pd.Index(np.arange(n) + self.first + first)
        return numbers if self.prefix is None else numbers.map(f"{self.prefix}{{:07}}".format)
