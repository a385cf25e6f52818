"""Labels of states or causes that nearly match, as typing errors do."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import permutations

import numpy as np

from gemspy._basics.checks import is_number, listed, warn
from gemspy._basics.inputs import Label
from gemspy._layouts.values import Labels
from gemspy._proposals.source import Source

_STRAY = " .,;:!?'\"`"
#: A word is taken for a slip of another if it is this alike, this long, and at most this common.
_LEAST_SIMILARITY = 0.8
_SHORTEST_WORD = 4
_MOST_SHARE = 0.2
#: More labels than this are not compared pair by pair.
_MOST_LABELS = 100


def stray_punctuation(
    source: Source, labels: Mapping[Label, list[Label]], known: Mapping[Label, str]
) -> dict[Label, str]:
    """Codes for those labels that are another label but for a full stop or the like."""
    texts = {label for own in labels.values() for label in own if isinstance(label, str)}
    by_lower_case = {text.casefold(): text for text in texts}
    given = source.states if isinstance(source.states, Iterable) else ()
    codes: dict[Label, str] = {}
    for text in sorted(texts - {*known, *given}):
        clean = by_lower_case.get(text.strip(_STRAY).casefold())
        if clean is not None and clean.casefold() != text.casefold():
            codes[text] = known.get(clean, clean)
            warn(
                f"The state {text!r} is taken for {clean!r}. If it is another, list it in states=."
            )
    return codes


def warn_of_odd_labels(source: Source) -> None:
    """Warn of a rare label that is nearly a common one, and of a word among numbered causes."""
    if source.given.states is not None:
        return
    counts: Counter[str] = Counter()
    for header, column in source.draft.items():
        if column.role not in ("state", "next", "initial_state", "status", "cause"):
            continue
        values = Labels.of(source.table[header])
        n_rows = np.bincount(values.codes[values.codes >= 0], minlength=len(values.labels))
        for label, count in zip(values.labels, n_rows, strict=True):
            if isinstance(label, str):
                counts[label.casefold()] += count
        if column.role == "status":
            _warn_of_words_among_codes(header, values.labels, list(column.codes))
    for rare, common in permutations(counts if len(counts) <= _MOST_LABELS else (), 2):
        if counts[rare] <= _MOST_SHARE * counts[common] and _is_slip(rare, common):
            warn(
                f"{rare!r} is nearly {common!r}, but is taken for something else. If it is a "
                "typing error, correct it, or give both the same state in a codebook."
            )


def _warn_of_words_among_codes(header: Label, labels: list[Label], causes: list[Label]) -> None:
    def is_code(label: Label) -> bool:
        return is_number(label) or str(label).isdigit()

    words = [label for label in causes if not is_code(label)]
    if words and sum(map(is_code, labels)) > len(words):
        warn(
            f"The column {header!r} holds numbered statuses, and {listed(words)} is taken for a "
            "further cause. If it is censoring, list it in censored=. If the status is unknown, "
            "list it as missing in a codebook.",
            suggestions=[{"censored": ...}],
        )


def _is_slip(rare: str, common: str) -> bool:
    """Whether two labels differ only a little, in one long word that has no digits."""
    rare_words, common_words = (re.findall(r"\w+|[+-]", label) for label in (rare, common))
    if len(rare_words) != len(common_words):
        return False
    differing = [(a, b) for a, b in zip(rare_words, common_words, strict=True) if a != b]
    if len(differing) != 1:
        return False
    ((one, other),) = differing
    is_word = (one + other).isalpha() and min(len(one), len(other)) >= _SHORTEST_WORD
    is_prefixed = one.endswith(other) or other.endswith(one)
    similarity = difflib.SequenceMatcher(None, one, other).ratio()
    return is_word and not is_prefixed and similarity >= _LEAST_SIMILARITY
