"""Facts about the patients that steer the forms and views. They are kept for the latest file."""

from functools import lru_cache

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._app.data.state import Level
from gemspy._app.limits import MOST_LEVELS
from gemspy._basics.checks import plain

#: Few people are left at the very end of follow-up, so by default curves cover this share of it.
_SHARE_OF_FOLLOW_UP = 0.97


def is_numeric(column: pd.Series) -> bool:
    """Whether a covariate holds numbers."""
    return column.dtype.kind in "iuf"


def levels(column: pd.Series) -> list[Level]:
    """The distinct values of a covariate, in order."""
    values = [plain(value) for value in column.dropna().unique()]
    return sorted(values, key=float if is_numeric(column) else str)


def level_text(level: object) -> str:
    """A covariate's value as the page writes it."""
    level = plain(level)
    return f"{level:.10g}" if isinstance(level, float) else str(level)


@lru_cache(2)
def covariates(histories: Histories) -> dict[str, pd.Series]:
    """The baseline columns that can make groups or terms: numbers, or a few categories."""
    return {
        name: column
        for name, column in histories.baseline.items()
        if isinstance(name, str) and name and "`" not in name and _is_usable(column)
    }


def _is_usable(column: pd.Series) -> bool:
    """Whether a column varies, and holds numbers or a few plain values."""
    n_levels = column.nunique()
    if n_levels < 2:
        return False
    if is_numeric(column):
        return True
    return n_levels <= MOST_LEVELS and all(isinstance(one, Level) for one in levels(column))


@lru_cache(2)
def transitions(histories: Histories) -> list[str]:
    """The names of the transitions that somebody makes, in the order of the states."""
    pairs = histories.stays[["state", "next"]].dropna().drop_duplicates()
    made = set(pairs.itertuples(index=False, name=None))
    states = histories.states
    return [f"{a} -> {b}" for a in states for b in states if (a, b) in made]


@lru_cache(2)
def transient_states(histories: Histories) -> list[str]:
    """The states that somebody leaves, beginning with the one in which most people start."""
    stays = histories.stays
    left = set(stays.loc[stays["next"].notna(), "state"])
    names = [name for name in histories.states if name in left] or histories.states[:1]
    usual_start = histories.summary()["started"].idxmax()
    return sorted(names, key=lambda name: name != usual_start)


@lru_cache(2)
def first_seen(histories: Histories) -> float:
    """The first time at which anybody is seen."""
    return float(histories.stays["entry"].min())


@lru_cache(2)
def last_seen(histories: Histories) -> float:
    """The last time at which anybody is seen."""
    times = histories.stays[["entry", "exit"]].to_numpy(float)
    return float(times[np.isfinite(times)].max())


def usual_end(histories: Histories) -> float:
    """A round time near the end of follow-up."""
    first = first_seen(histories)
    last = last_seen(histories)
    rounded = float(f"{first + _SHARE_OF_FOLLOW_UP * (last - first):.2g}")
    return rounded if first < rounded <= last else last


@lru_cache(2)
def usual_middle(histories: Histories) -> float:
    """A round time at which about half of the people's follow-up has ended."""
    ends = histories.stays.groupby("person")["exit"].max()
    median = float(ends.clip(upper=last_seen(histories)).median())
    rounded = float(f"{median:.2g}")
    return rounded if first_seen(histories) < rounded <= last_seen(histories) else median


@lru_cache(2)
def last_entry(histories: Histories) -> float:
    """The time at which the last person comes into view. Above 0, there is late entry."""
    return float(histories.stays.groupby("person")["entry"].min().max())
