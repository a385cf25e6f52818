"""`fit_panel`: maximum likelihood estimation of a Markov model from states seen at visits."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date

import numpy as np

from gemspy._api.histories import Histories, Observed
from gemspy._basics.arrays import Index, Times
from gemspy._basics.checks import GemspyError, listed, one_of, warn
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, Numbers, OneOrMore, State, Table
from gemspy._basics.times import earliest, latest
from gemspy._estimators.hazards import move_name
from gemspy._files.dates import DAYS
from gemspy._files.read import read_compact
from gemspy._fitting.formula import Formula
from gemspy._fitting.options import ByTransition
from gemspy._fitting.panel.assemble import assemble_panel_fit
from gemspy._fitting.panel.chains import DistinctChains
from gemspy._fitting.panel.likelihood import PanelLikelihood
from gemspy._fitting.panel.maximum import crude_rates, maximise_panel
from gemspy._fitting.panel.parameters import PanelParameters
from gemspy._fitting.panel.read import PanelReader, table_of_study
from gemspy._fitting.panel.regressors import whitened_regressors
from gemspy._fitting.panel.result import PanelFit
from gemspy._fitting.panel.states import Pairs, split_pairs
from gemspy._fitting.panel.visits import PanelVisits, latest_flagged
from gemspy._histories.coding import GivenStates
from gemspy._laws.piecewise import Piecewise
from gemspy._proposals.source import DAYS_IF_DATES, Arguments, Source


@entry_point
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
    censored: OneOrMore[Label] | Mapping[Label, OneOrMore[State]] | None = None,
    missing: str = "refuse",
    origin: str | date | np.datetime64 | None = None,
    unit: str = DAYS_IF_DATES,
    dayfirst: bool | None = None,
) -> PanelFit:
    """Fit a Markov model to states that are seen only at visits, as R's msm does.

    Between two visits a person may have made any number of moves. The state at each person's first
    visit is taken as true, and the likelihood is conditional on it.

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
        The errors that can be made in seeing a state. The probability of each is estimated.
    cuts : sequence of float, optional
        The times, on the data's own scale, at which every rate may change.
    censored : value, list or dict, optional
        What stands for "in some state that is not absorbing", such as 99. By default, a word such
        as "censored" or "alive". A dict gives the states that each code stands for, as in
        ``{99: [1, 2]}``.
    missing : {"refuse", "drop"}, default "refuse"
        With ``"drop"``, those who lack a covariate are left out.
    origin, unit, dayfirst : optional
        For dates, as in `read_histories`. By default, time 0 is each person's first row.

    Returns
    -------
    PanelFit

    Notes
    -----
    The transition intensities are constant between visits and cuts, so the transition matrix over
    such an interval is a matrix exponential [1]_. With misclassification the model is a hidden
    Markov model [2]_. The times of the visits are assumed to say nothing about the states.

    The likelihood is maximised by a quasi-Newton method with an analytic gradient. Standard errors
    come from the observed information or, under design weights, from the sandwich estimate. On
    the heart transplant data of msm, the rates agree with that package's to within 0.2%, and their
    standard errors to within 0.5%.

    References
    ----------
    .. [1] Kalbfleisch and Lawless (1985). The analysis of panel data under a Markov assumption.
       Journal of the American Statistical Association 80, 863–871.
    .. [2] Jackson, Sharples, Thompson, Duffy and Couto (2003). Multi-state Markov models for
       disease progression with classification error. The Statistician 52, 193–209.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(300, to=6, seed=1)
    >>> study = cohort.observe(gp.study.visits([1, 2, 3, 4, 5, 6], exact="dead"))
    >>> fitted = gp.fit_panel(study, ["well -> ill", "well -> dead", "ill -> dead"])
    >>> round(float(fitted.rates.loc["well", "ill"]), 2)
    0.1
    """
    drop = one_of("missing", missing, ["refuse", "drop"]) == "drop"
    study_unit = None
    if isinstance(source, Observed):
        study_unit = source.unit
        source = table_of_study(source)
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
    arguments = Arguments(
        columns=columns or {},
        states=states,
        censored=list(censored) if isinstance(censored, Mapping) else censored,
        origin=origin,
        unit=unit,
        dayfirst=dayfirst,
    )
    given = Source(table, arguments)
    censoring_sets = censored if isinstance(censored, Mapping) else {}
    reader = PanelReader(given, transitions, exact, misclassification, censoring_sets)
    structure = reader.structure
    formulas = _formulas_by_transition(formula, reader)
    covariates = [name for one in formulas.values() if one is not None for name in one.columns]
    visits = reader.visits(list(dict.fromkeys(covariates)), drop=drop)
    cut_times = _checked_cuts(cuts, visits)

    terms, regressors = whitened_regressors(formulas, visits)
    likelihood = PanelLikelihood(
        structure,
        DistinctChains(structure, visits, cut_times, regressors),
        n_periods=len(cut_times) + 1,
        regressor_columns=[one.columns for one in terms],
    )
    _refuse_impossible_rows(reader, visits, likelihood.impossible_rows())
    parameters = PanelParameters(likelihood, terms, cut_times)
    maximum = maximise_panel(
        likelihood,
        crude=crude_rates(structure, visits),
        design_weight=visits.weight,
        refuse=parameters.refuse_unidentified,
    )
    if maximum.is_zero.any():
        zero_rates = parameters.describe(np.flatnonzero(maximum.is_zero))
        warn(
            f"The visits are best explained with {zero_rates} at 0. The model holds that as "
            "certain; fewer cuts would avoid it."
        )
    return assemble_panel_fit(parameters, maximum, visits, study_unit or given.settings["unit"])


def _formulas_by_transition(
    formula: ByTransition[str | None], reader: PanelReader
) -> dict[str, Formula | None]:
    """The parsed formula of each transition, or None, by the transition's name."""
    structure = reader.structure
    formulas: dict[str, Formula | None] = dict.fromkeys(structure.move_names)
    if formula is None:
        return formulas
    if not isinstance(formula, Mapping):
        return dict.fromkeys(formulas, Formula(formula, reader.columns, "the panel model"))
    for pair, text in zip(split_pairs(list(formula), "formula"), formula.values(), strict=True):
        [move] = reader.states.pairs([pair], "formula")
        name = move_name(structure.states, move)
        if name not in formulas:
            raise GemspyError(f"formula has {name!r}, but the transitions are {listed(formulas)}.")
        formulas[name] = None if text is None else Formula(text, reader.columns, repr(name))
    return formulas


