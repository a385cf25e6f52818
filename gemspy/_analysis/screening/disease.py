"""What screening has to know about the states of a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gemspy._core.checks import GemspyError
from gemspy._core.states import NONE, several, state_code
from gemspy._core.stays import SOUNDS_FINAL
from gemspy._model.model import Model


@dataclass(frozen=True)
class Disease:
    """States by their part in a disease, as codes."""

    #: From each detectable state to where detection leads.
    leads: Mapping[int, int]
    #: The states whose entry is a diagnosis.
    diagnosed: frozenset[int]
    #: The state of those who have had a lesion, in a model that keeps `Lesions`.
    lesion: int | None = None

    @classmethod
    def of(cls, model: Model, detect: Any, diagnosed: Any) -> "Disease":
        """From the user's arguments, or else from the library's model."""
        own: Disease | None = model._extras.disease
        if detect is None and own is not None and diagnosed is None:
            return own
        if not isinstance(detect, Mapping) or not detect:
            raise GemspyError(
                "Say what screening can find in this model and where that leads, as in "
                'detect={"preclinical": "clinical"}.'
            )
        states, graph = model._states, model._graph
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
        if diagnosed is not None:
            known = {state_code(states, state, "diagnosed") for state in several(diagnosed)}
        else:
            before = {s for s in range(len(states)) if graph.reachable([s]) & leads.keys()}
            anyway = {target for s in before - leads.keys() for target in graph.leads[s]}
            known = {target for state in leads for target in graph.leads[state]} - before - anyway
            known = {state for state in known if not SOUNDS_FINAL.search(states[state])}
        return cls(leads, frozenset(known | set(leads.values())), own.lesion if own else None)

    def invited(self, model: Model) -> list[int]:
        """The states in which people are screened: all living ones that follow no diagnosis."""
        graph = model._graph
        after = graph.reachable(list(self.diagnosed))
        return [
            state
            for state in range(len(model._states))
            if not graph.absorbing[state]
            and state not in self.diagnosed
            and (state not in after or graph.reachable([state]) & self.leads.keys())
        ]

    def fatal_timers(self, model: Model) -> list[int]:
        """The timers of death from the disease, as far as they can be told from other causes."""
        invited, final = set(self.invited(model)), model._graph.absorbing
        deaths = [t for t in model._timers if t.target != NONE and final[t.target]]
        deaths = [timer for timer in deaths if timer.target not in self.diagnosed]
        other = [timer for timer in deaths if invited.intersection(timer.sources)]
        return [
            timer.code
            for timer in deaths
            if timer not in other
            and (
                all(timer.target != cause.target for cause in other)
                or any(set(timer.sources) <= set(cause.sources) for cause in other)
            )
        ]
