"""Labels that differ only in letter case or spacing, and whether they mean the same."""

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
MOST_LEVELS = 10_000
_IDS = re.compile(r"(?i:(^|[\W_])(id|uid|uuid|guid|hash|key))$|[a-z](Id|ID)$")
#: Pairs of one letter, as in Aa, A/a and AaBb. But II is a stage.
_GENOTYPE = re.compile(r"(?!ii$)(([a-z])[/|]?\2 ?)+")
_WORD = re.compile(r"[^\W\d_]{3}|^(no|ja|si|sí|ok|ii|iv|vi)$")
#: Initials that are written in either case: of sexes, answers, sides, and Roman numerals.
_INITIALS = [set(one.split()) for one in ("m f w u o x d", "y n u", "t f", "l r b", "i v x")]


def counts_of(codes: Array, levels: int) -> Array:
    """How often each code occurs, leaving out -1."""
    counts = np.zeros(levels + 1, np.int64)
    for begin in range(0, len(codes), CHUNK):
        counts += np.bincount(codes[begin : begin + CHUNK].astype(np.intp) + 1, None, levels + 1)
    return counts[1:]


def _spaced(label: str) -> str:
    return " ".join(normalize("NFC", label).split())


def _plain(label: str) -> str:
    return _spaced(normalize("NFKC", label).casefold())


def state_spellings(labels: Sequence[Label], codes: Array, known: Iterable[Label]) -> list[Label]:
    """For each label of a column of states, the known spelling or else the commonest."""
    known, alike = dict.fromkeys(known), defaultdict(list)
    for name in known:
        alike[folded(name)].append(name)
    texts = {k: label for k, label in enumerate(labels) if isinstance(label, str)}
    order: Iterable[int] = texts
    if len(set(map(_plain, texts.values()))) < len(texts):
        counts = counts_of(codes, len(labels))
        order = sorted(texts, key=lambda k: -counts[k])
    spellings, usual = list(labels), dict[str, str]()
    for k in order:
        if (label := texts[k]) not in known:
            near = alike[folded(label)]
            spellings[k] = (
                near[0] if len(near) == 1 else usual.setdefault(_plain(label), label.strip())
            )
    return spellings


def one_level_each(name: Label, column: pd.Series, declared: bool) -> pd.Series:
    """A covariate with the commonest spelling of each of its groups.

    ``declared`` says that the user chose the categories, which settles any doubt in their favour.
    """
    kind = column.dtype
    if kind.kind not in "OU" or _IDS.search(str(name)) or getattr(kind, "ordered", False):
        return column
    if isinstance(kind, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(), kind.categories
    else:
        codes, levels = pd.factorize(column)
    if len(levels) > MOST_LEVELS:
        return column
    texts = {k: level for k, level in enumerate(levels) if isinstance(level, str)}
    if len(set(map(_plain, texts.values()))) == len(texts):
        return column
    counts, spellings = counts_of(codes, len(levels)), defaultdict[str, list[str]](list)
    for k in sorted(texts, key=lambda k: (texts[k] != _spaced(texts[k]), -counts[k])):
        if counts[k] and (spaced := _spaced(texts[k])) not in spellings[_plain(spaced)]:
            spellings[_plain(spaced)].append(spaced)
    key = _spaced if _case_matters(name, spellings, declared) else _plain
    usual, becomes = dict[str, int](), np.append(np.arange(len(levels), dtype=np.int32), -1)
    for k in sorted(
        texts, key=lambda k: (not counts[k], texts[k] != _spaced(texts[k]), -counts[k])
    ):
        becomes[k] = usual.setdefault(key(texts[k]), k)
    if not isinstance(kind, pd.CategoricalDtype):
        return pd.Series(levels.array.take(becomes[codes], allow_fill=True), column.index, kind)
    kept, renumbered = np.unique(becomes[:-1], return_inverse=True)
    codes = np.append(renumbered, -1).astype(codes.dtype)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, levels[kept]), column.index)


def _case_matters(name: Label, spellings: dict[str, list[str]], declared: bool) -> bool:
    """Whether case tells a column's groups apart. Where that is in doubt, say what was done."""
    varied = {key: some for key, some in spellings.items() if len(some) > 1}
    pairs = [some for key, some in varied.items() if _GENOTYPE.fullmatch(key)]
    # A heterozygote leaves no doubt.
    if any(not one.islower() and not one.isupper() for some in pairs for one in some):
        return True
    codes = [some for some in varied.values() if any(map(_is_code, some))]
    letters = {key for key in spellings if len(key) == 1 and key.isalpha()}
    initials = letters if any(letters <= known for known in _INITIALS) else set()
    short = [some for key, some in varied.items() if not _WORD.search(key) and key not in initials]
    if not (doubts := pairs or codes or short):
        return False
    apart = declared or bool(pairs or codes) or len(spellings) == 1
    if not declared:
        done = (
            "kept apart. If they are one group, give them one spelling"
            if apart
            else "taken as one group. If the case has a meaning, make the column a pd.Categorical"
        )
        warn(f"In the column {name!r}, {listed(doubts[0])} differ only in case, and are {done}.")
    return apart


def _is_code(label: str) -> bool:
    """Whether a label is like mM or x7Qa, whose capitals are not those of a typed word."""
    typed = label in (label.lower(), label.upper(), label.title(), label.capitalize())
    short = len(label) < 3 and label.isalpha()
    return not typed and label.isalnum() and (short or (len(label) > 5 and not label.isalpha()))
