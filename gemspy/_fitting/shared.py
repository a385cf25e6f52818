"""The option ``shared=`` of `fit`: which transitions have one coefficient for a term."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from gemspy._basics.checks import GemspyError, unknown
from gemspy._basics.inputs import OneOrMore, State
from gemspy._basics.states import several
from gemspy._estimators.hazards import move_name
from gemspy._fitting.options import Move, move_of
from gemspy._fitting.transition_data import TransitionData

#: Terms that all transitions share, or for each term the transitions that share it.
GivenShared: TypeAlias = OneOrMore[str] | Mapping[str, Iterable[str | tuple[State, State]]]
#: For each shared column of the design matrices, the transitions that have one coefficient for it.
SharedTerms: TypeAlias = Mapping[str, set[Move]]


def sharing_by_name(
    shared: GivenShared | None, states: tuple[str, ...]
) -> dict[str, set[Move] | None]:
    """Each name in ``shared=``, with the transitions that were listed for it, or None for all."""
    if not isinstance(shared, Mapping):
        names: tuple[str, ...] = several(() if shared is None else shared)
        return dict.fromkeys(names)
    sharing: dict[str, set[Move] | None] = {}
    for name, transitions in shared.items():
        moves = {move_of(states, key, "shared=") for key in several(transitions)}
        if len(moves) < 2:
            raise GemspyError(
                f"shared= must list two or more transitions for {name!r}; got {transitions!r:.60}."
            )
        sharing[name] = moves
    return sharing


def shared_terms(
    sharing: Mapping[str, set[Move] | None],
    transitions: list[TransitionData],
    states: tuple[str, ...],
) -> SharedTerms:
    """The columns that the names in ``shared=`` stand for, with the transitions that share them."""
    terms_by_name = _terms_by_name(transitions)
    shared: dict[str, set[Move]] = {}
    for name, listed_moves in sharing.items():
        key = str(name).replace(" ", "").replace("`", "")
        if key not in terms_by_name:
            raise unknown("term", name, terms_by_name, "shared=")
        for term in terms_by_name[key]:
            having = {data.move for data in transitions if term in data.terms}
            if listed_moves and not listed_moves <= having:
                lacking = move_name(states, min(listed_moves - having))
                raise GemspyError(
                    f"shared= lists {lacking!r} for {name!r}, but no such transition is fitted "
                    "with that term. Add the term to its formula, or leave it out of the list."
                )
            shared.setdefault(term, set()).update(listed_moves or having)
    return shared


def _terms_by_name(transitions: list[TransitionData]) -> dict[str, set[str]]:
    """The columns of the design matrices under each name that may stand for them.

    The column ``C(stage)[T.2]`` may be named as such, or with its fellows as ``C(stage)`` or
    ``stage``. Spaces do not matter.
    """
    terms_by_name: dict[str, set[str]] = {}
    for data in transitions:
        if data.design is None:
            continue
        for term, parent in zip(data.design.terms, data.design.parents, strict=True):
            spellings = [term, parent]
            if parent.startswith("C("):
                spellings.append(parent.removeprefix("C(").removesuffix(")").partition(",")[0])
            for spelling in spellings:
                terms_by_name.setdefault(spelling.replace(" ", ""), set()).add(term)
    return terms_by_name
