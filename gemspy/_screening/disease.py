"""The roles of a model's states in a disease. Screening acts on these, and infers nothing more."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gemspy._basics.states import NONE
from gemspy._model.definition import Definition
from gemspy._model.graph import reachable

ROLES = (
    "healthy",
    "precursor",
    "preclinical",
    "diagnosed",
    "after diagnosis",
    "disease death",
    "other death",
    "death",
)


@dataclass(frozen=True)
class Disease:
    """States by their part in a disease, as codes."""

    #: From each preclinical state that a test can find to the diagnosis that detection leads to.
    leads: Mapping[int, int]
    #: The states whose entry is a diagnosis.
    diagnosed: frozenset[int]
    #: The state of those who have had a lesion, in a model that keeps `Lesions`.
    lesion: int | None = None
    #: From each precursor that detection removes to the state that people then go to.
    removals: Mapping[int, int] = field(default_factory=dict)
    #: The (timer, target) of each way to die of the disease; none if other causes cannot be told.
    deaths: frozenset[tuple[int, int]] = frozenset()

    @property
    def findable(self) -> dict[int, int]:
        """`leads` and `removals` together."""
        return {**self.leads, **self.removals}

    def invited(self, model: Definition) -> list[int]:
        """The states in which people are screened: all living ones that follow no diagnosis."""
        successors = successors_of(model)
        after_diagnosis = reachable(successors, list(self.diagnosed))
        return [
            state
            for state in range(len(model.states))
            if not model.graph.absorbing[state]
            and state not in self.diagnosed
            and (state not in after_diagnosis or reachable(successors, [state]) & {*self.findable})
        ]

    def preclinical(self, model: Definition) -> set[int]:
        """The states of undiagnosed disease: those that can be found, and later stages."""
        successors = successors_of(model)
        invited = set(self.invited(model))
        later = reachable(successors, list(self.leads), avoiding=self.diagnosed) & invited
        return {*self.leads} | {
            state
            for state in later
            if not reachable(successors, [state], self.diagnosed) & {*self.findable}
            and reachable(successors, [state]) & self.diagnosed
        }

    def roles(self, model: Definition) -> dict[str, str]:
        """Each state's role in words, which is one of `ROLES`."""
        invited = self.invited(model)
        preclinical = self.preclinical(model)
        roles = {}
        for state, name in enumerate(model.states):
            ways_in = {way for way in ways_to_die(model) if way[1] == state}
            if state in self.diagnosed:
                roles[name] = "diagnosed"
            elif state in preclinical:
                roles[name] = "preclinical"
            elif state in self.removals or state == self.lesion:
                roles[name] = "precursor"
            elif not model.graph.absorbing[state]:
                roles[name] = "healthy" if state in invited else "after diagnosis"
            elif ways_in and ways_in <= self.deaths:
                roles[name] = "disease death"
            else:
                roles[name] = (
                    "other death" if self.deaths and not ways_in & self.deaths else "death"
                )
        return roles


def moves_by_timer(model: Definition) -> list[tuple[int, int, int]]:
    """The (timer, source, target) of each move that is known, those of a cycle included."""
    moves = []
    for timer in model.timers:
        if timer.target != NONE:
            moves += [(timer.code, source, timer.target) for source in timer.sources]
        if timer.action and timer.action.is_part_of_disease:
            moves += [(timer.code, *move) for move in timer.action.moves or ()]
    return moves


def successors_of(model: Definition) -> list[list[int]]:
    """For each state, those that one move leads to without screening."""
    successors: list[list[int]] = [[] for _ in model.states]
    for _, source, target in moves_by_timer(model):
        successors[source].append(target)
    return successors


def ways_to_die(model: Definition) -> dict[tuple[int, int], set[int]]:
    """For each (timer, target) that leads to an absorbing state, the states that it acts in."""
    ways: dict[tuple[int, int], set[int]] = {}
    for timer, source, target in moves_by_timer(model):
        if model.graph.absorbing[target]:
            ways.setdefault((timer, target), set()).add(source)
    return ways
