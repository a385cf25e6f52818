"""`fit`: maximum likelihood estimation of a multistate model from histories with exact times."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gemspy._api.histories import Histories
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, one_of
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._estimators.risk_sets import RiskIntervals, states_with_repeated_stays
from gemspy._fitting.assemble import assemble_fit
from gemspy._fitting.covariance import estimate
from gemspy._fitting.cox import CoxLikelihood
from gemspy._fitting.likelihood import TransitionLikelihood
from gemspy._fitting.options import ByTransition, Move
from gemspy._fitting.parametric import ParametricLikelihood
from gemspy._fitting.people import NeededColumn, PeopleInFit
from gemspy._fitting.proportional import (
    GivenProportional,
    ProportionalBaselines,
    proportional_moves,
    shared_with_pools,
)
from gemspy._fitting.result import Fit
from gemspy._fitting.schoenfeld import fitted_cox_models
from gemspy._fitting.shared import GivenShared, shared_terms, sharing_by_name
from gemspy._fitting.specs import (
    DEFAULT_CLOCK,
    TransitionSpec,
    allow_for_late_entry,
    keep_those_with_events,
    transition_specs,
)
from gemspy._fitting.stays import FittedStays
from gemspy._fitting.strata import Strata
from gemspy._fitting.transition_data import TransitionData
from gemspy._laws.lifetable import LifeTable
from gemspy._model.graph import reachable
from gemspy._model.timers import CLOCKS
from gemspy._results.estimates import SAMPLING


@entry_point
def fit(
    histories: Histories,
    family: ByTransition[str] = "weibull",
    clock: ByTransition[str] = DEFAULT_CLOCK,
    formula: ByTransition[str | None] = None,
    *,
    cuts: ByTransition[Numbers | None] = None,
    knots: ByTransition[Numbers | None] = None,
    shared: GivenShared | None = (),
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "refuse",
    cure: ByTransition[bool] = False,
    background: ByTransition[LifeTable | None] = None,
    strata: ByTransition[str | None] = None,
    proportional: GivenProportional = (),
) -> Fit:
    """Fit a law to each transition, by maximum likelihood with censoring and late entry.

    Each of `family`, `clock`, `formula`, `cuts`, `knots`, `cure`, `background` and `strata` is one
    value for all transitions, or a dict from ``(from, to)`` or ``"from -> to"`` to values.
    A transition that a dict leaves out gets the default.

    Parameters
    ----------
    histories : Histories
        Observed or simulated. Causes that join the same two states are pooled.
    family : str, default "weibull"
        ``"weibull"``, ``"lognormal"``, ``"loglogistic"`` or ``"generalized_gamma"``, in which
        covariates multiply the time; or ``"exponential"``, ``"gompertz"``, ``"piecewise"``,
        ``"spline"``, ``"royston_parmar"`` or ``"cox"``, in which they multiply the hazard.
    clock : {"reset", "forward", "age"}, default "reset"
        As for `Transition`. Unless it is given, a first state that people enter late, and that
        no move leads to, gets ``"forward"``, with a warning.
    formula : str, optional
        Such as ``"age + C(stage)"``. It may read the baseline, the columns that change over time,
        and ``entry``, the time of entry to the current state. It is code, evaluated by formulaic.
    cuts : sequence of float, optional
        For ``"piecewise"``; by default up to four, at quantiles of the events.
    knots : int or sequence of float, default 4
        How many there are, or where, with the outer two. By default they are at even quantiles of
        the events: from 5% to 95% for ``"spline"``, and over all for ``"royston_parmar"``.
    shared : list of str or dict, optional
        Terms that have one coefficient in all the transitions whose formula has them. Or a dict
        from a term to the transitions that share it; each of the others keeps its own.
    robust : bool, optional
        Whether errors are clustered by person. By default they are if anybody is at risk of one
        transition in two stays. Under design weights they always are.
    cluster : str, optional
        A baseline column to cluster the errors by.
    missing : {"refuse", "drop"}, default "refuse"
        With ``"drop"``, those who lack a covariate are left out of all transitions.
    cure : bool, default False
        Whether a ``fraction`` never makes the move. Covariates act on the rest.
    background : LifeTable, optional
        A hazard, read at the age reached, to which the fitted one adds. Unless it is in a dict, it
        is for the one move from each state to an absorbing state.
    strata : str, optional
        For ``"cox"``: a baseline column, each of whose values has a baseline hazard of its own.
    proportional : list of lists of transitions, optional
        For ``"cox"``: the transitions of each list have one baseline hazard. Each but the first
        multiplies it by a ``baseline_ratio``, which holds at covariates of 0.

    Returns
    -------
    Fit

    Notes
    -----
    The likelihood is a product over the transitions. For each, a stay that ends in another way is
    right-censored, and late entry is left truncation. It is maximised by a damped Newton method,
    and a fit that the data do not identify is refused.

    Standard errors come from the observed information or, if they are robust, from the sandwich
    estimate. Intervals are Wald's, on the log scale for a positive parameter and on the logit
    scale for a fraction.

    ``"cox"`` maximises the partial likelihood with Efron's approximation for ties, as R's
    ``survival::coxph`` does by default. ``"royston_parmar"`` is the proportional hazards spline
    model of Royston and Parmar (2002), Statistics in Medicine 21, 2175–2197.

    Examples
    --------
    The true shape of the onset of illness is 1.5, and its scale is 8.

    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> fitted = gp.fit(cohort, {"well -> ill": "weibull", "ill -> dead": "cox"})
    >>> fitted.estimates.loc["well -> ill", "estimate"].round(1).tolist()
    [1.5, 8.1]
    """
    if not isinstance(histories, Histories):
        raise GemspyError(
            f"fit takes Histories; got {type(histories).__name__}. Use gp.read_histories first."
        )
    table = unwrap(histories)
    states = table.outline.states
    drop = one_of("missing", missing, ["refuse", "drop"]) == "drop"
    _check_robust(robust, cluster)
    people = PeopleInFit(table)
    specs = transition_specs(
        table,
        people,
        family=family,
        clock=clock,
        formula=formula,
        cuts=cuts,
        knots=knots,
        cure=cure,
        background=background,
        strata=strata,
    )

    needed = [column for spec in specs for column in _needed_columns(spec, people)]
    covariates = {column.name for column in needed}
    cluster_column = None if cluster is None else people.baseline_column(cluster, "cluster=")
    if cluster_column is not None:
        needed.append(NeededColumn(cluster_column, state=None, place="cluster="))
    people.split_at_changes(covariates)
    people.handle_missing(needed, drop=drop)
    specs = keep_those_with_events(specs, people)
    if table.outline.interval.startswith(SAMPLING):  # The people were observed, not simulated.
        specs = allow_for_late_entry(specs, people, states)

    sharing = sharing_by_name(shared, states)
    transitions = [
        _transition_data(spec, people, states, common_design=bool(sharing)) for spec in specs
    ]
    pooled_moves = proportional_moves(proportional, states, transitions)
    if pooled_moves or strata is not None:
        transitions = _with_last_jump(transitions)
    terms_shared = shared_terms(sharing, transitions, states)
    by_move = {data.move: data for data in transitions}
    upstream = {move: _upstream_states(move, by_move) for move in by_move}
    pools = [
        ProportionalBaselines([by_move[move] for move in moves], terms_shared, upstream)
        for moves in pooled_moves
    ]
    likelihoods = {
        data.move: _likelihood(data, spec, transitions, upstream[data.move])
        for data, spec in zip(transitions, specs, strict=True)
        if not any(data.move in moves for moves in pooled_moves)
    }
    likelihoods |= {pool.move: pool.likelihood for pool in pools}

    clusters = None
    interval = SAMPLING
    if cluster_column is not None or _clustered_by_person(robust, specs, people):
        clusters = people.clusters(cluster_column)
        interval += f" (clustered by {cluster_column or 'person'})"
    groups = estimate(list(likelihoods.values()), shared_with_pools(terms_shared, pools), clusters)
    cox_models = fitted_cox_models(groups, likelihoods, pools)
    # The estimation may have centred a likelihood's data.
    by_move |= {move: likelihood.data for move, likelihood in likelihoods.items()}
    for pool in pools:
        groups = [pool.split(group) for group in groups]
        by_move |= {data.move: data for data in pool.members}
    stays = FittedStays(
        part=people.stays,
        baseline=people.baseline[[name for name in people.baseline if name in covariates]],
        transitions=list(by_move.values()),
        cox_models=cox_models,
        clusters=clusters,
        unit=histories.unit,
        growing=people.growing_covariates(),
    )
    return assemble_fit(groups, stays, states, interval)


def _check_robust(robust: object, cluster: str | None) -> None:
    """Refuse a ``robust=`` that is no truth value, or that contradicts ``cluster=``."""
    if robust not in (None, True, False):
        raise GemspyError(f"robust must be True, False or None; got {robust!r}.")
    if robust is False and cluster is not None:
        raise GemspyError("cluster= needs robust errors. Remove robust=False.")


def _clustered_by_person(
    robust: bool | None, specs: list[TransitionSpec], people: PeopleInFit
) -> bool:
    """Whether errors must be robust: under design weights, on request, or for repeated stays."""
    if people.rows.weight is not None:
        return True
    if robust is not None:
        return robust
    sources = [spec.move[0] for spec in specs]
    return not states_with_repeated_stays([people.stays]).isdisjoint(sources)


def _needed_columns(spec: TransitionSpec, people: PeopleInFit) -> list[NeededColumn]:
    """The columns that a transition's formula, clock, background and strata read."""
    names: list[Label] = []
    if spec.formula is not None:
        names += [name for name in people.columns if name in spec.formula.columns]
    if spec.clock == "age" or spec.background is not None:
        names.append(people.baseline_column("age", f"the age clock of {spec.name!r}"))
    if spec.background is not None:
        names += people.columns_read_by(spec.background)
    if spec.strata is not None:
        names.append(spec.strata)
    return [NeededColumn(name, state=spec.move[0], place=repr(spec.name)) for name in names]


