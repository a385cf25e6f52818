"""`read_histories`: observed histories from a table in any of the common layouts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np

from gemspy._api.histories import Histories
from gemspy._basics.checks import GemspyError, one_of
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import wrap
from gemspy._basics.inputs import Label, OneOrMore, State, Table
from gemspy._basics.states import several
from gemspy._files.dates import DAYS
from gemspy._files.read import read_compact
from gemspy._histories.coding import GivenStates
from gemspy._layouts.read import table_from
from gemspy._layouts.source import DAYS_IF_DATES, EventColumns, Source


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
    censored: OneOrMore[Label] | None = None,
    origin: str | date | np.datetime64 | None = None,
    unit: str = DAYS_IF_DATES,
    dayfirst: bool | None = None,
    zero_length: str = "keep",
    covariates: OneOrMore[str] | None = None,
) -> Histories:
    """Read observed histories, whose ``reading`` then gives the role of every column.

    Where a table can be read in two ways, the error gives the arguments for each.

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
        ``next``, ``entry``, ``exit``, ``time``, ``status``, ``event``, ``initial_state``,
        ``follow_up``, ``elapsed`` and ``design_weight``. None says that no column has the role.
    events : dict, optional
        For the wide layout: from each state but the first to its ``(time, status)`` columns, or
        to one column of times that are missing where it was never entered.
    transitions : list of (from, to), optional
        For the wide layout: the possible moves. By default people pass through all their events.
    follow_up : float or str, optional
        For entry times: when those who are not absorbed were censored, or the column that says.
    censored : value or list, optional
        What marks censoring in a column of statuses or next states; by default 0, or a word such as
        "censored", "alive" or "none". With ``[]``, nothing does.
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
    one_of("unit", unit, list(DAYS))
    if not len(table):
        raise GemspyError("The table has no rows.")
    given = Source(
        table=table,
        columns=columns or {},
        states=states,
        absorbing=absorbing,
        events=events,
        transitions=transitions,
        follow_up=follow_up,
        censored=censored,
        origin=origin,
        unit=unit,
        dayfirst=dayfirst,
        covariates=None if covariates is None else several(covariates),
    )
    return wrap(Histories, table_from(given, layout, zero_length))
