"""Fitting a Markov model to states that are seen at visits."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date

import numpy as np

from gemspy._api.histories import Histories, Observed
from gemspy._basics.arrays import Index, Times
from gemspy._basics.checks import GemspyError, listed, one_of, warn
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State, Table
from gemspy._basics.times import earliest, latest
from gemspy._estimators.hazards import move_name
from gemspy._files.dates import DAYS
from gemspy._files.read import read_compact
from gemspy._fitting.formula import Formula
from gemspy._fitting.options import ByTransition
from gemspy._fitting.panel.chains import Chains
from gemspy._fitting.panel.likelihood import Likelihood
from gemspy._fitting.panel.read import Panel, table_of
from gemspy._fitting.panel.regressors import regressors_of
from gemspy._fitting.panel.result import PanelFit, Parameters
from gemspy._fitting.panel.scheme import Pairs, split_pairs
from gemspy._fitting.panel.search import crude_rates, search
from gemspy._fitting.panel.visits import Visits
from gemspy._histories.coding import GivenStates
from gemspy._laws.piecewise import Piecewise
from gemspy._layouts.source import DAYS_IF_DATES, Source


def fit_panel(
    source: Table | Observed,
    transitions: Pairs,
    formula: ByTransition[str | None] = None,
    *,
    states: GivenStates | None = None,
    columns: Mapping[str, Label | None] | None = None,
    exact: OneOrMore[State] | None = (),
    misclassification: Pairs = (),
    cuts: Numbers | None = None,
    censored: OneOrMore[Label] | None = None,
    missing: str = "refuse",
    origin: str | date | np.datetime64 | None = None,
    unit: str = DAYS_IF_DATES,
    dayfirst: bool | None = None,
) -> PanelFit:
    """Fit a Markov model to states that are seen only at visits, as R's msm does.

    Between two visits a person may have made any number of moves. The first sight of each person
    is taken as true, and adds nothing to the likelihood.

    Parameters
    ----------
    source : path, DataFrame or Observed
        A row for each visit, in any order, with a ``person``, a ``time`` and a ``state``; or a
        study with visits. A column ``design_weight`` gives weights and robust errors.
    transitions : list of (from, to)
        The moves that can be made directly. A state that none leaves is absorbing.
    formula : str or dict, optional
        Covariates that multiply the rates, as for `fit`; in a dict, by transition. Each is held
        from one visit to the next. Those that change become variables of the model.
    states : list of str or dict, optional
        The states in order, or a dict from the table's codes to names.
    columns : dict, optional
        From ``person``, ``time``, ``state`` or ``design_weight`` to its header, if that is unusual.
    exact : state or list of states, optional
        The states of which every entry is on record with its time, such as death. A study's
        column ``exact``, or msm's ``obstype``, says the same.
    misclassification : list of (true, seen), optional
        The errors that can be made. The chance of each is estimated.
    cuts : sequence of float, optional
        The times, on the data's own scale, at which every rate may change.
    censored : value or list, optional
        What stands for "in some state that is not absorbing", such as 99. By default, a word such
        as "censored" or "alive".
    missing : {"refuse", "drop"}, default "refuse"
        With ``"drop"``, those who lack a covariate are left out.
    origin, unit, dayfirst : optional
        For dates, as in `read_histories`. By default, time 0 is each person's first row.

    Returns
    -------
    PanelFit
    """
    drop = one_of("missing", missing, ["refuse", "drop"]) == "drop"
    known = source.unit if isinstance(source, Observed) else None
    if isinstance(source, Observed):
        source = table_of(source)
    elif isinstance(source, Histories):
        raise GemspyError(
            "fit_panel takes a table of visits, and these histories have a time for every move. "
            "Pass the file or table itself; or see them at visits, with "
            "histories.observe(gp.study.visits(…)); or use gp.fit."
        )
    table = read_compact(source)
    one_of("unit", unit, list(DAYS))
    if not len(table):
        raise GemspyError("The table has no rows.")
    given = Source(
        *(table, columns or {}, states, None, None, None, None, censored, origin, unit, dayfirst)
    )
    panel = Panel(given, transitions, exact, misclassification)
    scheme, formulas = panel.scheme, _formulas(formula, panel)
    needed = [name for one in formulas.values() if one is not None for name in one.columns]
    visits = panel.visits(list(dict.fromkeys(needed)), drop)
    edges = _cuts(cuts, visits)
    regressors, terms = regressors_of(formulas, visits)
    chains = Chains(scheme, visits, edges, terms)
    likelihood = Likelihood(scheme, chains, len(edges) + 1, [one.columns for one in regressors])
    _refuse_unexplained(panel, visits, likelihood.unexplained())
    parameters = Parameters(likelihood, regressors, edges)
    found = search(likelihood, crude_rates(scheme, visits), visits.weight, parameters.refuse)
    if found.zero.any():
        warn(
            f"The visits are best explained with {parameters.described(np.flatnonzero(found.zero))}"
            " at 0. The model holds that as certain; fewer cuts would avoid it."
        )
    return parameters.fit(found, visits, known or given.time_unit())


def _formulas(formula: ByTransition[str | None], panel: Panel) -> dict[str, Formula | None]:
    """Each transition's, by its name."""
    scheme = panel.scheme
    if not isinstance(formula, Mapping):
        shared = None if formula is None else Formula(formula, panel.columns, "the panel model")
        return dict.fromkeys(scheme.names, shared)
    formulas: dict[str, Formula | None] = dict.fromkeys(scheme.names)
    for pair, text in zip(split_pairs(list(formula), "formula"), formula.values(), strict=True):
        name = move_name(scheme.states, panel.naming.pairs([pair], "formula")[0])
        if name not in formulas:
            raise GemspyError(f"formula has {name!r}, but the transitions are {listed(formulas)}.")
        formulas[name] = None if text is None else Formula(text, panel.columns, repr(name))
    return formulas


def _cuts(cuts: Numbers | None, visits: Visits) -> Times:
    if cuts is None:
        return np.empty(0)
    try:
        edges = unwrap(Piecewise(cuts, "rates")).breaks()
    except GemspyError:
        raise GemspyError(
            f"cuts must be positive, finite and increasing numbers; got {cuts!r:.80}."
        ) from None
    first, last = visits.time[~visits.closes].min(), visits.time[~visits.opens].max()
    if len(outside := edges[(edges <= latest(first)) | (edges >= earliest(last))]):
        raise GemspyError(
            f"People are followed from {first:g} to {last:g}, so the data do not identify the "
            f"rates on both sides of {listed(outside)}. Leave that out of cuts."
        )
    return edges


def _refuse_unexplained(panel: Panel, visits: Visits, rows: Index) -> None:
    """Name the first row that cannot follow those before it, and others like it."""
    if not len(rows):
        return
    names, seen, row = panel.scheme.states, visits.seen, rows.min()
    before = np.roll(seen[np.maximum.accumulate(np.arange(len(seen)) * (seen >= 0))], 1)
    alike = rows[(seen[rows] == seen[row]) & (before[rows] == before[row])]
    sight = f"a sight of {names[seen[row]]!r}" if seen[row] >= 0 else "being censored"
    mend = "Correct the row, or add a move to transitions or an error to misclassification."
    if panel.scheme.exact[~panel.scheme.absorbing].any():
        mend += " Every entry to an exact state needs a row of its own."
    if panel.scheme.mistakes:
        mend += " Earlier visits count too, and the first is taken as true."
    panel.rows.refuse(
        np.isin(np.arange(len(seen)), alike),
        f"The transitions cannot explain {sight} after {names[before[row]]!r}",
        mend,
    )
