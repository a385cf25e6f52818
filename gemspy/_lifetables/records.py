"""Strips as long records, with one figure for each group, measure and age."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, folded, listed
from gemspy._files.read import one_spelling
from gemspy._lifetables.ages import age_of
from gemspy._lifetables.grid import distinct
from gemspy._lifetables.headers import MAIN, is_radix
from gemspy._lifetables.keys import as_label, key_of, pasted, shown
from gemspy._lifetables.numbers import figures, marks_shown
from gemspy._lifetables.strips import Strip
from gemspy._lifetables.words import role_of, sexes_of, text_of

_CELL = ["group", "measure", "start", "end", "open"]
_PLACES = ("sheet", "heading", "column", "block", "section")


def measured(strips: list[Strip], select: Mapping[str, object], measure: str) -> list[Strip]:
    """The strips that say something about mortality, each with its measure settled."""
    named = [s for s in strips if s.meaning.firm and s.meaning.measure != "dx"]
    picked = "column" in map(folded, select)
    if any(s.meaning.measure in ([measure] if measure else MAIN) for s in named):
        # Beside qx, a column such as qx_smoothed is a variant.
        plain = {s.meaning.measure for s in named if not s.meaning.rest}
        return [s for s in named if not s.meaning.rest or s.meaning.measure not in plain]
    if measure == "px" and any(s.meaning.measure == "qx" for s in named):
        return [_as(s, "px") for s in named if s.meaning.measure == "qx"]
    if measure == "lx" and any(s.meaning.measure == "Lx" for s in named):
        return [_as(s, "lx") if s.meaning.measure == "Lx" else s for s in named]
    if {"deaths", "exposure"} <= {s.meaning.measure for s in named} and measure in ("", "mx"):
        return named
    others = [s for s in strips if not s.meaning.firm]
    bare = others if picked else [s for s in others if s.bare]
    if not bare:
        raise _no_measure(strips, others, select)
    fallback = "mx" if any(map(_ends_as_rates, bare)) else ""
    settled = [_as(s, measure or _implied(s) or fallback) for s in bare]
    if not all(strip.meaning.measure for strip in settled):
        rates, risks, alive = (pasted({**select, "measure": name}) for name in MAIN[:3])
        raise GemspyError(
            f"Nothing says what the figures under {listed(dict.fromkeys(s.name for s in bare), 4)} "
            f"are. For death rates pass {rates}, for probabilities of dying {risks}, and for "
            f"survivors {alive}."
        )
    return settled + named


def _as(strip: Strip, measure: str) -> Strip:
    yearly = strip.meaning.yearly or strip.title.yearly
    return replace(strip, meaning=strip.meaning._replace(measure=measure, yearly=yearly))


def _implied(strip: Strip) -> str:
    """The measure of a column whose own header does not firmly name one."""
    for measure in (strip.meaning.measure, strip.title.measure):
        if measure in MAIN:
            return measure
    values = figures(strip.cells[:4], ".")
    return "lx" if len(values) > 2 and is_radix(values[0]) and all(np.diff(values) < 0) else ""


def _ends_as_rates(strip: Strip) -> bool:
    """Whether small figures run into an open interval past 100, where a probability would be 1."""
    last, values = age_of(strip.ages[-1]), figures(strip.cells[-200:], ".")
    small = 2 * np.sum(values < 0.5) > len(values)
    return bool(last and last.open and last.start > 100 and small and values[-1] != 1)


def _no_measure(
    strips: list[Strip], others: list[Strip], select: Mapping[str, object]
) -> GemspyError:
    names = dict.fromkeys(name for s in strips for name in [*s.columns, s.name])
    hint = ""
    if lived := next((s for s in strips if s.meaning.measure == "Lx"), None):
        survivors = pasted({**select, "measure": "lx"})
        hint = f" {lived.name!r} is years lived; if it holds survivors, pass {survivors}."
    elif others:
        best = max(others, key=lambda strip: strip.meaning.measure in MAIN)
        choice = {**select, "column": best.name, "measure": _implied(best) or "mx"}
        hint = f" To read another column, name it and its measure, as in {pasted(choice)}."
    return GemspyError(
        "A life table needs a column 'age' and one of 'rate' (mx), 'probability' (qx) and "
        f"'survivors' (lx); beside the ages, this one has {listed(names, 20)}.{hint}"
    )


def records_of(strips: list[Strip], by: str, select: Mapping[str, object]) -> pd.DataFrame:
    """A row for each figure. If there are groups, `group` holds their labels, and else ""."""
    labels = np.concatenate([strip.ages for strip in strips])
    where, different = pd.factorize(labels)
    ages = pd.DataFrame([age_of(label) or (np.nan, np.nan, False, False) for label in different])
    ages.columns = pd.Index(["start", "end", "open", "follows"])
    sizes = [len(strip.cells) for strip in strips]
    records = ages.iloc[where].reset_index(drop=True)
    records["label"] = labels
    records["strip"] = np.arange(len(strips)).repeat(sizes)
    records["measure"] = np.repeat([strip.meaning.measure for strip in strips], sizes)
    records["row"] = np.concatenate([strip.rows for strip in strips])
    records["cell"] = np.concatenate([strip.cells for strip in strips])
    if records["start"].isna().any():
        row = records[records["start"].isna()].iloc[0]
        raise GemspyError(
            f"Row {row['row']} of the life table has {text_of(row['label'])!r} for an age. Write "
            "it in years, as 5, 5-9 or 85+."
        )
    records["group"] = _groups(strips, by, records, select)
    needed = _needed_keys(strips, records)
    # Headings have no name of their own, so they take the one in by=.
    headed = list(needed) in (["sex"], ["heading"], ["column"]) and role_of(by) != "sex"
    if headed and (records["group"] == "").all() and all(v.ne("").all() for v in needed.values()):
        records["group"] = needed.popitem()[1]
    if needed:
        raise _several(needed, records, select)
    records["value"] = _values(strips)
    records = records.drop_duplicates([*_CELL, "value"])
    if (twice := records[records.duplicated(_CELL)]).size:
        row = twice.iloc[0]
        raise GemspyError(
            f"The ages of LifeTable must not repeat, but row {row['row']} has the age "
            f"{text_of(row['label'])} again, with another figure. Remove one, or add a column that "
            "tells the groups apart and name it in by=."
        )
    return records


def _key(strips: list[Strip], name: str) -> pd.Series:
    parts = [next(iter(key_of(s, name)), np.full(len(s.cells), "", object)) for s in strips]
    return pd.Series(np.concatenate(parts), dtype=object)


def _groups(
    strips: list[Strip], by: str, records: pd.DataFrame, select: Mapping[str, object]
) -> pd.Series | str:
    labels = _key(strips, by)
    blank = (labels == "").to_numpy()
    if blank.all():
        return ""
    own = any(folded(by) in map(folded, strip.columns) for strip in strips)
    headed = any(strip.fixed["sex"] for strip in strips) and role_of(by) == "sex" and not own
    if blank.any() and not headed:
        raise GemspyError(
            f"The column {by!r} of the life table has a missing value in row "
            f"{records['row'].iloc[int(blank.argmax())]}. Fill it in."
        )
    labels = labels.mask(blank, "total")
    typed = pd.Series(distinct(labels.to_numpy(), as_label), dtype=object)
    labels = one_spelling(labels if any(isinstance(v, str) for v in typed.unique()) else typed)
    different = list(labels.unique())
    sexes = sexes_of(different) if role_of(by) == "sex" else [""] * len(different)
    first = {
        v: different[sexes.index(s)] if s else v for v, s in zip(different, sexes, strict=True)
    }
    asked = any(folded(k) == folded(by) or role_of(k) == role_of(by) == "sex" for k in select)
    # One table serves everybody, unless a column says whom it is for.
    if len(set(first.values())) == 1 and (asked or not own or sexes[0] == "total"):
        return ""
    return pd.Series(distinct(labels.to_numpy(), first.__getitem__), dtype=object)


def _needed_keys(strips: list[Strip], records: pd.DataFrame) -> dict[str, pd.Series]:
    """The keys that tell apart the figures for one age; the most telling names come first."""
    cell = records.groupby(_CELL, dropna=False, sort=False).ngroup().to_numpy()
    names = [name for strip in strips for name in strip.columns]
    names = [n for n in dict.fromkeys(names) if role_of(n) not in ("note", "value")]
    names.sort(key=lambda name: not role_of(name))
    needed: dict[str, pd.Series] = {}
    ages = records["start"].nunique()
    for name in [*names, "year", "sex", *_PLACES]:
        if cell.max() + 1 == len(cell):
            break
        values = _key(strips, name)
        codes = pd.factorize(values)[0]
        finer = pd.factorize(cell * (codes.max() + 1) + codes)[0]
        # A key holds for a whole table; a count of deaths changes from age to age.
        covered = records["start"].groupby(codes).nunique().mean()
        if finer.max() > cell.max() and (role_of(name) or name in _PLACES or covered > ages / 2):
            needed[name], cell = values, finer
    return needed


def _several(
    needed: dict[str, pd.Series], records: pd.DataFrame, select: Mapping[str, object]
) -> GemspyError:
    filled = ~records["cell"].isin(["", ":", "."]) & records["measure"].isin(MAIN)
    keys = pd.DataFrame(needed)[filled if filled.any() else ~filled].drop_duplicates()
    options = [pasted({**select, **dict(zip(needed, row, strict=True))}) for row in keys.values[:6]]
    if len(keys) > 6:
        options[1:] = [pasted({**select, **dict(zip(needed, keys.values[-1], strict=True))})]
    kinds = "; ".join(f"{name} {shown(values.unique())}" for name, values in keys.items())
    hint = ""
    if "block" in needed:
        hint = (
            " The blocks stand side by side with the same headers, as pandas' mx and mx.1 do. If "
            "the sexes are named above them, pass the file itself, or keep that row."
        )
    elif len(needed) == 1 and (records["group"] == "").all() and not {*needed} & {*_PLACES}:
        hint = f' To choose by a column of the baseline, pass by="{next(iter(needed))}".'
    return GemspyError(
        f"The life table has several figures for one age: {kinds}. Choose one table, with "
        f"{' or '.join(options)}.{hint}"
    )


def _values(strips: list[Strip]) -> Array:
    own = [marks_shown(strip.cells) for strip in strips]
    usual = set[str]().union(*own)
    parts = []
    for strip, marks in zip(strips, own, strict=True):
        marks = marks or usual
        commas = [cell for cell in strip.cells if isinstance(cell, str) and "," in cell]
        if len(marks) != 1 and commas and strip.meaning.measure in ("mx", "qx", "px", "ex"):
            odd = min((c for c in strip.cells if isinstance(c, str) and "." in c), default=None)
            raise GemspyError(
                f"The column {strip.name!r} must hold numbers with one decimal mark, but has "
                f"{commas[0]!r}{f' and {odd!r}' if odd else ''}. Correct it, or read the file with "
                "gp.read_table(path, decimal=',') or decimal='.'."
            )
        parts.append(figures(strip.cells, "," if marks == {","} else "."))
    return np.concatenate(parts)
