"""`Codebook`: a complete statement of how a table of patients is read and written."""

from __future__ import annotations

import datetime
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gemspy._basics.checks import GemspyError, is_number, listed, one_of, plain, unknown
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import FilePath, Label, OneOrMore
from gemspy._basics.states import several, state_names
from gemspy._codebooks import toml
from gemspy._codebooks.columns import checked_column
from gemspy._codebooks.rules import LAYOUTS, Rules
from gemspy._files.content import opened
from gemspy._files.dates import DAYS
from gemspy._files.encoding import decoded
from gemspy._files.replace import whole_file

#: A codebook's file is far smaller than this, even for the widest table.
_MOST_BYTES = 20_000_000


@entry_point
class Codebook:
    """How a table of patients is read and written: its layout, and the role of each column.

    `read_histories` proposes one, which is then ``histories.codebook``. Save it, correct the file,
    and pass it back as ``codebook=``. The words of a header then play no part.

    Parameters
    ----------
    layout : str
        As for `read_histories`.
    columns : dict
        From each header, in the table's order, to a role or to a dict of settings with ``role``.
        The manual's page on codebooks lists them. A column that is not listed is left out.
    states : list of str, optional
        The states in order. In the layouts with a row for each person, the first is where people
        start.
    absorbing : list of str, optional
        By default, the states in which nobody is followed.
    transitions : list of (from, to), optional
        The possible moves. By default, any.
    unit : {"hours", "days", "weeks", "months", "years"}, optional
        The unit of the histories. Dates, and columns that have a unit, are converted to it.
    origin : str, optional
        Time 0: the header of a column, or one date such as ``"2020-01-31"``.
    from_entry : bool, default False
        Whether time 0 is each person's first entry instead.
    usual_origin : str or float, optional
        The time 0 that is written for people who have none of their own, such as simulated ones.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February; needed only if no date shows it.
    follow_up : float, optional
        For entry times: when those who are not absorbed were censored.
    missing : list, optional
        Further words for a missing value, in any column.
    zero_length : {"keep", "drop"}, default "keep"
        Whether to drop stays of no length, and the moves that end them.
    further_rows : {"refuse", "ignore"}, default "refuse"
        In a layout with a row for each person, whether to read only the first of a person's rows.

    Examples
    --------
    >>> import gemspy as gp
    >>> table = {"v1": [120, 300, 45], "v2": [2, 1, 2], "v3": ["f", "m", "m"]}
    >>> codebook = gp.Codebook(
    ...     "competing",
    ...     {
    ...         "v1": {"role": "time", "unit": "days"},
    ...         "v2": {"role": "status", "codes": {2: "dead"}, "censored": [1]},
    ...         "v3": "covariate",
    ...     },
    ...     states=["alive", "dead"],
    ... )
    >>> gp.read_histories(table, codebook=codebook).summary()["entered"].to_dict()
    {'alive': 3, 'dead': 2}
    """

    def __init__(
        self,
        layout: str,
        columns: Mapping[Any, str | Mapping[str, object]],
        *,
        states: Iterable[str] = (),
        absorbing: OneOrMore[str] | None = None,
        transitions: Iterable[tuple[str, str]] | None = None,
        unit: str | None = None,
        origin: str | datetime.date | None = None,
        from_entry: bool = False,
        usual_origin: str | float | datetime.date | None = None,
        dayfirst: bool | None = None,
        follow_up: float | None = None,
        missing: OneOrMore[Label] = (),
        zero_length: str = "keep",
        further_rows: str = "refuse",
    ) -> None:
        if follow_up is not None and not (is_number(follow_up) and follow_up >= 0):
            raise GemspyError(f"The codebook's follow_up must be a time; got {follow_up!r:.60}.")
        self._inner = Rules(
            layout=one_of("The codebook's layout", layout, list(LAYOUTS)),
            columns={header: checked_column(header, one) for header, one in columns.items()},
            states=state_names(several(states)) if several(states) else (),
            absorbing=None if absorbing is None else several(absorbing),
            transitions=None if transitions is None else _checked_pairs(transitions),
            unit=None if unit is None else one_of("The codebook's unit", unit, list(DAYS)),
            origin=_date_as_text(origin),
            from_entry=from_entry,
            usual_origin=_date_as_text(usual_origin),
            dayfirst=dayfirst,
            follow_up=plain(follow_up),
            missing=tuple(map(plain, several(missing))),
            zero_length=one_of("zero_length", zero_length, ["keep", "drop"]),
            further_rows=one_of("further_rows", further_rows, ["refuse", "ignore"]),
        )

    def __repr__(self) -> str:
        return toml.to_text(self.to_dict())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Codebook) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make this codebook, as a new dict of plain values."""
        return self._inner.settings()

    def update(
        self, columns: Mapping[Any, str | Mapping[str, object]] | None = None, **settings: Any
    ) -> Codebook:
        """A codebook with some changes.

        Parameters
        ----------
        columns : dict, optional
            From a header to its new role, or to the settings that change. None removes a setting.
        **settings
            Other arguments of `Codebook`.

        Returns
        -------
        Codebook

        Examples
        --------
        >>> import gemspy as gp
        >>> table = {"time": [4, 9], "status": [1, 0], "ward": ["A", "B"]}
        >>> codebook = gp.read_histories(table).codebook.update({"ward": "unused"}, unit="years")
        >>> codebook.to_dict()["columns"]["ward"]
        {'role': 'unused', 'type': 'text'}
        """
        changed = self.to_dict() | settings
        for header, change in (columns or {}).items():
            if isinstance(change, str):
                change = {"role": change}
            changed["columns"][header] = changed["columns"].get(header, {}) | dict(change)
        return _from_settings(changed, "update")

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a TOML file, which a person can edit and every later gemspy opens.

        Parameters
        ----------
        path : path
            The file.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        with whole_file(path, overwrite) as draft:
            draft.write_text(repr(self), "utf-8")


def rules_of(codebook: Codebook | FilePath) -> Rules:
    """The rules of a codebook, or of the one in a file."""
    if isinstance(codebook, Codebook):
        return unwrap(codebook)
    with opened(codebook, None) as content:
        if content.size > _MOST_BYTES or content.kind not in ("text", "decoded"):
            raise GemspyError(f"{content.name} is no codebook. Is it the table itself?")
        return rules_in_text(decoded(content.whole(), None, content.name), content.name)


def rules_in_text(text: str, name: str) -> Rules:
    """The rules in the text of a codebook's file."""
    return unwrap(_from_settings(toml.from_text(text, name), name))


def codebook_of(rules: Rules) -> Codebook:
    """The public form of some rules."""
    return wrap(Codebook, rules)


def _from_settings(settings: dict[str, Any], place: str) -> Codebook:
    names = list(inspect.signature(Codebook).parameters)
    for name in settings:
        if name not in names:
            raise unknown("setting", name, names, place)
    if not {"layout", "columns"} <= settings.keys():
        raise GemspyError(f"{place} needs a layout, one of {listed(LAYOUTS)}, and [columns].")
    return Codebook(**settings)


def _checked_pairs(transitions: Iterable[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    pairs = []
    for pair in transitions:
        if len(several(pair)) != 2:
            raise GemspyError(f"transitions must list pairs (from, to); got {pair!r}.")
        pairs.append((pair[0], pair[1]))
    return tuple(pairs)


def _date_as_text(value: Any) -> Any:
    """TOML has dates of its own, which a person may type without quotation marks."""
    return str(value) if isinstance(value, datetime.date | np.datetime64) else value