def _transition_data(
    spec: TransitionSpec, people: PeopleInFit, states: tuple[str, ...], *, common_design: bool
) -> TransitionData:
    """The rows at risk of a transition, on its clock, with their regressors.

    With ``common_design``, a term means the same in all transitions, as it must to be shared.
    """
    rows = people.rows
    source, target = spec.move
    clock = str(one_of("clock", spec.clock, CLOCKS))
    spells = RiskIntervals.of(rows, source, clock)
    if np.isinf(spells.until).any():
        raise GemspyError(
            f"Some people stay in {states[source]!r} for ever. Give a finite horizon."
        )
    if clock == "age":
        people.check_ages(spells, spec.name)
    zero_length = (rows.exit == rows.entered())[rows.state == source] | (spells.until == 0)
    design, regressors = people.regressors(
        spec.formula, source, spec.name, common_design=common_design
    )
    background = None
    if spec.background is not None:
        background = people.background(spec.background, spells, source, spec.name)
    return TransitionData(
        move=spec.move,
        name=spec.name,
        family=spec.family,
        clock=clock,
        spells=spells,
        is_event=spells.target == target,
        zero_length=zero_length,
        design=design,
        regressors=regressors,
        cure=spec.cure,
        background=background,
        strata=None if spec.strata is None else _strata(spec, people, spells.person, regressors),
    )


