"""Frozen ``scipy.stats`` distributions, by name and arguments."""

from typing import Any

import numpy as np

from gemspy._basics.checks import plain, unknown
from gemspy._laws.distributions import FrozenDistribution, describe_distribution
from gemspy._saving.entries import Entry
from gemspy._saving.text import Json, Record
from gemspy._saving.values import Unsaveable, record, write_numbers

SCIPY = "scipy.stats"


def _families() -> dict[str, Any]:
    """SciPy's own families by name. Nothing else is ever looked up for a file."""
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    families = {name: one for name, one in vars(stats).items() if isinstance(one, kinds)}
    # Its meaning depends on settings that are not among its arguments.
    families.pop("levy_stable", None)
    return families


def write_distribution(distribution: FrozenDistribution) -> Record:
    """A distribution as the call that makes it."""
    frozen: Any = distribution
    family = getattr(frozen, "dist", None)
    own = _families().get(getattr(family, "name", ""))
    if own is None or family is None or not _is_same_family(family, own):
        raise Unsaveable(
            f"has the distribution {describe_distribution(distribution)}, which is not one of "
            "SciPy's named families. Use a frozen one, such as stats.norm(5, 2)."
        )
    return record(
        kind=SCIPY,
        name=family.name,
        arguments=[_write_figure(value) for value in frozen.args] or None,
        keywords={name: _write_figure(value) for name, value in frozen.kwds.items()} or None,
    )


def _is_same_family(family: Any, own: Any) -> bool:
    return type(family) is type(own) and (family.a, family.b) == (own.a, own.b)


def _write_figure(value: object) -> Json:
    return plain(value) if isinstance(value, int | np.integer) else write_numbers(value)


def read_distribution(entry: Entry) -> FrozenDistribution:
    """A frozen distribution."""
    entry.kind([SCIPY])
    entry.allow("kind", "name", "arguments", "keywords")
    families = _families()
    name = entry["name"].text()
    if name not in families:
        entry["name"].refuse(unknown("distribution", name, families))

    arguments = entry.each("arguments", _read_figure)
    keywords = entry.by_name("keywords", _read_figure)
    with entry.building():
        distribution: FrozenDistribution = families[name](*arguments, **keywords)
    return distribution


def _read_figure(entry: Entry) -> object:
    numbers = entry.numbers()
    return entry.value if type(entry.value) is int else numbers.tolist()
