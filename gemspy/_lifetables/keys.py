"""Finding a strip's keys by name, and keeping the rows that ``select=`` asks for."""

import json
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, folded, listed, plain, unknown
from gemspy._lifetables.grid import distinct
from gemspy._lifetables.headers import holds_sexes
from gemspy._lifetables.strips import Strip
from gemspy._lifetables.words import period_of, role_of, sexes_of, text_of


def key_of(strip: Strip, name: str) -> list[Array]:
    """The columns that a name may mean: its own, or else those of its kind, or else a heading."""
    wanted, role = folded(name), role_of(name)
    found = [cells for key, cells in strip.columns.items() if key == name]
    found = found or [cells for key, cells in strip.columns.items() if folded(key) == wanted]
    if not found and role in ("sex", "year", "country"):
        found = [cells for key, cells in strip.columns.items() if role_of(key) == role]
    if not found and role == "sex":
        found = [c for c in strip.columns.values() if holds_sexes(list(pd.unique(c)))]
    fixed = [v for key, v in strip.fixed.items() if v and folded(key) in (wanted, role)]
    return found or [np.full(len(strip.cells), value, object) for value in fixed]


def selected(strips: list[Strip], name: str, value: object) -> list[Strip]:
    """The rows in which a key has this value, or one of these."""
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    wanted = list(value) if several and isinstance(value, Iterable) else [value]
    kept: list[Strip] = []
    known: dict[object, None] = {}
    for strip in strips:
        hit = np.zeros(len(strip.cells), bool)
        for cells in key_of(strip, name):
            labels = list(pd.unique(cells))
            known |= dict.fromkeys(labels)
            hit |= distinct(cells, partial(_is_in, _alike(labels, wanted, name))).astype(bool)
        if hit.any():
            kept.append(strip if hit.all() else strip.only(hit))
    if not known:
        names = {key: None for strip in strips for key in strip.columns}
        names |= {key: None for strip in strips for key, text in strip.fixed.items() if text}
        raise unknown("key of select=", name, [*names, "measure"], "the life table")
    for one in wanted or [None]:
        if not _alike(list(known), [one], name):
            raise GemspyError(
                f"The life table has no {name} {plain(one)!r} among the rows that are selected. It "
                f"has {shown(known)}."
            )
    return kept


def _is_in(labels: list[object], label: object) -> bool:
    return label in labels


def _alike(labels: list[object], wanted: list[object], name: str) -> list[object]:
    """The labels that are wanted: as they are written, or else however they are spelled."""
    found: list[object] = []
    sexes = sexes_of(labels) if role_of(name) == "sex" or holds_sexes(labels) else []
    for one in wanted:
        sex, spelled = sexes_of([text_of(one)])[0], _spelled(one)
        same = [label for label, its in zip(labels, sexes, strict=False) if sex and its == sex]
        same = same or [label for label in labels if text_of(label) == text_of(one)]
        found += same or [label for label in labels if _spelled(label) == spelled]
    return found


def _spelled(label: object) -> str:
    return period_of(label) or folded(text_of(as_label(label)))


def as_label(cell: object) -> object:
    """A key as the user would type it: a number if it is one, and not a code such as 007."""
    if isinstance(cell, str) and len(cell) < 16:
        try:
            number = float(cell)
        except ValueError:
            return cell
        if not np.isfinite(number) or cell not in (text_of(number), str(number)):
            return cell
        cell = number
    return int(cell) if isinstance(cell, float) and cell.is_integer() else plain(cell)


def shown(labels: Iterable[object]) -> str:
    """Labels for a message; of many, the first and the last."""
    values = [as_label(label) for label in labels]
    return (
        listed(values) if len(values) <= 12 else f"{listed(values[:8])}, …, {listed(values[-3:])}"
    )


def pasted(select: Mapping[str, object]) -> str:
    """An argument that is ready to paste."""
    values = {name: as_label(value) for name, value in select.items()}
    return f"select={json.dumps(values, ensure_ascii=False, default=str)}"
