"""The options of `fit`, checked and sorted into a specification for each transition."""

from dataclasses import dataclass, replace

from gemspy._basics.checks import GemspyError, folded, listed, unknown, warn
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, Numbers
from gemspy._estimators.hazards import move_name
from gemspy._fitting.families import FAMILIES
from gemspy._fitting.formula import Formula
from gemspy._fitting.options import ByTransition, Move, by_move
from gemspy._fitting.people import PeopleInFit
from gemspy._histories.table import HistoryTable
from gemspy._laws.base import Law
from gemspy._laws.lifetable import LifeTable
from gemspy._laws.timing import Timing

_FAMILY_NAMES = [*FAMILIES, "cox"]
_SPLINES = ("spline", "royston_parmar")
_FAMILY_BY_SPELLING = {folded(name): name for name in _FAMILY_NAMES} | {
    "gengamma": "generalized_gamma",
    "generalisedgamma": "generalized_gamma",
}


class _DefaultWord(str):
    """A default that ``is`` can tell from the same word given by the user."""

    __slots__ = ()


#: The default of ``clock=``. Unlike the user's own "reset", it may give way to "forward".
DEFAULT_CLOCK = _DefaultWord("reset")


@dataclass(frozen=True)
class TransitionSpec:
    """The model that is to be fitted to one transition."""

    move: Move
    name: str
    #: Whether the user named the transition in some option.
    named_by_user: bool
    family: str
    clock: str
    formula: Formula | None
    cuts_or_knots: Numbers | None
    cure: bool
    background: Law | None
    #: The baseline column that holds the strata.
    strata: Label | None


def transition_specs(
    table: HistoryTable,
    people: PeopleInFit,
    *,
    family: ByTransition[str],
    clock: ByTransition[str],
    formula: ByTransition[str | None],
    cuts: ByTransition[Numbers | None],
    knots: ByTransition[Numbers | None],
    cure: ByTransition[bool],
    background: ByTransition[LifeTable | None],
    strata: ByTransition[str | None],
) -> list[TransitionSpec]:
    """A specification for each transition of the histories, and for any that an option names."""
    states = table.outline.states
    family_of = by_move(states, family, "family")
    clock_of = by_move(states, clock, "clock")
    formula_of = by_move(states, formula, "formula")
    cure_of = by_move(states, cure, "cure")
    cuts_of = by_move(states, cuts, "cuts")
    knots_of = by_move(states, knots, "knots")
    background_of = by_move(states, background, "background")
    strata_of = by_move(states, strata, "strata")
    named = {
        *family_of,
        *clock_of,
        *formula_of,
        *cuts_of,
        *knots_of,
        *cure_of,
        *background_of,
        *strata_of,
    }
    moves = sorted({*table.moves(), *named})
    if isinstance(background, Timing):
        # One life table is for the deaths, and not for all transitions.
        background_of = by_move(states, None, "background")
        background_of.update(dict.fromkeys(_deaths(people, moves, states), background))

    specs = []
    for move in moves:
        name = move_name(states, move)
        family_name = _family_name(family_of[move])
        text = formula_of[move]
        parsed = None if text is None else Formula(text, people.columns, repr(name), entry=True)
        life_table = background_of[move]
        _check_cure_and_background(cure_of[move], life_table, family_name, name)
        column = strata_of[move]
        if column is not None and family_name != "cox":
            raise GemspyError(
                f'strata= is for the family "cox", but {name!r} has {family_name!r}. Give the '
                "strata as a dict by transition, or put the column in the formula."
            )
        specs.append(
            TransitionSpec(
                move=move,
                name=name,
                named_by_user=move in named,
                family=family_name,
                clock=clock_of[move] or DEFAULT_CLOCK,
                formula=parsed,
                cuts_or_knots=knots_of[move] if family_name in _SPLINES else cuts_of[move],
                cure=bool(cure_of[move]),
                background=None if life_table is None else unwrap(life_table),
                strata=None if column is None else people.baseline_column(column, "strata="),
            )
        )
    if cuts is not None:
        _require_family(specs, ("piecewise",), option="cuts")
    if knots is not None:
        _require_family(specs, _SPLINES, option="knots")
    return specs


def _family_name(given: object) -> str:
    """The standard name of a family, in whatever spelling it was given."""
    spelling = folded(str(given or "weibull").replace("-", "_").replace("–", "_"))
    if spelling not in _FAMILY_BY_SPELLING:
        raise unknown("family", given, _FAMILY_NAMES)
    return _FAMILY_BY_SPELLING[spelling]