def _checked_cuts(cuts: Numbers | None, visits: PanelVisits) -> Times:
    """The times at which the rates may change. They must lie within the follow-up."""
    if cuts is None:
        return np.empty(0)
    try:
        times = unwrap(Piecewise(cuts, "rates")).breaks()
    except GemspyError:
        raise GemspyError(
            f"cuts must be positive, finite and increasing numbers; got {cuts!r:.80}."
        ) from None
    first = visits.time[~visits.is_last].min()
    last = visits.time[~visits.is_first].max()
    outside = times[(times <= latest(first)) | (times >= earliest(last))]
    if len(outside):
        raise GemspyError(
            f"People are followed from {first:g} to {last:g}, so the data do not identify the "
            f"rates on both sides of {listed(outside)}. Leave that out of cuts."
        )
    return times


def _refuse_impossible_rows(reader: PanelReader, visits: PanelVisits, rows: Index) -> None:
    """If some rows cannot follow those before them, name the first and others of its kind."""
    if not len(rows):
        return
    structure, seen = reader.structure, visits.seen
    previous = np.roll(seen[latest_flagged(seen >= 0)], 1)
    row = rows.min()
    alike = rows[(seen[rows] == seen[row]) & (previous[rows] == previous[row])]
    what = f"a sight of {structure.states[seen[row]]!r}" if seen[row] >= 0 else "being censored"
    advice = "Correct the row, or add a move to transitions or an error to misclassification."
    if structure.exact[~structure.absorbing].any():
        advice += " Every entry to an exact state needs a row of its own."
    if structure.misclassifications:
        advice += " Earlier visits count too, and the first is taken as true."
    reader.rows.refuse(
        np.isin(np.arange(len(seen)), alike),
        f"The transitions cannot explain {what} after {structure.states[previous[row]]!r}",
        advice,
    )
