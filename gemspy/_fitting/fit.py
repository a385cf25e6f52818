"""Fitting a law to each transition of some histories."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gemspy._api.histories import Histories
from gemspy._basics.checks import GemspyError, folded, listed, one_of, unknown, warn
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, Numbers, OneOrMore
from gemspy._basics.states import several
from gemspy._estimators.hazards import Spells, move_name, revisited
from gemspy._fitting.assemble import assembled
from gemspy._fitting.contribution import Contribution
from gemspy._fitting.cox import Cox
from gemspy._fitting.families import FAMILIES
from gemspy._fitting.formula import Formula
from gemspy._fitting.joint import estimate
from gemspy._fitting.likelihood import Parametric
from gemspy._fitting.options import ByTransition, Move, by_move
from gemspy._fitting.people import People
from gemspy._fitting.result import Fit
from gemspy._fitting.sample import Sample
from gemspy._fitting.stays import FittedStays
from gemspy._laws.base import Law
from gemspy._laws.lifetable import LifeTable
from gemspy._laws.timing import Timing
from gemspy._model.graph import reachable
from gemspy._model.timers import CLOCKS
from gemspy._results.estimates import SAMPLING

_FAMILIES = [*FAMILIES, "cox"]
_SPLINES = ("spline", "royston_parmar")
_SPELLINGS = {folded(name): name for name in _FAMILIES} | {
    "gengamma": "generalized_gamma",
    "generalisedgamma": "generalized_gamma",
}


class _Unsaid(str):
    """A default that can be told from the same word given by the user."""

    __slots__ = ()


RESET = _Unsaid("reset")


@dataclass(frozen=True)
class _Wish:
    """What is asked of one transition."""

    move: Move
    name: str
    family: str
    clock: str
    formula: Formula | None
    cuts_or_knots: Numbers | None
    cure: bool
    background: Law | None


def fit(
    histories: Histories,
    family: ByTransition[str] = "weibull",
    clock: ByTransition[str] = RESET,
    formula: ByTransition[str | None] = None,
    *,
    cuts: ByTransition[Numbers | None] = None,
    knots: ByTransition[Numbers | None] = None,
    shared: OneOrMore[str] | None = (),
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "refuse",
    cure: ByTransition[bool] = False,
    background: ByTransition[LifeTable | None] = None,
) -> Fit:
    """Fit a law to each transition, by maximum likelihood with censoring and late entry.

    Each of `family`, `clock`, `formula`, `cuts`, `knots`, `cure` and `background` is one value for
    all transitions, or a dict from ``(from, to)`` or ``"from -> to"`` to values. A transition that
    a dict leaves out gets the default.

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
    shared : list of str, optional
        Terms that have one coefficient in all the transitions whose formula has them.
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

    Returns
    -------
    Fit
    """
    if not isinstance(histories, Histories):
        raise GemspyError(
            f"fit takes Histories; got {type(histories).__name__}. Use gp.read_histories first."
        )
    table, drop = unwrap(histories), one_of("missing", missing, ["refuse", "drop"]) == "drop"
    if robust not in (None, True, False) or (robust is False and cluster is not None):
        raise GemspyError(f"robust must be True, None, or without cluster= False; got {robust!r}.")
    states, people = table.outline.states, People(table)
    families, clocks = by_move(states, family, "family"), by_move(states, clock, "clock")
    formulas, cures = by_move(states, formula, "formula"), by_move(states, cure, "cure")
    all_cuts, all_knots = by_move(states, cuts, "cuts"), by_move(states, knots, "knots")
    backgrounds = by_move(states, background, "background")
    asked = {*families, *clocks, *formulas, *all_cuts, *all_knots, *cures, *backgrounds}
    moves, wishes = sorted({*table.moves(), *asked}), []
    if isinstance(background, Timing):
        backgrounds = by_move(states, None, "")
        backgrounds.update(dict.fromkeys(_deaths(people, moves, states), background))
    for move in moves:
        name, kind, text = move_name(states, move), _family(families[move]), formulas[move]
        wishes.append(
            _Wish(
                *(move, name, kind, clocks[move] or RESET),
                None if text is None else Formula(text, people.columns, repr(name), entry=True),
                (all_knots if kind in _SPLINES else all_cuts)[move],
                *_additions(cures[move], backgrounds[move], kind, name),
            )
        )
    for name, given, kinds in (("cuts", cuts, ["piecewise"]), ("knots", knots, _SPLINES)):
        if given is not None and all(wish.family not in kinds for wish in wishes):
            raise GemspyError(
                f"{name}= is for the family {listed(kinds)}, which no transition has."
            )
    needs = [need for wish in wishes for need in _needs(wish, people)]
    column = None if cluster is None else people.column(cluster, "cluster=")
    people.use([name for name, _, _ in needs])
    people.settle_gaps(needs + [(column, None, "cluster=")] * (column is not None), drop)
    wishes = _with_events(wishes, people, asked)
    if table.outline.interval.startswith(SAMPLING):
        wishes = _allowing_for_late_entry(wishes, people, states)
    names: tuple[str, ...] = several(shared or ())
    samples = [_sample(wish, people, states, bool(names)) for wish in wishes]
    parts = [_contribution(s, w, samples) for s, w in zip(samples, wishes, strict=True)]
    weighted = people.part.weight is not None
    if robust is None:
        robust = not revisited([people.whole]).isdisjoint(wish.move[0] for wish in wishes)
    clusters = people.clusters(column) if robust or weighted or column is not None else None
    interval = SAMPLING + f" (clustered by {column or 'person'})" * (clusters is not None)
    used = {name for name, _, _ in needs}
    baseline = people.baseline[[c for c in people.baseline if c in used]]
    groups = estimate(parts, _shared_terms(names, samples), clusters)
    data = FittedStays(people.whole, baseline, [part.sample for part in parts], histories.unit)
    return assembled(groups, data, states, interval)


def _family(name: object) -> str:
    key = folded(str(name or "weibull").replace("-", "_").replace("–", "_"))
    if key not in _SPELLINGS:
        raise unknown("family", name, _FAMILIES)
    return _SPELLINGS[key]


def _additions(cure: object, background: object, family: str, name: str) -> tuple[bool, Law | None]:
    if cure not in (None, True, False):
        raise GemspyError(
            f"cure must be True or False, as the fraction is estimated; got {cure!r}."
        )
    if background is not None and not isinstance(background, LifeTable):
        raise GemspyError(f"background must be a gp.LifeTable; got {background!r:.60}.")
    if cure and family in ("cox", "piecewise"):
        raise GemspyError(
            f"The {family} fit of {name!r} cannot have cure=, since its hazard can itself fall to "
            '0. Choose a family such as "weibull".'
        )
    if background is not None and family == "cox":
        raise GemspyError(
            f'The cox fit of {name!r} cannot have a background. For a free shape, use "piecewise" '
            'or "royston_parmar".'
        )
    return bool(cure), None if background is None else unwrap(background)


def _deaths(people: People, moves: list[Move], states: tuple[str, ...]) -> list[Move]:
    """The moves that one life table is for."""
    deaths = [move for move in moves if move[1] not in people.whole.state]
    sources = [source for source, _ in deaths]
    if not deaths or len(set(sources)) < len(sources):
        names = [move_name(states, move) for move in deaths or moves]
        raise GemspyError(
            f"Say which of {listed(names)} are deaths that the life table adds to, as in "
            f"background={{{names[-1]!r}: table}}."
        )
    return deaths


def _needs(wish: _Wish, people: People) -> list[tuple[Label, int | None, str]]:
    """The columns that a transition reads, each with its state and its name."""
    names: list[Label] = [c for c in people.columns if wish.formula and c in wish.formula.columns]
    if wish.clock == "age" or wish.background is not None:
        names.append(people.column("age", f"the age clock of {wish.name!r}"))
    if wish.background is not None:
        names += people.read_by(wish.background)
    return [(name, wish.move[0], repr(wish.name)) for name in names]


def _with_events(wishes: list[_Wish], people: People, asked: set[Move]) -> list[_Wish]:
    made = {route[:2] for route in people.whole.routes()}
    empty = [wish for wish in wishes if wish.move not in made]
    for wish in (wish for wish in empty if wish.move in asked):
        raise GemspyError(f"The transition {wish.name!r} has no events. Leave it out.")
    if len(empty) == len(wishes):
        raise GemspyError("Nobody moves in these histories, so there are no events to fit.")
    if empty:
        warn(f"The model leaves out {listed(wish.name for wish in empty)}: there are no events.")
    return [wish for wish in wishes if wish.move in made]


def _allowing_for_late_entry(
    wishes: list[_Wish], people: People, states: tuple[str, ...]
) -> list[_Wish]:
    """Where the clock was not given, coming into view late is not the start of a stay."""
    entered = {wish.move[1] for wish in wishes}
    unsaid = [wish for wish in wishes if wish.clock is RESET and wish.family != "exponential"]
    late = {w.move[0]: count for w in unsaid if (count := people.late(w.move[0]).sum())}
    for state, count in late.items():
        said = f"{count:,} people come into view in {states[state]!r} after time 0"
        if state in entered:
            warn(
                f"{said}, and the reset clock takes that for the start of their stay. If it was, "
                'say clock="reset". If not, give the time already spent in a column elapsed, or '
                'use clock="forward".'
            )
        else:
            warn(
                f"{said}. That is taken as late entry, so its moves are on the forward clock; "
                'clock="forward" silences this. If their stays began then, pass clock="reset".'
            )
    forward = [wish.move for wish in unsaid if wish.move[0] in late.keys() - entered]
    return [replace(w, clock="forward") if w.move in forward else w for w in wishes]


def _sample(wish: _Wish, people: People, states: tuple[str, ...], shares: bool) -> Sample:
    part, (state, target), table = people.part, wish.move, wish.background
    clock = str(one_of("clock", wish.clock, CLOCKS))
    spells = Spells.of(part, state, clock)
    if np.isinf(spells.until).any():
        raise GemspyError(f"Some stay in {states[state]!r} for ever. Give a finite horizon.")
    if clock == "age":
        people.check_ages(spells, wish.name)
    instant = (part.exit == part.entered())[part.state == state] | (spells.until == 0)
    return Sample(
        *(wish.move, wish.name, wish.family, clock, spells, spells.target == target, instant),
        *people.regressors(wish.formula, state, wish.name, shares),
        wish.cure,
        None if table is None else people.background(table, spells, state, wish.name),
    )


def _contribution(sample: Sample, wish: _Wish, samples: list[Sample]) -> Contribution:
    if sample.family != "cox":
        return Parametric(sample, wish.cuts_or_knots)
    kind, moves = (sample.move[0], "cox", sample.clock), [one.move for one in samples]
    rivals = [one.ended for one in samples if (one.move[0], one.family, one.clock) == kind]
    before = [[i for i, j in moves if j == state] for state in range(np.max(moves) + 1)]
    return Cox(sample, np.any(rivals, axis=0), len(reachable(before, [kind[0]])) - 1)


def _shared_terms(names: Iterable[str], samples: list[Sample]) -> set[str]:
    """The regressors that some names stand for: a term of a formula stands for all its columns."""
    terms: dict[str, set[str]] = {}
    for design in (sample.design for sample in samples if sample.design):
        for term, parent in zip(design.terms, design.parents, strict=True):
            inner = parent.removeprefix("C(").removesuffix(")").partition(",")[0]
            for name in (term, parent, inner if parent.startswith("C(") else parent):
                terms.setdefault(name.replace(" ", ""), set()).add(term)
    keys = {name: str(name).replace(" ", "").replace("`", "") for name in names}
    for name in (name for name, key in keys.items() if key not in terms):
        raise unknown("term", name, terms, "shared=")
    return {term for key in keys.values() for term in terms[key]}