def _require_family(specs: list[TransitionSpec], families: tuple[str, ...], option: str) -> None:
    """Refuse an option that would be ignored, since no transition has one of its families."""
    if all(spec.family not in families for spec in specs):
        raise GemspyError(
            f"{option}= is for the family {listed(families)}, which no transition has."
        )


def _check_cure_and_background(cure: object, background: object, family: str, name: str) -> None:
    """Refuse a ``cure=`` or ``background=`` of the wrong type, or that the family cannot have."""
    if cure not in (None, True, False):
        raise GemspyError(
            f"cure must be True or False, as the fraction is estimated; got {cure!r}."
        )
    if background is not None and not isinstance(background, LifeTable):
        raise GemspyError(f"background must be a gp.LifeTable; got {background!r:.60}.")
    if cure and family in ("cox", "piecewise"):
        raise GemspyError(
            f"The {family} fit of {name!r} cannot have cure=, since its hazard can itself fall to "
            '0. Choose a family such as "weibull".',
            suggestions=[{"family": "weibull"}],
        )
    if background is not None and family == "cox":
        raise GemspyError(
            f'The cox fit of {name!r} cannot have a background. For a free shape, use "piecewise" '
            'or "royston_parmar".',
            suggestions=[{"family": "piecewise"}, {"family": "royston_parmar"}],
        )


def _deaths(people: PeopleInFit, moves: list[Move], states: tuple[str, ...]) -> list[Move]:
    """The moves into states in which nobody has a stay. No state may have two of them."""
    deaths = [move for move in moves if move[1] not in people.stays.state]
    sources = [source for source, _ in deaths]
    if not deaths or len(set(sources)) < len(sources):
        names = [move_name(states, move) for move in deaths or moves]
        raise GemspyError(
            f"Say which of {listed(names)} are deaths that the life table adds to, as in "
            f"background={{{names[-1]!r}: table}}."
        )
    return deaths


def keep_those_with_events(
    specs: list[TransitionSpec], people: PeopleInFit
) -> list[TransitionSpec]:
    """Leave out the transitions that nobody makes, with a warning. Refuse one that was named."""
    observed_moves = {route[:2] for route in people.stays.routes()}
    without_events = [spec for spec in specs if spec.move not in observed_moves]
    for spec in without_events:
        if spec.named_by_user:
            raise GemspyError(f"The transition {spec.name!r} has no events. Leave it out.")
    if len(without_events) == len(specs):
        raise GemspyError("Nobody moves in these histories, so there are no events to fit.")
    if without_events:
        names = listed(spec.name for spec in without_events)
        warn(f"The model leaves out {names}: there are no events.")
    return [spec for spec in specs if spec.move in observed_moves]


def allow_for_late_entry(
    specs: list[TransitionSpec], people: PeopleInFit, states: tuple[str, ...]
) -> list[TransitionSpec]:
    """Warn where the default reset clock would take delayed entry for the start of a stay.

    If no transition leads to the state, people have presumably been in it since time 0, so its
    transitions are put on the forward clock. An exponential hazard is the same on any clock.
    """
    targets = {spec.move[1] for spec in specs}
    by_default = [
        spec for spec in specs if spec.clock is DEFAULT_CLOCK and spec.family != "exponential"
    ]
    forward_states = set()
    for state in dict.fromkeys(spec.move[0] for spec in by_default):
        count = people.delayed_entries(state).sum()
        if not count:
            continue
        fact = f"{count:,} people come into view in {states[state]!r} after time 0"
        if state in targets:
            warn(
                f"{fact}, and the reset clock takes that for the start of their stay. If it was, "
                'say clock="reset". If not, give the time already spent in a column elapsed, or '
                'use clock="forward".',
                suggestions=[{"clock": "reset"}, {"clock": "forward"}],
            )
        else:
            forward_states.add(state)
            warn(
                f"{fact}. That is taken as late entry, so its moves are on the forward clock; "
                'clock="forward" silences this. If their stays began then, pass clock="reset".',
                suggestions=[{"clock": "forward"}, {"clock": "reset"}],
            )
    forward_moves = {spec.move for spec in by_default if spec.move[0] in forward_states}
    return [
        replace(spec, clock="forward") if spec.move in forward_moves else spec for spec in specs
    ]