def _strata(spec: TransitionSpec, people: PeopleInFit, person: Array, regressors: Array) -> Strata:
    """The stratum of each row. No term may be the same for everybody within each stratum."""
    strata = Strata.of(spec.strata, people.baseline[spec.strata], person)
    _, first_rows, inverse = np.unique(strata.codes, return_index=True, return_inverse=True)
    if np.all(regressors == regressors[first_rows[inverse]], axis=0).any():
        raise GemspyError(
            f"A term of {spec.name!r} does not vary within the strata of {spec.strata!r}, so its "
            "effect cannot be estimated. Leave it out of the formula."
        )
    return strata


def _with_last_jump(transitions: list[TransitionData]) -> list[TransitionData]:
    """The transitions, each told of the last event on its clock."""
    last: dict[str, float] = {}
    for data in transitions:
        last[data.clock] = max(last.get(data.clock, 0), data.spells.until[data.is_event].max())
    return [replace(data, last_jump=last[data.clock]) for data in transitions]


def _upstream_states(move: Move, moves: Collection[Move]) -> int:
    """The number of other states from which a transition's source can be reached."""
    n_states = max(map(max, moves)) + 1
    predecessors = [[i for i, j in moves if j == state] for state in range(n_states)]
    return len(reachable(predecessors, [move[0]])) - 1


def _likelihood(
    data: TransitionData,
    spec: TransitionSpec,
    transitions: list[TransitionData],
    upstream_states: int,
) -> TransitionLikelihood:
    """The likelihood of one transition. A Cox model needs to know of all ``transitions``."""
    if data.family != "cox":
        return ParametricLikelihood(data, spec.cuts_or_knots)
    source = data.move[0]
    competing_events = [
        other.is_event
        for other in transitions
        if other.move[0] == source and other.family == "cox" and other.clock == data.clock
    ]
    return CoxLikelihood(data, np.any(competing_events, axis=0), upstream_states)
