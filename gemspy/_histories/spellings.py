"""Labels that differ only in letter case or spacing, and whether they mean the same.

"Male" and "male " are one level of a covariate, typed in two ways. The genotypes "Aa" and "AA" are
two levels. The rules here tell such cases apart, and warn where they cannot be sure.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from unicodedata import normalize

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import folded, listed, warn
from gemspy._basics.inputs import Label
from gemspy._histories.rows import CHUNK

#: A column with more values than this holds names or notes, and not groups.
_MAX_LEVELS = 10_000
#: The header of a column of identifiers, in which case always matters.
_ID_HEADER = re.compile(r"(?i:(^|[\W_])(id|uid|uuid|guid|hash|key))$|[a-z](Id|ID)$")
#: Pairs of one letter, as in Aa, A/a and AaBb. But II is a stage.
_GENOTYPE = re.compile(r"(?!ii$)(([a-z])[/|]?\2 ?)+")
#: Three letters in a row, or a common word of two. The case of a word carries no meaning.
_WORD = re.compile(r"[^\W\d_]{3}|^(no|ja|si|sí|ok|ii|iv|vi)$")
#: Initials that are written in either case: of sexes, answers, sides, and Roman numerals.
_INITIALS = [set(one.split()) for one in ("m f w u o x d", "y n u", "t f", "l r b", "i v x")]


def count_codes(codes: Array, n_codes: int) -> Array:
    """How often each code from 0 occurs, leaving out -1."""
    counts = np.zeros(n_codes + 1, np.int64)
    for low in range(0, len(codes), CHUNK):
        counts += np.bincount(codes[low : low + CHUNK].astype(np.intp) + 1, minlength=n_codes + 1)
    return counts[1:]


def _single_spaced(label: str) -> str:
    """A label with single spaces between its words, and none around them."""
    return " ".join(normalize("NFC", label).split())


def _caseless(label: str) -> str:
    """A label single-spaced and without letter case, so that its variants are equal."""
    return _single_spaced(normalize("NFKC", label).casefold())


def _text_labels(labels: Iterable[object]) -> dict[int, str]:
    """The labels that are text, by their position."""
    return {code: label for code, label in enumerate(labels) if isinstance(label, str)}


def _has_variants(texts: dict[int, str]) -> bool:
    """Whether any two labels differ only in case or spacing."""
    return len(set(map(_caseless, texts.values()))) < len(texts)


def state_spellings(labels: Sequence[Label], codes: Array, known: Iterable[Label]) -> list[Label]:
    """For each label of a column of states, its `known` spelling or else its commonest one.

    `codes` has each row's position among the labels.
    """
    known = dict.fromkeys(known)
    known_variants = defaultdict(list)
    for name in known:
        known_variants[folded(name)].append(name)
    texts = _text_labels(labels)
    order = list(texts)
    if _has_variants(texts):
        counts = count_codes(codes, len(labels))
        order.sort(key=lambda code: -counts[code])

    spellings = list(labels)
    commonest: dict[str, str] = {}
    for code in order:
        label = texts[code]
        if label in known:
            continue
        matches = known_variants[folded(label)]
        if len(matches) == 1:
            spellings[code] = matches[0]
        else:
            spellings[code] = commonest.setdefault(_caseless(label), label.strip())
    return spellings


def unify_spellings(name: Label, column: pd.Series, *, declared: bool) -> pd.Series:
    """A covariate with one spelling for each of its levels: the commonest that is well spaced.

    `declared` says that the user chose the categories, which settles any doubt in their favour.
    """
    dtype = column.dtype
    if dtype.kind not in "OU" or _ID_HEADER.search(str(name)) or getattr(dtype, "ordered", False):
        return column
    if isinstance(dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        levels = dtype.categories
    else:
        codes, levels = pd.factorize(column)
    if len(levels) > _MAX_LEVELS:
        return column
    texts = _text_labels(levels)
    if not _has_variants(texts):
        return column

    replacement = _replacement_codes(name, texts, count_codes(codes, len(levels)), declared)
    if not isinstance(dtype, pd.CategoricalDtype):
        values = levels.array.take(replacement[codes], allow_fill=True)
        return pd.Series(values, column.index, dtype)
    kept, renumbered = np.unique(replacement[:-1], return_inverse=True)
    codes = np.append(renumbered, -1).astype(codes.dtype)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, levels[kept]), column.index)


def _replacement_codes(name: Label, texts: dict[int, str], counts: Array, declared: bool) -> Array:
    """For each level of a column, the level that takes its place; and a last -1 for missing ones.

    `texts` holds the levels that are text, and `counts` the number of rows of every level.
    """

    def preference(code: int) -> tuple[bool, bool, int]:
        is_unused = not counts[code]
        is_badly_spaced = texts[code] != _single_spaced(texts[code])
        return is_unused, is_badly_spaced, -counts[code]

    best_first = sorted(texts, key=preference)
    variants = defaultdict[str, list[str]](list)
    for code in best_first:
        spelling = _single_spaced(texts[code])
        if counts[code] and spelling not in variants[_caseless(spelling)]:
            variants[_caseless(spelling)].append(spelling)

    normalised = _single_spaced if _case_matters(name, variants, declared) else _caseless
    replacement = np.append(np.arange(len(counts), dtype=np.int32), -1)
    best: dict[str, int] = {}
    for code in best_first:
        replacement[code] = best.setdefault(normalised(texts[code]), code)
    return replacement


def _case_matters(name: Label, variants: dict[str, list[str]], declared: bool) -> bool:
    """Whether case tells a column's levels apart. Where that is in doubt, warn of what was done.

    `variants` leads from each label without its case to the spellings of it that occur.
    """
    varied = {key: spellings for key, spellings in variants.items() if len(spellings) > 1}
    genotypes = [spellings for key, spellings in varied.items() if _GENOTYPE.fullmatch(key)]
    if any(map(_has_heterozygote, genotypes)):
        return True
    codes = [spellings for spellings in varied.values() if any(map(_is_code, spellings))]
    doubtful = genotypes or codes or _abbreviations(varied, variants)
    if not doubtful:
        return False
    if declared:
        return True
    keep_apart = bool(genotypes or codes) or len(variants) == 1
    if keep_apart:
        outcome = "kept apart. If they are one group, give them one spelling"
    else:
        outcome = "taken as one group. If the case has a meaning, make the column a pd.Categorical"
    warn(f"In the column {name!r}, {listed(doubtful[0])} differ only in case, and are {outcome}.")
    return keep_apart


def _has_heterozygote(genotypes: list[str]) -> bool:
    """Whether a genotype mixes cases, as Aa does, which leaves no doubt that case matters."""
    return any(not one.islower() and not one.isupper() for one in genotypes)


def _abbreviations(varied: dict[str, list[str]], all_labels: Iterable[str]) -> list[list[str]]:
    """The spellings of the varied labels that are neither words nor familiar initials."""
    letters = {label for label in all_labels if len(label) == 1 and label.isalpha()}
    initials = letters if any(letters <= familiar for familiar in _INITIALS) else set()
    return [
        spellings
        for key, spellings in varied.items()
        if not _WORD.search(key) and key not in initials
    ]


def _is_code(label: str) -> bool:
    """Whether a label is like mM or x7Qa9b, whose capitals are not those of a typed word."""
    is_typed = label in (label.lower(), label.upper(), label.title(), label.capitalize())
    is_symbol = len(label) < 3 and label.isalpha()
    is_identifier = len(label) > 5 and not label.isalpha()
    return not is_typed and label.isalnum() and (is_symbol or is_identifier)
