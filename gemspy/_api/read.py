"""`read_histories`: observed histories from a table in any of the common layouts."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np

from gemspy._api.histories import Histories
from gemspy._basics.checks import GemspyError, listed, one_of
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import wrap
from gemspy._basics.inputs import FilePath, Label, OneOrMore, State, Table
from gemspy._basics.states import several
from gemspy._codebooks.codebook import Codebook, rules_of
from gemspy._files.dates import DAYS
from gemspy._files.read import read_compact
from gemspy._histories.coding import GivenStates
from gemspy._histories.rows import FaultyRowsError
from gemspy._layouts.read import read_by_codebook
from gemspy._proposals.read import read_by_proposal
from gemspy._proposals.source import DAYS_IF_DATES, Arguments, EventColumns, GivenCensoring


@entry_point
def read_histories(
    source: Table,
    layout: str | None = None,
    *,
    states: GivenStates | None = None,
    absorbing: OneOrMore[State] | None = None,
    columns: Mapping[str, Label | None] | None = None,
    events: Mapping[str, EventColumns] | None = None,
    transitions: Iterable[tuple[State, State]] | None = None,
    follow_up: float | str | None = None,
    censored: GivenCensoring | None = None,
    origin: str | date | np.datetime64 | None = None,
    unit: str = DAYS_IF_DATES,
    dayfirst: bool | None = None,
    zero_length: str = "keep",
    covariates: OneOrMore[str] | None = None,
    codebook: Codebook | FilePath | None = None,
    invalid: str = "refuse",
) -> Histories:
    """Read observed histories, whose ``codebook`` then says how every column was read.

    Without `codebook`, one is proposed from the headers, the values and the other arguments. Where
    a table can be read in two ways, the error gives the arguments for each.

    Parameters
    ----------
    source : path or DataFrame
        Read by `read_table`.
    layout : str, optional
        By default it is told from the headers.

        - ``"stays"``: ``person``, ``state``, ``entry``, ``exit``, ``next``; or etm's ``id``,
          ``from``, ``to``, ``time``.
        - ``"long"``: mstate's ``id``, ``from``, ``to``, ``Tstart``, ``Tstop``, ``status``.
        - ``"survival"``: survival's ``id``, ``tstart``, ``tstop``, ``event`` or ``status``, and
          optionally ``istate``.
        - ``"changes"``: msm's ``id``, ``time``, ``state``; a repeated last state is censoring.
        - ``"wide"``: a time and a status for each state, as for mstate's msprep.
        - ``"entry_times"``: a column for each state, as gems writes it.
        - ``"competing"``: ``time`` and ``status``, which is 0 or the cause; or CDISC's ``AVAL``
          and ``CNSR``.
    states : list of str or dict, optional
        The states in order, or a dict from the table's codes to names.
    absorbing : state or list of states, optional
        By default, those in which nobody is followed.
    columns : dict, optional
        From a role to its header, where that is unusual. The roles are ``person``, ``state``,
        ``next``, ``entry``, ``exit``, ``time``, ``length`` (of a stay), ``status``, ``event``,
        ``initial_state``, ``follow_up``, ``elapsed`` and ``design_weight``. None says that no
        column has the role.
    events : dict, optional
        For the wide layout: from each state but the first to its ``(time, status)`` columns, or
        to one column of times that are missing where it was never entered.
    transitions : list of (from, to), optional
        For the wide layout: the possible moves. By default people pass through all their events.
    follow_up : float or str, optional
        For entry times: when those who are not absorbed were censored, or the column that says.
    censored : value, list or dict, optional
        What marks censoring in a column of statuses or next states; by default 0, or a word such as
        "censored", "alive" or "none". With ``[]``, nothing does. A dict gives that by column.
    origin : str or date, optional
        Time 0: a column, such as the date of birth, or one date. By default, each person's entry.
    unit : {"days", "hours", "weeks", "months", "years"}, default "days"
        The unit into which dates are turned. A year has 365.25 days. Plain numbers are never
        converted: this only names their unit, as a header such as ``os_months`` does.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February; needed only if no date shows it.
    zero_length : {"keep", "drop"}, default "keep"
        Whether to drop stays of no length, and the moves that end them, as mstate does.
    covariates : list of str, optional
        The columns to keep, none of which is then taken for anything else. By default, all that
        have no other role and do not tell of the outcome.
    codebook : Codebook or path, optional
        Says all of the above, so that nothing is inferred. A column that it does not list is left
        out.
    invalid : {"refuse", "drop"}, default "refuse"
        What to do with people whose history is missing or impossible. Those who are dropped are
        counted in a warning, and listed in the result's ``excluded``.

    Returns
    -------
    Histories

    Examples
    --------
    A row for each observed state, as in msm. The second person is censored at time 4.

    >>> import gemspy as gp
    >>> table = {
    ...     "id": [1, 1, 1, 2, 2],
    ...     "time": [0, 2, 5, 0, 4],
    ...     "state": ["well", "ill", "dead", "well", "well"],
    ... }
    >>> histories = gp.read_histories(table, "changes")
    >>> histories.states
    ['well', 'ill', 'dead']
    >>> histories.stays["exit"].tolist()
    [2.0, 5.0, 4.0]
    """
    table = read_compact(source)
    drop = one_of("invalid", invalid, ["refuse", "drop"]) == "drop"
    if not len(table):
        raise GemspyError("The table has no rows.")
    given = Arguments(
        layout=layout,
        columns=columns or {},
        states=states,
        absorbing=absorbing,
        events=events,
        transitions=None if transitions is None else list(transitions),
        follow_up=follow_up,
        censored=censored,
        origin=origin,
        unit=one_of("unit", unit, list(DAYS)),
        dayfirst=dayfirst,
        zero_length=one_of("zero_length", zero_length, ["keep", "drop"]),
        covariates=None if covariates is None else several(covariates),
    )
    try:
        if codebook is None:
            return wrap(Histories, read_by_proposal(table, given, drop=drop))
        _refuse_beside_codebook(given)
        return wrap(Histories, read_by_codebook(table, rules_of(codebook), drop=drop))
    except FaultyRowsError as error:
        if drop:
            raise
        raise GemspyError(
            f'{error} To leave out such people, pass invalid="drop".',
            suggestions=[*error.suggestions, {"invalid": "drop"}],
        ) from None


def _refuse_beside_codebook(given: Arguments) -> None:
    """Refuse an argument that a codebook would silently overrule."""
    usual = Arguments()
    names = [one.name for one in dataclasses.fields(given) if one.name != "unit"]
    told = [name for name in names if getattr(given, name) is not None]
    told = [name for name in told if repr(getattr(given, name)) != repr(getattr(usual, name))]
    if given.told_unit is not None:
        told.append("unit")
    if told:
        raise GemspyError(
            f"A codebook says all of how a table is read, so leave out {listed(told)}. Change the "
            "codebook instead, in its file or with codebook.update."
        )
