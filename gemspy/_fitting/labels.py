"""Plain labels for the terms of a formula, which name the reference level of each category."""

import re
from collections.abc import Iterable

from gemspy._fitting.design import RegressionDesign


def _column_of(factor: str) -> str:
    """The column within a factor such as ``C(stage, contr.treatment('II'))``."""
    found = re.fullmatch(r"C\(([^,()]+)(,.*)?\)", factor)
    return found[1].strip("` ") if found else factor


def plain_labels(design: RegressionDesign) -> dict[str, str]:
    """A label for each term, such as "stage: III vs I" for ``C(stage)[T.III]``."""
    replacements = {}
    for factor, (reference, others) in design.reference_levels().items():
        for level in others:
            replacements[f"{factor}[T.{level}]"] = f"{_column_of(factor)}: {level} vs {reference}"
    longest_first = sorted(replacements, key=len, reverse=True)
    # A colon joins the factors of an interaction.
    pattern = "|".join([*map(re.escape, longest_first), ":"])
    return {
        term: re.sub(pattern, lambda found: replacements.get(found[0], " × "), term)
        for term in design.terms
    }


def reference_note(designs: Iterable[RegressionDesign]) -> list[str]:
    """A line that names the reference levels, if there are any."""
    references = dict.fromkeys(
        f"{_column_of(factor)} = {reference}"
        for design in designs
        for factor, (reference, _) in design.reference_levels().items()
    )
    if not references:
        return []
    return [
        f"Reference levels: {', '.join(references)}. To choose one, write "
        "C(column, contr.treatment('level'))."
    ]
