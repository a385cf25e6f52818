"""What screening has to know about the states of a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.inputs import OneOrMore, State
from gemspy._basics.states import NONE, several, state_code
from gemspy._histories.coding import ABSORBING_NAME
from gemspy._model.definition import Definition


@dataclass(frozen=True)
class Disease:
    """States by their part in a disease, as codes."""

    #: From each detectable state to where detection leads.
    leads: Mapping[int, int]
    #: The states whose entry is a diagnosis.
    diagnosed: frozenset[int]
    #: The state of those who have had a lesion, in a model that keeps `Lesions`.
    lesion: int | None = None
    #: From each precursor that detection removes to the earlier state that people return to.
    cures: Mapping[int, int] = field(default_factory=dict)

    @property
    def findable(self) -> dict[int, int]:
        """`leads` and `cures` together."""
        return {**self.leads, **self.cures}

    @classmethod
    def of(
        cls,
        model: Definition,
        detect: Mapping[State, State] | None,
        diagnosed: OneOrMore[State] | None,
    ) -> "Disease":
        """From the user's arguments, or else from the library's model."""
        own: Disease | None = model.attached(Disease)
        if detect is None and own is not None:
            detect = {hidden + 1: found + 1 for hidden, found in own.leads.items()}
        if not isinstance(detect, Mapping) or not detect:
            raise GemspyError(
                "Say what screening can find in this model and where that leads, as in "
                'detect={"preclinical": "clinical"}.'
            )
        states, graph = model.states, model.graph
        leads = {
            state_code(states, hidden, "detect"): state_code(states, found, "detect")
            for hidden, found in detect.items()
        }
        for state in leads:
            if graph.absorbing[state] or state in leads.values():
                raise GemspyError(
                    f"{states[state]!r} cannot be detectable: it is absorbing, or detection leads "
                    "there. Check detect=."
                )
        early = _before_onset(model, leads)
        cures = {hidden: found for hidden, found in leads.items() if found in early}
        named = set(leads.values()) - early
        if diagnosed is not None:
            known = {state_code(states, state, "diagnosed") for state in several(diagnosed)}
        else:
            known = set(own.diagnosed) if own else _symptomatic(model, leads, early, named)
        leads = {hidden: found for hidden, found in leads.items() if hidden not in cures}
        return cls(leads, frozenset(known | named), own.lesion if own else None, cures)

    def invited(self, model: Definition) -> list[int]:
        """The states in which people are screened: all living ones that follow no diagnosis."""
        graph = model.graph
        after = graph.reachable(list(self.diagnosed))
        return [
            state
            for state in range(len(model.states))
            if not graph.absorbing[state]
            and state not in self.diagnosed
            and (state not in after or graph.reachable([state]) & self.findable.keys())
        ]

    def fatal_timers(self, model: Definition) -> list[int]:
        """The timers of death from the disease; none if they cannot be told from other causes.

        Other causes are those that also strike people who do not have it.
        """
        graph, invited = model.graph, set(self.invited(model))
        deaths = [t for t in model.timers if t.target != NONE and graph.absorbing[t.target]]
        deaths = [timer for timer in deaths if timer.target not in self.diagnosed]
        free = (invited - graph.reachable(list(self.findable))) | _before_onset(
            model, self.findable
        )
        other = [timer for timer in deaths if free.intersection(timer.sources)]
        other = other or [timer for timer in deaths if invited.intersection(timer.sources)]
        rest = [timer for timer in deaths if timer not in other]
        apart = [t for t in rest if all(t.target != cause.target for cause in other)]
        # A move to a shared state of death is the disease's if other causes run beside it.
        covered = {state for cause in other for state in cause.sources}
        shared = [timer for timer in rest if timer not in apart]
        extra = [timer for timer in shared if covered.issuperset(timer.sources)]
        return [] if extra and extra != shared else [timer.code for timer in apart + extra]


def _before_onset(model: Definition, findable: Mapping[int, int]) -> set[int]:
    """The states through which people can pass from the first to a detectable one."""
    graph = model.graph
    found = graph.reachable([0], avoiding=findable)
    return {state for state in found if graph.reachable([state]) & findable.keys()}


def _symptomatic(
    model: Definition, findable: Mapping[int, int], early: set[int], named: set[int]
) -> set[int]:
    """Where symptoms lead, if the moves leave no doubt."""
    graph, states = model.graph, model.states
    anyway = {target for state in early for target in graph.successors[state]}
    deaths = {
        state
        for state, name in enumerate(states)
        if graph.absorbing[state] and (state in anyway or ABSORBING_NAME.search(name))
    }
    settled = (deaths | early | findable.keys()) - named
    exits = [set(graph.successors[state]) - settled for state in findable]
    known = set[int]().union(*exits)
    # A state may as well be a later stage that nobody knows of, or another disease.
    doubtful = {state for one in exits if len(one) > 1 for state in one}
    doubtful |= {state for state in known if set(graph.successors[state]) - known - named - settled}
    if doubtful := doubtful - named:
        raise GemspyError(
            f"It is not clear whether people in {listed(states[s] for s in sorted(doubtful))} have "
            "been diagnosed. List the states whose entry is a diagnosis in diagnosed=."
        )
    return known
